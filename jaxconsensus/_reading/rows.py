"""Sorting the rows under the headings into results, sections' titles, comments and footnotes."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from jaxconsensus._reading.cells import (
    MASKED,
    MOST_RESULTS,
    Row,
    holds_number,
    is_bound,
    is_error,
    leading_mark,
    text_of,
)
from jaxconsensus._reading.columns import Columns
from jaxconsensus._reading.headings import ERRORS
from jaxconsensus._reading.layout import Layout

_RULE = re.compile(r":?[-=`]{3,}:?")
_ONLY_FIGURES = re.compile(r"-?[0-9][0-9.,()± e+-]*")
_PROSE = re.compile(r"[:=]|\S+\s+\S+\s+\S|\.$|^(notes?|sources?|legend)\b", re.IGNORECASE)


class Body(NamedTuple):
    """The rows of results, the name of the section that each is in, and the rows of text."""

    results: list[Row]
    sections: list[str]
    texts: list[Row]


def sorted_rows(layout: Layout, columns: Columns) -> Body:
    sorter = _Sorter(layout, columns)
    entries = sorter.entries()
    sorter.take_footnotes(entries)
    body = sorter.in_sections(entries)
    if not 0 < len(body.results) <= MOST_RESULTS:
        count = len(body.results)
        raise ValueError(f"the table has {count:,} results; 1 to {MOST_RESULTS:,} are read")
    width = len(layout.headings)
    for row in body.results:
        if len(row.cells) > width and any(cell != "" for cell in row.cells[width:]):
            raise ValueError(
                f"row {row.number} has more cells than there are headings: "
                "quote any label or number that holds the separator"
            )
    return body


def _is_a_rule(row: Row) -> bool:
    return all(_RULE.fullmatch(str(cell)) for cell in row.filled)


class _Entry(NamedTuple):
    """A row that is not blank, whether a break precedes it, and any comment that does.

    `followers` are the rows straight after it, if it and they are all plainly results.
    """

    row: Row
    after_break: bool
    comment: str
    followers: list[Row]


class _Sorter:
    def __init__(self, layout: Layout, columns: Columns) -> None:
        self.layout, self.label = layout, columns.label
        self.values = columns.all("value", "replicate") or columns.all("o_minus_e")
        self.needed = self.values + columns.all(*ERRORS)
        self.texts = [row for row in layout.above if row.filled]

    def _holds_number(self, row: Row) -> bool:
        return any(holds_number(row.cell(column)) for column in self.needed)

    def _is_only_text(self, row: Row) -> bool:
        first = row.filled[0]
        alone = len(row.filled) == 1 and not (is_bound(first) or is_error(first) or first == MASKED)
        return alone and not self._holds_number(row)

    def _labels_repeat(self, entries: Iterable[_Entry]) -> bool:
        rows = [row for entry in entries for row in (entry.row, *entry.followers)]
        return self.label is not None and len({row.cell(self.label) for row in rows}) < len(rows)

    def _is_plainly_a_result(self, row: Row) -> bool:
        """A quick test, which nearly all the rows of a long table pass."""
        value = row.cell(self.values[0])
        is_numeric = type(value) is float or _ONLY_FIGURES.fullmatch(str(value))
        return bool(is_numeric) and not row.is_comment

    def entries(self) -> list[_Entry]:
        """Blank rows, comments and the headings repeated all count as breaks."""
        entries: list[_Entry] = []
        headings = self.layout.top and self.layout.top.cells
        after_break, comment, last, last_was_plain = False, "", None, False
        for row in self.layout.body:
            after_break |= last is not None and row.number > last + 1
            is_plain = self._is_plainly_a_result(row) and row.cells != headings
            if is_plain and last_was_plain and not after_break:
                entries[-1].followers.append(row)
            elif row.is_blank or row.cells == headings:
                after_break = True
            elif row.is_comment:
                self.texts.append(row)
                comment = comment if self._holds_number(row) else row.text.lstrip("#/ ")
            elif not _is_a_rule(row):
                entries.append(_Entry(row, after_break, comment, []))
                after_break, comment = False, ""
            last, last_was_plain = row.number, is_plain
        return entries

    def take_footnotes(self, entries: list[_Entry]) -> None:
        """Of the rows after the last number, those that are not results without one."""
        end = len(entries)
        while end and not (entries[end - 1].followers or self._holds_number(entries[end - 1].row)):
            end -= 1
        tail, apart = entries[end:] if end else [], False
        del entries[len(entries) - len(tail) :]
        for entry in tail:
            row, apart = entry.row, apart or entry.after_break
            cells = [text_of(cell) for cell in row.filled]
            is_marked = leading_mark(cells[0]) and (len(cells[0]) > 3 or len(cells) == 2)
            is_prose = _PROSE.search(cells[0]) and all(len(cell) > 4 for cell in cells[1:])
            names_a_gap = any(is_bound(cell) or is_error(cell) for cell in cells)
            is_unsplit = len(row.cells) == 1 < len(self.layout.headings) and " " in cells[0]
            if not names_a_gap and (
                is_marked or is_prose or is_unsplit or (apart and self._is_only_text(row))
            ):
                self.texts.append(row)
            else:
                entries.append(entry)

    def in_sections(self, entries: list[_Entry]) -> Body:
        """A row with text alone is a section's title, unless it may be a result without numbers."""
        first = self.values[0]
        lone = {
            i
            for i, entry in enumerate(entries)
            if entry.after_break or entry.row.cell(first) == ""
            if self._is_only_text(entry.row) and not entry.followers
        }
        others = (entry for i, entry in enumerate(entries) if i not in lone)
        repeats = 0 in lone and self._labels_repeat(others)
        titled = 0 in lone and any(entries[i].after_break for i in lone)
        above = [row for row in self.layout.above if row.filled]
        name, count = above[-1].text.lstrip("#/ ") if above else "1", 1
        results, sections, fresh = [], [], True
        for i, (row, after_break, comment, followers) in enumerate(entries):
            is_short = len(row.cells) == 1 < len(self.layout.headings)
            if i in lone and (after_break or repeats or titled or is_short and i == 0):
                self.texts.append(row)
                name, count, fresh = row.text, count + (not fresh), True
                continue
            if comment or (after_break and not fresh):
                count += not fresh
                name = comment or str(count)
            results += [row, *followers]
            sections += [name] * (1 + len(followers))
            fresh = False
        return Body(results, sections, sorted(self.texts, key=lambda row: row.number))
