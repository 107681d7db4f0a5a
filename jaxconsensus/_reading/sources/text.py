"""From text to rows of cells."""

import csv
import io
import itertools
import re
from typing import NamedTuple

from jaxconsensus._reading.layout.cells import Row, holds_number
from jaxconsensus._reading.layout.heading_row import heading_place, heading_score
from jaxconsensus._reading.words.doubts import Doubt

_WIDE_GAP, _ANY_GAP = "  ", " "
_SEPARATORS = ("\t", ";", "|", ",", _WIDE_GAP, _ANY_GAP)
#: What starts a comment in some language. It is no cell of its own.
_MARKER = re.compile(r"(?m)^(?:[#%!;]|//)[#%!;:/]*[ \t]+")
_TRAILING_COMMENT = re.compile(r"(?m)^([^#\n]+?)[ \t]+(#[ \t].*)$")
_DITTO = "〃"
_SAMPLE = 120  # lines


def _split(text: str, separator: str) -> list[Row]:
    # A comment is prose: a stray quotation mark in it must not swallow the rows below.
    if "#" in text:
        text = re.sub(r"(?m)^[ \t]*#.*$", lambda line: line[0].replace('"', ""), text)
    if separator in (_WIDE_GAP, _ANY_GAP):
        gap = r"[ \t]{2,}|\t" if separator == _WIDE_GAP else r"[ \t]+"
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text)
        text = _MARKER.sub("#", re.sub(r"[ \t]*(±|\+/-)[ \t]*(?=\S)", r"\1", text))
        if "#" in text:
            text = _TRAILING_COMMENT.sub(_as_one_cell, text)
        text = re.sub(rf'("[^"\n]*")|{gap}', lambda found: found[1] or "\t", text)
        separator = "\t"
    if '"' in text:
        text = _with_dittos_marked(text, separator)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    rows, start, has_quotes = [], 1, '"' in text
    try:
        for cells in reader:
            if has_quotes and _swallows_rows(cells, separator):
                raise Doubt(f"row {start} opens a quotation mark that it does not close")
            rows.append(Row(start, list(map(str.strip, cells))))
            start = reader.line_num + 1
    except csv.Error as error:
        raise Doubt(f"row {start}: {error}") from None
    return _with_dittos_filled(rows) if _DITTO in text else rows


def _as_one_cell(line: re.Match[str]) -> str:
    results, comment = line.groups()
    if results.count('"') % 2 or sum(map(holds_number, results.split())) < 2:
        return line[0]
    return f'{results}\t"{comment.replace(chr(34), "")}"'


def _with_dittos_marked(text: str, separator: str) -> str:
    """A lone quotation mark, in a row as wide as the one above, opens no quotation."""
    mark = re.escape(separator)
    if not re.search(rf'(?m)(?:^|{mark}) *" *(?:{mark}|$)', text):
        return text
    lines, is_quoting, width = text.split("\n"), False, None
    for i, line in enumerate(lines):
        cells = [cell.strip() for cell in line.split(separator)]
        if not is_quoting and len(cells) == width and cells.count('"') == line.count('"'):
            lines[i] = line.replace('"', _DITTO)
        is_quoting ^= lines[i].count('"') % 2 == 1
        width = len(cells) if any(map(holds_number, cells)) else None
    return "\n".join(lines)


def _with_dittos_filled(rows: list[Row]) -> list[Row]:
    for above, row in itertools.pairwise(rows):
        row.cells[:] = [above.cell(i) if c == _DITTO else c for i, c in enumerate(row.cells)]
    return rows


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell runs over several lines, and has numbers that were meant as other cells."""
    if "\n" not in "".join(cells):
        return False
    is_tall = any(cell.count("\n") > 1 or ("\n" in cell and separator in cell) for cell in cells)
    parts = (part for cell in cells for part in cell.split(separator)[1:])
    return is_tall and any(map(holds_number, parts))


def text_rows(text: str, separator: str | None, named: list[str]) -> list[Row]:
    """Split at the separator that best reveals headings, or else columns of numbers."""
    if declared := re.match(r'"?sep=(.)"?\n', text):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    if separator is not None:
        if len(separator := separator.replace("\\t", "\t")) != 1 or separator in '"\n':
            raise ValueError(f"the separator must be one character, not {separator!r}")
        return _split(text, separator)
    sample = "\n".join(line[:2000] for line in text.split("\n", _SAMPLE)[:_SAMPLE])
    return _split(text, max(_SEPARATORS, key=lambda own: _merit(sample, own, named)))


class _Merit(NamedTuple):
    """How well a separator splits a text, with what matters most first."""

    finds_numbers: bool
    rows_match_headings: bool = False
    spares_words: bool = False
    heading_score: float = 0


def _merit(sample: str, separator: str, named: list[str]) -> _Merit:
    try:
        rows = _split(sample, separator)
    except ValueError:
        return _Merit(finds_numbers=True, heading_score=0.5)
    live = [row for row in rows if row.filled and not row.is_comment]
    split = [row for row in live if len(row.cells) > 1 and any(map(holds_number, row.cells))]
    whole = sum(
        len(row.cells) == 1 and any(c in row.cells[0] for c in "(±") and holds_number(row.cells[0])
        for row in live
    )
    found, with_digits = len(split) + whole, sum(bool(re.search(r"\d", r.text)) for r in live)
    if not found or 2 * found < with_digits - 2:
        scores = (heading_score(row, named) for row in rows[:10] if len(row.cells) > 1)
        return _Merit(finds_numbers=False, heading_score=max(scores, default=0))
    at = heading_place(rows, named)
    if at is None:  # Unknown headings still have one word for each column.
        widths = {len(row.cells) for row in split[-3:]}
        words = (row for row in live if not any(map(holds_number, row.cells)))
        has_words = separator in (_WIDE_GAP, _ANY_GAP) and not set(sample) & set("\t;|,")
        return _Merit(
            True, heading_score=0.1 * (has_words and any({len(r.cells)} == widths for r in words))
        )
    score, spares_words = heading_score(rows[at], named), separator not in (_ANY_GAP, ",")
    match = 2 * sum(len(row.cells) == len(rows[at].cells) for row in split) > len(split)
    if score >= 2 or (match and spares_words):
        return _Merit(True, match, spares_words, score)
    is_a_title = separator == _ANY_GAP and any(mark in sample for mark in "\t;|,")
    return _Merit(finds_numbers=True, heading_score=0 if is_a_title and not match else score)
