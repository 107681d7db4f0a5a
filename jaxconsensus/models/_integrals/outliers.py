"""A common dark uncertainty, and a few results far off.

    x_i ~ (1 - share) N(mu, s_i**2) + share Cauchy(mu, width s_i),    s_i**2 = u_i**2 + tau**2

mu is flat and tau is half-Cauchy. The integral is adaptive in mu. A Cauchy variate is a normal one
of random scale, so the error bound of a `ShadeGrid` holds for the integral over tau.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxconsensus._numerics.elementary import exp, log, log_sum_and_shares, sum_of_logs
from jaxconsensus._numerics.guards import stored
from jaxconsensus._numerics.quadrature import NOTHING, over_panels
from jaxconsensus._numerics.tangent_rule import Moves, with_tangent_rule
from jaxconsensus.models._data import Data
from jaxconsensus.models._integrals.marginal import (
    Marginal,
    concavity_of_scale_mixture,
    over_location,
)
from jaxconsensus.models._integrals.shade_grid import ShadeGrid, shade_grid, with_error_of

_TILE = 8  # Nodes in tau are used or skipped so many at a time.
_ROOM = 28.0  # e-folds of tau: enough for a result that is 1e10 uncertainties off.


class Outliers(NamedTuple):
    """The model's constants, and the prior on tau's grid."""

    share: Array
    width: Array
    grid: ShadeGrid
    log_prior: Array  # by node


def outlier_model(
    data: Data, share: Array, width: Array, median: Array, resolution: float
) -> Outliers:
    """`median` is that of the prior on tau."""
    fall = jnp.maximum(data.n - 2, 1)  # that of the variance of mu
    room = _ROOM * math.sqrt(min(resolution, 1))  # Even an idle tile costs time.
    grid = shade_grid(data, median[None], resolution, room=room, fall=fall)
    prior = jnp.where(grid.used, grid.prior(median[None])[0], 1)
    return Outliers(share, width, grid, jnp.where(grid.used, log(prior), NOTHING))


class _Tile(NamedTuple):
    """What the densities need, at one mu and a few values of tau. Only the first four can move."""

    residuals: Array
    u: Array
    share: Array
    width: Array
    mask: Array
    taus: Array


class _Terms(NamedTuple):
    """The two terms of each density, by result and tau. A masked result has 1 and 0."""

    normal: Array
    cauchy: Array
    inverse_sd: Array
    squares: Array  # of the residuals, in units of s


def _tile(data: Data, model: Outliers, residuals: Array, taus: Array) -> _Tile:
    return _Tile(residuals, data.u, model.share, model.width, data.mask, taus)


def _terms(tile: _Tile) -> _Terms:
    mask = tile.mask[:, None]
    inverse_sd = jnp.where(mask, lax.rsqrt(tile.u[:, None] ** 2 + tile.taus**2), 0)
    normal_peak = jnp.where(mask, (1 - tile.share) / math.sqrt(2 * math.pi) * inverse_sd, 1)
    cauchy_peak = tile.share / (math.pi * tile.width) * inverse_sd
    inverse_sd, normal_peak, cauchy_peak, flatness = stored(
        (inverse_sd, normal_peak, cauchy_peak, tile.width**-2)
    )
    squares = (tile.residuals[:, None] * inverse_sd) ** 2
    normal, cauchy = normal_peak * exp(-squares / 2), cauchy_peak / (1 + flatness * squares)
    return _Terms(normal, cauchy, inverse_sd, squares)


def _log_likelihoods(tile: _Tile) -> Array:
    terms = _terms(lax.stop_gradient(tile))
    logs = sum_of_logs(stored(terms.normal + terms.cauchy))
    return with_tangent_rule(logs, tile, _change_of_log_likelihoods)


def _change_of_log_likelihoods(_: Array, inputs: list[Array], moves: Moves) -> Array:
    """By its formula, which is quicker than a reverse pass through the terms."""
    tile = _Tile._make(inputs)
    normal, cauchy, inverse_sd, squares = _terms(tile)
    outlier = stored(cauchy / (normal + cauchy))
    cauchy_weight = 2 / (tile.width**2 + squares)
    weight = stored(1 - outlier + outlier * cauchy_weight)
    slopes = (
        -weight * tile.residuals[:, None] * inverse_sd**2,
        (weight * squares - 1) * tile.u[:, None] * inverse_sd**2,
        tile.mask[:, None] * (outlier - tile.share) / (tile.share * (1 - tile.share)),
        outlier * (cauchy_weight * squares - 1) / tile.width,
    )
    changes = [slopes[i] * moves[i][..., None] for i in moves if i < len(slopes)]
    return jnp.sum(sum(changes, jnp.zeros_like(squares)), axis=0)


def _by_tile(function: Callable[..., Array], model: Outliers, *by_node: Array) -> Array:
    """Apply a function to each tile of the nodes in use, and of any arrays that run over them."""
    tiles = [array.reshape(-1, _TILE) for array in (model.grid.taus, *by_node)]
    return over_panels(lambda tile: function(*tile), tiles, model.grid.used[::_TILE])


def log_joint(data: Data, model: Outliers, residuals: Array) -> Array:
    """The log of the likelihood at one mu, times the prior probability, for each node in tau."""

    def log_likelihood(taus: Array) -> Array:
        return _log_likelihoods(_tile(data, model, residuals, taus))

    return stored(model.log_prior + _by_tile(log_likelihood, model).ravel())


def _outlier_chances(data: Data, model: Outliers, residuals: Array) -> Array:
    """Each result's probability of being an outlier, given mu."""

    def weighted_chances(taus: Array, probabilities: Array) -> Array:
        normal, cauchy, _, _ = _terms(_tile(data, model, residuals, taus))
        return jnp.sum(probabilities * cauchy / (normal + cauchy), axis=1)

    _, probabilities = log_sum_and_shares(log_joint(data, model, residuals))
    return jnp.sum(_by_tile(weighted_chances, model, probabilities), axis=0)


def _log_likelihood(data: Data, model: Outliers, residuals: Array) -> tuple[Array, Array]:
    """With tau integrated out; and each node's probability."""
    return log_sum_and_shares(log_joint(data, model, residuals))


def _concavity(data: Data, model: Outliers, nearest: Array, farthest: Array) -> Array:
    """A narrow Cauchy term bends more sharply than the normal one."""
    sharper = jnp.maximum(1, 2 / model.width**2)
    return sharper * concavity_of_scale_mixture(data, model, nearest, farthest)


def over_mu(data: Data, model: Outliers, resolution: float) -> Marginal:
    """The grid's extra is the distribution of tau over its nodes."""
    marginal = over_location(_log_likelihood, _concavity, data, model, resolution)
    return with_error_of(model.grid, marginal)


def outlier_probabilities(data: Data, model: Outliers, mu: Marginal) -> Array:
    return mu.average(lambda point: _outlier_chances(data, model, data.x - point))
