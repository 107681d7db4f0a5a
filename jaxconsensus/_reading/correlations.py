"""Correlation coefficients, from a table of pairs or a matrix."""

from collections.abc import Iterator
from typing import Any

from jaxconsensus._measurements.measurements import Measurements
from jaxconsensus._measurements.numbers import is_number, marks_in, parse
from jaxconsensus._reading.cells import Row, text_of

Entry = tuple[Row, str, str, Any]


def correlated(data: Measurements, rows: list[Row], unused_labels: set[str]) -> Measurements:
    """The results, with the correlations that these rows state between any two of them."""
    if data.correlation is not None:
        raise ValueError("the values carry their own correlations, which these would replace")
    rows = [row for row in rows if row.filled and not row.is_comment]
    while rows and len(rows[0].filled) == 1 and not is_number(rows[0].filled[0]):  # a title
        rows = rows[1:]
    if not rows:
        raise ValueError("no correlations were found")
    form, found = _entries(data.labels, rows)
    entries = [entry for entry in found if unused_labels.isdisjoint(entry[1:3])]
    # No coefficient reaches a thousand, so a comma in one marks decimals.
    marks = marks_in(["0,5"] if any("," in str(entry[3]) for entry in entries) else [])
    pairs: dict[tuple[str, str], float] = {}
    for row, first, second, cell in entries:
        try:
            data.index(first), data.index(second)
            r = float(parse(cell, marks).value if isinstance(cell, str) else cell)
            if pairs.setdefault((min(first, second), max(first, second)), r) != r:
                raise ValueError(f"{first!r} and {second!r} are given two different correlations")
        except ValueError as error:
            raise ValueError(f"row {row.number}: {error}") from None
    count = sum(first != second and r != 0 for (first, second), r in pairs.items())
    note = f"Read {count} correlations between results from {form}."
    return data.with_correlation(pairs)._with(notes=(*data.notes, note))


def _entries(labels: tuple[str, ...], rows: list[Row]) -> tuple[str, Iterator[Entry]]:
    top, names = [text_of(cell) for cell in rows[0].filled], [text_of(r.cell(0)) for r in rows[1:]]
    diagonal = [row.cell(i) for i, row in enumerate(rows[-len(labels) :])]
    square = all(str(cell).rstrip("0").rstrip(".,") == "1" for cell in diagonal)
    if square and len(rows) == len(labels):
        return "a matrix in the results' order", _matrix(rows, labels, labels, 0)
    if names and top[-len(names) :] == names and len(top) <= len(names) + 1:
        return "a labelled matrix", _matrix(rows[1:], names, names, 1)
    if names and sorted(top[-len(names) :]) == sorted(names) and not any(map(is_number, top)):
        return "a labelled matrix", _matrix(rows[1:], names, top[-len(names) :], 1)
    if square and sorted(top) == sorted(labels) and len(rows) == len(labels) + 1:
        return "a labelled matrix", _matrix(rows[1:], top, top, 0)
    return "pairs", _pairs(rows if is_number(rows[0].cell(2)) or top[0] in labels else rows[1:])


def _matrix(rows: list[Row], down: Any, across: Any, skip: int) -> Iterator[Entry]:
    for row, first in zip(rows, down, strict=True):
        if any(cell != "" for cell in row.cells[skip + len(across) :]):
            raise ValueError(f"row {row.number} has more cells than the matrix has columns")
        for second, cell in zip(across, row.cells[skip:], strict=False):
            if cell != "":
                yield row, first, second, cell


def _pairs(rows: list[Row]) -> Iterator[Entry]:
    for row in rows:
        if len(row.filled) != 3:
            raise ValueError(
                f"row {row.number}: expected two labels and a coefficient, or a square matrix"
            )
        yield row, text_of(row.filled[0]), text_of(row.filled[1]), row.filled[2]
