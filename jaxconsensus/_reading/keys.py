"""Columns that say what a row is a result for: its measurand, laboratory, artefact or date."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

from jaxconsensus._reading.cells import is_error
from jaxconsensus._reading.selection import groups_in
from jaxconsensus._reading.table import Table

_IMMATERIAL = re.compile(r"[\s_]|\.$|(?<=[^\W\d])[-.]")


def entries_of(table: Table, key: str) -> list[str] | None:
    """Each row's entry, or "" if it has none. None if the table has no such column.

    Several columns are joined. Texts that Unicode counts as the same take their first spelling.
    """
    if not (columns := table.columns.keys.get(key)):
        return None
    table.uses |= {column: key for column in columns if column != table.section}
    spellings: dict[str, str] = {}
    entries = []
    for parts in zip(*(groups_in(table, column) for column in columns), strict=True):
        text = " ".join(parts) if all(parts) and not any(map(is_error, parts)) else ""
        entries.append(spellings.setdefault(unicodedata.normalize("NFKC", text), text))
    return entries


def near_namesakes(names: Iterable[str]) -> Iterator[str]:
    """Words on each group of names that may be one, typed in several ways."""
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        spellings.setdefault(_IMMATERIAL.sub("", name.casefold()), []).append(name)
    for alike in spellings.values():
        if len(alike) > 1:
            yield f"{' and '.join(map(repr, alike))} differ only in case or punctuation"
