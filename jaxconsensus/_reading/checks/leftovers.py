"""Columns that were not used. Most are harmless; these are the signs that one is not."""

import numpy as np

from jaxconsensus._reading.checks.sample import Sample
from jaxconsensus._reading.headings import ERRORS
from jaxconsensus._reading.messages import ask_or_ignore
from jaxconsensus._reading.statements import Statement
from jaxconsensus._reading.table import Table
from jaxconsensus._reading.vocabulary import ADJUSTMENTS, ASIDES, CHOICES, NO, YES

_OUTLYING = 5  # times the scatter and the uncertainty together


def check_leftovers(table: Table, sample: Sample, errors: Statement) -> None:
    for column in table.leftovers():
        found = _as_a_choice(table, sample, column)
        if not found and table.columns.is_numeric(column):
            found = _by_role(table, sample, errors, column) or _by_numbers(
                table, sample, errors, column
            )
        if found:
            problem, *roles = found
            raise ask_or_ignore(f"{table.name(column)} {problem}", table.title(column), *roles)


def _as_a_choice(table: Table, sample: Sample, column: int) -> tuple[str, ...] | None:
    """A column of yes and no that may say which results count."""
    cells = table.cells(column)
    if len(set(cells)) > 6:
        return None
    words = [word.lower() for word in sample.of(table.words(column))]
    if not set(words) <= YES | NO | {"", "*", "-"}:
        return None
    yes = np.array([word in YES or word == "*" for word in words])
    if np.all(yes) or not np.any(yes):
        return None
    name = table.headings[column].name
    is_a_choice = not CHOICES.isdisjoint(name)
    if not is_a_choice and not set(name) & ASIDES and not sample.are_replicates:
        labels = np.array(sample.of(table.labels))
        is_a_choice = any(
            _picks_one_each(labels, side) or _leaves_outliers(sample, side) for side in (yes, ~yes)
        )
    return ("may say which results count", "include", "exclude") if is_a_choice else None


def _picks_one_each(labels: np.ndarray, side: np.ndarray) -> bool:
    """Whether several labels repeat, and this side holds just one result of every label."""
    distinct = len(set(labels))
    return len(labels) - distinct > 1 and np.sum(side) == len(set(labels[side])) == distinct


def _leaves_outliers(sample: Sample, side: np.ndarray) -> bool:
    if np.sum(side) < max(3, len(side) / 2):
        return False
    spread = max(np.std(sample.x[side], ddof=1), np.median(sample.u[side]))
    distances = np.abs(sample.x[~side] - np.mean(sample.x[side]))
    return bool(np.all(distances > _OUTLYING * np.hypot(spread, sample.u[~side])))


def _by_role(
    table: Table, sample: Sample, errors: Statement, column: int
) -> tuple[str, ...] | None:
    heading, numbers = table.headings[column], sample.numbers(table, column)
    could_be_expanded = not (errors.factor or errors.heading.is_standard or errors.dof is not None)
    if heading.role == "k" and could_be_expanded and np.any((numbers > 1) & (numbers < 70)):
        return f"gives coverage factors, which may apply to {table.name(errors.column)}", "k"
    if heading.role == "level" and could_be_expanded and not np.all(np.abs(numbers % 68) < 1):
        if "level" not in table.uses.values() and not table.columns.all("lower", "interval"):
            return (
                f"gives a level of confidence: if it is that of {table.name(errors.column)}, add --k; if not",
            )
    if heading.role in ("minus", "plus") and not table.columns.named.intersection(errors.uses):
        return "gives an error on one side only", "minus", "plus"
    if (
        heading.role is None
        and heading.compact in ADJUSTMENTS
        and np.any(numbers[np.isfinite(numbers)] != (heading.compact in _FACTORS))
    ):
        return ("may change the values or tie them together, and would not be applied",)
    if heading.role == "sd" and (count := table.columns.all("count")) and errors.dof is None:
        of_mean = (numbers - table.figures(column).rounding()[sample.rows]) / np.sqrt(
            sample.numbers(table, count[0])
        )
        is_plain = not (
            heading.unit or heading.subject or heading.says("relative") or table.hints.ratio
        )
        if is_plain and 2 * np.sum(of_mean > 1.5 * (sample.u + sample.u_rounding)) > len(sample):
            return (
                f"with {table.name(count[0])} implies a larger uncertainty than {table.name(errors.column)} gives",
                "sd",
            )
    return None


_FACTORS = ("multiplier", "factor", "scale", "scalefactor", "correctionfactor")


def _by_numbers(
    table: Table, sample: Sample, errors: Statement, column: int
) -> tuple[str, ...] | None:
    """What a column may be whose heading is not understood."""
    heading = table.headings[column]
    if heading.role is not None or not ASIDES.isdisjoint(heading.name):
        return None
    numbers = sample.numbers(table, column)
    known = np.isfinite(numbers)
    numbers, u = numbers[known], sample.u[known]
    if not len(numbers) or np.any(numbers < 0):
        return None
    is_whole = bool(np.all(numbers == np.round(numbers)))
    if sample.are_replicates:
        return None if is_whole else ("may be the uncertainty", "uncertainty")
    if errors.heading.role == "sd" and errors.dof is None and is_whole and np.all(numbers >= 2):
        if not table.columns.counts_rows(column) and np.max(numbers) < 1800:
            return f"may count the replicates behind {table.name(errors.column)}", "count"
    own = [i for i in errors.uses if table.columns.role(i) in (*ERRORS, "value")]
    beside = column == max(own, default=-2) + 1
    if not (errors.factor or errors.heading.is_standard):
        usual = np.all((numbers >= 1) & (numbers <= 4.4)) and 2 * np.sum(
            np.abs(numbers - 2) <= 0.05
        ) >= len(numbers)
        if usual and (beside or not is_whole):
            return "looks like a coverage factor", "k"
    if table.columns.named.intersection(errors.uses) and errors.heading.role != "part":
        return None
    rounding = table.figures(column).rounding()[sample.rows][known]
    if (
        len(set(u)) > 2
        and np.all(np.abs(2 * numbers - u) <= 2 * rounding + sample.u_rounding[known])
        and np.all(rounding < numbers / 10)
    ):
        return (
            f"is half of {table.name(errors.column)}, and may be the standard uncertainty",
            "uncertainty",
        )
    if (
        (beside or column == min(own, default=-2) - 1)
        and errors.heading.role != "variance"
        and errors.dof is None
    ):
        written = table.figures(errors.column)
        last_digit = np.min(
            (
                written.rounding("plus")
                if errors.column in table.columns.all("value")
                else written.rounding()
            )[sample.rows]
        )
        is_alike = np.isclose(np.min(rounding), last_digit, atol=0) or max(
            np.min(rounding), last_digit
        ) < 1e-5 * np.min(u)
        if (
            is_alike
            and not errors.heading.says("total", "se")
            and np.all((numbers > u / 10) & (numbers < 10 * u))
        ):
            if not table.columns.counts_rows(column):
                return (
                    f"stands beside {table.name(errors.column)} and is as large, so it may be a part of the uncertainty",
                    "part",
                )
    return None
