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
    r"|kcrv|consensus( value)?|(reference|assigned) value"
    r"|(fixed|random|common|equal)[- ]effects?( model)?|(re|fe|ee) model"
    r"|mittelwert|gesamt|moyenne|promedio|итого|среднее|合计|合計|平均值?"
)
_OF_REPLICATES = re.compile(r"mean|average|avg|median|sd|std|stdev|se|sem|rsd|n|total|mittelwert")
_COINCIDENCE = 0.003  # A match that is likelier than this to arise by chance is let pass.
_LAST_ROWS = 3


def check_labels(table: Table, rows: np.ndarray, are_replicates: bool) -> None:
    """`rows` are the positions of those that the user has neither excluded nor vouched for."""
    for i in rows.tolist():
        label = table.labels[i].lower()
        if _SUMMARY.match(label) and _SUMMARY.fullmatch(re.sub(r"\s*[(\[].*|[\s:*]+$", "", label)):
            raise _summary(table, i, "this looks like a summary, not a result")
    for column in table.leftovers():
        cells = table.cells(column)
        for i in rows.tolist() if are_replicates else rows[-1:].tolist():
            word = cells[i].lower() if isinstance(cells[i], str) else ""
            if (are_replicates and _OF_REPLICATES.fullmatch(word)) or word in ("summary", "pooled"):
                if 2 * cells.count(cells[i]) <= len(cells):
                    raise _summary(
                        table, i, f"{table.name(column)} marks this as a summary, {word!r}"
                    )
                break


def check_numbers(table: Table, sample: Sample) -> None:
    """The last rows against those before them, the first against the rest, and so in each section."""
    if sample.are_replicates:
        return
    sections = sample.of(table.cells(table.section))
    starts = [i for i in range(len(sample)) if i == 0 or sections[i] != sections[i - 1]]
    spans = {(0, len(sample)), *zip(starts[:20], [*starts[1:], len(sample)], strict=False)}
    for start, stop in sorted(spans):
        trials = [(last, slice(start, last)) for last in range(max(stop - _LAST_ROWS, 0), stop)]
        for row, others in [*trials, (start, slice(start + 1, stop))]:
            if not sample.kept[row] and (name := _pooling_that_gives(sample, row, others)):
                problem = f"this equals the {name} of the other rows, so it looks like a summary"
                raise _summary(table, int(sample.rows[row]), problem)


def _pooling_that_gives(sample: Sample, row: int, others: slice) -> str | None:
    x, u = sample.x[others] - sample.x[row], sample.u[others]
    own = sample.u[row]
    if len(x) < 2 or np.ptp(x) == 0 or np.any(u == own) and np.sum(u == own) * 2 > len(u):
        return None
    x, u = x / own, u / own
    inputs = np.median(sample.x_rounding[others]) / np.sqrt(len(x))
    x_slack = (sample.x_rounding[row] + inputs + np.spacing(abs(sample.x[row]))) / own
    u_slack = sample.u_rounding[row] / own + np.median(
        sample.u_rounding[others] / sample.u[others]
    ) / len(x)
    scatter = np.sqrt(np.mean(x**2))
    for name, mean, error in _poolings(x, u):
        if abs(mean) <= x_slack and abs(error - 1) <= u_slack:
            # That a true result falls so near the mean, and that its u falls so near the pooled u.
            near_mean = min(1, max(abs(mean), sample.x_rounding[row] / own) / max(scatter, 1))
            near_error = min(1, max(abs(error - 1), sample.u_rounding[row] / own))
            among_the_others = 1 if np.min(u) > 1.05 else 10
            if near_mean * near_error * among_the_others < _COINCIDENCE:
                return name
    return None


def _poolings(x: np.ndarray, u: np.ndarray) -> Iterator[tuple[str, float, float]]:
    n = len(x)

    def weighted(tau2: float) -> tuple[float, float, float]:
        weights = 1 / (u**2 + tau2)
        mean = np.sum(weights * x) / np.sum(weights)
        return mean, np.sum(weights) ** -0.5, np.sum(weights * (x - mean) ** 2)

    mean, error, chi2 = weighted(0)
    yield "weighted mean", mean, error
    yield "weighted mean", mean, error * np.sqrt(chi2 / (n - 1))
    yield "mean", np.mean(x), np.std(x, ddof=1) / np.sqrt(n)
    yield "mean", np.mean(x), np.std(x, ddof=1)
    yield "mean", np.mean(x), np.sqrt(np.sum(u**2)) / n
    yield "mean", np.mean(x), np.mean(u)
    if chi2 <= n - 1 and n > 1000:
        return
    trace = np.sum(u**-2.0) - np.sum(u**-4.0) / np.sum(u**-2.0)
    moments = reml = paule = max(0, (chi2 - n + 1) / trace)
    for _ in range(40 if n <= 1000 else 0):
        mean, error, _ = weighted(reml)
        reml = max(0, np.average((x - mean) ** 2 - u**2, weights=(u**2 + reml) ** -2) + error**2)
        mean, _, chi2 = weighted(paule)
        paule = max(0, paule + (chi2 - n + 1) / np.sum(((x - mean) / (u**2 + paule)) ** 2))
    for tau2 in (moments, reml, paule):
        yield "random-effects mean", *weighted(tau2)[:2]


def _summary(table: Table, position: int, problem: str) -> ValueError:
    number, label = table.rows[position].number, table.labels[position]
    remedy = (
        f"leave it out with --ignore-row {number}, or give --keep {label[:60]!r} if it is a result"
    )
    return ask(f"{table.place(position)}: {problem}", remedy, "ignore_rows= or keep=")
