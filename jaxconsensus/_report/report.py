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
from jaxconsensus._comparisons.compare import Compared, fit_each
from jaxconsensus._comparisons.comparison import Comparison
from jaxconsensus._comparisons.equivalence import equivalence_of
from jaxconsensus._comparisons.recommend import difference_from_nist
from jaxconsensus._fitting.calls import SWITCHES, MethodName
from jaxconsensus._fitting.fit import Solution, solved
from jaxconsensus._fitting.result import Result, detail_for, wording
from jaxconsensus._measurements.measurements import Measurements
from jaxconsensus._methods.shared.declaration import Arguments, WithoutDark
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
    without_dark: WithoutDark | None = None,
    **options: Any,
) -> str:
    """Analyse a comparison and return the report as HTML. The same call gives the same page.

    Args:
        data: As for `fit`.
        path: Where to write the page. If anything fails, a file already there is left as it was.
        method: The method that gives the answer. By default the one that `recommend` gives.
        title: The page's title.
        sampled: As for `compare`.
        leave_one_out: As for `degrees_of_equivalence`.
        without_dark: Likewise.
        **options: The method's options. `coverage`, `seed` and the `ignore_` switches also apply
            to the methods that it is compared with.
    """
    import jinja2

    data = as_measurements(data)._with_notes_shown()  # The page has them beside the data.
    common = {name: options[name] for name in ("coverage", *SWITCHES) if name in options}
    with progress("comparing"):
        compared = fit_each(data, None, common, sampled=sampled)
    comparison = compared.comparison
    with progress("reporting"):
        solution, result = _answer(compared, method, options, common)
        findings = compared.findings(solution, result, result.method)
        degrees = None
        if solution.problem.call.method.simulation:
            degrees = equivalence_of(solution, result, leave_one_out, None, None, without_dark)
        budget = sensitivity_of(solution.problem, result)
        figures = {
            "results": _figure(plots.results, result, len(data)),
            "methods": _figure(plots.methods, comparison, len(comparison)),
            "equivalence": degrees and _figure(plots.equivalence, degrees, len(data)),
            "sensitivities": _figure(plots.sensitivities, budget, int(np.sum(data.included))),
        }
    settings = {"method": result.method, **result.options, "seed": options.get("seed") or 0}
    settings |= {"sampled": sampled, "leave_one_out": leave_one_out}
    settings |= {"without_dark": without_dark} if without_dark else {}
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8")).render(
        title=title,
        data=data,
        result=result,
        words=wording(result),
        reason=" ".join([_reason(comparison, method), *solution.problem.choice_notes]),
        findings=findings,
        extremes=_extremes(comparison),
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


def _answer(
    compared: Compared, method: MethodName | None, options: Arguments, common: Arguments
) -> tuple[Solution, Result]:
    data, headline = compared.comparison.data, compared.headline()
    if method is not None or headline is None:
        return solved(data, method or "weighted_mean", options)
    if options.keys() == common.keys():
        return headline
    return solved(data, headline[1].method, headline[1].options | options)


def _reason(comparison: Comparison, method: MethodName | None) -> str:
    """Why the report uses the method that it does."""
    if method is not None:
        return "This method was asked for."
    if comparison.recommendation is None:
        return "There is only one result."
    if comparison.recommended is None:
        return "The recommended method could not be run, so REML stands in for it."
    difference = difference_from_nist(comparison.recommendation)
    return " ".join(["The NIST Decision Tree's tests point to this method.", *difference])


def _extremes(comparison: Comparison) -> list[Result]:
    """The methods with the lowest and the highest value."""
    return [pick(comparison.values(), key=lambda fit: fit.deviation) for pick in (min, max)]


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
    if robust := comparison.get("robust"):
        chances = detail_for(robust, "outlier")
        columns["chance of outlier"] = ["-" if np.isnan(p) else f"{p:.2f}" for p in chances]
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
