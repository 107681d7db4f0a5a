"""From rows of cells, or a data frame, to `Measurements`: the steps of the reader, in order."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxconsensus._measurements.arrays import LOST_DIGITS, has_lost_digits, implied_correlation
from jaxconsensus._measurements.measurements import Measurements, is_blurred
from jaxconsensus._reading import replicates
from jaxconsensus._reading.accounts import account, usable_rows
from jaxconsensus._reading.cells import Narrow, Row, Uncertain, text_of
from jaxconsensus._reading.checks import plausibility, summaries
from jaxconsensus._reading.checks.claims import check_claims
from jaxconsensus._reading.checks.leftovers import check_leftovers
from jaxconsensus._reading.checks.measurands import check_one_measurand
from jaxconsensus._reading.checks.ratios import check_for_ratios
from jaxconsensus._reading.checks.sample import Sample
from jaxconsensus._reading.hints import Hints
from jaxconsensus._reading.layout import lay_out
from jaxconsensus._reading.messages import counted
from jaxconsensus._reading.remarks import stated
from jaxconsensus._reading.roles import settled_columns
from jaxconsensus._reading.rows import sorted_rows
from jaxconsensus._reading.selection import choose_rows, included_rows, labelled
from jaxconsensus._reading.sources.frames import frame_rows, is_frame
from jaxconsensus._reading.statements import Statement
from jaxconsensus._reading.table import Fault, Faults, Table
from jaxconsensus._reading.uncertainties import uncertainties_in
from jaxconsensus._reading.values import (
    Values,
    degrees_of_freedom,
    peto_values,
    unit_of,
    values_in,
)


def as_measurements(data: Any) -> Measurements:
    """Accept `Measurements`, a data frame, or numbers that carry their own uncertainties."""
    if isinstance(data, Measurements):
        return data
    if is_frame(data):
        try:
            return from_rows(frame_rows(data), Hints())
        except ValueError as error:
            message = str(error).replace(" in Python)", " in jaxconsensus.read)")
            raise ValueError(message) from None
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise ValueError(f"expected results, not {str(data)!r}: load a file with jaxconsensus.read")
    return Measurements(data)


@np.errstate(all="ignore")  # A cell without a number is NaN until its row is accounted for.
def from_rows(
    rows: Sequence[Row], hints: Hints, notes: Sequence[str] = (), *, dash_excludes: bool = False
) -> Measurements:
    """A table with no headings follows the Consensus Builder: a label's leading dash excludes."""
    rows, ignored = _without_ignored(rows, hints)
    layout = lay_out(rows, hints.named)
    columns = settled_columns(layout, hints)
    table = Table(columns, sorted_rows(layout, columns), hints)
    choose_rows(table)
    included = included_rows(table, dash_excludes=dash_excludes or not layout.headed)
    kept = labelled(table, hints.keep)

    dof, faults = degrees_of_freedom(table)
    values, errors, spent, written = _results(table, dof, included)
    summaries.check_labels(table, np.flatnonzero(included & ~kept), bool(np.any(spent)))
    faults |= _merged_errors(table, errors) | errors.faults | values.faults
    faults |= plausibility.missing_by_code(table, written, errors, kept) | _lost_digits(
        table, values, errors
    )
    usable = usable_rows(table, faults, included)

    at = np.flatnonzero(usable & included)
    u = np.zeros(len(table)) if np.any(spent) else errors.size
    sample = Sample(
        at, *(a[at] for a in (written.centre, u, written.centre_rounding, errors.rounding, kept))
    )
    plausibility.check_guessed_value(table, sample, values, errors)
    check_leftovers(table, sample, errors)
    check_one_measurand(table, sample)
    check_claims(table, sample, errors)
    plausibility.check_last_digits(table, sample, errors)
    summaries.check_numbers(table, sample)

    at = np.flatnonzero(usable & ~spent)
    dof = errors.dof if dof is None else dof
    comments = stated(table.texts)
    needs_digits = np.any(is_blurred(values.value[at], errors.size[at]))
    if hints.ratio:
        table.notes.append("The values are ratios, and are pooled as their natural logarithms.")
    return Measurements(
        values.exact(at) if needs_digits else values.value[at],
        labels=[table.labels[i] for i in at],
        dof=None if dof is None else dof[at],
        correlation=_correlation(table, values, errors, at),
        included=included[at],
        unit=hints.unit or table.unit,
        uncertainties_minus=errors.minus[at],
        uncertainties_plus=errors.plus[at],
        source=comments.get("source"),
        notes=[*account(table, len(at)), *ignored, *notes],
        ratio=bool(hints.ratio),
    )


def _without_ignored(rows: Sequence[Row], hints: Hints) -> tuple[Sequence[Row], list[str]]:
    if not (numbers := set(map(text_of, hints.ignore_rows))):
        return rows, []
    for number in numbers - {str(row.number) for row in rows}:
        raise ValueError(f"there is no row {number} to ignore")
    note = f"Not used, as asked: {counted('row', sorted(map(int, numbers)))}."
    return [row for row in rows if str(row.number) not in numbers], [note]


def _results(
    table: Table, dof: Any, included: np.ndarray
) -> tuple[Values, Statement, np.ndarray, Values]:
    """The values, their errors, the rows spent as replicates, and the values as the rows have them."""
    columns = table.columns
    first = (columns.all("replicate") or [columns.one("value")])[0]
    first = columns.one("o_minus_e") if first is None else first
    assert first is not None
    table.unit = unit_of(table, first) or stated(table.texts).get("unit") or table.hints.unit
    if columns.role(first) == "replicate":
        averages = replicates.in_columns(table)
        return *averages, averages.values
    if columns.role(first) == "o_minus_e":
        values = peto_values(table, first, columns.all("variance")[0])
    else:
        values = values_in(table, first)
    check_for_ratios(table, values)
    if errors := uncertainties_in(table, values, dof, included):
        return values, errors, np.zeros(len(table), bool), values
    return *replicates.in_rows(table, values, included), values


def _merged_errors(table: Table, errors: Statement) -> Faults:
    """One uncertainty merged over a laboratory's readings belongs to their mean, not to each."""
    both = {errors.column, table.columns.label}
    problem = (
        "the uncertainty and the label are merged over several values: give one value for both"
    )
    return {
        i: Fault(errors.column, problem)
        for i, row in enumerate(table.rows)
        if row.merged and both <= row.merged
    }


def _lost_digits(table: Table, values: Values, errors: Statement) -> Faults:
    cells = table.cells(values.column)
    if Narrow not in set(map(type, cells)):
        return {}
    epsilons = np.array([getattr(cell, "epsilon", 0.0) for cell in cells])
    lost = has_lost_digits(
        values.value, epsilons, errors.size * (values.value if values.ratio else 1)
    )
    return dict.fromkeys(np.flatnonzero(lost).tolist(), Fault(values.column, LOST_DIGITS))


def _correlation(table: Table, values: Values, errors: Statement, at: np.ndarray) -> Any:
    """That of `uncertainties` numbers, thinned by any independent part that was added to them."""
    cells = table.cells(values.column)
    if Uncertain not in set(map(type, cells)):
        return None
    numbers = [getattr(cells[i], "number", None) for i in at]
    if (matrix := implied_correlation(numbers)) is None:
        return None
    own = np.array([0.0 if number is None else number.std_dev for number in numbers])
    shares = np.minimum(own / errors.size[at] / (values.value[at] if values.ratio else 1), 1)
    table.notes.append("The values' shared sources of error give their correlations.")
    return np.where(np.eye(len(at), dtype=bool), 1, matrix * np.outer(shares, shares))
