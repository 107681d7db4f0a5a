"""The one type for tabular answers, and its forms as text, HTML, CSV and JSON."""

import csv
import html
import io
import math
import os
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxconsensus._messages.notes import as_notes
from jaxconsensus._numerics.climbing import is_optimizer
from jaxconsensus._numerics.posterior import Posterior
from jaxconsensus._output.atomic import write_atomically

_MOST_SHOWN = 200  # rows


class Table(dict[str, np.ndarray]):
    """Named columns of one length. Being a dict, it goes straight into `pandas.DataFrame`.

    Attributes:
        title: What the table shows.
        notes: What a reader should know about it.
    """

    def __init__(
        self,
        columns: Mapping[str, Any],
        title: str = "",
        notes: Iterable[str] = (),
        shown: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__({name: _column(values) for name, values in columns.items()})
        self.title, self.notes, self._shown = title, as_notes(notes, "legend"), shown

    def rows(self) -> list[dict[str, Any]]:
        """One dict of Python values for each row."""
        columns = (column.tolist() for column in self.values())
        return [dict(zip(self, row, strict=True)) for row in zip(*columns, strict=True)]

    def to_dict(self) -> dict[str, Any]:
        """The title, the rows and the notes, ready for JSON."""
        return jsonable({"title": self.title, "rows": self.rows(), "notes": self.notes})

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the table as CSV, and write it if given a path.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        buffer = io.StringIO()
        lines = [list(self), *(row.values() for row in self.rows())]
        csv.writer(buffer, lineterminator="\n").writerows(map(_inert, line) for line in lines)
        if path is not None:
            write_atomically(path, buffer.getvalue().encode())
        return buffer.getvalue()

    def _cells(self, most: int | None = _MOST_SHOWN) -> list[list[str]]:
        """The headings and the rows, rounded for reading."""
        shown = self if self._shown is None else self._shown
        columns = [[name, *map(_rounded, values[:most])] for name, values in shown.items()]
        return [list(row) for row in zip(*columns, strict=True)]

    def _remarks(self, most: int | None = _MOST_SHOWN) -> list[str]:
        more = 0 if most is None else len(next(iter(self.values()), ())) - most
        return [*[f"{more:,} more rows are not shown."] * (more > 0), *self.notes]

    def _headings(self) -> dict[int, str]:
        """Words that stand above some of the rows, which count from 1."""
        return {}

    def __str__(self) -> str:
        return self._text(_MOST_SHOWN)

    def _text(self, most: int | None) -> str:
        cells = self._cells(most)
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [aligned(row, widths) for row in cells]
        for index, heading in self._headings().items():
            lines[index] = f"\n{heading}:\n{lines[index]}"
        lines += [""] * bool(self._headings())
        return "\n".join(
            [self.title] * bool(self.title) + lines + list(map(wrapped, self._remarks(most)))
        )

    __repr__ = __str__

    def _repr_html_(self) -> str:
        head, *body = ([html.escape(cell) for cell in row] for row in self._cells())
        lines = [f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in body]
        for index, heading in self._headings().items():
            cell = f'<th colspan="{len(head)}" style="text-align: left">{html.escape(heading)}</th>'
            lines[index - 1] = f"<tr>{cell}</tr>{lines[index - 1]}"
        rows = "".join(lines)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._remarks())
        return (  # The classes keep MathJax away from dollar signs in labels.
            f'<div class="tex2jax_ignore mathjax_ignore"><table><caption>{html.escape(self.title)}'
            f"</caption><tr><th>{'</th><th>'.join(head)}</th></tr>{rows}</table>{notes}</div>"
        )


class GroupedTable(Table):
    """Each of the `shown` rows has a heading, which is written where it changes."""

    def __init__(
        self,
        columns: Mapping[str, Any],
        notes: Iterable[str],
        shown: Mapping[str, Any],
        headings: Sequence[str],
    ) -> None:
        super().__init__(columns, "", notes, shown)
        self._groups = list(headings)

    def _headings(self) -> dict[int, str]:
        return {self._groups.index(heading) + 1: heading for heading in self._groups}


def _column(values: Any) -> np.ndarray:
    array = np.asarray(values)
    return array.astype(object) if array.dtype.kind == "U" else array


def _inert(cell: Any) -> Any:
    return "'" + cell if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def _rounded(cell: Any) -> str:
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        return "-" if math.isnan(cell) else f"{cell + 0:.4g}"
    return printable("-" if cell is None else str(cell))


def printable(text: str) -> str:
    """Text without control characters, which could rewrite a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def aligned(cells: Sequence[str], widths: Sequence[int]) -> str:
    return "  ".join(cell.ljust(width) for cell, width in zip(cells, widths, strict=False)).rstrip()


def wrapped(text: str) -> str:
    return textwrap.fill(printable(text), 100, subsequent_indent="  ", break_on_hyphens=False)


def jsonable(item: Any) -> Any:
    """Plain Python values. JSON has no infinity or NaN, so those become None."""
    if isinstance(item, Table):
        return jsonable(item.rows())
    if is_optimizer(item):
        return "an optax optimiser"
    if isinstance(item, dict):
        return {k: jsonable(v) for k, v in item.items() if not isinstance(v, Posterior)}
    if hasattr(item, "tolist"):
        return jsonable(item.tolist())
    if isinstance(item, list | tuple | range):
        return [jsonable(entry) for entry in item]
    if isinstance(item, float):
        return item if math.isfinite(item) else None
    return getattr(item, "__name__", repr(item)) if callable(item) else item
