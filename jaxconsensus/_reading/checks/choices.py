"""A column of yes and no may say which results count."""

import numpy as np

from jaxconsensus._reading.checks.sample import Sample
from jaxconsensus._reading.messages import ask_or_ignore
from jaxconsensus._reading.table import Table
from jaxconsensus._reading.vocabulary import CHOICES, NO, YES

_OUTLYING = 5  # times the scatter and the uncertainty together


def check_named_choices(table: Table, sample: Sample) -> None:
    for column in table.leftovers():
        if _answers(table, sample, column) is None:
            continue
        says_in_or_out = {word.lower() for word in table.words(column)} == {"in", "out"}
        if says_in_or_out or not CHOICES.isdisjoint(table.headings[column].name):
            raise _choice(table, column)


def check_unnamed_choices(table: Table, sample: Sample) -> None:
    """Under any heading, it may pick one result of each laboratory, or set outliers apart."""
    for column in [] if sample.are_replicates else table.leftovers():
        if (yes := _answers(table, sample, column)) is None:
            continue
        labels = np.array(sample.of(table.labels))
        if any(
            _picks_one_each(labels, side) or _leaves_outliers(sample, side) for side in (yes, ~yes)
        ):
            raise _choice(table, column)


def _answers(table: Table, sample: Sample, column: int) -> np.ndarray | None:
    """Which rows say yes, if some do and the rest say no."""
    if len(set(table.cells(column))) > 6:
        return None
    words = [word.lower() for word in sample.of(table.words(column))]
    yes = np.array([word in YES or word == "*" for word in words])
    is_mixed = np.any(yes) and not np.all(yes)
    return yes if is_mixed and set(words) <= YES | NO | {"", "*", "-"} else None


def _picks_one_each(labels: np.ndarray, side: np.ndarray) -> bool:
    distinct = len(set(labels))
    return len(labels) - distinct > 1 and np.sum(side) == len(set(labels[side])) == distinct


def _leaves_outliers(sample: Sample, side: np.ndarray) -> bool:
    if np.sum(side) < max(3, len(side) / 2):
        return False
    spread = max(np.std(sample.x[side], ddof=1), np.median(sample.u[side]))
    distances = np.abs(sample.x[~side] - np.mean(sample.x[side]))
    return bool(np.all(distances > _OUTLYING * np.hypot(spread, sample.u[~side])))


def _choice(table: Table, column: int) -> ValueError:
    problem = f"{table.name(column)} may say which results count"
    return ask_or_ignore(problem, table.title(column), "include", "exclude")
