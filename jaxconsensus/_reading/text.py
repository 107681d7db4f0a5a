"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import re
from typing import Any

from jaxconsensus._measurements.numbers import is_number
from jaxconsensus._reading.columns import Row, heading_score

_MARKED = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WIDE_GAP, _ANY_GAP = "  ", " "
_SEPARATORS = ("\t", ";", "|", ",", _WIDE_GAP, _ANY_GAP)
_SAMPLE = 120  # lines


def decode(raw: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text with plain line ends, and a note if the encoding had to be assumed."""
    notes = []
    encoding = encoding or next((name for mark, name in _MARKED if raw.startswith(mark)), None)
    if encoding is None and 4 * raw[:400].count(0) > len(raw[:400]):
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        if encoding:
            raise ValueError(f"the file is not valid {encoding}: {error}") from None
        text = raw.decode("cp1252", "replace")
        notes.append(
            "The file is not UTF-8, and is read as Windows-1252; --encoding names another."
        )
    text = re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "")).rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError("this is not a text file, an xlsx workbook or an ods workbook")
    return text, notes


def _split(text: str, separator: str) -> list[Row]:
    # A comment is prose: a stray quotation mark in it must not swallow the rows below.
    text = re.sub(r"(?m)^[ \t]*#.*$", lambda line: line[0].replace('"', ""), text)
    if separator in (_WIDE_GAP, _ANY_GAP):
        gap = r"[ \t]{2,}|\t" if separator == _WIDE_GAP else r"[ \t]+"
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text)
        text = re.sub(r"(?m)^#[ \t]+", "#", re.sub(r"[ \t]*(±|\+/-)[ \t]*", r"\1", text))
        text = re.sub(rf'("[^"\n]*")|{gap}', lambda found: found[1] or "\t", text)
        separator = "\t"
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    rows, start = [], 1
    try:
        for cells in reader:
            tall = any(c.count("\n") > 1 or ("\n" in c and separator in c) for c in cells)
            if tall and any(is_number(part) for c in cells for part in c.split(separator)[1:]):
                raise ValueError(f"row {start} opens a quotation mark that it does not close")
            rows.append(Row(start, [cell.strip() for cell in cells]))
            start = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"row {start}: {error}") from None
    return rows


def text_rows(text: str, separator: str | None, named: dict[str, Any]) -> list[Row]:
    """Split at the separator that best reveals headings, or else columns of numbers."""
    if declared := re.match(r'"?sep=(.)"?\n', text):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    if separator is not None:
        if len(separator := separator.replace("\\t", "\t")) != 1 or separator in '"\n':
            raise ValueError(f"the separator must be one character, not {separator!r}")
        return _split(text, separator)
    sample = "\n".join(line[:2000] for line in text.split("\n", _SAMPLE)[:_SAMPLE])

    def merit(separator: str) -> tuple[bool, float]:
        try:
            rows = _split(sample, separator)
        except ValueError:
            return True, 0.5
        live = [row for row in rows if row.filled and not row.is_comment]
        split = sum(len(row.cells) > 1 and any(map(is_number, row.cells)) for row in live)
        whole = sum(
            len(row.cells) == 1 and any(c in row.cells[0] for c in "(±") and is_number(row.cells[0])
            for row in live
        )
        fits = (
            split + whole > 0
            and 2 * (split + whole)
            >= sum(any(c.isdigit() for c in "".join(row.cells)) for row in live) - 2
        )
        return fits, max((heading_score(row, named) for row in rows), default=0)

    return _split(text, max(_SEPARATORS, key=merit))


def is_ncb(text: str) -> bool:
    return bool(
        re.match(r"\s*NICOB", text)
        or re.search(r"(?m)^mean *=", text)
        and re.search(r"(?m)^se *=", text)
    )


def ncb_rows(text: str) -> list[Row]:
    """The results in a NIST Consensus Builder configuration, numbered from 1."""
    settings: dict[str, str] = {}
    for line in text.split("\n"):
        key, _, value = (part.strip() for part in line.partition("="))
        if key in settings and key in ("lablabels", "mean", "se", "df"):
            raise ValueError(f"the key {key!r} is given twice")
        settings[key] = value
    for key in ("mean", "se"):
        if not settings.get(key):
            raise ValueError(f"the Consensus Builder file gives no {key!r}")
    lists = {
        key: [entry.strip() for entry in settings[key].split(",")]
        for key in ("lablabels", "mean", "se", "df")
        if settings.get(key)
    }
    for key, entries in lists.items():
        if len(entries) != len(lists["mean"]):
            raise ValueError(
                f"'mean' has {len(lists['mean'])} entries but {key!r} has {len(entries)}"
            )
    table = [list(lists), *map(list, zip(*lists.values(), strict=True))]
    unit = [Row(0, [f"# unit: {settings['units']}"])] if settings.get("units") else []
    return unit + [Row(i, cells) for i, cells in enumerate(table)]
