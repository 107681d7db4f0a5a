"""What a workbook's markup says that calamine does not pass on.

Calamine gives an error, or a formula that was never calculated, as an empty cell. It gives 2 % as
0.02, and shows hidden rows like any others. A sheet is parsed here only if a search of its bytes
finds one of these, so a plain one costs almost nothing.
"""

import dataclasses
import re
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import NamedTuple
from xml.etree import ElementTree

_BUILT_IN = {"9", "10"}  # Excel's formats 0% and 0.00%
_XLSX_SIGNS = re.compile(
    rb"""hidden=["'](1|true)| t=["']e["']|mergeCell|<(\w+:)?f[ >/]| ht=["']0["']"""
)
_ODS_SIGNS = re.compile(
    rb"""["']percentage["']|visibility=|rows-spanned|formula=|display=["']false|["']error["']"""
)


class Area(NamedTuple):
    """Rows and columns, counted from 0."""

    rows: range
    columns: range


@dataclasses.dataclass
class Markup:
    """One sheet's. `texts` are what people see in the cells that calamine leaves empty."""

    hidden: bool = False
    percentages: list[Area] = dataclasses.field(default_factory=list)
    merges: list[Area] = dataclasses.field(default_factory=list)
    texts: list[tuple[Area, str]] = dataclasses.field(default_factory=list)
    hidden_rows: list[range] = dataclasses.field(default_factory=list)
    hidden_columns: list[range] = dataclasses.field(default_factory=list)


def markup_of(archive: zipfile.ZipFile) -> dict[str, Markup]:
    """By the sheet's name."""
    if "xl/workbook.xml" in archive.namelist():
        return dict(_in_xlsx(archive))
    if "content.xml" in archive.namelist():
        return dict(_in_ods(archive.read("content.xml")))
    return {}


def _attribute(element: ElementTree.Element, name: str, default: str = "") -> str:
    """An attribute, in whatever namespace."""
    return next((v for k, v in element.items() if k.rpartition("}")[2] == name), default)


def _is_hidden(element: ElementTree.Element) -> bool:
    return element.get("hidden") in ("1", "true") or element.get("ht") == "0"


def _one(place: int) -> range:
    return range(place, place + 1)


def _place(reference: str) -> tuple[int, int]:
    """The row and the column of a reference such as B3."""
    if (match := re.fullmatch(r"\$?([A-Z]{1,3})\$?(\d+)", reference)) is None:
        raise SyntaxError(f"{reference!r} names no cell")
    column = sum((ord(letter) - 64) * 26**i for i, letter in enumerate(reversed(match[1])))
    return int(match[2]) - 1, column - 1


def _in_xlsx(archive: zipfile.ZipFile) -> Iterator[tuple[str, Markup]]:
    def elements(part: str, path: str) -> list[ElementTree.Element]:
        is_there = part in archive.namelist()
        return ElementTree.fromstring(archive.read(part)).findall(path) if is_there else []

    formats = _BUILT_IN | {
        entry.get("numFmtId")
        for entry in elements("xl/styles.xml", "{*}numFmts/*")
        if "%" in re.sub(r'"[^"]*"|\\.', "", entry.get("formatCode", ""))  # Quoted, it is a unit.
    }
    styles = elements("xl/styles.xml", "{*}cellXfs/*")
    percent = {str(i) for i, style in enumerate(styles) if style.get("numFmtId") in formats}
    parts = {r.get("Id"): r.get("Target", "") for r in elements("xl/_rels/workbook.xml.rels", "*")}
    for sheet in elements("xl/workbook.xml", "{*}sheets/*"):
        markup = Markup(hidden=sheet.get("state", "visible") != "visible")
        content = archive.read(str(PurePosixPath("xl", parts[_attribute(sheet, "id")])).lstrip("/"))
        if percent or _XLSX_SIGNS.search(content):
            _read_xlsx_sheet(ElementTree.fromstring(content), percent, markup)
        yield sheet.get("name", ""), markup


def _read_xlsx_sheet(sheet: ElementTree.Element, percent: set[str], markup: Markup) -> None:
    for span in filter(_is_hidden, sheet.iterfind("{*}cols/*")):
        markup.hidden_columns.append(range(int(span.get("min", 1)) - 1, int(span.get("max", 0))))
    for merge in sheet.iterfind("{*}mergeCells/*"):
        first, _, last = merge.get("ref", "").partition(":")
        (top, left), (bottom, right) = _place(first), _place(last or first)
        markup.merges.append(Area(range(top, bottom + 1), range(left, right + 1)))
    row = -1
    for line in sheet.iterfind("{*}sheetData/*"):
        row, column = int(line.get("r", row + 2)) - 1, -1
        if _is_hidden(line):
            markup.hidden_rows.append(_one(row))
        for cell in line:
            column = _place(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            if cell.get("s", "0") in percent:
                markup.percentages.append(Area(_one(row), _one(column)))
            if text := _unseen_text(cell):
                markup.texts.append((Area(_one(row), _one(column)), text))


def _unseen_text(cell: ElementTree.Element) -> str | None:
    parts = {child.tag.rpartition("}")[2]: child.text or "" for child in cell}
    if cell.get("t") == "e":
        return parts.get("v") or "#N/A"
    if "f" in parts and not parts.get("v") and cell.get("t") not in ("str", "inlineStr"):
        return f"={parts['f']}"
    return None


def _in_ods(content: bytes) -> Iterator[tuple[str, Markup]]:
    if not _ODS_SIGNS.search(content):
        return
    document = ElementTree.fromstring(content)
    unseen = {
        _attribute(style, "name")
        for style in document.iterfind(".//{*}style")
        for properties in style.iterfind("{*}table-properties")
        if _attribute(properties, "display") == "false"
    }
    for sheet in document.iterfind(".//{*}table"):
        markup = Markup(hidden=_attribute(sheet, "style-name") in unseen)
        rows = columns = range(0)
        for column in sheet.iterfind(".//{*}table-column"):
            columns = _next(columns, column, "number-columns-repeated")
            if _is_invisible(column):
                markup.hidden_columns.append(columns)
        for row in sheet.iterfind(".//{*}table-row"):
            rows, columns = _next(rows, row, "number-rows-repeated"), range(0)
            if _is_invisible(row):
                markup.hidden_rows.append(rows)
            for cell in row:
                columns = _next(columns, cell, "number-columns-repeated")
                _read_ods_cell(cell, Area(rows, columns), markup)
        yield _attribute(sheet, "name"), markup


def _is_invisible(element: ElementTree.Element) -> bool:
    return _attribute(element, "visibility", "visible") != "visible"


def _read_ods_cell(cell: ElementTree.Element, area: Area, markup: Markup) -> None:
    kinds = [value for name, value in cell.items() if name.endswith("}value-type")]
    shown = "".join(text for line in cell.iterfind("{*}p") for text in line.itertext())
    formula = _attribute(cell, "formula")
    if "percentage" in kinds:
        markup.percentages.append(area)
    if "error" in kinds or (formula and shown.startswith(("#", "Err:"))):
        markup.texts.append((area, shown or "#N/A"))
    elif formula and not kinds and cell.find("{*}p") is None:
        markup.texts.append((area, "=" + formula.partition("=")[2]))
    if (height := int(_attribute(cell, "number-rows-spanned", "1"))) > 1:
        markup.merges.append(Area(range(area.rows.start, area.rows.start + height), area.columns))


def _next(last: range, element: ElementTree.Element, repeats: str) -> range:
    return range(last.stop, last.stop + int(_attribute(element, repeats, "1")))
