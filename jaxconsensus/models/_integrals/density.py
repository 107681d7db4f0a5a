"""Independent results with any density, integrated over mu and, if it takes one, over a scale.

    p(x | mu, tau) = prod_i f(x_i - mu, u_i, tau),    p(mu) = 1

The built-in models bound what could hide between two nodes by their formulas. Here the bounds come
from a table of each result's density, and the tails are measured at the ends of the integral.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxconsensus._numerics.derivatives import Explicit, explicit, with_derivative_of
from jaxconsensus._numerics.guards import masked_max, masked_min, masked_sum, stored
from jaxconsensus._numerics.posterior import Pieces, Posterior
from jaxconsensus._numerics.quadrature import (
    NOTHING,
    Grid,
    Sample,
    integrate,
    log_hidden_mass,
    over_panels,
    tail_length,
)
from jaxconsensus.models._data import Data
from jaxconsensus.models._integrals.hierarchical import Prior, log_prior, prior_median
from jaxconsensus.models._integrals.marginal import Axis, Marginal, over_scale

_PANELS = 48
_TABLE_POINTS = 64
_FINEST_STEP = 0.05  # The table's steps are even within this many widths of 0, and then grow.
_LEAST_RESIDUAL = 1e-4  # in u. A formula may be 0 / 0 at zero, and lose its digits beside it.


class Given(NamedTuple):
    """The results, the arrays that the density closes over, and tau in standard units."""

    data: Data
    constants: list[Any]
    tau: Array


class Integral(NamedTuple):
    """The last integral, with all errors in its own, and the posteriors of mu and tau."""

    marginal: Marginal
    of_mu: Posterior
    of_tau: Posterior | None


def _log_densities(density: Explicit, given: Given, residuals: Array) -> Array:
    """In standard units. The last axis runs over the results."""

    def at(given: Given, residuals: Array) -> Array:
        def of_one(residual: Array, u: Array) -> Array:
            lengths = (given.data.scale * length for length in (residual, u, given.tau))
            return density(given.constants, *lengths) + jnp.log(given.data.scale)

        return jnp.vectorize(of_one)(residuals, given.data.u)

    u = lax.stop_gradient(given.data.u)
    least = _LEAST_RESIDUAL * jnp.where(residuals < 0, -u, u)
    too_near = jnp.abs(residuals) < jnp.abs(least)
    residuals += lax.stop_gradient(jnp.where(too_near, least - residuals, 0))
    logs = jnp.maximum(at(*lax.stop_gradient((given, residuals))), NOTHING)

    def where_positive() -> Array:
        """The slope of log(0) would be NaN."""
        safe = jnp.where(logs > NOTHING, residuals, _FINEST_STEP * u)
        return jnp.where(logs > NOTHING, at(given, safe), NOTHING)

    return with_derivative_of(logs, where_positive)


class _Table(NamedTuple):
    """Each result's log density about some values of mu. Cells overlap, and cover the whole axis.

    Attributes:
        concavity: Minus its second derivative.
        rises_up_to: No density rises with mu beyond this, nor falls before `falls_from`.
    """

    lower: Array
    upper: Array
    height: Array
    concavity: Array
    falls_from: Array
    rises_up_to: Array

    def bounds(self, lowest: Array, highest: Array, mask: Array) -> tuple[Array, Array]:
        """The log-likelihood's ceiling on a stretch of mu, and its greatest concavity there."""
        near = (self.upper >= lowest) & (self.lower <= highest)
        ceilings = jnp.max(jnp.where(near, self.height, NOTHING), axis=0)
        concavities = jnp.max(jnp.where(near, self.concavity, 0), axis=0)
        return masked_sum(ceilings, mask), masked_sum(concavities, mask)


