"""The models for correlated results by brute force: every covariance is built and solved in NumPy.

A law takes the stated standard deviation b, and gives nodes for the true one, and their weights.
"""

import itertools

import numpy as np
from scipy import special, stats
from scipy.interpolate import CubicSpline
from scipy.sparse.csgraph import connected_components

_STEP = 0.4
_T = special.expit(np.arange(-14, 14.1, _STEP))  # the trapezoidal rule in the logit
_DT = _STEP * _T * (1 - _T)


def doubted(b):
    return np.append(b, b / _T), np.append(0.5, 0.5 * _DT)


def outliers(b, share=0.038, width=1.37):
    beyond = np.exp(np.arange(-11, 2.1, _STEP))
    z, dz = np.append(width * _T, width + beyond), np.append(width * _DT, _STEP * beyond)
    return np.append(b, width * b / z), np.append(1 - share, share * 2 * stats.norm.pdf(z) * dz)


def bounded(b, bound):
    return b + max(bound - b, 0) * _T, _DT


def laplace(b, tau):
    e = np.exp(np.arange(-13, 4.5, _STEP))
    return np.sqrt(b**2 + tau**2 * e), _STEP * e * np.exp(-e)


def shades(b, taus):
    return np.hypot(b, taus), np.full(len(taus), 1 / len(taus))


def gaussians(x, stated, sigmas):
    """For each row of sigmas: the log density's peak in mu, its place, and its precision."""
    shrink = np.minimum(1, sigmas / np.sqrt(np.diag(stated)))
    v = stated * shrink[:, :, None] * shrink[:, None]
    v[:, range(len(x)), range(len(x))] = sigmas**2
    w = np.linalg.inv(v)
    precision = w.sum(axis=(1, 2))
    centre = w.sum(axis=1) @ x / precision
    d = x - centre[:, None]
    chi2 = np.einsum("ki,kij,kj->k", d, w, d)
    return -(chi2 + np.linalg.slogdet(2 * np.pi * v)[1]) / 2, centre, precision


def likelihood(x, stated, law, mus):
    """`law` takes a result's index and its b."""
    total, labels = np.ones(len(mus)), connected_components(stated != 0)[1]
    for label in set(labels):
        block = np.flatnonzero(labels == label)
        nodes, weights = zip(*(law(i, stated[i, i] ** 0.5) for i in block), strict=True)
        sigmas = np.stack(np.meshgrid(*nodes, indexing="ij"), -1).reshape(-1, len(block))
        weight = np.prod(np.meshgrid(*weights, indexing="ij"), axis=0).ravel()
        peak, centre, precision = gaussians(x[block], stated[np.ix_(block, block)], sigmas)
        total *= [weight @ np.exp(peak - precision * (mu - centre) ** 2 / 2) for mu in mus]
    return total


class Grid:
    """The trapezoidal rule in mu, on a sinh axis."""

    def __init__(self, x, count=241):
        self.t = np.linspace(-9, 9, count)
        self.centre = np.median(x)
        self.mus = self.centre + 0.5 * np.sinh(self.t)
        self.widths = 0.5 * np.cosh(self.t) * (self.t[1] - self.t[0])

    def log_evidence(self, heights):
        return np.log(self.widths @ heights)

    def moments(self, heights):
        p = self.widths * heights / (self.widths @ heights)
        return p @ self.mus, (p @ (self.mus - p @ self.mus) ** 2) ** 0.5

    def quantiles(self, heights, levels):
        below = CubicSpline(self.t, self.widths * heights).antiderivative()
        t = [below.solve(level * below(self.t[-1]), extrapolate=False)[0] for level in levels]
        return self.centre + 0.5 * np.sinh(t)


def half_cauchy(median, step=0.35):
    taus = median * np.exp(np.arange(-12, 9, step))
    return taus, step * taus * stats.halfcauchy.pdf(taus, scale=median)


def mad(x):
    return 1.4826 * np.median(np.abs(x - np.median(x)))


def subset_average(x, c, grid):
    return likelihood(x, c, lambda _, b: doubted(b), grid.mus)


def robust(x, c, grid):
    taus, weights = half_cauchy(0.29 * np.median(np.diag(c) ** 0.5))
    stated = (c + tau**2 * np.eye(len(x)) for tau in taus)
    return weights @ [likelihood(x, each, lambda _, b: outliers(b), grid.mus) for each in stated]


def laplace_effects(x, c, grid):
    taus, weights = half_cauchy(mad(x))
    return weights @ [likelihood(x, c, lambda _, b, t=t: laplace(b, t), grid.mus) for t in taus]


def mixture(x, c, grid):
    """Every assignment to the two clusters, at every pair of shades."""
    u = np.diag(c) ** 0.5
    (first, p), (second, q) = half_cauchy(np.median(u)), half_cauchy(mad(x))
    pairs, weights = np.stack(np.meshgrid(first, second), -1).reshape(-1, 2), np.outer(q, p).ravel()
    heights = 0
    for clusters in itertools.product([0, 1], repeat=len(x)):
        peak, centre, precision = gaussians(x, c, np.hypot(u, pairs[:, clusters]))
        heights += np.exp(peak - precision * (grid.mus[:, None] - centre) ** 2 / 2) @ weights
    return heights / 2 ** len(x)


def fixed_effects_average(x, c, grid):
    subsets = list(map(list, itertools.combinations(range(len(x)), len(x) // 2 + 1)))
    residuals = x - grid.mus[:, None]
    each = [stats.multivariate_normal(cov=c[np.ix_(s, s)]).pdf(residuals[:, s]) for s in subsets]
    return np.mean(each, axis=0)


def variance_model_average(x, c, grid):
    """Gauss's rule in lambda between its kinks, and in its logarithm beyond them."""
    u, residuals = np.diag(c) ** 0.5, x - grid.mus[:, None]
    u0, (nodes, weights) = np.median(u), np.polynomial.legendre.leggauss(6)
    ends = np.unique(np.concatenate([[0, 1], u / u0, 1.5 ** np.arange(-6, 22)]))
    lams = (ends[:-1, None] + np.diff(ends)[:, None] * (nodes + 1) / 2).ravel()

    def at(lam):
        covariances = lam**2 * c, c + (lam * u0) ** 2 * np.eye(len(x))
        normal = sum(stats.multivariate_normal(cov=v).pdf(residuals) for v in covariances)
        laws = lambda _, b: bounded(b, lam * b), lambda _, b: bounded(b, lam * u0)
        return (normal + sum(likelihood(x, c, law, grid.mus) for law in laws)) / 4

    return (np.diff(ends)[:, None] * weights / 2).ravel() @ [at(lam) for lam in lams]
