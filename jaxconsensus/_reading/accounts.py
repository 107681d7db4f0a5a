"""The account of a table: the rows that give no result, and the notes on all that was read."""

import numpy as np

from jaxconsensus._measurements.names import listing
from jaxconsensus._reading.cells import holds_number
from jaxconsensus._reading.checks.plausibility import UNLESS_KEPT
from jaxconsensus._reading.messages import ask, counted, quoted
from jaxconsensus._reading.table import Faults, Table


def usable_rows(table: Table, faults: Faults, included: np.ndarray) -> np.ndarray:
    """A faulty row stops the read, unless it is excluded, masked, or may be skipped as missing."""
    reasons = []
    for i, fault in sorted(faults.items()):
        reasons.append(f"{table.place(i)}, where {fault.problem.removesuffix(UNLESS_KEPT)}")
        if not included[i] or table.is_masked(i) or (fault.absent and table.hints.skip_missing):
            continue
        problem = f"{table.place(i)}, {table.name(fault.column)}: {fault.problem}"
        if not fault.absent:
            raise ValueError(problem)
        label = table.labels[i][:60]
        remedy = f"leave it out with --exclude {label!r}, or all such rows with --skip-missing"
        raise ask(problem, remedy, "exclude= or skip_missing=True")
    if faults:
        table.notes.append(f"Not used: {listing(reasons, between='; ', most=30)}.")
    usable = np.ones(len(table), bool)
    usable[list(faults)] = False
    if not np.any(usable & included):
        raise ValueError("every result is excluded" + " or missing" * bool(faults))
    return usable


def account(table: Table, count: int) -> list[str]:
    """Which columns were taken as what, what was done with the rows, and what was not used."""
    taken = []
    for column, words in sorted(table.uses.items()):
        text = table.headings[column].text
        taken += [f"{repr(text) if text else table.name(column)} as {words}"] * bool(words)
    notes = [f"Read {count} results, taking {listing(taken, most=30)}.", *table.notes]
    if table.hints.ratio:
        notes.append("The values are ratios, and are pooled as their natural logarithms.")
    if unused := [
        repr(table.headings[i].text or i + 1) for i in table.filled() if i not in table.uses
    ]:
        notes.append(f"Not used: {counted('column', unused)}.")
    if marks := table.marks():
        rows = counted("row", (table.rows[i].number for i in sorted(marks)))
        notes.append(f"The footnote marks in {rows} are passed over.")
    return notes + _texts(table)


def _texts(table: Table) -> list[str]:
    """Comments are quoted only if they hold a result or speak of the uncertainties."""
    telling = {r.number for r in table.remarks if r.names_uncertainty or r.coverage.k}
    comments, others = [], []
    for row in table.texts:
        if row.number in telling or not row.is_comment:
            others.append(f"row {row.number}, {quoted(row.text)}")
        elif any(map(holds_number, row.cells)):
            comments.append(f"row {row.number}, {quoted(row.filled[0])}")
    kinds = {"Skipped as comments": comments, "Text beside the results": others}
    return [f"{kind}: {listing(rows, between='; ')}." for kind, rows in kinds.items() if rows]
