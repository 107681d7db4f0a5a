"""An answer for each measurand, and one table of them all."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from jaxconsensus._fitting.result import Result, wording
from jaxconsensus._measurements.names import listing
from jaxconsensus._messages.notes import Note, as_notes, gist, prefixed
from jaxconsensus._output.table import Table, printable, wrapped

T = TypeVar("T")


class ByMeasurand(Mapping[str, T]):
    """A mapping from each measurand's name to its answer.

    Attributes:
        failed: The cause for each measurand that has none.
    """

    def __init__(
        self,
        answers: dict[str, T],
        failed: dict[str, str],
        notes: tuple[str, ...],
        table_of: Callable[[T], Table],
    ) -> None:
        self._answers, self.failed, self._notes, self._table_of = answers, failed, notes, table_of

    def __getitem__(self, name: str) -> T:
        return self._answers[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._answers)

    def __len__(self) -> int:
        return len(self._answers)

    def table(self) -> Table:
        """Each measurand's rows in turn, with its name in the column `measurand`."""
        tables = {name: self._table_of(answer) for name, answer in self.items()}
        makers: dict[str, dict[str, None]] = {}
        for name, table in tables.items():
            for note in as_notes(table.notes, "note"):  # An old pickle has plain text.
                makers.setdefault(Note(gist(note), note.code, note.serious), {})[name] = None
        notes = [
            note if len(names) == len(self) else prefixed(f"{listing(names)}: ", note)
            for note, names in makers.items()
        ]
        shown = _stacked({k: table._shown or table for k, table in tables.items()}, blank="-")
        title = next(iter(tables.values())).title
        return Table(_stacked(tables, blank=math.nan), title, [*self._remarks(), *notes], shown)

    def _remarks(self) -> list[str]:
        failures = (
            Note(f"Failed: {name}: {cause}", "failed_measurand")
            for name, cause in self.failed.items()
        )
        return [*failures, *(prefixed("Warning: ", note) for note in self._notes)]

    def to_dict(self) -> dict[str, Any]:
        """Each answer and each failure, ready for JSON."""
        answers = {
            name: (answer if hasattr(answer, "to_dict") else self._table_of(answer)).to_dict()
            for name, answer in self.items()
        }
        return {"measurands": answers, "failed": self.failed, "notes": list(self._notes)}

    def __repr__(self) -> str:
        if all(isinstance(answer, Result) for answer in self.values()):
            return self.table()._text(most=None)
        texts = {
            name: answer if isinstance(answer, Mapping) else self._table_of(answer)
            for name, answer in self.items()
        }
        parts = [f"== {printable(name)} ==\n{text}" for name, text in texts.items()]
        return "\n\n".join([*parts, *map(wrapped, self._remarks())])

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


def _stacked(tables: Mapping[str, Mapping[str, Any]], blank: Any) -> dict[str, np.ndarray]:
    """A column that only some of the tables have is blank in the others."""
    columns: dict[str, list[Any]] = {"measurand": []}
    columns |= {heading: [] for table in tables.values() for heading in table}
    for name, table in tables.items():
        count = len(next(iter(table.values())))
        own = {"measurand": [name] * count, **table}
        for heading, column in columns.items():
            column.extend(own.get(heading, [blank] * count))
    return {
        heading: np.array(column, object if any(isinstance(c, str) for c in column) else None)
        for heading, column in columns.items()
    }


def row_of(result: Result) -> Table:
    """A fit as a table of one row."""
    words, (lower, upper) = wording(result), result.interval
    count = int(np.sum(result.data.included))
    row = {"n": count, "value": result.value, "uncertainty": result.uncertainty}
    row |= {"lower": lower, "upper": upper, "tau": math.nan if result.tau is None else result.tau}
    texts = {"concise": result.concise, "unit": result.data.unit or ""}
    shown = {"n": str(count), **words.headline}
    shown["value"] += f" {words.unit}".rstrip()
    if flags := words.method.detail_for("flagged"):
        flagged = np.array(result.data.labels, object)[getattr(result, flags)]
        texts["flagged"] = shown["flagged"] = ", ".join(flagged)
    columns = {heading: [cell] for heading, cell in (*row.items(), *texts.items())}
    notes = words.remarks
    if excluded := np.array(result.data.labels, object)[~result.data.included].tolist():
        notes.append(Note(f"Excluded: {listing(excluded)}.", "excluded"))
    return Table(columns, result.method, notes, {k: [v] for k, v in shown.items()})
