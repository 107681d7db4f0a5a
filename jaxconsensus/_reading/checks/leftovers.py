"""Columns of numbers that were not used. Most are harmless; these are the signs that one is not."""

from typing import NamedTuple

import numpy as np

from jaxconsensus._reading.checks.sample import Sample
from jaxconsensus._reading.coverage import LARGEST_FACTOR
from jaxconsensus._reading.headings import ERRORS
from jaxconsensus._reading.messages import ask_or_ignore
from jaxconsensus._reading.qualifiers import ONE_SIGMA_LEVEL
from jaxconsensus._reading.statements import Statement
from jaxconsensus._reading.table import Table
from jaxconsensus._reading.vocabulary import ASIDES, MEANS, MULTIPLIERS, SHIFTS


class _Doubt(NamedTuple):
    """What a column may be, and the role that it would then have."""

    words: str
    role: str | None = None


def check_leftovers(table: Table, sample: Sample, errors: Statement) -> None:
    for column in filter(table.columns.is_numeric, table.leftovers()):
        heading = table.headings[column]
        is_unknown = heading.role is None and ASIDES.isdisjoint(heading.name)
        if not (is_unknown or heading.role in ("k", "level", "count", *ERRORS)):
            continue
        leftover = _Leftover(table, sample, errors, column)
        if not len(leftover.numbers):
            continue
        if doubt := leftover.by_heading() or (is_unknown and leftover.by_numbers()):
            problem, roles = f"{table.name(column)} {doubt.words}", filter(None, [doubt.role])
            raise ask_or_ignore(problem, table.title(column), *roles)


class _Leftover:
    """One column's numbers, beside the uncertainties of the same rows."""

    def __init__(self, table: Table, sample: Sample, errors: Statement, column: int) -> None:
        self.table, self.sample, self.errors, self.column = table, sample, errors, column
        self.heading, self.errors_name = table.headings[column], table.name(errors.column)
        self.is_replaced = bool(table.columns.named.intersection(errors.uses))
        is_settled = errors.factor or errors.heading.is_standard or errors.dof is not None
        self.may_be_expanded = not is_settled

        figures = table.figures(column)
        self.rows = sample.rows[np.isfinite(figures.value[sample.rows])]
        self.numbers, self.rounding = figures.value[self.rows], figures.rounding()[self.rows]
        self.u, self.u_rounding = errors.size[self.rows], errors.rounding[self.rows]
        self.are_whole = bool(np.all(self.numbers == np.round(self.numbers)))

    def by_heading(self) -> _Doubt | None:
        role, name, numbers = self.heading.role, self.heading.compact, self.numbers
        has_factors = np.any((numbers > 1) & (numbers < LARGEST_FACTOR))
        if role == "k" and self.may_be_expanded and has_factors:
            return _Doubt(f"gives coverage factors, which may apply to {self.errors_name}", "k")
        if role == "level" and self.may_be_expanded and self._are_levels_of_the_errors():
            return _Doubt(f"gives a level of confidence, so {self.errors_name} may need --k")
        if role in ("minus", "plus") and not self.is_replaced:
            return _Doubt("gives an error on one side only", role)
        if role == "sd" and self._implies_more():
            return _Doubt(f"and the count imply more uncertainty than {self.errors_name}", "sd")
        is_a_spread = self.errors.heading.compact in ("sigma", "σ", "var", "variance")
        if role == "count" and is_a_spread and self._values_are_means() and not self.is_replaced:
            return _Doubt(f"may count the replicates behind {self.errors_name}", "count")
        shifts = name in SHIFTS and np.any(numbers != 0)
        if shifts or (name in MULTIPLIERS and np.any(numbers != 1)):
            return _Doubt("may change the values or tie them together, and would not be applied")
        return None

    def _values_are_means(self) -> bool:
        headings = (self.table.headings[i] for i in self.table.columns.all("value"))
        return any(own.compact in MEANS for own in headings)

    def _are_levels_of_the_errors(self) -> bool:
        """Whether there are no limits for them to describe, and some are above 68 %."""
        levels = np.where(self.numbers > 1, self.numbers / 100, self.numbers)
        has_limits = self.table.columns.all("lower", "interval")
        return not has_limits and bool(np.any(levels > ONE_SIGMA_LEVEL))

    def _implies_more(self) -> bool:
        """An uncertainty may exceed the standard error of its replicates, but not fall short."""
        heading, counts = self.heading, self.table.columns.all("count")
        in_other_terms = heading.unit or heading.subject or heading.says("relative")
        if not counts or in_other_terms or self.table.hints.ratio:
            return False
        n = self.table.figures(counts[0]).value[self.rows]
        least = (self.numbers - self.rounding) / np.sqrt(n)
        return 2 * np.sum(least > 1.5 * (self.u + self.u_rounding)) > len(least)

    def by_numbers(self) -> _Doubt | None:
        if np.any(self.numbers < 0) or self.table.columns.counts_rows(self.column):
            return None
        if self.sample.are_replicates:
            return None if self.are_whole else _Doubt("may be the uncertainty", "uncertainty")
        if self.errors.dof is not None:  # The uncertainty is that of a mean of replicates.
            return None
        are_counts = self.are_whole and np.all((self.numbers >= 2) & (self.numbers < 1800))
        is_near = self._values_are_means() or abs(self._distance()) == 1
        if self.errors.heading.role == "sd" and are_counts and is_near:
            return _Doubt(f"may count the replicates behind {self.errors_name}", "count")
        if self.may_be_expanded and self._are_coverage_factors():
            return _Doubt("looks like a coverage factor", "k")
        if self.is_replaced:
            return None
        if self._are_halves():
            words = f"is half of {self.errors_name}, so it may be the standard one"
            return _Doubt(words, "uncertainty")
        if self._are_like_a_part():
            words = f"stands beside {self.errors_name}, and is as large: it may be a part of it"
            return _Doubt(words, "part")
        return None

    def _distance(self) -> int:
        """From the uncertainty's columns: 1 if it is next after them, and -1 if next before."""
        own = [i for i in self.errors.uses if self.table.columns.role(i) in (*ERRORS, "value")]
        return self.column - (max(own) if self.column > max(own) else min(own))

    def _are_coverage_factors(self) -> bool:
        in_range = np.all((self.numbers >= 1) & (self.numbers <= 4.4))
        mostly_two = 2 * np.sum(np.abs(self.numbers - 2) <= 0.15) > len(self.numbers)
        return bool(in_range and mostly_two and (self._distance() == 1 or not self.are_whole))

    def _are_halves(self) -> bool:
        within_rounding = np.abs(2 * self.numbers - self.u) <= 2 * self.rounding + self.u_rounding
        is_telling = len(set(self.u)) > 2 and np.all(self.rounding < self.numbers / 5)
        return bool(is_telling and np.all(within_rounding) and self.errors.factor is None)

    def _are_like_a_part(self) -> bool:
        """Next to the uncertainty, within a factor of 10 of it, and written to the same place."""
        heading = self.errors.heading
        is_whole_already = heading.says("total", "se", "variance") or heading.role == "interval"
        is_whole_already |= {"standard", "uncertainty"} <= heading.meanings
        if is_whole_already or abs(self._distance()) != 1:
            return False
        place = np.min(self.rounding)
        errors_place = np.min(self.table.error_rounding(self.errors.column)[self.rows])
        are_unrounded = max(place, errors_place) < 1e-5 * np.min(self.u)
        is_as_large = np.all((self.numbers > self.u / 10) & (self.numbers < 10 * self.u))
        return bool(is_as_large and (are_unrounded or np.isclose(place, errors_place, atol=0)))
