"""Numbers that cannot well be what they were taken for."""

import math

import numpy as np

from jaxconsensus._reading.checks.sample import Sample
from jaxconsensus._reading.messages import ask, ask_for_column
from jaxconsensus._reading.statements import Statement
from jaxconsensus._reading.table import Fault, Faults, Table
from jaxconsensus._reading.values import Values

_CODES = (-99999, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99, 999, 9999, 99999, 999999)
_TOO_GOOD = 1e-4  # The chance of so small a chi2, if the uncertainties were as read.


def check_guessed_value(table: Table, sample: Sample, values: Values, errors: Statement) -> None:
    """A column that no heading names must not look like years, weights or one of several readings."""
    if not table.columns.guessed or sample.are_replicates or len(sample) < 2:
        return
    x, u, name = sample.x, sample.u, table.name(values.column)
    is_headed = bool(table.headings[values.column].text)
    if np.all((x == np.round(x)) & (x >= 1800) & (x <= 2100)) and (
        np.all(u > 1000)
        or not is_headed
        and len(table.filled()) > 2
        and table.columns.label is None
    ):
        raise ask_for_column(f"{name} looks like years, not values", "value")
    if not is_headed and np.all(np.abs(u - x) < 0.3 * np.abs(x)) and np.ptp(x) < 0.3 * np.min(u):
        problem = f"the table has no headings, and {table.name(errors.column)} is as large as {name}, as a replicate is"
        raise ask(
            problem,
            "name the columns with --value-column and --uncertainty-column, or each with --replicate-column",
            "columns=",
        )
    if is_headed and np.all(x > 0) and _are_weights(sample):
        raise ask_for_column(f"{name} looks like the results' weights, not their values", "value")
    if is_headed:
        table.notes.append(f"No heading names the value, so {name} is taken for it.")


def _are_weights(sample: Sample) -> bool:
    """Whether 1 / x rises with u**2 along a line, and x has the sum or the range of weights."""
    x, variances = sample.x, sample.u**2
    sums_to_all = min(abs(np.sum(x) - 1), abs(np.sum(x) - 100)) <= np.sum(sample.x_rounding)
    if np.ptp(variances) == 0 or np.ptp(x) == 0:
        return False
    in_line = np.corrcoef(1 / x, variances / np.max(variances))[0, 1] > 0.99
    in_proportion = np.ptp(x * variances) < 0.1 * np.mean(x * variances) and np.max(
        x
    ) > 1.5 * np.min(x)
    return bool(in_line and (sums_to_all or in_proportion))


def check_last_digits(table: Table, sample: Sample, errors: Statement) -> None:
    """Whole-number uncertainties that dwarf the scatter may count the values' last digits."""
    if table.hints.last_digits is not None or errors.heading.says("digits", "relative", "variance"):
        return
    if len(set(sample.u[:100])) < 2 or errors.heading.role == "interval" or table.hints.ratio:
        return
    rounding = table.figures(errors.column).rounding(
        "plus" if errors.column in table.columns.all("value") else "value"
    )
    if np.any(rounding[sample.rows] < 0.5) or np.any(sample.x_rounding >= 0.5):
        return
    half_dof = (len(sample) - 1) / 2
    chi2, in_digits = (_chi2(sample.x, u) for u in (sample.u, sample.u * 2 * sample.x_rounding))
    if chi2 > 0 and half_dof * math.log(chi2 / 2) - math.lgamma(half_dof + 1) < math.log(_TOO_GOOD):
        if in_digits < 200 * half_dof:
            problem = f"the whole numbers in {table.name(errors.column)} dwarf the scatter of the values, and may count their last digits"
            raise ask(problem, "choose with --last-digits or --no-last-digits", "last_digits=")


def _chi2(x: np.ndarray, u: np.ndarray) -> float:
    return float(np.sum(((x - np.average(x, weights=(u / u[0]) ** -2)) / u) ** 2))


def missing_by_code(table: Table, values: Values, errors: Statement, kept: np.ndarray) -> Faults:
    """Values such as -999 that lie far from all the rest, and rows marked "<" in another column."""
    faults: Faults = {}
    coded = np.isin(values.value, _CODES) & ~kept
    rest = np.isfinite(values.value) & ~coded
    if np.any(coded) and np.sum(rest) >= 2:
        reach = np.ptp(values.value[rest]) + np.max(np.nan_to_num(errors.size[rest]))
        far = np.abs(values.value - np.median(values.value[rest])) > 20 * reach
        for i in np.flatnonzero(coded & far).tolist():
            problem = (
                f"{values.value[i]:g} looks like a code for a missing value (if not, give --keep)"
            )
            faults[i] = Fault(values.column, problem, True)
    for column in table.leftovers():
        cells = table.cells(column)
        signs = set(cells) & {"<", ">", "≤", "≥", "<=", ">=", "<LOD", "<LOQ", "< LOD", "< LOQ"}
        for i in (
            (i for i, cell in enumerate(cells) if cell in signs and not kept[i]) if signs else ()
        ):
            faults[i] = Fault(
                column, f"{cells[i]!r} marks the value as a bound (if not, give --keep)", True
            )
    return faults
