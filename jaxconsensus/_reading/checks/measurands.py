"""Results for several measurands must not be pooled."""

import collections
from typing import NamedTuple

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
_MANY = 5  # labels that recur


class _Gap(NamedTuple):
    """The widest gap between the means of neighbouring groups."""

    in_spreads: float = 0.0
    in_errors: float = 0.0


def check_one_measurand(table: Table, sample: Sample) -> None:
    columns, labels = table.columns, sample.of(table.labels)
    settled = columns.find([*table.hints.where, *table.hints.columns.get("label", [])])
    settled |= {*columns.all_keys(), *columns.ignored}
    for column in (i for i in table.filled() if i not in settled):
        if table.headings[column].compact in MEASURANDS:
            groups = sample.of(groups_in(table, column))
            if len(set(groups) - {""}) > 1:
                raise _several(table, column, groups, "names several measurands")

    if "artefact" in columns.keys:  # Its laboratories recur, and its artefacts lie far apart.
        return
    has_sections = SECTION not in (*table.hints.ignore_columns, *table.hints.where)
    for column in table.leftovers() + [table.section] * has_sections:
        if 1 < len(set(table.cells(column))) <= 2 * len(table) / 3:
            groups = sample.of(groups_in(table, column))
            name = set(table.headings[column].name)
            if sign := _sign(sample, labels, groups, is_occasion=bool(name) and name <= OCCASIONS):
                raise _several(table, column, groups, f"{sign}, as if for several measurands")
    if len(set(labels)) < len(labels) and not sample.are_replicates:
        _check_rounds(table, sample, labels)


def _sign(sample: Sample, labels: list[str], groups: list[str], *, is_occasion: bool) -> str | None:
    """Runs, years and methods leave the measurand as it is, so they need more than a pattern."""
    gap, share = _gap(sample, groups), _share_in_step(labels, groups)
    if gap.in_spreads > _FAR_APART and (share or not is_occasion):
        return "splits the results into groups that lie far apart"
    if not share:
        return None
    is_once_each = len(set(zip(labels, groups, strict=True))) == len(labels)
    in_blocks = sum(map(str.__ne__, groups, groups[1:])) == len(set(groups)) - 1
    are_many = share > 0.3 and share * len(set(labels)) >= _MANY
    is_crossed = (is_once_each and (share > 0.8 or are_many)) or (in_blocks and share > 0.6)
    is_crossed &= not (is_occasion or sample.are_replicates or "" in groups)
    if is_crossed or (share >= 0.5 and gap.in_errors > _DIFFERENT):
        return "changes in step with the labels, which repeat"
    return None


def _share_in_step(labels: list[str], groups: list[str]) -> float:
    """The share of the labels that recur in several groups, each of which has several labels."""
    if len(set(labels)) == len(labels):
        return 0.0
    pairs = set(zip(labels, groups, strict=True))
    sizes = collections.Counter(group for _, group in pairs)
    counts = collections.Counter(label for label, group in pairs if sizes[group] > 1)
    recurring = sum(count > 1 for count in counts.values())
    return recurring / len(set(labels)) if recurring > 1 else 0.0


def _gap(sample: Sample, groups: list[str]) -> _Gap:
    """Among the groups that have at least two members, and if those hold most of the rows."""
    codes = {group: code for code, group in enumerate(dict.fromkeys(groups))}
    member = np.array([codes[group] for group in groups])
    count = np.bincount(member)
    mean = np.bincount(member, sample.x) / count
    scatter = np.bincount(member, (sample.x - mean[member]) ** 2) / np.maximum(count - 1, 1)
    stated = np.bincount(member, sample.u**2 + sample.x_rounding**2) / count
    order = np.argsort(mean)
    order = order[count[order] > 1]
    if len(order) < 2 or 2 * np.sum(count[order]) <= len(groups):
        return _Gap()
    spread = np.sqrt(np.maximum(scatter, stated))[order]
    gaps, error = np.diff(mean[order]), spread / np.sqrt(count[order])
    return _Gap(
        in_spreads=np.max(gaps / (spread[1:] + spread[:-1])),
        in_errors=np.max(gaps / np.hypot(error[1:], error[:-1])),
    )


def _check_rounds(table: Table, sample: Sample, labels: list[str]) -> None:
    """With no column to say so, the labels may still start again for a second measurand."""
    seen: collections.Counter[str] = collections.Counter()
    rounds = []
    for label in labels:
        seen[label] += 1
        rounds.append(str(seen[label]))
    is_settled = table.hints.ignore_columns or table.hints.where
    if not is_settled and _gap(sample, rounds).in_spreads > _FAR_APART:
        place = table.place(sample.rows[rounds.index("2")])
        raise ask(
            f"the labels repeat from {place} with distant values, as if for several measurands",
            f"name the measurands in a column, or pool them with --ignore-column {SECTION}",
            "ignore_columns=",
        )
    repeated = listing(repr(label) for label, count in seen.items() if count > 1)
    table.notes.append(f"More than one result is labelled {repeated}; each counts in full.")


def _several(table: Table, column: int, groups: list[str], sign: str) -> ValueError:
    names, title = list(filter(None, dict.fromkeys(groups))), table.title(column)
    subject = "the division into sections" if column == table.section else table.name(column)
    choice = f"{title}={names[0]}"
    remedy = f"choose one with --where {choice!r}, or pool them with --ignore-column {title!r}"
    in_python = "where= or ignore_columns="
    if not table.columns.keys:
        remedy, in_python = f"take each with --by {title!r}, {remedy}", f"by_measurand, {in_python}"
    return ask(f"{subject} {sign} ({listing(names)})", remedy, in_python)
