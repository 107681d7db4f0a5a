"""A pandas index says which result an entry is for, so its position must not say otherwise."""

from collections.abc import Iterable, Sequence
from typing import Any

from jaxconsensus._messages.notes import Note, warn_of


def index_of(given: Any) -> list[Any] | None:
    index = getattr(given, "index", None)
    return index.tolist() if index is not None and hasattr(index, "equals") else None


def names_in_index(given: Any) -> list[str] | None:
    """An index that has a name, or that holds more than numbers of rows, labels the results."""
    if (entries := index_of(given)) is None:
        return None
    if given.index.name is None and all(isinstance(entry, int) for entry in entries):
        return None
    return [" ".join(map(str, e)) if isinstance(e, tuple) else str(e) for e in entries]


def _is_shuffled(first: Sequence[Any], second: Sequence[Any]) -> bool:
    """Whether some entry stands in both, at different places."""
    shared = set(first) & set(second)
    return any(a != b and (a in shared or b in shared) for a, b in zip(first, second, strict=False))


def require_one_order(columns: Iterable[Any], labels: Sequence[str] | None = None) -> None:
    """Entries are paired by position, so series must not list one index in two orders."""
    series = [column for column in columns if index_of(column) is not None]
    indexes = [index_of(column) or [] for column in series]
    named = [names for names in (labels, *map(names_in_index, series)) if names]
    is_permuted = any(i != indexes[0] and set(i) == set(indexes[0]) for i in indexes[1:])
    if is_permuted or any(_is_shuffled(named[0], names) for names in named[1:]):
        raise ValueError("the series have one index in different orders: reindex them alike")


def in_order_of(data: Any, given: Any, what: str) -> Any:
    """A series, a frame or a dict of series, with its rows in the order of these `Measurements`."""
    if isinstance(given, dict):
        return {name: in_order_of(data, column, what) for name, column in given.items()}
    if (entries := index_of(given)) is None or len(entries) != len(data):
        return given
    names = names_in_index(given)
    for own, wanted in ((entries, data._index), (names, data.labels)):
        if own is None or wanted is None:
            continue
        if own == list(wanted):
            return given
        if set(own) == set(wanted) and len(set(own)) == len(own):
            places = {entry: place for place, entry in enumerate(own)}
            return given.iloc[[places[entry] for entry in wanted]]
    if names and not data._are_numbered and _is_shuffled(names, data.labels):
        raise ValueError(f"the index of {what} names the results in another order: reindex it")
    if data._index is None and names is None and entries != sorted(entries):
        text = (
            f"The index of {what} is out of order, as after a sort, and the results have no index "
            "to match it. Its rows are taken by their position: reset the index if that is right."
        )
        warn_of([Note(text, "unmatched_index", serious=True)])
    return given


def square_in_order_of(data: Any, frame: Any, what: str) -> Any:
    """A matrix over the results. If only one of its axes is named, the other follows it."""
    rows, columns = frame.index, frame.columns
    if sorted(map(str, columns)) == sorted(data.labels):
        columns = columns.map(str)
        rows = rows.map(str) if sorted(map(str, rows)) == sorted(data.labels) else columns
    elif set(rows) != set(columns):
        rows = columns = rows if names_in_index(frame) else columns
    frame = frame.set_axis(rows, axis=0).set_axis(columns, axis=1)
    return in_order_of(data, in_order_of(data, frame, what).T, what).T
