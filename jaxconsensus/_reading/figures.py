"""A column of cells as arrays of numbers, with a note of each cell that is not one."""

import functools
import math
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from jaxconsensus._measurements.numbers import Marks, is_number, marks_in, parse
from jaxconsensus._reading.cells import (
    MASKED,
    Narrow,
    Percentage,
    is_error,
    limits_in,
    without_mark,
)

_DIGITS = r"(?:[0-9]{1,60}(?:\.[0-9]{0,60})?|\.[0-9]{1,60})"
_SIMPLE = re.compile(rf"[+-]?{_DIGITS}(?:[eE][+-]?[0-9]{{1,2}})?")
_SIMPLE_WITH_ERROR = re.compile(
    rf"(?P<value>[+-]?{_DIGITS})"
    rf"(?: ?(?:±|\+/-) ?(?P<error>{_DIGITS})"
    r"|\((?P<concise>[0-9]{1,9})\)(?P<power>[eE][+-]?[0-9]{1,2})?)"
)


class Entry(NamedTuple):
    """What one cell holds. Each number is as it was written: a text, a `Decimal` or a float."""

    value: Any = math.nan
    minus: Any = math.nan
    plus: Any = math.nan
    lower: Any = math.nan
    upper: Any = math.nan
    level: Any = math.nan
    is_percent: bool = False


class Figures:
    """The numbers in one column. Each array is NaN where a cell gives no such number.

    Attributes:
        problems: By position, why a cell that is not empty could not be read.
        marks: By position, the footnote mark that was passed over.
    """

    def __init__(self, cells: list[Any], marks: Marks, letters: frozenset[str]) -> None:
        """`letters` are the footnote marks that are plain letters, as the footnotes show."""
        self.cells, self._decimal, self._letters = cells, marks, letters
        self.problems: dict[int, str] = {}
        self.marks: dict[int, str] = {}
        self._written: list[Any] = list(cells)
        self._entries: dict[int, Entry] = {}  # for the cells that hold more than one number
        point = marks.given or (
            "." if "," not in marks.seen else "," if len(marks.seen) == 1 else ""
        )
        for i, cell in enumerate(cells):
            if isinstance(cell, str | bool):
                self._read(i, str(cell), point)
            elif isinstance(cell, Percentage):
                self._entries[i] = Entry(cell, is_percent=True)
        self.value = np.array(list(map(_float, self._written)))
        for i in np.flatnonzero(np.isinf(self.value)).tolist():
            self.problems[i], self.value[i] = f"{str(cells[i])[:60]} is not a finite number", np.nan

    def _read(self, i: int, cell: str, point: str) -> None:
        simple = (
            cell if point == "." else cell.replace(",", ".") if point and "." not in cell else ""
        )
        if _SIMPLE.fullmatch(simple):
            self._written[i] = simple
            return
        try:
            entry = _simple_entry(simple) or self._entry(i, cell)
        except ValueError as error:
            entry, self.problems[i] = Entry(), str(error)
        self._written[i], self._entries[i] = entry.value, entry

    def _entry(self, i: int, cell: str) -> Entry:
        if cell == "":
            return Entry()
        if cell == MASKED or is_error(cell) or cell.startswith("="):
            raise ValueError(_why_empty(cell))
        text, mark = (cell, "") if is_number(cell) else without_mark(cell)
        if not mark and text[-1] in self._letters:
            text, mark = text[:-1].rstrip(), text[-1]
        if mark:
            self.marks[i] = mark
        bare = text.lstrip("± ").rstrip("% ")
        is_percent = text.endswith("%")
        if is_number(bare):
            value, minus, plus = parse(bare, self._decimal)
            errors = () if plus is None else (minus, plus)
            return Entry(value, *errors, is_percent=is_percent)  # type: ignore[misc]
        if bare.startswith("+") and is_number(f"0{bare}"):  # "+0.3/-0.2", an error with no value
            return Entry(math.nan, *parse(f"0{bare}", self._decimal)[1:], is_percent=is_percent)
        if limits := limits_in(text):
            numbers = [
                parse(part, self._decimal).value if part else math.nan for part in limits[:3]
            ]
            level = float(limits.level.replace(",", ".")) / 100 if limits.level else math.nan
            return Entry(numbers[0], lower=numbers[1], upper=numbers[2], level=level)
        raise ValueError(f"{cell[:60]!r} is not a number")

    def part(self, name: str) -> np.ndarray:
        """One field of every cell's `Entry`."""
        array = np.full(len(self.cells), float(Entry._field_defaults[name]))
        array[list(self._entries)] = [float(getattr(e, name)) for e in self._entries.values()]
        return array

    def exact(self, positions: Iterable[int]) -> list[Any]:
        """The values with all their digits."""
        written = (self._written[i] for i in positions)
        return [Decimal(number) if isinstance(number, str) else number for number in written]

    def rounding(self, name: str = "value") -> np.ndarray:
        """How far rounding may have moved one field of every cell."""
        if name == "value":
            return self._value_rounding
        array = np.zeros(len(self.cells))
        array[list(self._entries)] = [_rounding(getattr(e, name)) for e in self._entries.values()]
        return array

    @functools.cached_property
    def _value_rounding(self) -> np.ndarray:
        return np.array(list(map(_rounding, self._written)))

    def last_digit(self) -> np.ndarray:
        """What 1 in each value's last digit is worth. NaN unless the value is written as text."""
        known = (w if isinstance(w, str | Decimal) else None for w in self._written)
        return np.array([math.nan if w is None else 10.0 ** _place(str(w)) for w in known])


def decimal_marks(columns: Iterable[list[Any]], given: str | None) -> Marks:
    return marks_in((part for cells in columns for part in _numbers_in(cells)), given)


def _numbers_in(cells: list[Any]) -> Iterator[Any]:
    has_limits = any(limits_in(cell) and not is_number(cell) for cell in cells[:50])
    for cell in cells:
        limits = limits_in(cell) if has_limits else None
        yield from filter(None, limits[:3]) if limits else (cell,)


def _simple_entry(text: str) -> Entry | None:
    """The commonest forms, read without the full pattern."""
    if (match := _SIMPLE_WITH_ERROR.fullmatch(text)) is None:
        return None
    value = match["value"] + (match["power"] or "")
    error = match["error"] or f"{match['concise']}e{_place(value)}"
    return Entry(value, error, error)


def _why_empty(cell: str) -> str:
    if cell == MASKED:
        return "the cell is masked"
    if is_error(cell):
        return f"the cell holds the spreadsheet error {cell}"
    return f"the formula {cell[:60]!r} has no value: open the workbook and save it again"


def _float(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf


def _place(text: str) -> int:
    """The power of ten of a number's last digit."""
    digits, _, power = text.lower().partition("e")
    return max(-300, min(300, int(power or 0) - len(digits.partition(".")[2])))


def _rounding(number: Any) -> float:
    """Half of the last digit. Zeros that end a whole number may only hold places, as in 1300."""
    text = number if type(number) is str else _shortest(number)
    if "." in text or "e" in text or "E" in text:
        return 0.5 * 10.0 ** _place(text)
    digits = text.lstrip("+-")
    return 0.5 * 10.0 ** min(len(digits) - len(digits.rstrip("0")), max(len(digits) - 2, 0), 300)


def _shortest(number: Any) -> str:
    if isinstance(number, Narrow):
        return f"{number:.{round(-math.log10(number.epsilon))}g}"
    return f"{number:.15g}" if isinstance(number, float) else str(number)
