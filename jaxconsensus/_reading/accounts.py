"""The account of a table: the rows that give no result, and the notes on all that was read."""

import numpy as np

from jaxconsensus._measurements.names import listing
from jaxconsensus._reading.cells import holds_number
from jaxconsensus._reading.messages import ask, counted, quoted
from jaxconsensus._reading.remarks import remarks_in
from jaxconsensus._reading.table import Faults, Table


def usable_rows(table: Table, faults: Faults, included: np.ndarray) -> np.ndarray:
    """A faulty row stops the read, unless it is excluded or masked, or is missing and may be skipped."""
    for i, fault in sorted(faults.items()):
        if not included[i] or table.is_masked(i) or (fault.absent and table.hints.skip_missing):
            continue
        problem = f"{table.place(i)}, {table.name(fault.column)}: {fault.problem}"
        if not fault.absent:
            raise ValueError(problem)
        remedy = f"leave it out with --exclude {table.labels[i][:60]!r}, or all such rows with --skip-missing"
        raise ask(problem, remedy, "exclude= or skip_missing=True")
    if faults:
        reasons = (
            f"{table.place(i)}, where {_reason(fault.problem)}"
            for i, fault in sorted(faults.items())
        )
        table.notes.append(f"Not used: {listing(reasons, between='; ')}.")
    usable = np.ones(len(table), bool)
    usable[list(faults)] = False
    if not np.any(usable & included):
        raise ValueError("every result is excluded" + " or missing" * bool(faults))
    return usable


def _reason(problem: str) -> str:
    return problem.partition(" (if not")[0]


def account(table: Table, count: int) -> list[str]:
    """Which columns were taken as what, what was done with the rows, and what was not used."""
    taken = (
        f"{repr(text) if (text := table.headings[column].text) else f'column {column + 1}'} as {words}"
        for column, words in sorted(table.uses.items())
        if words
    )
    notes = [f"Read {count} results, taking {listing(taken, most=30)}.", *table.notes]
    unused = [i for i in table.filled() if i not in table.uses]
    if unused:
        names = (repr(table.headings[i].text or i + 1) for i in unused)
        notes.append(f"Not used: {counted('column', names)}.")
    if marks := table.marks():
        rows = counted("row", (table.rows[i].number for i in sorted(marks)))
        notes.append(f"The footnote marks in {rows} are passed over.")
    return notes + _texts(table)


def _texts(table: Table) -> list[str]:
    """Comments are quoted only if they hold a result or speak of the uncertainties."""
    telling = {r.number for r in remarks_in(table.texts) if r.names_uncertainty or r.coverage.k}
    notes, rows = [], []
    for row in table.texts:
        if (
            row.is_comment
            and any(map(holds_number, row.cells))
            and row.number > 0
            and row.number not in telling
        ):
            notes.append(f"Row {row.number} is skipped as a comment: {row.filled[0]!r}.")
        elif row.number in telling or not row.is_comment:
            rows.append(f"row {row.number}, {quoted(row.text)}")
    if len(notes) > 12:
        notes[12:] = [f"So are {len(notes) - 12:,} more."]
    return notes + [f"Text beside the results: {listing(rows, between='; ')}."] * bool(rows)
