"""The mixture of two shades by quadrature: adaptive in mu, and on one `ShadeGrid` for both shades.

At each mu, a result's density is computed once for each node. The likelihood of a pair of nodes is
then a product of sums, with no exponential in it, and is the same in either order. So only the
tiles of pairs on and below the diagonal are visited.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxconsensus._numerics.elementary import log, sum_of_logs
from jaxconsensus._numerics.guards import in_any_row, stored
from jaxconsensus._numerics.quadrature import NOTHING, over_panels
from jaxconsensus._numerics.special import LOG_ROOT_2PI
from jaxconsensus.models._data import Data
from jaxconsensus.models._marginal import Marginal, concavity_of_scale_mixture, over_location
from jaxconsensus.models._shade_grid import ERROR, TILE, ShadeGrid

T = TypeVar("T")


class Shades(NamedTuple):
    grid: ShadeGrid
    priors: Array  # The probability of each node, for each of the two shades.

    def orders(self, row: Array, column: Array) -> Array:
        """The priors of a tile's pairs if the row's node is the first shade, and if the second."""
        rows, columns = _tile(self.priors, row), _tile(self.priors, column)
        return rows[:, :, None] * columns[::-1, None, :] / jnp.where(row == column, 2, 1)

    def over_tiles(self, visit: Callable[[T, Array, Array], T], start: T) -> T:
        """Pass a state through `visit(state, row, column)` for each tile that is in use."""

        @jax.checkpoint
        def step(state: T, tile: tuple[Array, Array]) -> tuple[T, None]:
            used = in_any_row(self.grid.used[tile[0] * TILE])
            return lax.cond(used, visit, lambda state, *_: state, state, *tile), None

        return lax.scan(step, start, np.tril_indices(len(self.grid.used) // TILE))[0]


def _tile(by_node: Array, index: Array) -> Array:
    return lax.dynamic_slice_in_dim(by_node, index * TILE, TILE, axis=-1)


def _add_to_tile(by_node: Array, index: Array, more: Array) -> Array:
    here = jnp.arange(by_node.shape[-1] // TILE) == index
    return by_node + jnp.where(here[:, None], more[..., None, :], 0).reshape(by_node.shape)


def _densities(data: Data, taus: Array, residuals: Array) -> tuple[Array, Array]:
    """Half the densities by result and node, and the factor that keeps each result's below 1.

    A masked result has halves, which add up to 1 and share it equally between the clusters.
    """
    best = lax.stop_gradient(jnp.where(data.mask, jnp.maximum(jnp.abs(residuals), data.u), 1))
    precision = jnp.where(data.mask[:, None], 1 / (data.u[:, None] ** 2 + taus**2), 1)
    precision, heights = stored((precision, jnp.sqrt(precision) / 2))
    best, squares = stored((best, jnp.where(data.mask, -(residuals**2) / 2, 0)))
    return stored(best[:, None] * heights * jnp.exp(squares[:, None] * precision)), best


def _log_factor(data: Data, best: Array) -> Array:
    return -sum_of_logs(best) - jnp.sum(data.mask, dtype=best.dtype) * LOG_ROOT_2PI


def _products(rows: Array, columns: Array) -> tuple[Array, Array, Array]:
    """A tile's likelihoods, those times the row's cluster's expected lead in size, and a log scale.

    Both products grow together, as a function and its derivative do.
    """

    def of_few(rows: Array, columns: Array) -> tuple[Array, Array]:
        product, members = rows[0, :, None] + columns[0], rows[0, :, None]
        for row, column in zip(rows[1:, :, None], columns[1:], strict=True):
            product, members = product * (row + column), members * (row + column) + product * row
        product = stored(product)
        return product, stored(2 * members - len(rows) * product)

    # So few factors cannot underflow where it matters.
    few = 24 if rows.dtype == np.float64 else 3
    if len(rows) <= few:
        return *of_few(*stored((rows, columns))), jnp.zeros((), rows.dtype)

    def of_group(totals: tuple[Array, Array], group: tuple[Array, Array]) -> tuple[tuple, None]:
        product, lead = of_few(*group)
        positive = product > jnp.finfo(product.dtype).tiny ** 0.4
        product = jnp.where(positive, product, 1)
        logs = jnp.where(positive, log(product), NOTHING)
        return (totals[0] + logs, totals[1] + lead / product), None

    def in_groups(densities: Array) -> Array:
        size = few * 2 // 3
        padded = jnp.pad(densities, ((0, -len(rows) % size), (0, 0)), constant_values=0.5)
        return padded.reshape(-1, size, TILE)

    zeros = jnp.zeros((TILE, TILE), rows.dtype)
    (logs, lead), _ = lax.scan(of_group, (zeros, zeros), (in_groups(rows), in_groups(columns)))
    top = lax.stop_gradient(jnp.max(logs))
    return jnp.exp(logs - top), jnp.exp(logs - top) * lead, top


def _log_likelihood(data: Data, shades: Shades, residuals: Array) -> tuple[Array, Array]:
    """With the shades integrated out; and each node's chance of being a random result's shade."""
    densities, best = _densities(data, shades.grid.taus, residuals)

    def add(state: tuple[Array, Array], row: Array, column: Array) -> tuple[Array, Array]:
        product, lead, scale = _products(_tile(densities, row), _tile(densities, column))
        prior = stored(jnp.sum(shades.orders(row, column), axis=0) / 2)
        top = jnp.maximum(state[0], scale)
        earlier, later = stored(jnp.exp(jnp.stack([state[0], scale]) - top))
        in_row = jnp.sum(prior * (product + lead * (1 / data.n)), axis=1)
        in_column = jnp.sum(prior * (product - lead * (1 / data.n)), axis=0)
        by_node = _add_to_tile(earlier * state[1], row, later * in_row)
        return top, _add_to_tile(by_node, column, later * in_column)

    scale, by_node = shades.over_tiles(add, (data.cast(NOTHING), jnp.zeros_like(densities[0])))
    found = jnp.sum(by_node) > jnp.finfo(scale.dtype).tiny ** 0.4
    total = jnp.where(found, jnp.sum(by_node), 1)
    log_likelihood = jnp.where(found, scale + log(total) + _log_factor(data, best), NOTHING)
    return log_likelihood, jnp.maximum(by_node, 0) / total


def over_mu(data: Data, shades: Shades, resolution: float) -> Marginal:
    """The grid's extra is the distribution, over the nodes, of a random result's shade."""
    marginal = over_location(_log_likelihood, concavity_of_scale_mixture, data, shades, resolution)
    error = marginal.grid.error + jnp.where(shades.grid.complete, ERROR, jnp.inf)
    return marginal._replace(grid=marginal.grid._replace(error=error))


class Clusters(NamedTuple):
    """Posterior probabilities and means. f is a result's density given mu and both shades."""

    shades: Array  # by shade and node
    members: Array  # The chance that a result is in a cluster whose shade is at a node.
    inverse: Array  # The mean of 1 / f for each result.
    inverse_square: Array


