"""One self-contained HTML page that takes a comparison from its results to its conclusions."""

import base64
import hashlib
import importlib.metadata
import io
import os
import platform
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import jaxconsensus.plots as plots
from jaxconsensus._comparisons.compare import Comparison, compare
from jaxconsensus._comparisons.equivalence import equivalence_of
from jaxconsensus._fitting.calls import SWITCHES, MethodName
from jaxconsensus._fitting.fit import solved
from jaxconsensus._fitting.result import Result, wording
from jaxconsensus._measurements.measurements import Measurements
from jaxconsensus._output.atomic import write_atomically
from jaxconsensus._output.notation import notation
from jaxconsensus._output.progress import progress
from jaxconsensus._output.table import Table, jsonable
from jaxconsensus._reading.tables import as_measurements
from jaxconsensus._sensitivity.sensitivity import sensitivity_of
from jaxconsensus._version import __version__
from jaxconsensus.plots._canvas import figure_size

_MOST_BILATERAL = 12  # Laboratories. A wider matrix would not fit on a page.


def report(
    data: Any,
    path: str | os.PathLike[str] | None = None,
    *,
    method: MethodName | None = None,
    title: str = "Consensus report",
    sampled: bool = True,
    leave_one_out: bool = False,
    **options: Any,
) -> str:
    """Analyse a comparison and return the report as HTML. The same call gives the same page.

    Args:
        data: As for `fit`.
        path: Where to write the page. If anything fails, a file already there is left as it was.
        method: The method that gives the answer. By default the Decision Tree's choice.
        title: The page's title.
        sampled: As for `compare`.
        leave_one_out: As for `degrees_of_equivalence`.
        **options: The method's options. `coverage`, `seed` and the `ignore_` switches also apply
            to the methods that it is compared with.
    """
    import jinja2

    data = as_measurements(data)._with_notes_shown()  # The page has them beside the data.
    common = {name: options[name] for name in ("coverage", *SWITCHES) if name in options}
    with progress("comparing"):
        comparison = compare(data, sampled=sampled, **common)
    chosen, reason = _choice(comparison, method)
    with progress("reporting"):
        solution, result = solved(data, method or chosen[0], chosen[1] | options)
        degrees = None
        if solution.problem.call.method.simulation:
            degrees = equivalence_of(solution, result, leave_one_out, None, None)
        budget = sensitivity_of(solution.problem, result)
        figures = {
            "results": _figure(plots.results, result, len(data)),
            "methods": _figure(plots.methods, comparison, len(comparison)),
            "equivalence": degrees and _figure(plots.equivalence, degrees, len(data)),
            "sensitivities": _figure(plots.sensitivities, budget, int(np.sum(data.included))),
        }
    settings = {"method": result.method, **result.options, "seed": options.get("seed") or 0}
    settings |= {"sampled": sampled, "leave_one_out": leave_one_out}
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8")).render(
        title=title,
        data=data,
        result=result,
        words=wording(result),
        reason=reason,
        comparison=comparison,
        degrees=degrees,
        results_table=_results_table(result, comparison),
        correlations=_correlations(data),
        bilateral=_matrix(degrees.bilateral, data.labels)
        if degrees and 1 < len(data) <= _MOST_BILATERAL
        else None,
        budget=budget.table(),
        figures=figures,
        call=", ".join(f"{name}={value!r}" for name, value in jsonable(settings).items()),
        versions=_versions(),
        digest=_digest(data),
    )
    if path is not None:
        write_atomically(path, page.encode())
    return page


def _choice(
    comparison: Comparison, method: MethodName | None
) -> tuple[tuple[str, dict[str, Any]], str]:
    """The default method with its options, and why the report uses the one that it does."""
    if method is not None:
        return ("", {}), "This method was asked for."
    if (best := comparison.recommended) is not None:
        return (best.method, best.options), "The NIST Decision Tree's tests point to this method."
    if comparison.recommendation is None:
        return ("weighted_mean", {}), "There is only one result."
    return ("reml", {}), "The recommended method could not be run, so REML stands in for it."


def _figure(plot: Callable[..., Any], subject: Any, rows: int) -> str:
    """A plot as the address of an SVG image, in which text stays text."""
    import matplotlib
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": "jaxconsensus", "text.usetex": False}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser's fonts draw the labels.
        figure = Figure(figure_size(rows), layout="constrained")
        plot(subject, figure.subplots())
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _results_table(result: Result, comparison: Comparison) -> Table:
    data = result.data
    styles = [
        notation(x, u, data._scale)
        for x, u in zip(data.deviations, data.uncertainties, strict=True)
    ]
    points = [style.point(x) for style, x in zip(styles, data.deviations, strict=True)]
    columns: dict[str, Any] = {"label": data.labels, "ratio" if data.ratio else "value": points}
    errors: dict[str, Any] = {"minus": data.uncertainties_minus, "plus": data.uncertainties_plus}
    if data.uncertainties_plus is None:
        errors = {"u": data.uncertainties}
    for name, sizes in errors.items():
        heading = f"{name} of ln" if data.ratio else name
        columns[heading] = [style.size(size) for style, size in zip(styles, sizes, strict=True)]
    if data.dof is not None:
        columns["dof"] = ["∞" if np.isinf(dof) else f"{dof:g}" for dof in data.dof]
    if not np.all(data.included):
        columns["included"] = data.included
    if comparison.consistency:
        residuals = comparison.consistency.adjusted_residuals
        columns["normalised residual"] = ["-" if np.isnan(r) else f"{r:.1f}" for r in residuals]
    return Table(columns)


def _correlations(data: Measurements) -> Table | None:
    if data.correlation is None:
        return None
    first, second = np.nonzero(np.triu(data.correlation, 1))
    labels = np.array(data.labels, object)
    return Table(
        {
            "label": labels[first],
            "other": labels[second],
            "correlation": data.correlation[first, second],
        }
    )


def _matrix(bilateral: Table, labels: tuple[str, ...]) -> list[tuple[str, list[list[str]]]]:
    """Each laboratory's row of (D, U) pairs."""
    pairs = np.array(bilateral._cells(None)[1:], object)[:, 2:4].reshape(len(labels), -1, 2)
    return list(zip(labels, pairs.tolist(), strict=True))


def _versions() -> str:
    others = (
        f"{name} {importlib.metadata.version(name)}"
        for name in ("jax", "numpyro", "optax", "numpy")
    )
    return f"jaxconsensus {__version__}, {', '.join(others)}, Python {platform.python_version()}"


def _digest(data: Measurements) -> str:
    """Identifies the numbers, however the file was saved."""
    fields = "labels deviations uncertainties uncertainties_plus dof correlation included"
    content = [str(data.offset), *(jsonable(getattr(data, name)) for name in fields.split())]
    content += ["ratio"] * data.ratio
    return hashlib.sha256(repr(content).encode()).hexdigest()[:16]
