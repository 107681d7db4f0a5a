"""A row that sums up the others is no result. Its label may say so, or its numbers."""

import re
from collections.abc import Iterator

import numpy as np

from jaxconsensus._reading.checks.sample import Sample
from jaxconsensus._reading.messages import ask
from jaxconsensus._reading.table import Table

_SUMMARY = re.compile(
    r"((un)?weighted |grand |overall |pooled |world |pdg |our |arithmetic |robust |sub-?)?"
    r"(mean|average|total|sum|median|summary|overall|pooled|combined)"
    r"( value| estimate| effect| result)?"
    r"|kcrv|consensus( value)?|"
    r"(reference|assigned|certified|recommended|accepted|adopted|target|true) value"
    r"|(fixed|random|common|equal)[- ]effects?( model)?|(re|fe|ee) model"
    r"|mittelwert|gesamt|moyenne|promedio|итого|среднее|合计|合計|平均值?"
)
_KINDS_OF_SUMMARY = {"summary", "pooled"}
_OF_REPLICATES = {
    *("mean", "average", "avg", "median", "mittelwert", "total", "n"),
    *("sd", "std", "stdev", "se", "sem", "rsd"),
}
_COINCIDENCE = 0.003  # A match that is likelier than this to arise by chance is let pass.
_LAST_ROWS, _FIRST_SECTIONS = 3, 20
_WIDEST_RANGE = 1e30  # Beyond it, powers of the weights would overflow.
_MOST_ITERATED = 1000  # results


def check_labels(table: Table, rows: np.ndarray, are_replicates: bool) -> None:
    """`rows` are the positions of those that the user has neither excluded nor vouched for."""
    for i in rows.tolist():
        label = table.labels[i].lower()
        if _SUMMARY.match(label) and _SUMMARY.fullmatch(re.sub(r"\s*[(\[].*|[\s:*]+$", "", label)):
            raise _summary(table, i, "this looks like a summary, not a result")
    kinds = _OF_REPLICATES if are_replicates else _KINDS_OF_SUMMARY
    for column in table.leftovers():
        cells = table.cells(column)
        suspects = rows.tolist() if are_replicates else rows[-1:].tolist()
        marked = [i for i in suspects if str(cells[i]).lower() in kinds]
        if marked and 2 * cells.count(cells[marked[0]]) <= len(cells):
            problem = f"{table.name(column)} marks this as a summary, {cells[marked[0]]!r}"
            raise _summary(table, marked[0], problem)


def check_numbers(table: Table, sample: Sample) -> None:
    if sample.are_replicates:
        return
    for row, others in _trials(sample.of(table.cells(table.section))):
        if not sample.kept[row] and (name := _pooling_that_gives(table, sample, row, others)):
            problem = f"this equals the {name} of the other rows, so it looks like a summary"
            raise _summary(table, int(sample.rows[row]), problem)


def _trials(sections: list[str]) -> Iterator[tuple[int, slice]]:
    """In the table and in each section: the last rows against those before, and the first."""
    count = len(sections)
    starts = [i for i in range(count) if i == 0 or sections[i] != sections[i - 1]]
    spans = zip(starts[:_FIRST_SECTIONS], [*starts[1:], count], strict=False)
    for start, stop in sorted({(0, count), *spans}):
        for last in range(max(stop - _LAST_ROWS, start + 2), stop):
            yield last, slice(start, last)
        if stop - start > 2:
            yield start, slice(start + 1, stop)


