"""Gathering a table's statements of uncertainty, and choosing the one to use."""

from typing import Any

import numpy as np

from jaxconsensus._reading.checks.agreement import check_agreement
from jaxconsensus._reading.coverage import standardised
from jaxconsensus._reading.limits import all_ends, from_limits
from jaxconsensus._reading.messages import ask_for_column, counted
from jaxconsensus._reading.parts import with_parts
from jaxconsensus._reading.statements import (
    Statement,
    in_column,
    in_value_cells,
    of_the_mean,
    on_two_sides,
)
from jaxconsensus._reading.table import Table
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
    chosen = next((s for s in statements if s.question is None), None)
    if chosen is None or (chosen.heading.subject and statements[0] is not chosen):
        raise statements[0].question or ValueError("no uncertainty can be read")
    if chosen.heading.subject and chosen.column not in table.columns.named:
        if chosen.column != values.column + 1:
            problem = f"{table.name(chosen.column)} may be the uncertainty of something else"
            raise ask_for_column(problem, "uncertainty")
    table.uses |= chosen.uses
    if chosen.unit:
        table.unit = chosen.unit
        table.notes.append(
            f"The values are taken to be in {chosen.unit}, as their uncertainties are."
        )
    others = [s for s in statements if s is not chosen]
    for other in check_agreement(table, chosen, others, included & np.isfinite(values.value)):
        chosen = _filled_in(table, chosen, other)
    return chosen


def _gathered(table: Table, values: Values) -> list[Statement]:
    columns = table.columns
    if columns.role(values.column) == "o_minus_e":
        return [_peto(table, values)]
    found = [
        in_column(table, values, i) for i in columns.all("uncertainty", "variance", "expanded")
    ]
    if (
        found
        and not (columns.all("minus") and columns.all("plus"))
        and not columns.named & set(columns.all("minus", "plus"))
    ):
        sides = None  # A lone side is left to the check of the leftovers.
    else:
        sides = on_two_sides(table, values)
    found = [sides, *found] if sides else found
    if own := in_value_cells(table, values):
        found.insert(0, _beside_a_column(own, found))
    if not found:
        found = [in_column(table, values, i) for i in columns.all("sd")]
    found = [of_the_mean(table, s) if s.heading.role == "sd" else s for s in found]
    found += [from_limits(table, values, ends) for ends in all_ends(table, values)]
    for column in columns.all("interval"):
        if not columns.holds_limits(column):
            half = in_column(table, values, column)
            whole = "width" in half.heading.name and "half" not in half.heading.name
            found.append(
                half.divided(2)._replace(uses={column: "width of the interval"}) if whole else half
            )
    return found


def _peto(table: Table, values: Values) -> Statement:
    column = table.columns.one("variance")
    assert column is not None
    root = in_column(table, values, column)
    size, rounding = 1 / root.plus, root.rounding / root.plus**2
    return root._replace(uses={column: "its variance"}, minus=size, plus=size, rounding=rounding)


def _beside_a_column(own: Statement, others: list[Statement]) -> Statement:
    """Errors that stand in for a column's empty cells are of the kind that its heading names."""
    is_bare = own.heading.role == "uncertainty" and not own.heading.companion
    if is_bare and others and not np.any(np.isfinite(own.plus) & np.isfinite(others[0].plus)):
        if others[0].heading.role == "expanded":
            return own._replace(heading=others[0].heading)
    return own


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
    filled = np.isin(np.arange(len(table)), gaps)
    dofs = [np.inf if s.dof is None else s.dof for s in (other, chosen)]
    return chosen._replace(
        minus=np.where(filled, other.minus, chosen.minus),
        plus=np.where(filled, other.plus, chosen.plus),
        rounding=np.where(filled, other.rounding, chosen.rounding),
        dof=None if chosen.dof is None and other.dof is None else np.where(filled, *dofs),
        faults={i: fault for i, fault in chosen.faults.items() if not filled[i]},
    )
