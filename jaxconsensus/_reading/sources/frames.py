"""From a pandas or Polars frame, or a dict of columns, to rows of cells."""

from collections.abc import Iterable
from typing import Any

from jaxconsensus._measurements.arrays import listed, require_one_order
from jaxconsensus._numerics.guards import narrow_epsilon
from jaxconsensus._reading.cells import Row, clean


def is_frame(data: Any) -> bool:
    return isinstance(data, dict) or hasattr(data, "columns")


def frame_rows(frame: Any) -> list[Row]:
    """The headings are row 0. An index that does more than number the rows comes first."""
    names = list(frame if isinstance(frame, dict) else frame.columns)
    if len(set(names)) < len(names):
        raise ValueError("the frame has two columns with one name")
    columns = [frame[name] for name in names]
    require_one_order(columns)
    index = getattr(frame, "index", None)
    if index is not None and not all(isinstance(entry, int) for entry in index.tolist()):
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        names, columns = [level.name or "" for level in levels] + names, levels + columns
    cells = [_cells(name, column) for name, column in zip(names, columns, strict=True)]
    if len(set(map(len, cells))) > 1:
        raise ValueError("the columns have unequal lengths")
    headings = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in names]
    table = [map(clean, headings), *zip(*cells, strict=True)]
    return [Row(number, list(row)) for number, row in enumerate(table)]


def _cells(name: Any, column: Any) -> list[Any]:
    epsilon = narrow_epsilon(column)
    if hasattr(column, "to_list"):
        entries: Iterable[Any] = column.to_list()
    elif getattr(getattr(column, "dtype", None), "kind", "") == "M":
        entries = map(str, column)  # NumPy would turn these dates into integers.
    else:
        entries = listed(f"column {name!r}", column)
    return [clean(entry, epsilon) for entry in entries]
