"""Tests of a sample's shape: whether it is symmetric, and whether it is Gaussian."""

import math
from statistics import NormalDist

import numpy as np
from numpy.polynomial.polynomial import polyval

from jaxconsensus._numerics.seeds import raw_key

_FLIPS = 10_000

# Royston's polynomials (algorithm AS R94), from the constant term up.
_EXTREME_WEIGHTS = (
    (0, 0.221157, -0.147981, -2.071190, 4.434685, -2.706056),
    (0, 0.042981, -0.293762, -1.752461, 5.682633, -3.582633),
)
_MOMENTS_TO_11 = (0.544, -0.39978, 0.025054, -6.714e-4), (1.3822, -0.77857, 0.062767, -0.0020322)
_MOMENTS_FROM_12 = (-1.5861, -0.31082, -0.083751, 0.0038915), (-0.4803, -0.082676, 0.0030302)


def symmetry_p(x: np.ndarray, seed: int) -> float:
    """Miao, Gel and Gastwirth's statistic, against its values under random flips about the mean."""

    def skew(samples: np.ndarray) -> np.ndarray:
        deviations = samples - np.median(samples, axis=-1, keepdims=True)
        return np.abs(np.mean(deviations, -1)) / np.maximum(np.mean(np.abs(deviations), -1), 1e-300)

    random, centred = np.random.default_rng(raw_key(seed)), x - np.mean(x)
    flipped = [skew(centred * random.choice([-1, 1], (_FLIPS // 50, len(x)))) for _ in range(50)]
    return float(np.mean(np.concatenate(flipped) >= skew(centred) - 1e-9))


def normality_p(z: np.ndarray) -> float:
    """Shapiro and Wilk's test, for n >= 3. Past n = 5,000 the p-value is approximate.

    SciPy has the same algorithm, but importing it would take as long as the rest of a command.
    """
    n, ordered = len(z), np.sort(z - np.mean(z))
    if np.ptp(z) == 0:
        return 1.0
    w = min((_shapiro_weights(n) @ ordered) ** 2 / (ordered @ ordered), 1 - 1e-16)
    if n == 3:
        return max(6 / math.pi * math.asin(math.sqrt(w)) - 2, 0.0)
    if n <= 11:
        score = -math.log(0.459 * n - 2.273 - math.log1p(-w))
        mean, log_deviation = (polyval(n, c) for c in _MOMENTS_TO_11)
    else:
        score = math.log1p(-w)
        mean, log_deviation = (polyval(math.log(n), c) for c in _MOMENTS_FROM_12)
    return math.erfc((score - mean) / math.exp(log_deviation) / math.sqrt(2)) / 2


def _shapiro_weights(n: int) -> np.ndarray:
    """Normal scores of unit length, with the outermost one or two pairs corrected."""
    scores = np.array([NormalDist().inv_cdf((i + 0.625) / (n + 0.25)) for i in range(n)])
    weights = scores / np.linalg.norm(scores)
    if n == 3:
        return weights
    k = 1 if n <= 5 else 2
    ends = weights[::-1][:k] + [polyval(n**-0.5, c) for c in _EXTREME_WEIGHTS[:k]]
    inner = weights[k:-k] * math.sqrt(1 - 2 * ends @ ends) / np.linalg.norm(weights[k:-k])
    return np.concatenate([-ends, inner, ends[::-1]])
