"""From the bytes of an xlsx or ods workbook to rows of cells."""

import io
import re
import zipfile
import zlib

from jaxconsensus._reading.columns import Row
from jaxconsensus._reading.percentages import percent_cells
from jaxconsensus._reading.tables import Percentage, clean

_MOST_CELLS = 20_000_000
_DAMAGE = (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, KeyError, SyntaxError)


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _check_size(archive: zipfile.ZipFile, most_bytes: int) -> None:
    if sum(entry.file_size for entry in archive.infolist()) > most_bytes:
        raise ValueError(f"the workbook unpacks to more than {most_bytes // 10**6} MB")
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):  # One stray cell can span a vast, empty range.
            cells = re.findall(rb'c r="([A-Z]{1,3})(\d{1,9})"[^>]*[^/]>', archive.read(name))
            width = max((int(column, 36) for column, _ in cells), default=0)
            if width * max((int(row) for _, row in cells), default=0) > _MOST_CELLS:
                raise ValueError("a sheet spans too many cells: delete those far from the table")


def sheets(raw: bytes, most_bytes: int) -> dict[str, list[Row]]:
    """The rows of every sheet that is not empty."""
    from python_calamine import CalamineError, CalamineWorkbook

    if not raw.startswith(b"PK"):
        raise ValueError("this is an old xls workbook, or is encrypted: save it as plain xlsx")
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            _check_size(archive, most_bytes)
            percentages = list(percent_cells(archive))
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        tables = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except (CalamineError, *_DAMAGE) as error:
        raise ValueError(f"the workbook cannot be opened: {error}") from None
    for name, rows, columns in percentages:
        for cells in tables.get(name, [])[rows.start : rows.stop]:
            for i in columns[: max(0, len(cells) - columns.start)]:
                if isinstance(cell := cells[i], int | float):
                    cells[i] = Percentage(cell)
    return {
        name: [Row(i + 1, [clean(cell) for cell in cells]) for i, cells in enumerate(table)]
        for name, table in tables.items()
        if table
    }
