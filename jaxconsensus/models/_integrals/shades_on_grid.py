"""The mixture of two shades on the fixed grid. Each part holds the pairs with one lesser shade."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxconsensus._numerics.accuracy import Accuracy
from jaxconsensus._numerics.elementary import exp, log
from jaxconsensus._numerics.guards import stored
from jaxconsensus._numerics.special import LOG_ROOT_2PI
from jaxconsensus.models._data import Data
from jaxconsensus.models._integrals.fixed_grid import (
    OnGrid,
    integrated,
    nodes_for,
    over_results,
    parts_of_columns,
)
from jaxconsensus.models._integrals.shade_grid import fixed_shade_grid

_BANDS = 3  # The triangle of pairs is covered by so many rectangles.


def two_shades_on_grid(
    data: Data, medians: Array, accuracy: Accuracy
) -> tuple[OnGrid, tuple[Array, Array]]:
    """The integral, and the median of a random result's shade with its error."""
    nodes = nodes_for(data, accuracy, fall=lambda n: n - 2, fineness=2.2)
    data, medians = nodes.data, nodes.data.cast(medians)
    grid = fixed_shade_grid(data, medians, accuracy)
    taus, (first, second) = stored((grid.taus, grid.prior(medians)))
    precisions = stored(jnp.where(data.mask[:, None], 1 / (data.u[:, None] ** 2 + taus**2), 0))
    halves, log_factors = _half_densities(data, nodes.columns(), precisions)
    top = lax.stop_gradient(jnp.max(log_factors[: len(nodes.points)]))
    factors = stored(exp(jnp.minimum(log_factors - top, 60)))
    # Every other node serves for the shades. That adds no more than the nodes' own `roughness`.
    weights = stored((nodes.widths * factors[: len(nodes.widths)])[::2])
    spare = -len(weights) % 8
    fewer = stored(jnp.pad(halves[..., : len(nodes.widths) : 2], ((0, 0), (0, 0), (0, spare))))
    every_other = stored(jnp.zeros_like(factors).at[: len(nodes.widths) : 2].set(weights))
    weights = jnp.pad(weights, (0, spare))
    counted = np.triu(np.ones((len(taus),) * 2), 1) + np.eye(len(taus)) / 2
    priors = (jnp.outer(first, second) + jnp.outer(second, first)) * data.cast(counted)

    columns, by_shade = [], jnp.zeros_like(taus)
    masked = len(data.x) - data.n  # Half of each such result is counted in either shade.
    for band in np.array_split(np.arange(len(taus)), _BANDS):
        lesser, greater = slice(band[0], band[-1] + 1), slice(band[0], None)
        prior = priors[lesser, greater]
        pairs, _ = _pairs(halves[:, lesser], halves[:, greater], prior)
        pairs = stored(pairs)
        columns.append(jnp.sum(pairs, axis=1) * factors)
        _, counts = _pairs(fewer[:, lesser], fewer[:, greater], prior)
        whole = pairs.reshape(-1, len(factors)) @ every_other
        whole = whole.reshape(prior.shape)
        of_lesser = (stored(counts) @ weights - masked / 2 * whole) / data.n
        by_shade = by_shade.at[lesser].add(jnp.sum(of_lesser, axis=1))
        by_shade = by_shade.at[greater].add(jnp.sum(whole - of_lesser, axis=0))

    concavities = jnp.sum(precisions, axis=0)[:, None]
    found = integrated(nodes, parts_of_columns(nodes, jnp.vstack(columns), concavities, top))
    by_shade = jnp.maximum(by_shade, 0)
    return found.with_more_error(2 * grid.error(data.n, by_shade)), grid.checked_median(by_shade)


def _half_densities(data: Data, residuals: Array, precisions: Array) -> tuple[Array, Array]:
    """By result, shade and column, over the most that any shade could give; and the log factors."""
    used, squares = data.mask[:, None], stored(residuals**2 / 2)
    best = lax.stop_gradient(jnp.maximum(2 * squares, data.u[:, None] ** 2))
    log_best = stored(jnp.where(used, lax.stop_gradient(-squares / best) - log(best) / 2, 0))
    log_peaks = stored(log(jnp.where(used, precisions, 1)) / 2 - np.log(2).item())
    logs = log_peaks[:, :, None] - precisions[:, :, None] * squares[:, None] - log_best[:, None]
    return stored(exp(logs)), jnp.sum(log_best, axis=0) - data.n * LOG_ROOT_2PI


def _pairs(lesser: Array, greater: Array, priors: Array) -> tuple[Array, Array]:
    """Each pair's likelihood times its prior; and that times the lesser shade's mean count."""

    def with_result(state: tuple[Array, Array], halves: tuple[Array, Array]) -> tuple[Array, Array]:
        (product, count), low, high = state, halves[0][:, None], halves[1]
        return product * (low + high), count * (low + high) + product * low

    start = jnp.broadcast_to(priors[..., None], (*priors.shape, lesser.shape[-1]))
    return over_results(with_result, (start, jnp.zeros_like(start)), (lesser, greater))