def _tabulated(density: Explicit, given: Given, widths: Array) -> _Table:
    data, unit = given.data, _FINEST_STEP * widths
    reach = jnp.arcsinh((jnp.ptp(data.x) + 30 * jnp.max(widths)) / unit)
    offsets = unit * jnp.sinh(jnp.linspace(-reach, reach, _TABLE_POINTS))
    heights, mu = stored(_log_densities(density, given, -offsets)), data.x + offsets
    slopes = jnp.diff(heights, axis=0) / jnp.diff(offsets, axis=0)
    bends = -2 * jnp.diff(slopes, axis=0) / (offsets[2:] - offsets[:-2])
    bends = jnp.where(jnp.minimum(heights[2:], heights[:-2]) > NOTHING, bends, 0)
    beyond = jnp.full_like(mu[:1], jnp.inf)
    return _Table(
        lower=jnp.concatenate([-beyond, mu[:-1]]),
        upper=jnp.concatenate([mu[1:], beyond]),
        height=heights,
        concavity=jnp.concatenate([bends[:1], bends, bends[-1:]]),
        falls_from=jnp.min(masked_min(mu[:-1], data.mask & (slopes < 0))),
        rises_up_to=jnp.max(masked_max(mu[1:], data.mask & (slopes > 0))),
    )


def _over_mu(density: Explicit, given: Given, resolution: float) -> tuple[Marginal, Array]:
    """The integral at one tau, and the order below which the moments of mu exist."""
    fixed = lax.stop_gradient(given)
    data, widths = fixed.data, jnp.hypot(fixed.data.u, fixed.tau)
    table = stored(_tabulated(density, fixed, widths))
    axis = Axis(data.median_x(), jnp.hypot(data.median_u(), fixed.tau))
    first = axis.coordinate(masked_min(data.x - 2 * widths, data.mask))
    last = axis.coordinate(masked_max(data.x + 2 * widths, data.mask))
    tail = data.cast([2, tail_length(data.x)])
    edges = jnp.concatenate([first - tail[::-1], jnp.linspace(first, last, 7), last + tail])

    def integrand(given: Given, t: Array) -> tuple[Sample, Array]:
        mu = stored(axis.point(t))
        logs = _log_densities(density, given, given.data.x - mu[..., None])
        heights = stored(masked_sum(logs, data.mask) + axis.log_slope(t))
        lowest, highest = mu[:, 0], mu[:, -1]
        ceiling, concavity = jax.vmap(table.bounds, (0, 0, None))(lowest, highest, data.mask)
        rises = concavity[:, None] * jnp.diff(mu) ** 2 / 8
        rises += jnp.where(rises > 0.5, jnp.diff(t), 0)  # The axis stretches within a gap too.
        hidden = jnp.minimum(
            log_hidden_mass(t, heights, rises), ceiling + jnp.log(highest - lowest)
        )
        may_peak = (highest > table.falls_from) & (lowest < table.rises_up_to)
        return Sample(heights, mu, jnp.zeros_like(mu)), jnp.where(may_peak, hidden, NOTHING)

    grid = integrate(integrand, given, edges, _PANELS, resolution)
    left, right = _tail(grid, side=-1), _tail(grid, side=1)
    is_number = jnp.all((table.height < jnp.inf) | ~data.mask)
    logs = grid.sample.log_value + jnp.where(is_number, 0, jnp.nan)
    grid = grid._replace(
        sample=grid.sample._replace(log_value=logs), error=grid.error + left.lost + right.lost
    )
    return Marginal(grid, axis), jnp.minimum(left.power, right.power)


class _Tail(NamedTuple):
    """The orders below which the moments of the variable and of mu exist, and the error left."""

    power: Array
    power_of_mu: Array
    lost: Array


