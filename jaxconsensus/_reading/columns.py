"""A table's columns: their headings, their roles, and what their first cells look like."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

from jaxconsensus._measurements.names import unknown
from jaxconsensus._reading.cells import (
    Row,
    holds_errors,
    holds_limits,
    holds_number,
    text_of,
)
from jaxconsensus._reading.headings import ERRORS, Heading
from jaxconsensus._reading.hints import SHARED_ROLES, Hints, as_level
from jaxconsensus._reading.layout import Layout
from jaxconsensus._reading.messages import ask, ask_for_column
from jaxconsensus._reading.vocabulary import KEYS

_SAMPLE = 50  # rows
#: The name by which `where` chooses one of a table's sections, as if they were a column.
SECTION = "section"


def column_named(name: Any, headings: list[Heading]) -> int:
    """By its heading, or else its number from 1."""
    texts = [h.text for h in headings]
    found = [i for i, text in enumerate(texts) if text == name]
    found = found or [i for i, text in enumerate(texts) if text.lower() == str(name).lower()]
    if not found and str(name).isdecimal() and 1 <= int(name) <= len(texts):
        found = [int(name) - 1]
    if len(found) > 1:
        raise ValueError(f"more than one column is headed {name!r}: give its number instead")
    if not found:
        raise unknown("column", name, filter(None, texts))
    return found[0]


class Columns:
    """The headings, whose roles are revised as the cells and the user's hints require.

    Attributes:
        label: The column of labels.
        named: The other columns whose roles the user gave.
        ignored: Those that the user asked to pass over.
        keys: Those that say what each row is a result for, by the `Hints`' name for them.
        guessed: Whether the value's column was found by elimination, or by its position.
    """

    def __init__(self, layout: Layout, hints: Hints) -> None:
        self.headings, self.guessed = list(layout.headings), False
        self._body = layout.body
        self.sample: list[Row] = list(itertools.islice(self.rows(), _SAMPLE))
        self.named: set[int] = set()
        self.label: int | None = None
        self._numeric: dict[int, bool] = {}
        self.ignored = self.find(hints.ignore_columns)
        for column in self.ignored:
            self.give(column, "ignored")
        for role, names in hints.columns.items():
            for name in names:
                self._name(column_named(name, self.headings), role)
        self.keys = {key: self._key_columns(key, names) for key, names in hints.keys.items()}
        if self.label is None and not set(self.all("label")) - set(self.all_keys()):
            self.label = next(iter(self.keys.get("laboratory", ())), None)
        for column in set(self.all_keys()) - {len(self.headings)}:
            if column in self.ignored | self.named:
                raise ValueError(f"{self.name(column)} is given two roles")
            self.give(column, "key")

    def _key_columns(self, key: str, names: list[Any]) -> list[int]:
        """The sections will follow the file's columns."""
        if names:
            return [next(iter(self.find([name])), len(self.headings)) for name in names]
        free = (i for i in range(len(self.headings)) if i not in self.ignored | self.named)
        found = [i for i in free if "".join(self.headings[i].name) in KEYS[key]]
        if len(found) > 1:
            listed = " and ".join(repr(self.headings[i].text) for i in found)
            problem = f"columns {listed} could each be the {key}"
            raise ask(problem, f"choose with --{key}-column", f"{key}=")
        return found

    def all_keys(self) -> list[int]:
        return [column for columns in self.keys.values() for column in columns]

    def rows(self) -> Iterator[Row]:
        """Those that are neither blank nor comments."""
        return (row for row in self._body if not (row.is_blank or row.is_comment))

    def is_sampled_whole(self) -> bool:
        return next(itertools.islice(self.rows(), _SAMPLE, None), None) is None

    def find(self, names: Iterable[Any]) -> set[int]:
        """The columns of these names, but for the sections, which are not known yet."""
        virtual = not any(h.text.lower() == SECTION and h.role != SECTION for h in self.headings)
        return {column_named(n, self.headings) for n in names if not (virtual and n == SECTION)}

    def _name(self, column: int, role: str) -> None:
        if role == "label":  # The labels may be any column, whatever else it is.
            self.label = column
            return
        if column in self.ignored | self.named:
            raise ValueError(f"{self.name(column)} is given two roles")
        own = self.headings[column]
        if role == "relative":
            self.headings[column] = own._replace(meanings=own.meanings | {"relative"})
            role = "uncertainty"
        elif role == "uncertainty" and own.role in ("expanded", "interval") and any(own.coverage):
            role = own.role  # What the heading says of its coverage still holds.
        for rival in self.all(role) if role not in (*SHARED_ROLES, *ERRORS) else []:
            self.give(rival, None)
        self.give(column, role)
        self.named.add(column)

    def role(self, column: int) -> str | None:
        return self.headings[column].role

    def give(self, column: int, role: str | None) -> None:
        self.headings[column] = self.headings[column]._replace(role=role)

    def all(self, *roles: str | None) -> list[int]:
        return [i for i, own in enumerate(self.headings) if own.role in roles]

    def one(self, role: str) -> int | None:
        """The column with this role. If there are several, the user is asked."""
        columns = self.all(role)
        columns = [i for i in columns if i in self.named] or columns
        if len(columns) > 1:
            raise self.ask_which(columns, role)
        return columns[0] if columns else None

    def ask_which(self, columns: list[int], role: str) -> ValueError:
        names = " and ".join(repr(self.headings[i].text or i + 1) for i in columns[:8])
        return ask_for_column(f"columns {names} could each be the {role}", role)

    def name(self, column: int) -> str:
        return f"column {self.headings[column].text or column + 1!r}"

    def cells(self, column: int) -> list[Any]:
        """Its first few cells that are not empty."""
        return [cell for row in self.sample if (cell := row.cell(column)) != ""]

    def is_numeric(self, column: int) -> bool:
        if column not in self._numeric:
            cells = self.cells(column)
            self._numeric[column] = 2 * sum(map(holds_number, cells)) > len(cells)
        return self._numeric[column]

    def holds_limits(self, column: int) -> bool:
        return any(map(holds_limits, self.cells(column)))

    def holds_errors(self, column: int) -> bool:
        """Whether its values are written with their uncertainties or their limits."""
        return any(map(holds_errors, self.cells(column)))

    def holds_levels(self, column: int) -> bool:
        texts = [text_of(cell).rstrip("% ").replace(",", ".") for cell in self.cells(column)]
        usual = re.compile(r"(0?\.)?(68|80|9[0-9])\.?\d*|0?\.[89]")
        return bool(texts) and all(usual.fullmatch(t) and as_level(float(t)) for t in texts)

    def counts_rows(self, column: int) -> bool:
        return any(
            all(text_of(row.cell(column)) == str(start + i) for i, row in enumerate(self.rows()))
            for start in (0, 1)
        )
