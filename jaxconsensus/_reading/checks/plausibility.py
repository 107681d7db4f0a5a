"""Numbers that cannot well be what they were taken for."""

import math

import numpy as np

from jaxconsensus._numerics.special import chi2_on_host
from jaxconsensus._reading.checks.sample import Sample
from jaxconsensus._reading.messages import ask, ask_for_column
from jaxconsensus._reading.statements import Statement
from jaxconsensus._reading.table import Fault, Faults, Table
from jaxconsensus._reading.values import Values

_CODES = (-99999, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99, 999, 9999, 99999, 999999)
_BOUNDS = {"<", ">", "≤", "≥", "<=", ">=", "<LOD", "<LOQ", "< LOD", "< LOQ"}
_TOO_GOOD = 1e-4  # The chance of so small a chi2, if the uncertainties were as read.
#: The end of a fault that the user can overrule.
UNLESS_KEPT = " (if not, give --keep)"


def check_guessed_value(table: Table, sample: Sample, values: Values, errors: Statement) -> None:
    """A column that no heading names must not look like years, weights or one of the readings."""
    if not table.columns.guessed:
        return
    x, u, name = sample.x, sample.u, table.name(values.column)
    if table.headings[values.column].text:
        if not sample.are_replicates and _are_weights(sample):
            raise ask_for_column(f"{name} looks like the results' weights, not values", "value")
        table.notes.append(f"No heading names the value, so {name} is taken for it.")
    elif len(sample) > 1 and not sample.are_replicates:
        are_years = np.all((x == np.round(x)) & (x >= 1800) & (x <= 2100))
        has_third_column = table.columns.label is None and table.columns.all("dof")
        if are_years and (np.all(u > 1000) or has_third_column):
            raise ask_for_column(f"{name} looks like years, not values", "value")
        if np.all(np.abs(u - x) < 0.3 * x) and np.ptp(x) < 0.3 * np.min(u):
            raise ask(
                f"{table.name(errors.column)} is as large as {name}, as a replicate would be",
                "give --value-column and --uncertainty-column, or a --replicate-column for each",
                "columns=",
            )


def _are_weights(sample: Sample) -> bool:
    """Whether 1 / x rises with u**2 along a line, and x sums to all or is in proportion."""
    x, variances = sample.x, (sample.u / np.max(sample.u)) ** 2
    if np.any(x <= 0) or np.ptp(x) == 0:
        return False
    sums_to_all = min(abs(np.sum(x) - 1), abs(np.sum(x) - 100)) <= np.sum(sample.x_rounding)
    products = x * variances
    in_proportion = np.ptp(products) < 0.1 * np.mean(products) and np.max(x) > 1.5 * np.min(x)
    in_line = np.ptp(variances) > 0 and np.corrcoef(1 / x, variances)[0, 1] > 0.95
    return bool(in_line and (sums_to_all or in_proportion))


def check_last_digits(table: Table, sample: Sample, errors: Statement) -> None:
    """Whole-number uncertainties that dwarf the scatter may count the values' last digits."""
    hints, heading = table.hints, errors.heading
    is_settled = hints.last_digits is not None or hints.ratio or heading.role == "interval"
    if is_settled or heading.says("digits", "relative", "variance") or len(set(sample.u)) < 2:
        return
    are_whole = np.all(table.error_rounding(errors.column)[sample.rows] >= 0.5)
    if not are_whole or np.any(sample.x_rounding >= 0.5):
        return
    if _fits_only_if_smaller(sample, sample.u * 2 * sample.x_rounding):
        raise ask(
            f"the whole numbers in {table.name(errors.column)} dwarf the scatter of the values, "
            "and may count their last digits",
            "choose with --last-digits or --no-last-digits",
            "last_digits=",
        )


def check_per_cent(table: Table, sample: Sample, errors: Statement) -> None:
    """Relative uncertainties with no unit are fractions, unless they look like percentages."""
    heading, column = errors.heading, errors.column
    if not heading.says("relative") or "in parts of" in errors.uses[column]:
        return
    written = table.figures(column)
    if column in table.columns.named or np.any(written.part("is_percent")):
        return
    are_large = heading.says("rsd") and np.median(written.value[sample.rows]) > 0.5
    if are_large or (len(sample) > 1 and _fits_only_if_smaller(sample, sample.u / 100)):
        raise ask(
            f"{table.name(column)} may be in per cent",
            "add (%) to its heading, or name it with --relative-column if it holds fractions",
            "columns=",
        )


def _fits_only_if_smaller(sample: Sample, smaller: np.ndarray) -> bool:
    """Whether the values agree far too well as read, and passably with these uncertainties."""
    half_dof, chi2 = (len(sample) - 1) / 2, chi2_on_host(sample.x, sample.u)
    if not chi2 > 0 or chi2_on_host(sample.x, smaller) > 200 * half_dof:
        return False
    # The first term of the series for the lower tail, which bounds it.
    return half_dof * math.log(chi2 / 2) - math.lgamma(half_dof + 1) < math.log(_TOO_GOOD)


def missing_by_code(table: Table, values: Values, errors: Statement, kept: np.ndarray) -> Faults:
    """Values such as -999 that lie far from all the rest, and rows marked "<" in another column."""
    faults: Faults = {}
    coded = np.isin(values.value, _CODES) & ~kept
    rest = np.isfinite(values.value) & ~coded
    if np.any(coded) and np.sum(rest) >= 2:
        reach = np.ptp(values.value[rest]) + np.max(np.nan_to_num(errors.size[rest]))
        far = np.abs(values.value - np.median(values.value[rest])) > 20 * reach
        for i in np.flatnonzero(coded & far).tolist():
            problem = f"{values.value[i]:g} looks like a code for a missing value{UNLESS_KEPT}"
            faults[i] = Fault(values.column, problem, absent=True)
    for column in table.leftovers():
        cells = table.cells(column)
        if abs(column - values.column) > 2 or _BOUNDS.isdisjoint(cells):
            continue
        for i in (i for i, cell in enumerate(cells) if cell in _BOUNDS and not kept[i]):
            problem = f"{cells[i]!r} marks the value as a bound{UNLESS_KEPT}"
            faults[i] = Fault(column, problem, absent=True)
    return faults