def clusters(data: Data, shades: Shades, mu: Marginal) -> Clusters:
    """A second pass over the same nodes, which keeps the results apart."""
    grid, count = mu.grid, len(shades.grid.used)
    log_weights = grid.log_weights + mu.axis.log_slope(grid.nodes) - grid.log_integral
    nodes = jnp.stack([mu.points, log_weights], axis=-1)

    def add(sums: Clusters, row: Array, column: Array) -> Clusters:
        taus = jnp.append(_tile(shades.grid.taus, row), _tile(shades.grid.taus, column))
        orders = shades.orders(row, column)

        def at(node: Array) -> tuple[Array, ...]:
            densities, best = _densities(data, taus, data.x - node[0])
            rows, columns = densities[:, :TILE], densities[:, TILE:]
            product, _, scale = _products(rows, columns)
            chances = orders * product * jnp.exp(node[1] + scale + _log_factor(data, best))
            both = rows[:, :, None] + columns[:, None]
            inverse = stored(1 / jnp.maximum(both, jnp.finfo(both.dtype).tiny ** 0.4))
            weighted, factor = jnp.sum(chances, axis=0) * inverse, best * math.exp(LOG_ROOT_2PI)
            return (
                jnp.sum(chances, axis=2),
                jnp.sum(chances[::-1], axis=1),
                rows * jnp.sum(chances[:, None] * inverse, axis=3),
                columns * jnp.sum(chances[::-1, None] * inverse, axis=2),
                factor * jnp.sum(weighted, axis=(1, 2)),
                factor**2 * jnp.sum(weighted * inverse, axis=(1, 2)),
            )

        def of_panel(nodes: Array) -> list[Array]:
            return [jnp.sum(part, axis=0) for part in jax.vmap(at)(nodes)]

        parts = [jnp.sum(p, axis=0) for p in over_panels(of_panel, nodes, grid.upper > grid.lower)]
        return Clusters(
            _add_to_tile(_add_to_tile(sums.shades, row, parts[0]), column, parts[1]),
            _add_to_tile(_add_to_tile(sums.members, row, parts[2]), column, parts[3]),
            sums.inverse + parts[4],
            sums.inverse_square + parts[5],
        )

    zeros = jnp.zeros((2, len(data.x), count), data.x.dtype)
    return shades.over_tiles(add, Clusters(zeros[:, 0], zeros, 0 * data.x, 0 * data.x))


def draw_shades(key: Array, data: Data, shades: Shades, residuals: Array) -> Array:
    """Both shades given mu, in either order, by the Gumbel-max trick."""
    densities, _ = _densities(data, shades.grid.taus, residuals)

    def challenge(best: tuple[Array, Array], row: Array, column: Array) -> tuple[Array, Array]:
        product, _, scale = _products(_tile(densities, row), _tile(densities, column))
        noise = jax.random.gumbel(
            jax.random.fold_in(jax.random.fold_in(key, row), column), product.shape
        )
        scores = log(jnp.sum(shades.orders(row, column), axis=0) * product) + scale + noise
        pair = TILE * jnp.stack([row, column]) + jnp.stack(jnp.divmod(jnp.argmax(scores), TILE))
        return jnp.maximum(best[0], jnp.max(scores)), jnp.where(
            jnp.max(scores) > best[0], pair, best[1]
        )

    return shades.grid.taus[
        shades.over_tiles(challenge, (data.cast(-jnp.inf), jnp.zeros(2, int)))[1]
    ]
