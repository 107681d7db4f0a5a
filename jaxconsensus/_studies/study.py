"""How methods fare on simulated results whose true value is known."""

import contextlib
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxconsensus._fitting.bulk import Precision, check_precision
from jaxconsensus._output.notation import concise
from jaxconsensus._output.progress import progress
from jaxconsensus._output.table import Table
from jaxconsensus._studies.cell import Cell
from jaxconsensus._studies.folder import Folder
from jaxconsensus._studies.kernel import SUMS
from jaxconsensus._studies.plan import plan
from jaxconsensus._studies.runners import Unit, locally, on_cluster


def study(
    scenarios: Any,
    methods: Any,
    grid: Mapping[str, Any] | None = None,
    *,
    replicates: int = 10_000,
    seed: int = 0,
    coverage: float = 0.95,
    precision: Precision = "double",
    folder: str | os.PathLike[str] | None = None,
    client: Any = None,
    block: int | None = None,
) -> Table:
    """Cross scenarios with a grid of their parameters and with methods.

    Every method sees the same data sets. Replicate i depends only on the seed and on i, so blocks,
    devices, workers and interruptions change the table by no more than rounding. As in `fit_many`,
    an integral that misses its tolerance is refined.

    Args:
        scenarios: Names or functions from `jaxconsensus.scenarios`, or your own functions: one, a
            list, or a dict that names them.
        methods: Names, or pairs of a name and a dict of options: one, or a list.
        grid: The values of each parameter. A scenario runs over the parameters that it has.
        replicates: The data sets for each row.
        seed: Fixes the data sets.
        coverage: The probability of the intervals.
        precision: As in `fit_many`.
        folder: Where to keep finished work. The same call resumes from it.
        client: A Dask client to run on. By default all local devices are used.
        block: How many replicates to vectorise. By default as many as suit the method.

    Returns:
        A `Table` with the `scenario`, its parameters, the `method` and `replicates`; how many
        fits `failed`, and how many were `warned` of poor sampling; and over the fits that did not
        fail, `bias`, `rmse`, `coverage` and mean interval `width`, each with a Monte Carlo
        standard error such as `bias_error`.
    """
    check_precision(precision)
    for name, count in (("replicates", replicates), ("block", 1 if block is None else block)):
        if not isinstance(count, int | np.integer) or not 1 <= count < 2**32:
            raise ValueError(f"{name} must be a whole number from 1 to 2**32 - 1, not {count!r}")
    cells = plan(scenarios, methods, grid or {}, seed, coverage, precision, block, int(replicates))
    settings = {
        "replicates": int(replicates),
        "seed": int(seed),
        "coverage": coverage,
        "precision": precision,
    }
    store = None if folder is None else Folder(folder, settings, cells)
    if store:
        cells = [cell._replace(unit=unit) for cell, unit in zip(cells, store.units, strict=True)]
    units = [
        Unit(i, start, min(start + cell.unit, replicates))
        for i, cell in enumerate(cells)
        for start in range(0, replicates, cell.unit)
    ]
    done = {unit: sums for unit in units if store and (sums := store.load(unit.cell, unit.start))}
    left = [unit for unit in units if unit not in done]
    runner: Any = locally(cells, left) if client is None else on_cluster(client, cells, left)
    already = sum(unit.stop - unit.start for unit in done)
    with progress("study", replicates * len(cells), already) as advance, contextlib.closing(runner):
        for unit, sums in runner:
            if store:
                store.save(unit.cell, unit.start, sums)
            done[unit] = sums
            advance(unit.stop - unit.start)
    totals = np.zeros((len(cells), len(SUMS)))
    for unit in units:
        totals[unit.cell] += done[unit]
    return _table(cells, dict(zip(SUMS, totals.T, strict=True)))


def _table(cells: list[Cell], sums: dict[str, np.ndarray]) -> Table:
    names = [*dict.fromkeys(k for cell in cells for k in cell.keys if k != "method"), "method"]
    columns: dict[str, Any] = {k: [cell.keys.get(k, np.nan) for cell in cells] for k in names}
    counts = {name: sums[name].astype(int) for name in SUMS[:3]}
    count = sums["replicates"] - sums["failed"]

    def mean(first: str, second: str) -> tuple[np.ndarray, np.ndarray]:
        average = sums[first] / count
        return average, np.sqrt(np.maximum(sums[second] / count - average**2, 0) / (count - 1))

    with np.errstate(divide="ignore", invalid="ignore"):  # A row whose fits all failed is NaN.
        square, square_error = mean("error2", "error4")
        measures = {
            "bias": mean("error", "error2"),
            "rmse": (np.sqrt(square), square_error / 2 / np.sqrt(square)),
            "coverage": mean("covered", "covered"),
            "width": mean("width", "width2"),
        }
    for name in set(columns) & {*counts, *measures}:
        columns[f"{name}_parameter"] = columns.pop(name)
    shown = columns | {"failed": counts["failed"]}
    columns |= counts
    for name, (value, error) in measures.items():
        columns |= {name: value, f"{name}_error": error}
        shown[name] = [
            concise(v, e) if e > 0 else f"{v:.4g}" for v, e in zip(value, error, strict=True)
        ]
    notes = [
        f"{counts[name].sum():,} fits {what}."
        for name, what in (
            ("failed", "failed, and are counted but not measured"),
            ("warned", "were sampled poorly"),
        )
        if counts[name].any()
    ]
    return Table(columns, "Simulation study, with Monte Carlo errors in parentheses", notes, shown)
