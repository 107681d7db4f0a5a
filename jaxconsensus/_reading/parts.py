"""Statistical and systematic parts of an uncertainty, added in quadrature."""

import numpy as np

from jaxconsensus._reading.messages import ask
from jaxconsensus._reading.statements import Statement, in_column
from jaxconsensus._reading.table import Fault, Table
from jaxconsensus._reading.values import Values


def with_parts(table: Table, values: Values, others: list[Statement]) -> list[Statement]:
    """The other statements, and the sum of the parts. One of the others may be a part too."""
    parts = [_part(table, values, column) for column in table.columns.all("part")]
    named = [part for part in parts if part.column in table.columns.named]
    is_statistical = [part.heading.says("statistical") for part in parts]
    if not parts or (others and all(is_statistical) and not named):
        return others
    plain = [s for s in others if s.heading.role != "interval" and not s.heading.says("total")]
    if any(is_statistical) or len(named) > 1 or not others:
        return [*others, _in_quadrature(table, parts)]
    added = _in_quadrature(table, parts)
    if not plain:
        return others if not _exceeds(added, others[0]) else [*others, added]
    first = plain[0]
    has_total = any(s.heading.says("total") for s in others)
    if not (
        named
        or has_total
        or first.heading.says("error")
        or _exceeds(added, first)
        or first.column == values.column
        or first.dof is not None
    ):
        own, other = table.title(first.column), table.title(added.column)
        problem = f"{table.name(first.column)} may or may not include {table.name(added.column)}"
        remedy = f"add them with --part-column {own!r}, or give --ignore-column {other!r}"
        raise ask(problem, remedy, "columns= or ignore_columns=")
    if first.heading.role == "expanded":
        return [*others, added]
    if first.dof is None and first.column != values.column:
        first = first._replace(uses={i: f"statistical {words}" for i, words in first.uses.items()})
    total = _in_quadrature(table, [first, *parts])
    if first.dof is not None:  # Welch and Satterthwaite, with the systematic parts exact
        total = total._replace(dof=first.dof * (total.size / first.size) ** 4)
    return [*(s for s in others if s is not first), total]


def _part(table: Table, values: Values, column: int) -> Statement:
    """A part may be 0, and may be one-sided."""
    part = in_column(table, values, column)
    zero = table.figures(column).value == 0
    minus, plus = (np.where(zero, 0, side) for side in (part.minus, part.plus))
    return part._replace(
        minus=minus * (part.heading.side != "plus"),
        plus=plus * (part.heading.side != "minus"),
        rounding=np.where(zero, 0, part.rounding),
        faults={i: fault for i, fault in part.faults.items() if not zero[i]},
    )


def _exceeds(part: Statement, whole: Statement) -> bool:
    return bool(np.any(part.size - part.rounding > whole.size + whole.rounding))


def _in_quadrature(table: Table, parts: list[Statement]) -> Statement:
    heading = parts[0].heading._replace(role="part", subject=())
    if len({part.heading.coverage for part in parts}) > 1:
        parts = [part.divided(part.heading.coverage.k or 1) for part in parts]
        heading = heading._replace(coverage=heading.coverage._replace(k=1.0, level=None))
    elif heading.coverage.level or any(part.heading.says("expanded") for part in parts):
        heading = heading._replace(role="expanded")
    sides = [part.heading.side for part in parts if part.heading.role == "part"]
    question = next((part.question for part in parts if part.question), None)
    if sides.count("minus") != sides.count("plus"):
        question = ValueError("a part of the uncertainty is given for one side only")
    minus, plus, rounding = (
        np.hypot.reduce([getattr(part, name) for part in parts], axis=0, initial=0)
        for name in ("minus", "plus", "rounding")
    )
    zero = Fault(parts[0].column, "the uncertainty must be positive")
    faults = dict.fromkeys(np.flatnonzero((minus == 0) | (plus == 0)).tolist(), zero)
    for part in reversed(parts):
        faults |= part.faults
    minus[list(faults)] = plus[list(faults)] = np.nan
    uses = {column: words for part in parts for column, words in part.uses.items()}
    unit = next((part.unit for part in parts if part.unit), None)
    total = Statement(uses, heading, minus, plus, rounding, faults, question, unit=unit)
    if len(parts) > 1:
        last = max(uses)
        total.uses[last] += ", added in quadrature"
    return total
