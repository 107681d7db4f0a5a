"""Differences between two methods on the same replicates, where most of the noise cancels."""

import numpy as np

from jaxconsensus._studies.kernel import SUMS

_MEASURED = ("error", "error2", "covered", "width")
#: Over the replicates in which neither method failed. A gap is the method's term less the
#: reference's, and the base is the reference's squared error.
PAIRED_SUMS = (
    "pairs",
    *(f"{name}_gap{power}" for name in _MEASURED for power in ("", "2")),
    *("base", "base2", "base_by_gap"),
)


def paired_sums(own: np.ndarray, reference: np.ndarray) -> list[float]:
    """From the two methods' terms: a row for each replicate, and a column for each of `SUMS`."""
    both = (own + reference)[:, SUMS.index("failed")] == 0
    gaps = dict(zip(SUMS, (own - reference)[both].T, strict=True))
    base = reference[both, SUMS.index("error2")]
    powers = [gaps[name] ** power for name in _MEASURED for power in (1, 2)]
    return [float(np.sum(term)) for term in (both, *powers, base, base**2, base * gaps["error2"])]


def mean_and_error(
    total: np.ndarray, of_squares: np.ndarray, count: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    mean = total / count
    return mean, np.sqrt(np.maximum(of_squares / count - mean**2, 0) / (count - 1))


def differences(sums: dict[str, np.ndarray]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each measure less the reference's, with its standard error."""
    count = sums["pairs"]

    def gap(name: str) -> tuple[np.ndarray, np.ndarray]:
        return mean_and_error(sums[f"{name}_gap"], sums[f"{name}_gap2"], count)

    # To first order the difference of the two roots is the mean of a * gap + b * base.
    own, base = np.sqrt((sums["base"] + sums["error2_gap"]) / count), np.sqrt(sums["base"] / count)
    a, b = 1 / (2 * own), 1 / (2 * own) - 1 / (2 * base)
    _, rmse_error = mean_and_error(
        a * sums["error2_gap"] + b * sums["base"],
        a**2 * sums["error2_gap2"] + 2 * a * b * sums["base_by_gap"] + b**2 * sums["base2"],
        count,
    )
    return {
        "bias": gap("error"),
        "rmse": (own - base, rmse_error),
        "coverage": gap("covered"),
        "width": gap("width"),
    }
