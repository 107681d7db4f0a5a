"""Reading results from a file or a data frame."""

import contextlib
import gc
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from jaxconsensus._measurements.measurements import Measurements
from jaxconsensus._measurements.names import unknown
from jaxconsensus._reading.cells import MOST_RESULTS, Row
from jaxconsensus._reading.correlations import correlated
from jaxconsensus._reading.hints import hints_from
from jaxconsensus._reading.sources.encodings import decode
from jaxconsensus._reading.sources.frames import frame_rows, is_frame
from jaxconsensus._reading.sources.ncb import is_ncb, ncb_rows
from jaxconsensus._reading.sources.text import text_rows
from jaxconsensus._reading.sources.workbooks import is_workbook, workbook_rows
from jaxconsensus._reading.table import Table
from jaxconsensus._reading.tables import Reading, reading_of, table_of

MOST_BYTES = 50_000_000


def read(
    source: Any,
    *,
    correlations: Any = None,
    columns: Mapping[str, str | int | Sequence[str | int]] | None = None,
    k: float | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    unit: str | None = None,
    where: Mapping[str, Any] | None = None,
    exclude: str | Sequence[str] | None = None,
    keep: str | Sequence[str] | None = None,
    skip_missing: bool = False,
    ignore_columns: str | int | Sequence[str | int] | None = None,
    ignore_rows: int | Sequence[int] | None = None,
    hidden_rows: Literal["use", "skip"] | None = None,
    ratio: bool | None = None,
    level: float | None = None,
    last_digits: bool | None = None,
    require_uncertainties: bool | None = None,
) -> Measurements:
    """Read results from a text file, a workbook, a Consensus Builder file or a data frame.

    Whatever could change the answer, and is in doubt, raises a ValueError that names the argument
    that settles it. The `notes` of the answer say which columns were taken as what, and name all
    that was not used.

    Args:
        source: A path, or a pandas or Polars frame, or a dict of columns.
        correlations: A path or a frame, with pairs of labels and their coefficient, or a matrix.
        columns: Headings, or column numbers from 1, by role: "label", "value", "uncertainty",
            "variance", "relative", "expanded", "k", "minus", "plus", "lower", "upper", "interval",
            "sd", "count", "dof", "include" or "exclude". "part" and "replicate" take lists.
        k: The coverage factor by which the uncertainties are to be divided.
        decimal: The decimal mark, "." or ",".
        separator: The character between cells.
        encoding: The text encoding.
        sheet: The name of the workbook's sheet.
        unit: The unit of the values, in place of any that the file states.
        where: By column, the entry that a row must have, or a list of entries.
        exclude: The labels of results that take no part in the consensus.
        keep: The labels of rows that are results, although they look like summaries or rejects.
        skip_missing: Whether to leave out the rows that lack a number, as "<0.5" and "n.a." do.
        ignore_columns: Columns to pass over, whatever they look like.
        ignore_rows: Rows to pass over, by the numbers that the messages give.
        hidden_rows: What to do with the rows that a sheet hides or filters out.
        ratio: Whether the values are ratios, to be pooled as logarithms.
        level: That of the confidence limits, as 95 or 0.95, if the table does not state it.
        last_digits: Whether the uncertainties count the values' last digits.
        require_uncertainties: True refuses a table with none. False lets any be missing, for the
            methods that use none. By default all may be, in a table that plainly has none.
    """
    arguments = dict(locals())
    opened = open_table(arguments.pop("source"), {}, arguments)
    return opened.read_whole().data


class Opened(NamedTuple):
    """A table that is ready to be read, whole or in parts, and the rows of its correlations."""

    source: Any
    table: Table
    correlations: Any
    correlation_rows: list[Row] | None

    def read_whole(self) -> Reading:
        with naming(self.source), _collector_paused():
            reading = reading_of(self.table)
        return self._correlated(reading)

    def read_part(self, positions: list[int]) -> Reading:
        return self._correlated(reading_of(self.table.part(positions)))

    def _correlated(self, reading: Reading) -> Reading:
        if self.correlation_rows is None:
            return reading
        with naming(self.correlations):
            data = correlated(reading.data, self.correlation_rows, reading.unused_labels)
        return reading._replace(data=data)


def open_table(source: Any, keys: dict[str, list[Any]], options: dict[str, Any]) -> Opened:
    """`options` are any of the arguments of `read`, and `keys` are as in `Hints`."""
    defaults = read.__kwdefaults__ or {}
    for name in options.keys() - defaults.keys():
        raise unknown("option of the reader", name, defaults)
    given = defaults | options
    correlations, separator, encoding, sheet = (
        given.pop(name) for name in ("correlations", "separator", "encoding", "sheet")
    )
    hints = hints_from(**given, keys=keys)
    with naming(source), _collector_paused():
        rows, notes, ncb = _rows(source, hints.named, separator, encoding, sheet)
        if ncb:
            hints = hints._replace(decimal=".")
        table = table_of(rows, hints, notes, dash_excludes=ncb)
    if correlations is None:
        return Opened(source, table, None, None)
    with naming(correlations):
        return Opened(source, table, correlations, _rows(correlations, [], None, encoding, None)[0])


@contextlib.contextmanager
def naming(source: Any) -> Iterator[None]:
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


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """A long table is a great many lists without cycles, which it would search again and again."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def _rows(
    source: Any,
    named: list[str],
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
        return *workbook_rows(raw, sheet, named, MOST_BYTES), False
    if sheet is not None:
        raise ValueError("a sheet is named, but this is not a workbook")
    text, notes = decode(raw, encoding)
    if not text.strip():
        raise ValueError("the file is empty")
    if text.count("\n") > 2 * MOST_RESULTS + 1000:
        raise ValueError(f"the file has too many lines: the limit is {MOST_RESULTS:,} results")
    if is_ncb(text):
        rows, settings = ncb_rows(text)
        return rows, notes + settings, True
    return text_rows(text, separator, named), notes, False
