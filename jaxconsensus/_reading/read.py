"""Reading results from a file or a data frame."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

from jaxconsensus._measurements.measurements import Measurements
from jaxconsensus._measurements.names import unknown
from jaxconsensus._measurements.numbers import is_number
from jaxconsensus._reading.columns import Row, heading_score
from jaxconsensus._reading.correlations import correlated
from jaxconsensus._reading.tables import MOST_RESULTS, Hints, frame_rows, from_rows, is_frame
from jaxconsensus._reading.text import decode, is_ncb, ncb_rows, text_rows
from jaxconsensus._reading.workbooks import is_workbook, sheets

MOST_BYTES = 50_000_000


def read(
    source: Any,
    *,
    correlations: Any = None,
    columns: dict[str, str | int] | None = None,
    k: float | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    unit: str | None = None,
) -> Measurements:
    """Read results from a text file, a workbook, a Consensus Builder file or a data frame.

    Whatever is ambiguous raises a ValueError that names the argument that settles it. The
    `notes` of the answer say which columns were taken as what.

    Args:
        source: A path, or a pandas or Polars frame, or a dict of columns.
        correlations: A path or a frame, with pairs of labels and their coefficient, or a matrix.
        columns: Headings, or column numbers from 1, by role: "label", "value", "uncertainty",
            "variance", "relative", "expanded", "minus", "plus", "dof" or "include".
        k: The coverage factor by which the uncertainties are to be divided.
        decimal: The decimal mark, "." or ",".
        separator: The character between cells.
        encoding: The text encoding.
        sheet: The name of the workbook's sheet.
        unit: The unit of the values, in place of any that the file states.
    """
    hints = Hints(columns or {}, decimal, k, unit)
    with _naming(source):
        rows, notes, ncb = _rows(source, hints.columns, separator, encoding, sheet)
        if ncb:
            hints = hints._replace(decimal=".")
        data = from_rows(rows, hints, notes, dash_excludes=ncb)
    if correlations is None:
        return data
    with _naming(correlations):
        return correlated(data, _rows(correlations, {}, None, encoding, None)[0])


@contextlib.contextmanager
def _naming(source: Any) -> Iterator[None]:
    """Put a file's name before the errors that it causes."""
    if not is_frame(source) and not isinstance(source, str | os.PathLike):
        raise ValueError(f"expected a path or a data frame, not {type(source).__name__}")
    try:
        yield
    except (ValueError, OSError) as error:
        if is_frame(source):
            raise
        cause = error.strerror if isinstance(error, OSError) else error
        raise ValueError(f"{os.fspath(source)}: {cause}") from None


def _rows(
    source: Any,
    named: dict[str, Any],
    separator: str | None,
    encoding: str | None,
    sheet: str | None,
) -> tuple[list[Row], list[str], bool]:
    """The rows, notes on how they were found, and whether the file is the Consensus Builder's."""
    if is_frame(source):
        return frame_rows(source), [], False
    with open(source, "rb") as file:
        raw = file.read(MOST_BYTES + 1)
    if len(raw) > MOST_BYTES:
        raise ValueError(f"the file is larger than the limit of {MOST_BYTES // 10**6} MB")
    if is_workbook(raw):
        tables = sheets(raw, MOST_BYTES)
        sheet = sheet or _only_sheet(tables, named)
        if sheet not in tables:
            raise unknown("sheet", sheet, tables)
        return tables[sheet], [f"The sheet is {sheet!r}."], False
    if sheet is not None:
        raise ValueError("a sheet is named, but this is not a workbook")
    text, notes = decode(raw, encoding)
    if not text.strip():
        raise ValueError("the file is empty")
    if text.count("\n") > 2 * MOST_RESULTS + 1000:
        raise ValueError(f"the file has too many lines: the limit is {MOST_RESULTS:,} results")
    if is_ncb(text):
        return ncb_rows(text), notes, True
    return text_rows(text, separator, named), notes, False


def _only_sheet(tables: dict[str, list[Row]], named: dict[str, Any]) -> str:
    filled = [
        name
        for name, rows in tables.items()
        if any(is_number(c) for r in rows[:200] for c in r.cells)
    ]
    headed = [n for n in filled if any(heading_score(row, named) > 1 for row in tables[n][:100])]
    candidates = headed or filled
    if not candidates:
        raise ValueError("no sheet holds any numbers")
    if len(candidates) > 1:
        names = ", ".join(map(repr, candidates))
        raise ValueError(
            f"sheets {names} could each hold the results: choose with --sheet (sheet=)"
        )
    return candidates[0]
