"""Gathering a table's statements of uncertainty, and choosing the one to use."""

from typing import Any

import numpy as np

from jaxconsensus._reading.checks.agreement import check_agreement
from jaxconsensus._reading.coverage import standardised
from jaxconsensus._reading.limits import all_ends, from_limits
from jaxconsensus._reading.messages import ask_for_column, counted
from jaxconsensus._reading.parts import with_parts
from jaxconsensus._reading.sizes import in_column, of_the_mean, on_two_sides
from jaxconsensus._reading.statements import Statement
from jaxconsensus._reading.table import Table
from jaxconsensus._reading.value_cells import in_value_cells
from jaxconsensus._reading.values import Values

_ORDER = ("minus", "uncertainty", "variance", "expanded", "part", "sd", "interval")


def uncertainties_in(
    table: Table, values: Values, dof: Any, included: np.ndarray
) -> Statement | None:
    """The most direct statement, once the others agree with it. They fill in its gaps."""
    statements = sorted(with_parts(table, values, _gathered(table, values)), key=_indirectness)
    if not statements:
        return None
    statements = standardised(table, statements, dof if dof is not None else statements[0].dof)
    chosen = next(
        (s for s in statements if not s.question and not s.heading.subject), statements[0]
    )
    if chosen.question:
        raise chosen.question
    if chosen.column != values.column and chosen.column not in table.columns.named:
        _require_understood(table, values, chosen)
    table.uses |= chosen.uses
    if chosen.unit:
        table.unit = chosen.unit
        table.notes.append(
            f"The values are taken to be in {chosen.unit}, as their uncertainties are."
        )
    others = [s for s in statements if s is not chosen]
    for other in check_agreement(table, chosen, others, included & np.isfinite(values.value)):
        chosen = _filled_in(table, chosen, other)
        chosen = chosen._replace(k=np.where(np.isnan(chosen.k), other.k, chosen.k))
    return chosen


def _require_understood(table: Table, values: Values, chosen: Statement) -> None:
    """An unknown word may change its meaning. A lone letter, as in u_G, only names the value."""
    heading, name = chosen.heading, table.name(chosen.column)
    unknown = [word for word in heading.subject if len(word) > 1 or word.isdecimal()]
    if unknown:
        problem = f"in {name}, {unknown[0]!r} is not understood, so it may not be the values' own"
        raise ask_for_column(f"{problem} standard uncertainty", "uncertainty")
    if heading.subject and chosen.column != values.column + 1:
        raise ask_for_column(f"{name} may be the uncertainty of something else", "uncertainty")


def _gathered(table: Table, values: Values) -> list[Statement]:
    """A standard deviation counts only where nothing more direct does."""
    columns = table.columns
    if columns.role(values.column) == "o_minus_e":
        return [_peto(table, values)]
    plain = columns.all("uncertainty", "variance", "expanded")
    found = [in_column(table, values, column) for column in plain]
    is_lone_side = len(columns.all("minus", "plus")) == 1  # The check of the leftovers asks.
    if not (found and is_lone_side) and (sides := on_two_sides(table, values)):
        found.insert(0, sides)
    if own := in_value_cells(table, values):
        found.insert(0, _beside_a_column(own, found))
    found = found or [in_column(table, values, column) for column in columns.all("sd")]
    is_counted = bool(columns.named.intersection(columns.all("count"))) and len(found) == 1
    found = [of_the_mean(table, s) if is_counted or s.heading.role == "sd" else s for s in found]
    found += [from_limits(table, values, ends) for ends in all_ends(table, values)]
    widths = [column for column in columns.all("interval") if not columns.holds_limits(column)]
    return found + [_half_width(table, values, column) for column in widths]


def _half_width(table: Table, values: Values, column: int) -> Statement:
    written = in_column(table, values, column)
    if "width" not in written.heading.name or "half" in written.heading.name:
        return written
    return written.divided(2)._replace(uses={column: "width of the confidence interval"})


def _peto(table: Table, values: Values) -> Statement:
    column = table.columns.one("variance")
    assert column is not None
    root = in_column(table, values, column)
    size, rounding = 1 / root.plus, root.rounding / root.plus**2
    return root._replace(uses={column: "its variance"}, minus=size, plus=size, rounding=rounding)


def _beside_a_column(own: Statement, others: list[Statement]) -> Statement:
    """Errors that stand in for a column's empty cells are of the kind that its heading names."""
    is_bare = own.heading.role == "uncertainty" and not own.heading.companion
    if not (is_bare and others and others[0].heading.role == "expanded"):
        return own
    overlap = np.isfinite(own.plus) & np.isfinite(others[0].plus)
    return own if np.any(overlap) else own._replace(heading=others[0].heading)


def _indirectness(statement: Statement) -> tuple[bool, bool, int]:
    heading = statement.heading
    is_relative = heading.says("relative") or "relative" in statement.uses[statement.column]
    rank = _ORDER.index(heading.role) if heading.role in _ORDER else 1
    return bool(heading.subject), rank > 3 or is_relative, rank


def _filled_in(table: Table, chosen: Statement, other: Statement) -> Statement:
    gaps = [i for i, fault in chosen.faults.items() if fault.absent and i not in other.faults]
    if not gaps or other.question:
        return chosen
    rows = counted("row", (table.rows[i].number for i in gaps))
    table.notes.append(f"The uncertainty in {rows} comes from {table.name(other.column)}.")
    table.uses |= {i: words for i, words in other.uses.items() if table.uses[i] == "a check"}
    filled = np.isin(np.arange(len(table)), gaps)
    dofs = [np.inf if s.dof is None else s.dof for s in (other, chosen)]
    return chosen._replace(
        minus=np.where(filled, other.minus, chosen.minus),
        plus=np.where(filled, other.plus, chosen.plus),
        rounding=np.where(filled, other.rounding, chosen.rounding),
        dof=None if chosen.dof is None and other.dof is None else np.where(filled, *dofs),
        faults={i: fault for i, fault in chosen.faults.items() if not filled[i]},
    )
