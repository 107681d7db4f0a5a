"""JSON, a piece at a time, so that a large table is never held as text."""

import json
from collections.abc import Iterator
from typing import Any

from jaxconsensus._output.description import Description, Grid
from jaxconsensus._output.records import entries_of, jsonable, record_of

_STEP = "  "


def pieces(answer: Description) -> Iterator[str]:
    """Together they are `answer.to_dict()`, indented."""
    yield from _pieces(record_of(answer), "\n")
    yield "\n"


def _pieces(item: Any, line: str) -> Iterator[str]:
    """`line` starts a new line at this depth."""
    if isinstance(item, Grid):
        yield from _rows(item, line)
    elif isinstance(item, Description):
        yield from _pieces(record_of(item), line)
    elif isinstance(item, dict) and (entries := entries_of(item)):
        for place, (name, entry) in enumerate(entries.items()):
            yield f"{',' if place else '{'}{line}{_STEP}{_key(name)}"
            yield from _pieces(entry, line + _STEP)
        yield line + "}"
    else:
        yield _whole(item, line)


def _rows(table: Grid, line: str) -> Iterator[str]:
    outer, inner = line + _STEP, line + 2 * _STEP
    keys = [inner + _key(name) for name in table]
    for place, row in enumerate(table._values()):
        cells = ",".join(key + _whole(cell, inner) for key, cell in zip(keys, row, strict=True))
        yield f"{',' if place else '['}{outer}{{{cells}{outer}}}"
    yield line + "]" if table._length else "[]"


def _key(name: Any) -> str:
    return json.dumps(str(name)) + ": "


def _whole(item: Any, line: str) -> str:
    if type(item := jsonable(item)) is float:
        return repr(item)
    if isinstance(item, str):
        return json.dumps(item)
    return json.dumps(item, indent=_STEP, allow_nan=False, default=str).replace("\n", line)
