"""Uncertainties that are written with the values: 10.5(3), 10.5 ± 0.3, or "25.3 (4)" for a mean."""

import re
from typing import Any

import numpy as np

from jaxconsensus._reading.headings import Heading
from jaxconsensus._reading.messages import ask
from jaxconsensus._reading.statements import Statement
from jaxconsensus._reading.table import Fault, Table
from jaxconsensus._reading.values import Values

_WORDS = {
    "sd": "value and its standard deviation",
    "expanded": "value and its expanded uncertainty",
}


def in_value_cells(table: Table, values: Values) -> Statement | None:
    column, figures = values.column, table.figures(values.column)
    minus, plus = figures.part("minus"), figures.part("plus")
    if np.all(np.isnan(plus)):
        return None
    heading = _heading_of_the_errors(table.headings[column])
    if table.unit in ("u", "U") and heading.unit is None:
        table.unit = None
    faults = {}
    for i in np.flatnonzero(~((minus > 0) & (plus > 0))).tolist():
        faults[i] = Fault(column, "the uncertainty must be positive")
        if np.isnan(plus[i]):
            faults[i] = Fault(column, "no uncertainty is given", absent=True)
    scale = np.where((minus > 0) & (plus > 0), _scale(table, column, heading), np.nan)
    if values.ratio and not heading.says("se"):
        scale /= values.value
    uses = {column: _WORDS.get(heading.role or "", "value")}
    return Statement(uses, heading, minus, plus, figures.rounding("plus"), faults).times(scale)


def _heading_of_the_errors(heading: Heading) -> Heading:
    role = heading.companion or ("expanded" if any(heading.coverage) else "uncertainty")
    if heading.unit in ("u", "U") and re.search(r"\w\([uU]\b|\(U\b", heading.text):  # no unit
        role, heading = "expanded" if heading.unit == "U" else role, heading._replace(unit=None)
    if not heading.says("symbol", "se", "sd", "error"):
        heading = heading._replace(meanings=heading.meanings | {"uncertainty"})
    return heading._replace(role="uncertainty" if role == "part" else role, subject=())


def _scale(table: Table, column: int, heading: Heading) -> Any:
    """Whole numbers in brackets count the last digits, and after ± they do not, unless told."""
    choice = table.hints.last_digits
    if choice is None and not heading.says("sd", "se"):
        return 1.0
    cells = list(map(str, table.cells(column)))
    digit = table.figures(column).last_digit()
    if choice:
        return np.where(["(" in cell[1:] for cell in cells], 1, digit)
    bracketed = np.array([bool(re.search(r"\d\s*\(\s*\d+\s*\)\W*$", cell)) for cell in cells])
    is_spelt_out = any(re.search(r"\d\s+\(|\(\d*[.,]\d+\)", cell) for cell in cells)
    if choice is None and np.any(bracketed & (digit != 1)) and not is_spelt_out:
        problem = f"in {table.name(column)}, the brackets may count the value's last digits"
        raise ask(problem, "choose with --last-digits or --no-last-digits", "last_digits=")
    return np.where(bracketed, 1 / digit, 1)
