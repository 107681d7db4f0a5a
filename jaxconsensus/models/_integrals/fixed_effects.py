"""Some k results are unbiased, and the rest have free biases (Toman, Fischer and Elster 2012).

A flat prior on its bias removes a result from the likelihood. The mean over the subsets S is then

    p(x | mu) = sum_S prod_(i in S) N(x_i | mu, u_i) / C(n, k),

whose sum is the k-th elementary symmetric polynomial of the n densities.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxconsensus._numerics.accuracy import Accuracy
from jaxconsensus._numerics.elementary import exp
from jaxconsensus._numerics.guards import epsilon, masked_sum, stored
from jaxconsensus._numerics.special import LOG_ROOT_2PI, normal_log_density
from jaxconsensus.models._data import Data
from jaxconsensus.models._integrals.fixed_grid import (
    OnGrid,
    integrated,
    nodes_for,
    over_results,
    parts_of_columns,
)
from jaxconsensus.models._integrals.marginal import Marginal, over_location
from jaxconsensus.models._laws.free_biases import log_subsets

_SAFE_COUNT = 96  # 2**-96 is a normal number in single precision.


def _kth_greatest(values: Array, mask: Array, k: Array) -> Array:
    return -jnp.sort(jnp.where(mask, -values, jnp.inf))[k - 1]


def _log_symmetric_polynomial(logs: Array, mask: Array, k: Array) -> Array:
    """log e_k(exp(logs)), with neither overflow nor a logarithm in the inner loop.

    Toss a coin for each term, with log odds `logs + tilt`. The chance of k heads is e_k up to a
    known factor, and a tilt that makes k heads likely keeps it far from underflow.
    """
    fixed = lax.stop_gradient(logs)
    tilt = -_kth_greatest(fixed, mask, k)
    if len(logs) > _SAFE_COUNT:
        for halving in range(1, 7):
            excess = masked_sum(jax.nn.sigmoid(fixed + tilt), mask) - (k - 0.5).astype(logs.dtype)
            tilt -= jnp.sign(excess) * math.log(2 * len(logs)) / 2**halving
    odds = logs + tilt
    heads = jnp.where(mask, jax.nn.sigmoid(odds), 0)

    def toss(chances: Array, p: Array) -> tuple[Array, None]:
        return chances + p * (jnp.pad(chances[:-1], (1, 0)) - chances), None

    chances, _ = lax.scan(toss, jnp.zeros(len(logs) + 1, logs.dtype).at[0].set(1), heads)
    # The tilt is cancelled by counting, which loses no digits when it is huge.
    # Any threshold would do. This one is clear of the k-th term, whose odds are 0 up to a rounding
    # error that differs between the places where the compiler repeats the expression.
    likely = mask & (odds > 1 + 64 * epsilon(odds) * jnp.abs(tilt))
    surplus = (jnp.sum(likely) - k).astype(logs.dtype)
    rest = masked_sum(jax.nn.softplus(jnp.where(likely, -odds, odds)), mask)
    return jnp.log(chances[k]) + masked_sum(logs, likely) + surplus * tilt + rest


def log_likelihood(data: Data, k: Array, residuals: Array) -> tuple[Array, None]:
    total = _log_symmetric_polynomial(normal_log_density(residuals, data.u), data.mask, k)
    return total - log_subsets(data.n, k), None


def unbiased_given_mu(data: Data, k: Array, mu: Array) -> Array:
    """Each result's probability of being unbiased, if the measurand is mu."""
    logs = normal_log_density(data.x - mu, data.u)
    return jnp.clip(jax.grad(_log_symmetric_polynomial)(logs, data.mask, k), 0, 1)


def count_unbiased(data: Data, unbiased: ArrayLike | None) -> tuple[Array, Array]:
    """k, kept within 1 to n, and whether it was there already."""
    wanted = data.n // 2 + 1 if unbiased is None else data.cast(unbiased)
    k = jnp.clip(wanted, 1, data.n).astype(jnp.int32)
    return k, k == wanted


def over_mu(data: Data, k: Array, resolution: float) -> Marginal:
    def concavity(data: Data, k: Array, nearest: Array, farthest: Array) -> Array:
        # A result is in no subset that matters if k others are sure to fit far better.
        bar = _kth_greatest(normal_log_density(farthest, data.u), data.mask, k) - 40
        return masked_sum(data.u**-2, data.mask & (normal_log_density(nearest, data.u) > bar))

    return over_location(log_likelihood, concavity, data, k, resolution)


def on_grid(data: Data, k: Array, accuracy: Accuracy) -> OnGrid:
    """The densities are multiplied as they are, which needs the range of double precision."""
    nodes = nodes_for(data, accuracy, fall=lambda n: 0.7 * n, fineness=3, may_narrow=False)
    data, u = nodes.data, nodes.data.u[:, None]
    densities = jnp.where(data.mask[:, None], exp(-((nodes.columns() / u) ** 2) / 2) / u, 0)

    def with_result(sums: Array, density: Array) -> Array:
        """Row j sums the subsets of j results. Halving keeps every sum below 1."""
        return (sums + density * jnp.pad(sums[:-1], ((1, 0), (0, 0)))) / 2

    start = jnp.zeros((len(u) + 1, densities.shape[1]), u.dtype).at[0].set(1)
    sums = over_results(with_result, start, stored(densities), at_once=1)
    log_scale = len(u) * math.log(2) - data.cast(k) * LOG_ROOT_2PI - log_subsets(data.n, k)
    concavity = masked_sum(data.u**-2, data.mask)
    return integrated(nodes, parts_of_columns(nodes, sums[k][None], concavity, log_scale))


def log_evidence(data: Data, unbiased: ArrayLike | None, resolution: float) -> Array:
    """In the caller's units. Only the k unbiased results have a density."""
    k, possible = count_unbiased(data, unbiased)
    found = over_mu(data, k, resolution).log_evidence(data._replace(n=data.cast(k)))
    return jnp.where(possible, found, jnp.nan)
