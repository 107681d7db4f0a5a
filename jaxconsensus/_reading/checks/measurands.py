"""Results for several measurands must not be pooled."""

import collections

import numpy as np

from jaxconsensus._measurements.names import listing
from jaxconsensus._reading.checks.sample import Sample
from jaxconsensus._reading.columns import SECTION
from jaxconsensus._reading.messages import ask
from jaxconsensus._reading.selection import groups_in
from jaxconsensus._reading.table import Table
from jaxconsensus._reading.vocabulary import MEASURANDS, OCCASIONS

_FAR_APART = 10  # times the groups' own spreads
_DIFFERENT = 4  # standard errors


def check_one_measurand(table: Table, sample: Sample) -> None:
    labels, label = sample.of(table.labels), table.columns.label
    repeats = len(set(labels)) < len(labels)
    candidates = [
        i for i in table.leftovers() if table.columns.role(i) not in ("include", "exclude")
    ]
    candidates += [label] * (
        label is not None and label not in table.columns.find(table.hints.where)
    )
    if SECTION not in (*table.hints.ignore_columns, *table.hints.where):
        candidates.append(table.section)
    for column in candidates:
        assert column is not None
        is_named = (
            table.headings[column].compact in MEASURANDS
            and not table.hints.columns.get("label")
            or (table.headings[column].compact in MEASURANDS and column != label)
        )
        if not is_named and (column == label or 3 * len(set(table.cells(column))) > 2 * len(table)):
            continue
        groups = sample.of(groups_in(table, column))
        if len(set(groups) - {""}) > 1 and is_named:
            raise _several(table, column, groups, "names several measurands")
        if len(set(groups)) > 1 and (sign := _sign(table, column, sample, labels, groups, repeats)):
            raise _several(table, column, groups, sign)
    if repeats and not sample.are_replicates:
        _check_rounds(table, sample, labels)


def _sign(
    table: Table, column: int, sample: Sample, labels: list[str], groups: list[str], repeats: bool
) -> str | None:
    spreads, errors = _separation(sample, groups)
    share = _share_in_step(labels, groups) if repeats else 0.0
    name = table.headings[column].name
    is_occasion = bool(name) and set(name) <= OCCASIONS
    if spreads > _FAR_APART and (share or not is_occasion):
        return "splits the results into groups that lie far apart"
    is_crossed = share > 0.8 and len(set(zip(labels, groups, strict=True))) == len(labels)
    is_crossed &= not sample.are_replicates and "" not in groups
    if not is_occasion and (is_crossed or (share >= 0.5 and errors > _DIFFERENT)):
        return "changes in step with the labels, which repeat"
    return None


def _share_in_step(labels: list[str], groups: list[str]) -> float:
    """The share of the labels that recur in several groups, each of which has several labels."""
    pairs = set(zip(labels, groups, strict=True))
    sizes = collections.Counter(group for _, group in pairs)
    counts = collections.Counter(label for label, group in pairs if sizes[group] > 1)
    recurring = sum(count > 1 for count in counts.values())
    return recurring / len(set(labels)) if recurring > 1 else 0.0


def _separation(sample: Sample, groups: list[str]) -> tuple[float, float]:
    """The widest gap between neighbouring groups, in their spreads and in standard errors."""
    codes = {group: code for code, group in enumerate(dict.fromkeys(groups))}
    member = np.array([codes[group] for group in groups])
    count = np.bincount(member)
    mean = np.bincount(member, sample.x) / count
    scatter = np.bincount(member, (sample.x - mean[member]) ** 2) / np.maximum(count - 1, 1)
    stated = np.bincount(member, sample.u**2 + sample.x_rounding**2) / count
    order = [code for code in np.argsort(mean) if count[code] > 1]
    if len(order) < 2:
        return 0.0, 0.0
    spread = np.sqrt(np.maximum(scatter, stated))[order]
    gaps, error = np.diff(mean[order]), spread / np.sqrt(count[order])
    in_spreads = gaps / (spread[1:] + spread[:-1])
    return float(np.max(in_spreads)), float(np.max(gaps / np.hypot(error[1:], error[:-1])))


def _check_rounds(table: Table, sample: Sample, labels: list[str]) -> None:
    """With no column to say so, the labels may still start again for a second measurand."""
    seen: collections.Counter[str] = collections.Counter()
    rounds = []
    for label in labels:
        seen[label] += 1
        rounds.append(str(seen[label]))
    is_settled = table.hints.ignore_columns or table.hints.where
    if not is_settled and _separation(sample, rounds)[0] > _FAR_APART:
        problem = f"the labels repeat from {table.place(sample.rows[rounds.index('2')])}, with values far from their first"
        remedy = f"part the measurands with a column, or pool them with --ignore-column {SECTION}"
        raise ask(f"{problem}, as if for several measurands", remedy, "ignore_columns=")
    repeated = listing(repr(label) for label, count in seen.items() if count > 1)
    table.notes.append(f"More than one result is labelled {repeated}; each counts in full.")


def _several(table: Table, column: int, groups: list[str], sign: str) -> ValueError:
    names, title = list(filter(None, dict.fromkeys(groups))), table.title(column)
    subject = (
        "the table's division into sections" if column == table.section else table.name(column)
    )
    problem = f"{subject} {sign} ({listing(names)})"
    if "measurands" not in sign:
        problem += ", as if for several measurands"
    choice = f"{title}={names[0]}"
    remedy = f"choose one with --where {choice!r}, or pool them with --ignore-column {title!r}"
    return ask(problem, remedy, "where= or ignore_columns=")