def _pooling_that_gives(table: Table, sample: Sample, row: int, others: slice) -> str | None:
    """All is measured from the row's value, in units of its uncertainty."""
    own = sample.u[row]
    x, u = (sample.x[others] - sample.x[row]) / own, sample.u[others] / own
    is_most_precise, is_last = np.min(u) > 1.001, row == len(sample) - 1
    if np.ptp(x) == 0 or 2 * np.sum(u == 1) > len(u) or np.min(x) > 0 or np.max(x) < 0:
        return None
    if np.max(np.abs([x, u, 1 / u])) > _WIDEST_RANGE:
        return None
    x_rounding = (sample.x_rounding[row] + np.spacing(abs(sample.x[row]))) / own
    u_rounding = sample.u_rounding[row] / own
    # The summary may have been formed before the other rows were rounded.
    x_slack = x_rounding + np.median(sample.x_rounding[others]) / own / np.sqrt(len(x))
    u_slack = u_rounding + np.median(sample.u_rounding[others] / sample.u[others]) / len(x)
    scatter = max(np.sqrt(np.mean(x**2)), 1)
    for name, mean, error in _poolings(x, u):
        if abs(mean) <= x_slack and abs(error - 1) <= u_slack:
            chance = min(1, max(abs(mean), x_rounding) / scatter)
            chance *= min(1, max(abs(error - 1), u_rounding, 0.02))
            chance *= 3 / (len(x) + 1) if is_most_precise else 10
            chance *= (1 if is_last else 5) * _chance_of_its_other_cells(table, sample, row, others)
            if chance < _COINCIDENCE:
                return name
    return None


def _chance_of_its_other_cells(table: Table, sample: Sample, row: int, others: slice) -> float:
    """A summary often lacks what all the results have, or has their sum, or stands apart."""
    position, rest = sample.rows[row], sample.rows[others]
    sections = table.cells(table.section)
    chance = 0.1 if sections[position] not in (sections[rest[0]], sections[rest[-1]]) else 1.0
    if table.columns.label is not None:
        chance *= _chance_of_its_label(table.words(table.columns.label), position, rest)
    for column in {*table.leftovers(), *table.columns.all("count", "dof")}:
        cells = table.cells(column)
        if cells[position] == "" and all(cells[i] != "" for i in rest):
            chance *= 0.2
        elif table.columns.is_numeric(column) and not table.columns.counts_rows(column):
            numbers = table.figures(column).value
            own, total = numbers[position], np.sum(numbers[rest])
            if own and np.isclose(own, total, rtol=0.005, atol=0):
                chance *= 0.02
    return chance


def _chance_of_its_label(labels: list[str], position: int, rest: np.ndarray) -> float:
    """A summary may lack a label. It seldom continues a series, as "Lab 8" or "H" may."""

    def pattern(i: int) -> str:
        return re.sub(r"\b[A-Z]\b", "A", re.sub(r"\d+", "1", labels[i]))

    if 2 * sum(pattern(i) == pattern(position) for i in rest) > len(rest):
        return 10.0
    return 1.0 if labels[position] else 0.2


def _poolings(x: np.ndarray, u: np.ndarray) -> Iterator[tuple[str, float, float]]:
    """The usual consensus values and their uncertainties, in NumPy so that nothing compiles."""
    n = len(x)

    def weighted(tau2: float) -> tuple[float, float, float]:
        weights = 1 / (u**2 + tau2)
        mean = np.average(x, weights=weights)
        return mean, np.sum(weights) ** -0.5, np.sum(weights * (x - mean) ** 2)

    mean, error, chi2 = weighted(0)
    yield "weighted mean", mean, error
    yield "weighted mean", mean, error * np.sqrt(chi2 / (n - 1))
    for spread in (np.std(x, ddof=1), np.std(x, ddof=1) / np.sqrt(n), np.hypot.reduce(u) / n):
        yield "mean", np.mean(x), spread
    trace = np.sum(u**-2) - np.sum(u**-4) / np.sum(u**-2)
    moments = reml = paule = max(0, (chi2 - n + 1) / trace)
    for _ in range(25 if n <= _MOST_ITERATED else 0):
        mean, error, _ = weighted(reml)
        reml = max(0, np.average((x - mean) ** 2 - u**2, weights=(u**2 + reml) ** -2) + error**2)
        mean, _, chi2 = weighted(paule)
        paule = max(0, paule + (chi2 - n + 1) / np.sum(((x - mean) / (u**2 + paule)) ** 2))
    for tau2 in (moments, reml, paule):
        yield "random-effects mean", *weighted(tau2)[:2]


def _summary(table: Table, position: int, problem: str) -> ValueError:
    number, label = table.rows[position].number, table.labels[position][:60]
    remedy = f"leave it out with --ignore-row {number}, or give --keep {label!r} if it is a result"
    return ask(f"{table.place(position)}: {problem}", remedy, "ignore_rows= or keep=")
