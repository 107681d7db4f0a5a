"""The result that each of a table's rows gives, or the reason why it gives none."""

import re
from typing import Any, NamedTuple

import numpy as np

from jaxconsensus._measurements.arrays import LOST_DIGITS, has_lost_digits, implied_correlation
from jaxconsensus._reading import replicates
from jaxconsensus._reading.cells import Narrow, Uncertain
from jaxconsensus._reading.checks.ratios import check_for_ratios
from jaxconsensus._reading.headings import Heading
from jaxconsensus._reading.messages import ask, ask_for_column, ask_or_ignore, counted
from jaxconsensus._reading.remarks import stated
from jaxconsensus._reading.statements import Statement
from jaxconsensus._reading.table import Fault, Faults, Table
from jaxconsensus._reading.uncertainties import uncertainties_in
from jaxconsensus._reading.values import Values, degrees_of_freedom, peto_values, unit_of, values_in
from jaxconsensus._reading.vocabulary import ASIDES


class Results(NamedTuple):
    """Each array has an entry for every row.

    Attributes:
        spent: The rows that are replicates, whose mean is the result of an earlier row.
        written: The values as the rows have them, before any such mean is taken.
    """

    values: Values
    errors: Statement
    dof: np.ndarray | None
    faults: Faults
    spent: np.ndarray
    written: Values


def results_in(table: Table, included: np.ndarray) -> Results:
    columns = table.columns
    first = (columns.all("replicate") or columns.all("value") or columns.all("o_minus_e"))[0]
    table.unit = unit_of(table, first) or stated(table.texts).get("unit") or table.hints.unit
    dof, faults = degrees_of_freedom(table)
    if columns.role(first) == "replicate":
        values, errors, spent = replicates.in_columns(table)
        written = values
    else:
        is_peto = columns.role(first) == "o_minus_e"
        written = peto_values(table, first) if is_peto else values_in(table, first)
        check_for_ratios(table, written)
        values, spent = written, np.zeros(len(table), bool)
        if stated_errors := uncertainties_in(table, written, dof, included):
            errors = _with_gaps_allowed(table, stated_errors)
        elif averages := replicates.in_rows(table, written, included):
            values, errors, spent = averages
        else:
            errors = _none_stated(table, written)
    faults |= _merged_errors(table, errors) | errors.faults | values.faults
    faults |= _lost_digits(table, values, errors)
    return Results(values, errors, errors.dof if dof is None else dof, faults, spent, written)


def _none_stated(table: Table, values: Values) -> Statement:
    """Unasked, a table is read without uncertainties only if it plainly has none.

    A heading must then name its values, and no spare column may look like their uncertainties.
    """
    problem = f"{table.place(0)}, {table.name(values.column)}: no uncertainty is given"
    if required := table.hints.require_uncertainties:
        raise ask_for_column(problem, "uncertainty")
    if required is None:
        for column in (i for i in table.leftovers() if _may_hold_errors(table, i)):
            problem += f", unless it is in {table.name(column)}"
            raise ask_or_ignore(problem, table.title(column), "uncertainty")
        if table.columns.guessed or len(table) < 2:
            remedy = "choose with --uncertainty-column, or name a --method that needs none"
            raise ask(problem, remedy, "columns= or require_uncertainties=False")
    table.notes.append("The table gives no uncertainties.")
    missing = np.full(len(table), np.nan)
    return Statement({values.column: "value"}, Heading(), missing, missing, missing, {})


def _may_hold_errors(table: Table, column: int) -> bool:
    if column == table.columns.label or table.columns.counts_rows(column):
        return False
    name = table.headings[column].name
    is_known = bool(name) and set(name) <= ASIDES - {"deviation", "weight", "weights", "w", "wi"}
    cells = map(str, table.columns.cells(column))
    return not is_known and any(re.match(r"\W*\d", cell) for cell in cells)


def _with_gaps_allowed(table: Table, errors: Statement) -> Statement:
    gaps = [i for i, fault in errors.faults.items() if fault.absent]
    if table.hints.require_uncertainties is not False or not gaps:
        return errors
    rows = counted("row", (table.rows[i].number for i in sorted(gaps)))
    table.notes.append(f"No uncertainty is given in {rows}.")
    missing = np.where(np.isin(np.arange(len(table)), gaps), np.nan, 1)
    faults = {i: fault for i, fault in errors.faults.items() if not fault.absent}
    return errors.times(missing)._replace(faults=faults)


def _merged_errors(table: Table, errors: Statement) -> Faults:
    """One uncertainty merged over a laboratory's readings belongs to their mean, not to each."""
    both = {errors.column, table.columns.label}
    problem = "the label and the uncertainty are merged over several values: give them one value"
    merged = (i for i, row in enumerate(table.rows) if row.merged and both <= row.merged)
    return dict.fromkeys(merged, Fault(errors.column, problem))


def _unlogged(values: Values, errors: Statement) -> np.ndarray:
    return errors.size * (values.value if values.ratio else 1)


def _lost_digits(table: Table, values: Values, errors: Statement) -> Faults:
    cells = table.cells(values.column)
    if Narrow not in set(map(type, cells)):
        return {}
    epsilons = np.array([getattr(cell, "epsilon", 0.0) for cell in cells])
    lost = has_lost_digits(values.value, epsilons, _unlogged(values, errors))
    return dict.fromkeys(np.flatnonzero(lost).tolist(), Fault(values.column, LOST_DIGITS))


def correlation_of(table: Table, results: Results, rows: np.ndarray) -> Any:
    """That of `uncertainties` numbers, thinned by any independent part that was added to them."""
    cells = table.cells(results.values.column)
    if Uncertain not in set(map(type, cells)):
        return None
    numbers = [getattr(cells[i], "number", None) for i in rows]
    if (matrix := implied_correlation(numbers)) is None:
        return None
    own = np.array([0.0 if number is None else number.std_dev for number in numbers])
    shares = np.minimum(own / _unlogged(results.values, results.errors)[rows], 1)
    table.notes.append("The values' shared sources of error give their correlations.")
    return np.where(np.eye(len(rows), dtype=bool), 1, matrix * np.outer(shares, shares))
