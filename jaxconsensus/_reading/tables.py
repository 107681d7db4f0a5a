"""From a table of cells, or a data frame, to `Measurements`."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from jaxconsensus._measurements.measurements import Measurements
from jaxconsensus._measurements.numbers import Reading, is_number, marks_in, parse
from jaxconsensus._reading.columns import ERRORS, Layout, Row, lay_out
from jaxconsensus._reading.headings import fraction

MOST_RESULTS = 100_000

_SUMMARY = re.compile(r"(weighted |grand )?(mean|average|total|sum|median)|kcrv|consensus( value)?")
_YES, _NO = {"1", "true", "t", "yes", "y", "x"}, {"0", "false", "f", "no", "n"}
_EXACT_DOF = {"", "inf", "+inf", "infinity", "infinite", "∞", "na", "n/a", "nan", "-"}
_WORDS = {
    "deviation": "uncertainty",
    "relative": "relative uncertainty",
    "expanded": "expanded uncertainty",
    "expanded_relative": "expanded relative uncertainty",
    "minus": "error below",
    "plus": "error above",
    "dof": "degrees of freedom",
}


class Percentage(float):
    """A fraction that a spreadsheet shows in per cent."""


class Hints(NamedTuple):
    """What the user says about a table."""

    columns: dict[str, Any] = {}
    decimal: str | None = None
    k: float | None = None
    unit: str | None = None


def as_measurements(data: Any) -> Measurements:
    """Accept `Measurements`, a data frame, or numbers that carry their own uncertainties."""
    if isinstance(data, Measurements):
        return data
    if is_frame(data):
        return from_rows(frame_rows(data), Hints())
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise ValueError(f"expected results, not {str(data)!r}: load a file with jaxconsensus.read")
    return Measurements(data)


def is_frame(data: Any) -> bool:
    return isinstance(data, dict) or hasattr(data, "columns")


def frame_rows(frame: Any) -> list[Row]:
    """The rows of a pandas or Polars frame, or of a dict of columns, with the headings as row 0."""
    names = list(frame if isinstance(frame, dict) else frame.columns)
    if len(set(names)) < len(names):
        raise ValueError("the frame has two columns with one name")
    columns = [frame[name] for name in names]
    index = getattr(frame, "index", None)
    if index is not None and not all(isinstance(entry, int) for entry in index.tolist()):
        names, columns = [index.name or "", *names], [index, *columns]
    listed = [c.to_list() if hasattr(c, "to_list") else list(c) for c in columns]
    if len(set(map(len, listed))) > 1:
        raise ValueError("the columns have unequal lengths")
    table = [names, *zip(*listed, strict=True)]
    return [Row(i, [clean(cell) for cell in cells]) for i, cells in enumerate(table)]


def clean(cell: Any) -> Any:
    """A cell as stripped text or a Python number. Missing cells become empty text."""
    cell = cell.item() if hasattr(cell, "item") else cell
    if (
        cell is None
        or type(cell).__name__ == "NAType"
        or (isinstance(cell, float) and math.isnan(cell))
    ):
        return ""
    if hasattr(cell, "std_dev"):
        return f"{cell.nominal_value:.17e} ± {cell.std_dev:.17e}"
    return cell if isinstance(cell, int | float | Decimal) else str(cell).strip()


def text_of(cell: Any) -> str:
    """A cell as a label: a spreadsheet's 3.0 is "3"."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def from_rows(
    rows: Sequence[Row], hints: Hints, notes: Sequence[str] = (), *, dash_excludes: bool = False
) -> Measurements:
    """A table with no headings follows the Consensus Builder: a label's leading dash excludes."""
    layout = lay_out(rows, hints.columns)
    table = _Table(layout, hints)
    values, minus, plus = zip(*map(table.result, table.rows), strict=True)
    labels = [table.label(row) or str(i + 1) for i, row in enumerate(table.rows)]
    included = [table.included(row) for row in table.rows]
    if dash_excludes or not layout.headed:
        included = [keep and label[0] != "-" for keep, label in zip(included, labels, strict=True)]
        labels = [label.removeprefix("-").strip() for label in labels]
    stated = _stated(rows)
    return Measurements(
        values,
        labels=labels,
        dof=[table.dof(row) for row in table.rows] if "dof" in layout.roles else None,
        included=included,
        unit=hints.unit or table.unit or stated.get("unit"),
        uncertainties_minus=minus,
        uncertainties_plus=plus,
        source=stated.get("source"),
        notes=[table.description(), *table.notes, *notes],
    )


