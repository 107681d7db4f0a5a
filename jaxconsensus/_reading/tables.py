"""From rows of cells, or a data frame, to `Measurements`: the steps of the reader, in order."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxconsensus._measurements.digits import is_blurred
from jaxconsensus._measurements.measurements import Measurements
from jaxconsensus._reading.accounts import account, usable_rows
from jaxconsensus._reading.cells import Row, text_of
from jaxconsensus._reading.checks import choices, plausibility, summaries
from jaxconsensus._reading.checks.claims import check_claims
from jaxconsensus._reading.checks.leftovers import check_leftovers
from jaxconsensus._reading.checks.measurands import check_one_measurand
from jaxconsensus._reading.checks.rejections import check_rejections
from jaxconsensus._reading.checks.sample import Sample
from jaxconsensus._reading.hints import Hints
from jaxconsensus._reading.layout import lay_out
from jaxconsensus._reading.messages import counted
from jaxconsensus._reading.remarks import stated
from jaxconsensus._reading.results import Results, correlation_of, results_in
from jaxconsensus._reading.roles import settled_columns
from jaxconsensus._reading.rows import sorted_rows
from jaxconsensus._reading.selection import choose_rows, included_rows, labelled
from jaxconsensus._reading.sources.frames import frame_rows, is_frame
from jaxconsensus._reading.table import Table


class Reading(NamedTuple):
    """`positions` are those in the table of the rows that gave the results."""

    data: Measurements
    unused_labels: set[str]
    positions: np.ndarray


def as_measurements(data: Any, *, one_measurand: bool = True) -> Measurements:
    """Accept `Measurements`, a data frame, or numbers, which may carry their uncertainties."""
    if isinstance(data, Measurements):
        return data
    if is_frame(data):
        try:
            return reading_of(table_of(frame_rows(data), Hints(one_measurand=one_measurand))).data
        except ValueError as error:
            message = str(error).replace(" in Python)", " in jaxconsensus.read)")
            raise ValueError(message) from None
    if isinstance(data, Mapping):
        raise ValueError("expected one measurand: for several, call a method of by_measurand's")
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise ValueError(f"expected results, not {str(data)!r}: load a file with jaxconsensus.read")
    return Measurements(data, require_uncertainties=False)


def table_of(
    rows: Sequence[Row], hints: Hints, notes: Sequence[str] = (), *, dash_excludes: bool = False
) -> Table:
    """The rows that are wanted, with the role of each column settled.

    A table with no headings follows the Consensus Builder: a label's leading dash excludes.
    """
    rows, ignored = _without_ignored(rows, hints)
    layout = lay_out(rows, hints.named)
    columns = settled_columns(layout, hints)
    table = Table(columns, sorted_rows(layout, columns), hints)
    table.last_notes, table.dash_excludes = [*ignored, *notes], dash_excludes or not layout.headed
    choose_rows(table)
    return table


@np.errstate(all="ignore")  # A cell without a number is NaN until its row is accounted for.
def reading_of(table: Table) -> Reading:
    hints = table.hints
    included = included_rows(table, dash_excludes=table.dash_excludes)
    kept = labelled(table, hints.keep)

    results = results_in(table, included)
    values, errors = results.values, results.errors
    summaries.check_labels(table, np.flatnonzero(included & ~kept), bool(np.any(results.spent)))
    coded = plausibility.missing_by_code(table, results.written, errors, kept)
    usable = usable_rows(table, results.faults | coded, included)
    _check(table, results, np.flatnonzero(usable & included), kept)

    at = np.flatnonzero(usable & ~results.spent)
    needs_digits = np.any(is_blurred(values.value[at], np.nan_to_num(errors.size[at])))
    data = Measurements(
        values.exact(at) if needs_digits else values.value[at],
        labels=[table.labels[i] for i in at.tolist()],
        dof=None if results.dof is None else results.dof[at],
        correlation=correlation_of(table, results, at),
        included=included[at],
        unit=hints.unit or table.unit,
        uncertainties_minus=errors.minus[at],
        uncertainties_plus=errors.plus[at],
        source=stated(table.texts).get("source"),
        notes=[*account(table, len(at)), *table.last_notes],
        ratio=bool(hints.ratio),
        require_uncertainties=False,
        coverage_factors=np.broadcast_to(np.where(errors.k > 0, errors.k, np.nan), len(table))[at],
    )
    return Reading(data, unused_labels=table.all_labels - set(data.labels), positions=at)


def _check(table: Table, results: Results, rows: np.ndarray, kept: np.ndarray) -> None:
    """The surest signs come first, so that an error names the likeliest cause."""
    errors, written = results.errors, results.written
    has_no_sizes = np.any(results.spent) or np.any(np.isnan(errors.size[rows]))
    sample = Sample(
        rows=rows,
        x=written.centre[rows],
        u=np.zeros(len(rows)) if has_no_sizes else errors.size[rows],
        x_rounding=written.centre_rounding[rows],
        u_rounding=errors.rounding[rows],
        kept=kept[rows],
    )
    plausibility.check_guessed_value(table, sample, written, errors)
    choices.check_named_choices(table, sample)
    if table.hints.one_measurand:
        check_one_measurand(table, sample)
    if np.any(np.isfinite(errors.size)):
        check_claims(table, sample, errors)
    check_rejections(table, sample)
    summaries.check_numbers(table, sample)
    choices.check_unnamed_choices(table, sample)
    check_leftovers(table, sample, errors)
    plausibility.check_last_digits(table, sample, errors)
    plausibility.check_per_cent(table, sample, errors)


def _without_ignored(rows: Sequence[Row], hints: Hints) -> tuple[Sequence[Row], list[str]]:
    if not (numbers := set(map(text_of, hints.ignore_rows))):
        return rows, []
    for number in numbers - {str(row.number) for row in rows}:
        raise ValueError(f"there is no row {number} to ignore")
    note = f"Not used, as asked: {counted('row', sorted(map(int, numbers)))}."
    return [row for row in rows if str(row.number) not in numbers], [note]
