"""Which cells of a workbook are shown as percentages. The reader sees 0.02 where people see 2 %."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from xml.etree import ElementTree

#: A sheet's name, and ranges of rows and columns counted from 0.
Patch = tuple[str, range, range]

_BUILT_IN = {"9", "10"}  # Excel's formats 0% and 0.00%


def percent_cells(archive: zipfile.ZipFile) -> Iterator[Patch]:
    if "xl/styles.xml" in archive.namelist():
        yield from _in_xlsx(archive)
    elif "content.xml" in archive.namelist():
        yield from _in_ods(archive.read("content.xml"))


def _attribute(element: ElementTree.Element, name: str, default: str = "") -> str:
    """An attribute, in whatever namespace."""
    return next((v for k, v in element.items() if k.rpartition("}")[2] == name), default)


def _in_xlsx(archive: zipfile.ZipFile) -> Iterator[Patch]:
    def elements(part: str, path: str) -> list[ElementTree.Element]:
        return ElementTree.fromstring(archive.read(part)).findall(path)

    formats = _BUILT_IN | {
        entry.get("numFmtId")
        for entry in elements("xl/styles.xml", "{*}numFmts/*")
        if "%" in re.sub(r'"[^"]*"|\\.', "", entry.get("formatCode", ""))  # Quoted, it is a unit.
    }
    styles = elements("xl/styles.xml", "{*}cellXfs/*")
    percent = {str(i) for i, style in enumerate(styles) if style.get("numFmtId") in formats}
    if not percent:
        return
    parts = {r.get("Id"): r.get("Target", "") for r in elements("xl/_rels/workbook.xml.rels", "*")}
    for sheet in elements("xl/workbook.xml", "{*}sheets/*"):
        part = str(PurePosixPath("xl", parts[_attribute(sheet, "id")])).lstrip("/")
        for cell in elements(part, ".//{*}c"):
            place = re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", ""))
            if place and cell.get("s", "0") in percent:
                column = sum((ord(c) - 64) * 26**i for i, c in enumerate(reversed(place[1])))
                row = int(place[2])
                yield sheet.get("name", ""), range(row - 1, row), range(column - 1, column)


def _in_ods(content: bytes) -> Iterator[Patch]:
    if b'"percentage"' not in content:
        return
    for sheet in ElementTree.fromstring(content).iterfind(".//{*}table"):
        rows = range(0)
        for row in sheet.iterfind(".//{*}table-row"):
            rows, columns = _next(rows, _attribute(row, "number-rows-repeated", "1")), range(0)
            for cell in row:
                columns = _next(columns, _attribute(cell, "number-columns-repeated", "1"))
                if _attribute(cell, "value-type") == "percentage":
                    yield _attribute(sheet, "name"), rows, columns


def _next(last: range, count: str) -> range:
    return range(last.stop, last.stop + int(count))
