"""Columns that say what a row is a result for: its measurand, laboratory, artefact or date."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from jaxconsensus._reading.cells import is_error
from jaxconsensus._reading.selection import groups_in
from jaxconsensus._reading.table import Table


def entries_of(table: Table, key: str) -> list[str] | None:
    """Each row's entry, or None if the table has no such column. Several columns are joined."""
    if not (columns := table.columns.keys.get(key)):
        return None
    parts: list[Any] = [groups_in(table, column) for column in columns]
    for column in columns:
        if column != table.section:
            table.uses[column] = key
    return [
        "" if any(is_missing(entry) for entry in entries) else " ".join(entries)
        for entries in zip(*parts, strict=True)
    ]


def is_missing(entry: str) -> bool:
    return not entry or is_error(entry)


def alike_but_for_case(names: Iterable[str]) -> Iterator[str]:
    """A note on each group of names that may be one, typed in two ways."""
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        spellings.setdefault(re.sub(r"[\s_]", "", name.casefold()), []).append(name)
    for alike in spellings.values():
        if len(alike) > 1:
            yield f"{' and '.join(map(repr, alike))} are written differently, and count apart."
