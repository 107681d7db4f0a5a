"""From a pandas or Polars frame, or a dict of columns, to rows of cells."""

from collections.abc import Iterable
from typing import Any

from jaxconsensus._measurements.arrays import listed
from jaxconsensus._measurements.indexes import index_of, names_in_index, require_one_order
from jaxconsensus._measurements.quantities import in_unit, unit_of, unit_text
from jaxconsensus._numerics.guards import narrow_epsilon
from jaxconsensus._reading.layout.cells import Row, WithUnit, clean
from jaxconsensus._reading.words.headings import ERRORS, heading


def is_frame(data: Any) -> bool:
    return isinstance(data, dict) or hasattr(data, "columns")


def frame_rows(frame: Any) -> list[Row]:
    """The headings are row 0. An index that does more than number the rows comes first."""
    names = list(frame if isinstance(frame, dict) else frame.columns)
    if len(set(names)) < len(names):
        raise ValueError("the frame has two columns with one name")
    columns = [frame[name] for name in names]
    require_one_order(columns)
    indexed = frame if index_of(frame) is not None else next(filter(names_in_index, columns), None)
    names, columns = _in_one_unit(names, columns)
    if indexed is not None and names_in_index(indexed):
        levels = [indexed.index.get_level_values(i) for i in range(indexed.index.nlevels)]
        levels = [level for level in levels if level.name is None or level.name not in names]
        names, columns = [level.name or "" for level in levels] + names, levels + columns
    cells = [_cells(name, column) for name, column in zip(names, columns, strict=True)]
    if len(set(map(len, cells))) > 1:
        raise ValueError("the columns have unequal lengths")
    headings = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in names]
    table = [map(clean, headings), *zip(*cells, strict=True)]
    return [Row(number, list(row)) for number, row in enumerate(table)]


def _in_one_unit(names: list[Any], columns: list[Any]) -> tuple[list[Any], list[Any]]:
    """Quantities become plain numbers in the values' unit, if they can be converted to it."""
    units = list(map(unit_of, columns))
    roles = [heading(name).role for name in names]
    carriers = [i for i, unit in enumerate(units) if unit is not None]
    carriers.sort(key=lambda i: (roles[i] != "value", roles[i] in ERRORS))
    names, columns = list(names), list(columns)
    leaders: list[Any] = []
    for i in carriers:
        is_a_difference = roles[i] in set(ERRORS) - {"lower", "upper"}
        targets = [unit**2 for unit in leaders] if roles[i] == "variance" else leaders
        for unit in (*targets, units[i]):
            try:
                what = f"entries of column {names[i]!r}"
                columns[i] = in_unit(columns[i], unit, what, are_differences=is_a_difference)
                break
            except ValueError:
                if unit is units[i]:
                    raise
        leaders.append(unit)
        names[i] = WithUnit(names[i])
        names[i].unit = unit_text(unit)
    return names, columns


def _cells(name: Any, column: Any) -> list[Any]:
    epsilon = narrow_epsilon(column)
    if hasattr(column, "to_list"):
        entries: Iterable[Any] = column.to_list()
    elif getattr(getattr(column, "dtype", None), "kind", "") == "M":
        entries = map(str, column)  # NumPy would turn these dates into integers.
    else:
        entries = listed(f"column {name!r}", column)
    return [clean(entry, epsilon) for entry in entries]
