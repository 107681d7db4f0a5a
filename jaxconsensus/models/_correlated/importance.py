"""Likelihoods and evidences where the blocks are large, by importance sampling.

Each point draws the truths `in_turn`. For an evidence, mu and the parameters come from broad
kernels about some of the chains' draws. The derivatives are estimates from the same points.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp

from jaxconsensus._numerics.derivatives import with_derivative_of
from jaxconsensus._numerics.guards import masked_sum
from jaxconsensus._numerics.linear import invert
from jaxconsensus._numerics.monte_carlo import each_draw
from jaxconsensus.models._correlated.chains import Draws, Target, span_of, target_of
from jaxconsensus.models._correlated.families import Known
from jaxconsensus.models._correlated.lattice import Picks
from jaxconsensus.models._correlated.proposals import Kernel
from jaxconsensus.models._data import Data
from jaxconsensus.models._laws.free_biases import log_subsets
from jaxconsensus.models._laws.law import Density

_POINTS, _AT_ONCE = 16_384, 32
_KERNELS = 64

#: From some uniform numbers: a position, the residuals, and the log density of choosing them.
Proposal = Callable[[Array], tuple[Array, Array, Array]]


def _log_mean_weight(
    target: Target,
    proposal: Proposal,
    size: int,
    log_density: Callable[[Array, Picks], Array],
    key: Array,
    resolution: float,
) -> tuple[Array, Array]:
    """And its standard error. The proposal takes `size` numbers; `log_density` gives the slopes."""
    fixed, data = lax.stop_gradient(target), target.data
    centre, n = fixed.family.centre(fixed.data), len(data.x)
    dimensions, edge = fixed.lattice(centre).dimensions, jnp.finfo(data.x.dtype).eps

    def point(key: Array) -> tuple[Array, Array, Picks]:
        shape = (size + (dimensions + 1) * n,)
        numbers = jax.random.uniform(key, shape, data.x.dtype, edge, 1 - edge)
        position, residuals, log_chance = proposal(numbers[:size])
        uniform, offsets = numbers[size : size + n], numbers[size + n :].reshape(-1, n)
        free = jnp.full(n, -1, jnp.int32)
        cells, log_weight = fixed.in_turn(position, residuals, offsets, uniform, free)
        return log_weight - log_chance, position, Picks(cells, offsets)

    rows = math.ceil(_POINTS * resolution / _AT_ONCE)
    logs, *points = each_draw(point, jax.random.split(key, (rows, _AT_ONCE)))
    logs = jnp.where(jnp.isnan(logs), -jnp.inf, logs)
    shares = jax.nn.softmax(logs.ravel())
    error = jnp.sqrt(jnp.sum((shares - 1 / logs.size) ** 2))
    logs = with_derivative_of(logs, lambda: each_draw(lambda at: log_density(*at), points))
    law = target.family.some_law(data)
    constant = masked_sum(data.cast(law.log_total_of_parts(data.u)), data.mask)
    if law.quota is not None:
        constant += log_subsets(data.n, law.quota)
    return logsumexp(logs) - math.log(logs.size) - constant, error


def log_likelihood_by_sampling(data: Data, law: Density, resolution: float) -> tuple[Array, Array]:
    """And its standard error. The data's values are the residuals."""
    target = target_of(data, Known(law))._replace(span=span_of(data, data.x))

    def log_density(position: Array, picks: Picks) -> Array:
        truths = target.lattice(position).at(picks)
        inverse, z = (
            invert(truths.correlation(data.correlation_in_use())),
            truths.standardised(data.x),
        )
        return jnp.sum(truths.log_peak) - (inverse.log_determinant + z @ inverse.matrix @ z) / 2

    def proposal(_: Array) -> tuple[Array, Array, Array]:
        return data.cast([]), lax.stop_gradient(data.x), data.cast(0)

    return _log_mean_weight(target, proposal, 0, log_density, jax.random.key(0), resolution)


def log_evidence_from(
    target: Target, draws: Draws, key: Array, resolution: float
) -> tuple[Array, Array]:
    """And its standard error. The kernels are Student's t with 2 degrees of freedom in mu."""
    positions = lax.collapse(draws.positions, 0, 2)
    some = jnp.linspace(0, len(positions) - 1, _KERNELS).astype(int)
    means, widths = draws.mean.ravel()[some], draws.sd.ravel()[some]
    # The more parameters there are, the more the kernels merge into one.
    blur = min(1, 0.45 * math.sqrt(positions.shape[1]))
    middle, scales = jnp.mean(positions, axis=0), 0.65 * blur * jnp.std(positions, axis=0)
    centres = middle + math.sqrt(1 - blur**2) * (positions[some] - middle)

    def proposal(uniform: Array) -> tuple[Array, Array, Array]:
        index, p = (uniform[0] * _KERNELS).astype(int), uniform[1]
        mu = means[index] + widths[index] * (2 * p - 1) * lax.rsqrt(2 * p * (1 - p))
        position = Kernel(centres[index], scales).at(*jnp.split(uniform[2:], 2))
        of_position = jnp.prod(Kernel(centres, scales).density(position), axis=1)
        of_mu = lax.rsqrt(2 + ((mu - means) / widths) ** 2) ** 3 / widths
        return (
            position,
            lax.stop_gradient(target.data.x) - mu,
            jnp.log(jnp.mean(of_position * of_mu)),
        )

    def log_density(position: Array, picks: Picks) -> Array:
        return target.given(position, picks)[0]

    return _log_mean_weight(target, proposal, 2 + 2 * len(middle), log_density, key, resolution)