def _stated(rows: Sequence[Row]) -> dict[str, str]:
    """What comments such as "# unit: mg" say."""
    lines = (", ".join(map(str, row.filled)) for row in rows if row.is_comment)
    matches = (re.fullmatch(r"#\s*(unit|source)\s*:\s*(.+)", line, re.I) for line in lines)
    return {match[1].lower(): match[2] for match in matches if match}


class _Table:
    """Reads the cells of a table whose columns are known."""

    def __init__(self, layout: Layout, hints: Hints) -> None:
        self.layout, self.roles, self.notes = layout, layout.roles, list[str]()
        self.error = next((role for role in ERRORS if role in self.roles), None)
        self.rows = self._results()
        numeric = [
            c for role, c in self.roles.items() if role in ("value", "plus", "k", "dof", *ERRORS)
        ]
        self.marks = marks_in((row.cell(c) for row in self.rows for c in numeric), hints.decimal)
        self.unit = self._unit()
        self.k, self.fraction = self._coverage_factor(hints.k), self._fraction()

    def _results(self) -> list[Row]:
        """The rows that hold results. Comments and footnotes are passed over, and noted."""
        rows: list[Row] = []
        needed = [self.roles[role] for role in ("value", self.error) if role]
        after_gap, last = False, None
        for row in self.layout.body:
            after_gap |= not row.filled or (last is not None and row.number > last + 1)
            last = row.number
            if not row.filled or all(re.fullmatch(r":?[-=]{3,}:?", str(c)) for c in row.filled):
                continue
            holds_number = any(is_number(row.cell(column)) for column in needed)
            if row.is_comment and not holds_number:
                continue
            if row.is_comment or (after_gap and rows and len(row.filled) == 1 and not holds_number):
                self.notes.append(f"Row {row.number} is skipped as a comment: {row.filled[0]!r}.")
                continue
            if any(cell != "" for cell in row.cells[len(self.layout.headings) :]):
                raise ValueError(
                    f"row {row.number} has more cells than there are headings: "
                    "quote any label or number that holds the separator"
                )
            rows.append(row)
            after_gap = False
        if not 0 < len(rows) <= MOST_RESULTS:
            raise ValueError(f"the table has {len(rows):,} results; 1 to {MOST_RESULTS:,} are read")
        return rows

    def _unit(self) -> str | None:
        units = {text_of(self._cell(row, "unit")) for row in self.rows} - {""}
        if len(units) > 1:
            raise ValueError(f"{self.layout.name('unit')} mixes units: {', '.join(sorted(units))}")
        return self.layout.headings[self.roles["value"]].unit or next(iter(units), None)

    def _coverage_factor(self, given: float | None) -> float | None:
        """One k for the whole table, or None if a column holds it."""
        if given is not None and not 0 < given < math.inf:
            raise ValueError(f"k must be positive and finite, not {given!r}")
        stated = self.layout.headings[self.roles[self.error or "value"]].k
        if given is not None and ("k" in self.roles or stated not in (None, given)):
            raise ValueError("the table gives its own coverage factor: leave k out")
        if "k" in self.roles:
            return None
        if self.error and self.error.startswith("expanded") and not (given or stated):
            raise ValueError(
                f"{self.layout.name(self.error)} looks like an expanded uncertainty, but no "
                "coverage factor is given: add --k 2, or --k 1 if it is standard (k= in Python)"
            )
        return given or stated or 1.0

    def _fraction(self) -> float | None:
        """What one unit of the error column is as a share of the value, if it is relative."""
        if self.error is None or self.error == "variance":
            return None
        own, relative = self.layout.headings[self.roles[self.error]].unit, "relative" in self.error
        if own is None:
            return 1.0 if relative else None
        if not relative and own.replace(" ", "") == (self.unit or own * 2).replace(" ", ""):
            return None
        if fraction(own) and (
            relative or (self.unit and not own[0].isdigit() and not fraction(self.unit))
        ):
            return fraction(own)
        if not relative and self.unit is None and not fraction(own) and not re.search(r"\d", own):
            self.unit = own
            self.notes.append(f"The values are taken to be in {own}, as their uncertainties are.")
            return None
        raise ValueError(
            f"{self.layout.name(self.error)} is in {own!r}, and the values are in "
            f"{self.unit or 'no stated unit'}: put both in one unit, "
            "or head it u_rel (%) if it is relative"
        )

    def _cell(self, row: Row, role: str) -> Any:
        return row.cell(self.roles[role]) if role in self.roles else ""

    def _error(self, row: Row, role: str, problem: str) -> ValueError:
        label = f" ({self.label(row)})" if self.label(row) else ""
        return ValueError(f"row {row.number}{label}, {self.layout.name(role)}: {problem}")

    def _read(self, row: Row, role: str, cell: Any = None) -> Reading:
        cell = self._cell(row, role) if cell is None else cell
        try:
            if cell == "":
                raise ValueError(f"the {_WORDS.get(role, role)} is missing")
            text = isinstance(cell, str | bool)
            reading = parse(str(cell), self.marks) if text else Reading(cell)
            if not math.isfinite(reading.value):
                raise ValueError(f"{cell} is not a finite number")
        except ValueError as error:
            raise self._error(row, role, str(error)) from None
        return reading

    def _positive(self, row: Row, role: str, cell: Any = None) -> float:
        reading = self._read(row, role, cell)
        size = abs(float(reading.value)) if role == "minus" else float(reading.value)
        if reading.plus is not None or not size > 0:
            problem = f"the {_WORDS.get(role, role)} must be one positive number"
            raise self._error(row, role, f"{problem}, not {self._cell(row, role)}")
        return size

    def _size(self, row: Row, role: str, value: float) -> float:
        cell, share = self._cell(row, role), self.fraction
        percent = None
        if isinstance(cell, str) and cell.endswith("%"):
            percent = cell[:-1]
        elif isinstance(cell, Percentage) and (
            share or not isinstance(self._cell(row, "value"), Percentage)
        ):
            percent = f"{100 * cell:.15e}".replace(".", self.marks.given or ".")
        if percent is not None:
            if share is None and self.unit in (None, "%"):
                problem = "a percentage may be relative or absolute: head it u_rel if relative"
                raise self._error(row, role, problem)
            cell, share = percent, 0.01
        size = self._positive(row, role, cell.lstrip("± ") if isinstance(cell, str) else cell)
        return (
            math.sqrt(size) if role == "variance" else size * (share * abs(value) if share else 1)
        )

    def result(self, row: Row) -> tuple[Any, float, float]:
        """The value, and its standard errors below and above."""
        if _SUMMARY.fullmatch(self.label(row).lower().rstrip(":")) and self.included(row):
            problem = "this looks like a summary, not a result: delete the row, or rename it"
            raise self._error(row, "label", problem)
        value, minus, plus = self._read(row, "value")
        k = self.k or self._positive(row, "k")
        if minus is not None and plus is not None:
            if self.error and self._cell(row, self.error) != "":
                raise self._error(
                    row, "value", f"{self.layout.name(self.error)} gives an uncertainty too"
                )
            if not min(minus, plus) > 0:
                raise self._error(row, "value", "the uncertainty must be positive")
            return value, float(minus) / k, float(plus) / k
        if self.error is None:
            problem = "no uncertainty is given: name its column with --uncertainty-column"
            raise self._error(row, "value", problem)
        sides = (self.error, "plus" if self.error == "minus" else self.error)
        below, above = (self._size(row, role, float(value)) / k for role in sides)
        return value, below, above

    def label(self, row: Row) -> str:
        return " ".join(text_of(self._cell(row, "label")).split())

    def dof(self, row: Row) -> float:
        if str(self._cell(row, "dof")).lower() in _EXACT_DOF:
            return math.inf
        if (dof := self._positive(row, "dof")) < 1:
            raise self._error(row, "dof", f"the degrees of freedom must be at least 1, not {dof:g}")
        return dof

    def included(self, row: Row) -> bool:
        role = next((role for role in ("include", "exclude") if role in self.roles), None)
        if role is None:
            return True
        word = text_of(self._cell(row, role)).lower()
        if word not in _YES | _NO and (word or role == "include"):
            raise self._error(row, role, f"expected yes or no, not {word!r}")
        return (word in _YES) == (role == "include")

    def description(self) -> str:
        """Which columns were taken as what."""
        parts = []
        for role, column in sorted(self.roles.items(), key=lambda item: item[1]):
            text = self.layout.headings[column].text
            what = _WORDS.get(role, role)
            if role == self.error and self.fraction not in (None, 1):
                what += f" in parts of {self.fraction:g} of the value"
            if role == (self.error or "value") and self.k not in (None, 1):
                what += f" with k = {self.k:g}"
            parts.append(f"{repr(text) if text else f'column {column + 1}'} as {what}")
        return f"Read {len(self.rows)} results, taking {', '.join(parts)}."
