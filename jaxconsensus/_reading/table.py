"""The rows of results, by column, with a record of what has been done with each column and row."""

import collections
import copy
import itertools
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxconsensus._reading.cells import (
    MASKED,
    MOST_CELLS,
    Row,
    is_absent,
    leading_mark,
    text_of,
    without_mark,
)
from jaxconsensus._reading.columns import SECTION, Columns
from jaxconsensus._reading.figures import Figures, decimal_marks
from jaxconsensus._reading.headings import ERRORS, Heading
from jaxconsensus._reading.hints import Hints
from jaxconsensus._reading.remarks import plain_mark, remarks_in
from jaxconsensus._reading.rows import Body

_NUMERIC_ROLES = ("value", "replicate", "o_minus_e", "k", "dof", *ERRORS)


class Fault(NamedTuple):
    """Why a row gives no result. It is `absent` if its cell says so, and is not just mistyped."""

    column: int
    problem: str
    absent: bool = False


#: By the row's position.
Faults = dict[int, Fault]


class Table:
    """Rows are known by their position in `rows`.

    Attributes:
        uses: What each column has been taken as. The others are the leftovers.
        section: The added column that names each row's section.
    """

    def __init__(self, columns: Columns, body: Body, hints: Hints) -> None:
        self.columns, self.hints, self.rows = columns, hints, body.results
        self.headings, self.texts = columns.headings, body.texts
        self.remarks = remarks_in(body.texts)
        self.uses: dict[int, str] = {}
        self.notes: list[str] = []
        self.last_notes: list[str] = []  # on the file itself
        self.dash_excludes = False
        self.unit: str | None = None
        width = min(len(self.headings), max(len(row.cells) for row in self.rows))
        if width * len(self.rows) > MOST_CELLS:
            raise ValueError("the table has too many cells: delete the columns that are not needed")
        across = itertools.zip_longest(*(row.cells for row in self.rows), fillvalue="")
        self._cells = dict(enumerate(map(list, itertools.islice(across, width))))
        self.section = len(self.headings)
        self._cells[self.section] = body.sections
        self.headings.append(Heading(SECTION, SECTION, name=(SECTION,)))
        self._figures: dict[int, Figures] = {}
        self._words: dict[int, list[str]] = {}
        self._filled: list[int] | None = None
        self._bearers: dict[str, set[int]] | None = None
        names = [""] * len(self) if columns.label is None else self.words(columns.label)
        self.labels = [name or str(i + 1) for i, name in enumerate(names)]
        self.all_labels = set(self.labels)  # before any rows are left out
        if columns.label is not None:
            self.uses[columns.label] = "label"

    def __len__(self) -> int:
        return len(self.rows)

    def keep_rows(self, wanted: Iterable[bool]) -> None:
        flags = list(wanted)
        self.rows = list(itertools.compress(self.rows, flags))
        self.labels = list(itertools.compress(self.labels, flags))
        self._cells = {i: list(itertools.compress(c, flags)) for i, c in self._cells.items()}
        self._figures.clear()
        self._words.clear()
        self._filled = None

    def part(self, positions: list[int]) -> "Table":
        """A table of these rows alone, which is then read on its own."""
        part = copy.copy(self)
        part.rows = [self.rows[i] for i in positions]
        part.labels = [self.labels[i] for i in positions]
        part._cells = {j: [cells[i] for i in positions] for j, cells in self._cells.items()}
        part.uses, part.notes = dict(self.uses), list(self.notes)
        part._figures, part._words, part._filled, part._bearers = {}, {}, None, None
        return part

    def cells(self, column: int) -> list[Any]:
        return self._cells.get(column) or [""] * len(self)

    def words(self, column: int) -> list[str]:
        """The cells as labels."""
        if column not in self._words:
            cells = self.cells(column)
            texts = cells if set(map(type, cells)) == {str} else list(map(text_of, cells))
            has_spaces = re.search(r"\s", "".join(texts))
            self._words[column] = [" ".join(t.split()) for t in texts] if has_spaces else texts
        return list(self._words[column])

    def filled(self) -> list[int]:
        """The file's columns that are not empty."""
        if self._filled is None:
            real = (item for item in self._cells.items() if item[0] != self.section)
            self._filled = [column for column, cells in real if any(c != "" for c in cells)]
        return self._filled

    def leftovers(self) -> list[int]:
        """The columns that have been neither used nor ignored."""
        return [i for i in self.filled() if i not in self.uses and i not in self.columns.ignored]

    def figures(self, column: int) -> Figures:
        if not self._figures:
            numeric = map(self.cells, self.columns.all(*_NUMERIC_ROLES))
            self._decimal = decimal_marks(numeric, self.hints.decimal)
            marks = (leading_mark(row.text).strip("().:") for row in self.texts)
            self._letters = frozenset(
                mark for mark in marks if mark.isalnum() and not mark.isdecimal()
            )
        if column not in self._figures:
            self._figures[column] = Figures(self.cells(column), self._decimal, self._letters)
        return self._figures[column]

    def marks(self) -> dict[int, str]:
        """By position, the footnote marks beside the numbers that were used."""
        used = (figures for column, figures in self._figures.items() if column in self.uses)
        return {i: mark for figures in used for i, mark in figures.marks.items()}

    def bearers_of(self, mark: str) -> set[int]:
        """The rows that have this footnote mark, beside a number or a label."""
        if not mark:
            return set()
        if self._bearers is None:
            self._bearers = collections.defaultdict(set)
            in_labels = ((i, without_mark(label)[1]) for i, label in enumerate(self.labels))
            for i, own in (*self.marks().items(), *in_labels):
                self._bearers[plain_mark(own)].add(i)
        return self._bearers[mark]

    def error_rounding(self, column: int) -> np.ndarray:
        """That of the uncertainties as written, in their own column or in the values'."""
        return self.figures(column).rounding(
            "plus" if self.columns.role(column) == "value" else "value"
        )

    def faults(self, column: int, what: str, bad: np.ndarray, need: str = "one number") -> Faults:
        """A fault for each bad row: the cell's own problem if it has one, or else the need."""
        cells, problems = self.cells(column), self.figures(column).problems
        faults = {}
        for i in np.flatnonzero(bad).tolist():
            problem = problems.get(i) or f"the {what} must be {need}, not {cells[i]}"
            if cells[i] == "":
                problem = f"the {what} is missing"
            faults[i] = Fault(column, problem, is_absent(cells[i]))
        return faults

    def positive(self, column: int, what: str) -> tuple[np.ndarray, Faults]:
        figures = self.figures(column)
        bad = ~(figures.value > 0) | np.isfinite(figures.part("plus"))
        faults = self.faults(column, what, bad, "one positive number")
        return np.where(bad, np.nan, figures.value), faults

    def is_masked(self, position: int) -> bool:
        needed = self.columns.all("value", *ERRORS)
        return any(self.cells(i)[position] == MASKED for i in needed if i in self.uses)

    def name(self, column: int) -> str:
        return self.columns.name(column)

    def title(self, column: int) -> str:
        """The name by which a flag can refer to the column."""
        text = self.headings[column].text
        is_unique = text and [own.text for own in self.headings].count(text) == 1
        return text if is_unique else str(column + 1)

    def place(self, position: int) -> str:
        row: Row = self.rows[position]
        is_labelled = self.columns.label is not None and row.cell(self.columns.label) != ""
        return f"row {row.number}" + f" ({self.labels[position][:60]})" * is_labelled
