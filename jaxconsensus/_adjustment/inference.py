"""Intervals and tests for the unknowns, by Student's t. With infinite dof that is normal."""

import math

import numpy as np

_LOST = 1e-6  # of a variance, to rounding


def coverage_factor(coverage: float, dof: float) -> float:
    from scipy import special

    tail = (1 - coverage) / 2
    return -float(special.ndtri(tail) if math.isinf(dof) else special.stdtrit(dof, tail))


def two_sided(statistics: np.ndarray, dof: float) -> np.ndarray:
    from scipy import special

    below = -np.abs(statistics)
    return 2 * (special.ndtr(below) if math.isinf(dof) else special.stdtr(dof, below))


def wald_test(statistics: np.ndarray, correlation: np.ndarray, dof: float) -> tuple[float, float]:
    """That some unknowns are all 0: chi-square or F, and its p-value."""
    from scipy import special

    chi2, count = float(statistics @ np.linalg.solve(correlation, statistics)), len(statistics)
    if math.isinf(dof):
        return chi2, float(special.chdtrc(count, chi2))
    return chi2 / count, float(special.fdtrc(count, dof, chi2 / count))


def uncertainties_of(rows: np.ndarray, sizes: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Those of rows @ unknowns, from the unknowns' own."""
    parts = rows * sizes
    units = np.max(np.abs(parts), axis=1, keepdims=True)
    parts = parts / np.where(units > 0, units, 1)
    variances = np.sum(parts @ correlation * parts, axis=1)
    rounding = np.finfo(float).eps * np.sum(np.abs(parts), axis=1) ** 2
    if np.any(rounding > _LOST * variances):
        raise ValueError(
            "this prediction's uncertainty is lost to rounding: measure each numeric column from a "
            "point among the results, as adjust's reference does. Or a restraint may fix it"
        )
    return units[:, 0] * np.sqrt(variances)
