"""Maximum likelihood through optax, with a profile interval, for any smooth likelihood.

A point's first entry is mu, in standard units. The others are nuisance parameters.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxconsensus._numerics.ascent import Peak, pinned
from jaxconsensus._numerics.climbing import climb, judged_together
from jaxconsensus._numerics.derivatives import explicit, implicit
from jaxconsensus._numerics.elementary import sinh
from jaxconsensus._numerics.guards import epsilon
from jaxconsensus._numerics.linear import invert
from jaxconsensus._numerics.roots import newton_keeping
from jaxconsensus._numerics.special import normal_factor


class Likelihood(NamedTuple):
    """A log-likelihood, its box, and how to search it. All but `height` are taken as constants.

    Attributes:
        scales: From a point, about the standard errors of the parameters near it.
        start_at: From a value of mu, a good point from which to climb with mu held there.
    """

    height: Callable[[Array], Array]
    lower: Array
    upper: Array
    scales: Callable[[Array], Array]
    start_at: Callable[[Array], Array]


class Maximum(NamedTuple):
    """The highest peak. `uncertainty` comes from the curvature of the profile in mu."""

    point: Array
    height: Array
    uncertainty: Array
    interval: tuple[Array, Array]
    converged: Array


def maximum_with_profile(
    likelihood: Likelihood, starts: Array, coverage: Array, optimizer: Any = None
) -> Maximum:
    """Climb from each row of `starts`, by L-BFGS unless another optax `optimizer` is given.

    The interval spans every peak that the profile allows. The derivatives come from the conditions
    that the maximum and the interval's ends satisfy.
    """
    import optax

    optimizer, factor = optax.lbfgs() if optimizer is None else optimizer, normal_factor(coverage)
    search, inputs = explicit(functools.partial(_search, likelihood, starts, factor, optimizer))
    top, ends, converged = search(lax.stop_gradient(inputs))

    def stationary(point: Array, near: Peak) -> Array:
        slopes = jax.grad(likelihood.height)(point)
        return jnp.where(_held(likelihood, near), point - near.point, slopes)

    best, _ = implicit(functools.partial(stationary, near=top), lambda: (top.point, converged))
    height = likelihood.height(best)

    def end(near: Peak) -> Array:
        def on_level(point: Array) -> Array:
            above = likelihood.height(point) - height + factor**2 / 2
            return stationary(point, near).at[0].set(above)

        return implicit(on_level, lambda: (near.point, converged))[0][0]

    free, identity = ~_held(likelihood, top), jnp.eye(len(best), dtype=best.dtype)
    information = jnp.where(free[:, None] & free, -jax.hessian(likelihood.height)(best), identity)
    uncertainty = jnp.sqrt(invert(information).matrix[0, 0])
    lower, upper = jax.vmap(end)(ends)
    return Maximum(best, height, uncertainty, (lower, upper), converged & (uncertainty < jnp.inf))


def _held(likelihood: Likelihood, peak: Peak) -> Array:
    return pinned(peak.point, peak.gradient, likelihood.lower, likelihood.upper)


def _highest(peaks: Peak) -> Peak:
    return jax.tree.map(lambda leaf: leaf[jnp.argmax(peaks.height)], peaks)


def _search(
    likelihood: Likelihood, starts: Array, factor: Array, optimizer: Any
) -> tuple[Peak, Peak, Array]:
    """The highest peak, the points at the two ends of the interval, and convergence."""

    def climbs(starts: Array, lower: Array, upper: Array) -> Peak:
        def from_one(start: Array) -> tuple[Peak, Array]:
            scales = likelihood.scales(start)
            return climb(optimizer, likelihood.height, start, lower, upper, scales=scales)

        # A density that underflows has no slope to follow, so such a start gives way to the best.
        heights = jax.vmap(likelihood.height)(starts)
        usable = jnp.where(jnp.isfinite(heights)[:, None], starts, starts[jnp.nanargmax(heights)])
        return judged_together(*jax.vmap(from_one)(usable))

    peaks = climbs(starts, likelihood.lower, likelihood.upper)
    top = _highest(peaks)
    is_allowed = peaks.height > top.height - factor**2 / 2

    def end(side: Array) -> tuple[Peak, Array]:
        peak = peaks.point[jnp.argmax(jnp.where(is_allowed, side * peaks.point[:, 0], -jnp.inf))]
        sd = likelihood.scales(peak)[0]
        far = jnp.arcsinh((likelihood.upper[0] - likelihood.lower[0]) / sd / 4)

        def shortfall(distance: Array) -> tuple[Array, Peak]:
            """In standard deviations, since that is nearly straight in mu."""
            moving = peak[0] + side * sd * sinh(distance)
            mu = lax.stop_gradient(moving)
            box = likelihood.lower.at[0].set(mu), likelihood.upper.at[0].set(mu)
            ridge = _highest(climbs(jnp.stack([peak.at[0].set(mu), likelihood.start_at(mu)]), *box))
            # The other parameters are at their maximum, so their motion does not change the slope.
            height = ridge.height + ridge.gradient[0] * (moving - mu)
            return factor - jnp.sqrt(2 * jnp.maximum(top.height - height, 0)), ridge

        distance, found, ridge = newton_keeping(
            shortfall,
            top,
            0 * far,
            far,
            jnp.arcsinh(factor),
            last_step=epsilon(far) ** 0.5,
            skip=~top.converged,
        )
        point = ridge.point.at[0].set(peak[0] + side * sd * sinh(distance))
        return ridge._replace(point=point), found & ridge.converged & (distance < 0.999 * far)

    ends, found = jax.vmap(end)(jnp.array([-1, 1], starts.dtype))
    return top, ends, top.converged & jnp.all(found)
