"""What a workbook's markup says that calamine does not pass on.

Calamine gives each cell's stored value, and nothing of how people see it: errors, formulas that
were never calculated, number formats, raised or struck text, and hidden rows. `xlsx.py` and
`ods.py` find those. They parse a sheet only if a search of its bytes shows a sign of one.
"""

import dataclasses
import re
from collections.abc import Iterable
from typing import NamedTuple
from xml.etree import ElementTree

from jaxconsensus._measurements.numbers import is_number

_RAISED = str.maketrans("0123456789+-−", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁻")


class Area(NamedTuple):
    """Rows and columns, counted from 0."""

    rows: range
    columns: range


@dataclasses.dataclass
class Markup:
    """One sheet's.

    Attributes:
        percentages: Fractions that are shown in per cent.
        percent_signs: Numbers that are shown as they are, with a per cent sign.
        texts: What people see, where calamine gives nothing or something else.
    """

    hidden: bool = False
    percentages: list[Area] = dataclasses.field(default_factory=list)
    percent_signs: list[Area] = dataclasses.field(default_factory=list)
    struck: list[Area] = dataclasses.field(default_factory=list)
    merges: list[Area] = dataclasses.field(default_factory=list)
    texts: list[tuple[Area, str]] = dataclasses.field(default_factory=list)
    hidden_rows: list[range] = dataclasses.field(default_factory=list)
    hidden_columns: list[range] = dataclasses.field(default_factory=list)


def attribute(element: ElementTree.Element, name: str, default: str = "") -> str:
    """An attribute, in whatever namespace."""
    return next((v for k, v in element.items() if k.rpartition("}")[2] == name), default)


def with_raised_text(runs: Iterable[tuple[str, bool]]) -> str | None:
    """A cell's text, from its runs and whether each is raised. None unless one follows a digit.

    There it is a power or a footnote mark, and must not become more digits.
    """
    text, is_changed = "", False
    for run, is_raised in runs:
        if is_raised and text[-1:].isdecimal():
            if re.search(r"(?<![\d.,])10$", text) and re.fullmatch(r"[-+−]?\d+", run):
                run, is_changed = run.translate(_RAISED), True
            elif is_number(text) and re.fullmatch(r"[\da-z][\da-z, ]{0,5}\)?", run.strip()):
                first = run.strip()[0]
                run = first.translate(_RAISED) if first in "123456789" else f"^{first}"
                is_changed = True
        text += run
    return text if is_changed else None