def _tail(grid: Grid, side: int) -> _Tail:
    """From the outermost nodes, where a power law is a straight line."""
    grid = lax.stop_gradient(grid)
    panel = jnp.argmax(jnp.where(grid.upper > grid.lower, side * grid.upper, -jnp.inf))
    inner, outer = (-6, -1) if side > 0 else (5, 0)
    t, (logs, means, variances, _) = side * grid.nodes[panel], grid.sample
    mean, variance = _moments(grid)
    squares = (means[panel] - mean) ** 2 + variances[panel]

    def slope(values: Array) -> Array:
        return jnp.round((values[outer] - values[inner]) / (t[outer] - t[inner]), 2)

    power = jnp.where(logs[panel, outer] > NOTHING / 2, slope(-logs[panel]), jnp.inf)
    growth = jnp.where(power < jnp.inf, jnp.maximum(slope(jnp.log(squares) / 2), 0), 0)
    share = jnp.exp(logs[panel, outer] - grid.log_integral)
    beyond = jnp.where(
        power > 2 * growth, (1 + squares[outer] / variance) / (power - 2 * growth), 1 / power
    )
    power_of_mu = jnp.where(power > 0, power / growth, 0)
    return _Tail(power, power_of_mu, jnp.where((power > 0) & (share > 0), share * beyond, 0))


def _moments(grid: Grid) -> tuple[Array, Array]:
    shares, sample = grid.probabilities, grid.sample
    mean = jnp.sum(shares * sample.mean)
    return mean, jnp.sum(shares * ((sample.mean - mean) ** 2 + sample.variance))


def over_mu(log_density: Callable[..., Array], data: Data, resolution: float) -> Integral:
    """For `log_density(residual, u)`."""
    zero = data.cast(0)
    density, constants = explicit(lambda r, u, _: log_density(r, u), zero, zero, zero)
    marginal, power = _over_mu(density, Given(data, constants, zero), resolution)
    return Integral(marginal, marginal.posterior(data.origin, data.scale, power), None)


class _Slice(NamedTuple):
    """The integral over mu at one tau, times the prior."""

    log_value: Array
    mean: Array
    variance: Array
    error: Array
    power: Array
    pieces: Pieces


def over_mu_and_tau(
    log_density: Callable[..., Array],
    data: Data,
    prior: Prior,
    prior_scale: ArrayLike | None,
    resolution: float,
) -> Integral:
    """For `log_density(residual, u, tau)`.

    A first pass places the nodes in tau. A second keeps the whole integral over mu at each.
    """
    zero, median = data.cast(0), prior_median(data, prior, prior_scale)
    density, constants = explicit(log_density, zero, zero, zero)

    def slice_at(tau: Array) -> _Slice:
        inner, power = _over_mu(density, Given(data, constants, tau), resolution)
        log_value = inner.grid.log_integral + log_prior(prior, data, median, tau)
        return _Slice(log_value, *_moments(inner.grid), inner.grid.error, power, inner.pieces())

    at_tau, inputs = explicit(slice_at, zero)
    least, most = jnp.minimum(median, 1), jnp.maximum(median, data.reach())
    grid, axis = over_scale(
        lambda inputs, tau: at_tau(inputs, tau)[:3],
        lax.stop_gradient(inputs),
        data.n,
        least,
        most,
        min(resolution, 2),
    )
    used = grid.upper > grid.lower
    slices = over_panels(jax.vmap(lambda t: at_tau(inputs, axis.point(t))), grid.nodes, used)
    logs = jnp.maximum(slices.log_value + axis.log_slope(grid.nodes), NOTHING)
    grid = grid._replace(sample=Sample(logs, slices.mean, slices.variance))

    shares, tail = grid.probabilities, _tail(grid, side=1)
    counted = lax.stop_gradient(shares)
    error = grid.error + tail.lost + jnp.sum(jnp.where(counted > 0, counted * slices.error, 0))
    marginal = Marginal(grid._replace(error=error), axis)
    power = jnp.minimum(tail.power_of_mu, jnp.min(jnp.where(counted > 1e-9, slices.power, jnp.inf)))
    pieces = slices.pieces._replace(
        weight=shares[..., None, None] * slices.pieces.weight,
        spread=jnp.where(used[:, None, None], slices.pieces.spread, 1),
    )
    pieces = jax.tree.map(lambda field: lax.collapse(field, 0, 3), pieces)
    return Integral(
        marginal,
        of_mu=Posterior(data.origin, data.scale, power, pieces=pieces),
        of_tau=marginal.posterior(zero, data.scale, tail.power),
    )
