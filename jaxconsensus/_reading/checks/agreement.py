"""Two columns that both state the uncertainty must agree."""

import numpy as np

from jaxconsensus._reading.coverage import needs_factor
from jaxconsensus._reading.messages import ask
from jaxconsensus._reading.statements import Statement
from jaxconsensus._reading.table import Table

_TOLERANCE = 0.03  # Beyond rounding. It covers 2 in place of 1.96.
_USUAL_FACTORS = (1.0, 4.6)  # up to Student's 95 % factor for two degrees of freedom
_LARGEST_FACTOR = 13.0  # and for one


def check_agreement(
    table: Table, chosen: Statement, others: list[Statement], wanted: np.ndarray
) -> list[Statement]:
    """The others that agree. Those that are about something else stay among the leftovers."""
    agreeing, components = [], []
    for other in others:
        if other.question and not needs_factor(other):
            continue
        clashes = _clashes(table, chosen, other) & wanted
        if not np.any(clashes):
            agreeing.append(other)
        elif other.heading.subject and not np.any(other.size - other.rounding > chosen.size):
            components.append(other)
        elif not _is_about_something_else(table, chosen, other):
            raise _disagreement(table, chosen, other, int(np.argmax(clashes)))
    if components and not chosen.heading.says("total"):
        size, rounding = (
            np.hypot.reduce([getattr(s, n) for s in components], axis=0)
            for n in ("size", "rounding")
        )
        clashes = (
            _clashes(table, chosen, chosen._replace(minus=size, plus=size, rounding=rounding))
            & wanted
        )
        for other in components if np.any(clashes) else ():
            if not _is_about_something_else(table, chosen, other):
                raise _disagreement(table, chosen, other, int(np.argmax(clashes)))
    for other in agreeing:
        table.uses = dict.fromkeys(other.uses, "a check") | table.uses
    return agreeing


def _clashes(table: Table, chosen: Statement, other: Statement) -> np.ndarray:
    """With no stated factor, any usual one will do. Limits may have come from Student's t."""
    least, most = 1.0, 1.0
    has_counts = bool(table.columns.all("dof", "count"))
    if needs_factor(other):
        least, most = _USUAL_FACTORS[0], _LARGEST_FACTOR if has_counts else _USUAL_FACTORS[1]
    elif other.heading.role == "interval":
        least, most = (0.4, 2.3) if has_counts and chosen.dof is None else (1.0, 1.1)
        least = 0.4 if chosen.dof is not None or table.columns.all("dof") else 1.0
    low = least * (chosen.size - chosen.rounding) * (1 - _TOLERANCE)
    high = most * (chosen.size + chosen.rounding) * (1 + _TOLERANCE)
    clashes = (other.size + other.rounding < low) | (other.size - other.rounding > high)
    if other.heading.role == "interval":
        outside = [i for i, fault in other.faults.items() if "either side" in fault.problem]
        clashes[outside] = True
    return clashes


def _is_about_something_else(table: Table, chosen: Statement, other: Statement) -> bool:
    """As U is in "value, u, D, U", and as bare "lower" and "upper" may be."""
    heading, before = other.heading, min(other.uses) - 1
    if heading.role == "interval" and not (heading.says("interval") or heading.coverage.level):
        return other.column not in table.columns.all("value")
    if heading.role == "part" or before <= max(chosen.uses):
        return False
    is_a_quantity = table.columns.role(before) in (None, "estimate") and before not in table.uses
    return (
        is_a_quantity
        and table.columns.is_numeric(before)
        and table.headings[before].compact not in _NO_QUANTITIES
    )


_NO_QUANTITIES = {"weight", "weights", "w", "p", "pvalue", "z", "zscore", "n", "rank"}


def _disagreement(table: Table, chosen: Statement, other: Statement, row: int) -> ValueError:
    first, second = (" with ".join(repr(table.title(i)) for i in s.uses) for s in (chosen, other))
    sizes = f"{chosen.size[row]:.3g} and {other.size[row]:.3g}"
    if np.isnan(other.size[row]):
        sizes = "limits that do not hold the value"
    problem = f"{table.place(row)}: columns {first} and {second} disagree on the uncertainty, giving {sizes}"
    remedy = "drop one with --ignore-column, or add them by naming each with --part-column"
    return ask(problem, remedy, "ignore_columns= or columns=")
