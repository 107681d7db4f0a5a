"""The maximum of the likelihood that a user's density gives.

A point is (mu,) or (mu, asinh(tau)), in standard units.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxconsensus._methods.shared.estimate import Estimate
from jaxconsensus._methods.shared.profile_likelihood import Likelihood, maximum_with_profile
from jaxconsensus._numerics.climbing import least_scale
from jaxconsensus._numerics.elementary import sinh
from jaxconsensus._numerics.guards import masked_sum, order_statistics
from jaxconsensus._numerics.status import Status, flag
from jaxconsensus.models._data import Data
from jaxconsensus.models._gaussian.weighted import weigh
from jaxconsensus.models._laws.users import UsersDensity

_PROBES, _STRETCHES = 24, 6
_TRIAL_TAUS = 12
_SMALL_TAU = 0.2
_ASIDE = 0.01  # Starts keep so far from any result, where a formula may be 0 / 0.


def most_likely_estimate(
    data: Data, law: UsersDensity, coverage: Array, optimizer: Any, *, has_tau: bool
) -> Estimate:
    likelihood = _likelihood(data, law, has_tau)
    starts = _starts(lax.stop_gradient(data), likelihood)
    found = maximum_with_profile(likelihood, starts, coverage, optimizer)
    tau = jnp.where(found.point[-1] > 2 * likelihood.lower[-1], sinh(found.point[-1]), 0)
    status = jnp.where(
        jnp.isfinite(found.height),
        flag(~found.converged, Status.NOT_CONVERGED),
        flag(True, Status.INVALID_OUTPUT),
    )
    return Estimate(
        value=data.location(found.point[0]),
        uncertainty=data.scale * found.uncertainty,
        interval=(data.location(found.interval[0]), data.location(found.interval[1])),
        tau=data.scale * tau if has_tau else None,
        status=data.status | status,
        details={"log_likelihood": found.height - data.n * jnp.log(data.scale)},
    )


def _likelihood(data: Data, law: UsersDensity, has_tau: bool) -> Likelihood:
    size, fixed = 1 + has_tau, lax.stop_gradient(data)

    def tau_at(point: Array) -> Array:
        return sinh(point[1]) if has_tau else data.cast(0)

    def height(point: Array) -> Array:
        residuals = jnp.where(data.mask, data.x - point[0], _ASIDE)
        return masked_sum(law.with_tau(tau_at(point)).as_given(residuals, data.u), data.mask)

    def scales(point: Array) -> Array:
        sd = jnp.sqrt(weigh(fixed, tau_at(point) ** 2).variance)
        return jnp.stack([sd, lax.rsqrt(fixed.n)])[:size]

    def start_at(mu: Array) -> Array:
        highest = jnp.arcsinh(fixed.reach() + jnp.abs(mu))
        levels = jnp.linspace(_SMALL_TAU, highest, _TRIAL_TAUS if has_tau else 1, dtype=mu.dtype)
        points = jnp.stack([jnp.full_like(levels, mu), levels], axis=1)[:, :size]
        return points[jnp.nanargmax(jax.vmap(height)(points))]

    far = 1e6 * fixed.reach()
    lower, upper = jnp.stack([-far, least_scale(far)]), jnp.stack([far, jnp.arcsinh(far)])
    return Likelihood(height, lower[:size], upper[:size], scales, start_at)


def _starts(data: Data, likelihood: Likelihood) -> Array:
    """The weighted mean, the median, and the best result in each stretch of ranks."""
    size = len(likelihood.lower)
    probes = jax.vmap(likelihood.start_at)(order_statistics(data.x, data.mask, _PROBES) + _ASIDE)
    best = jnp.nanargmax(jax.vmap(likelihood.height)(probes).reshape(_STRETCHES, -1), axis=1)
    of_clusters = probes.reshape(_STRETCHES, -1, size)[jnp.arange(_STRETCHES), best]
    as_stated = jnp.stack([weigh(data).mean + _ASIDE, data.cast(_SMALL_TAU)])[:size]
    return jnp.vstack([as_stated, likelihood.start_at(data.median_x() + _ASIDE), of_clusters])
