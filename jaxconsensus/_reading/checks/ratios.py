"""Ratios must be pooled as logarithms, so any sign of them is asked about."""

import re

import numpy as np

from jaxconsensus._reading.limits import all_ends
from jaxconsensus._reading.messages import ask, quoted
from jaxconsensus._reading.remarks import remarks_in
from jaxconsensus._reading.table import Table
from jaxconsensus._reading.values import Values

_RATIO = re.compile(
    r"(?i:\b(odds|risk|hazard|rate)[ -]ratios?\b|\brelative risks?\b)|\b(OR|RR|HR)s?\b"
)
_LOGARITHM = re.compile(r"\b(log|ln)", re.IGNORECASE)


def check_for_ratios(table: Table, values: Values) -> None:
    if table.hints.ratio is not None or np.any(values.value <= 0):
        return
    if table.columns.role(values.column) != "value":
        return
    if sign := _sign_in_limits(table, values) or _sign_in_words(table, values):
        problem = f"{sign}, so the values look like ratios"
        remedy = "give --ratio to pool their logarithms, or --no-ratio to pool them as they are"
        raise ask(problem, remedy, "ratio=")


def _sign_in_limits(table: Table, values: Values) -> str | None:
    for ends in all_ends(table, values):
        held = ends.hold(values.value)
        plain = ends.are_symmetric(values.value, values.rounding)
        logged = ends.logarithms().are_symmetric(
            np.log(values.value), values.rounding / values.value
        )
        if np.sum(held & logged & ~plain) > np.sum(held & plain & ~logged) and 3 * np.sum(
            held & logged
        ) >= 2 * np.sum(held):
            return "the limits are symmetric only in the logarithm"
    return None


def _sign_in_words(table: Table, values: Values) -> str | None:
    heading = table.headings[values.column]
    if heading.says("log") or heading.compact in ("yi", "te"):  # metafor's and meta's logarithms
        return None
    texts = [f"the heading says {quoted(heading.text)}"] * (
        heading.says("ratio") or _says_ratio(heading.text)
    )
    texts += [
        f"{r.place} says {quoted(r.text)}" for r in remarks_in(table.texts) if _says_ratio(r.text)
    ]
    for column in table.leftovers():
        entries = set(table.columns.cells(column))
        if entries and all(_RATIO.fullmatch(str(entry)) for entry in entries):
            texts.append(f"{table.name(column)} says {quoted(entries.pop())}")
    return texts[0] if texts else None


def _says_ratio(text: str) -> bool:
    return bool(_RATIO.search(text)) and not _LOGARITHM.search(text)
