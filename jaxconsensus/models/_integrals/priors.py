"""The priors on tau, in standard units."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxconsensus._numerics.elementary import log
from jaxconsensus._numerics.guards import epsilon
from jaxconsensus._numerics.quadrature import NOTHING
from jaxconsensus.models._data import Data
from jaxconsensus.models._gaussian.weighted import weigh

Prior: TypeAlias = Literal["reference", "half_cauchy", "uniform"] | Callable[[Array], Array]
_LOST_MOMENTS = {"half_cauchy": 0, "reference": 1, "uniform": 2}


class EitherPrior(NamedTuple):
    """The half-Cauchy or the reference prior, chosen as the program runs."""

    half_cauchy: Array


def half_cauchy_log_density(value: Array, median: Array) -> Array:
    return math.log(2 / math.pi) - jnp.log(median) - log(1 + (value / median) ** 2)


def log_prior(prior: Prior | EitherPrior, data: Data, median: Array, tau: Array) -> Array:
    if isinstance(prior, EitherPrior):
        reference = log_prior("reference", data, median, tau)
        return jnp.where(prior.half_cauchy, half_cauchy_log_density(tau, median), reference)
    if callable(prior):
        return jnp.maximum(data.cast(prior(data.scale * tau)), NOTHING) + jnp.log(data.scale)
    if prior == "uniform":
        return jnp.log(data.scale)
    if prior == "half_cauchy":
        return half_cauchy_log_density(tau, median)
    # sum(1 / (u**2 + tau**2)**2) is minus the slope of tr W, which holds with correlations too.
    _, slope = jax.jvp(lambda tau2: weigh(data, tau2).trace_w, (tau**2,), (jnp.ones_like(tau),))
    return log((tau + epsilon(tau) ** 2) * jnp.sqrt(-slope))


def prior_median(data: Data, prior: Prior | EitherPrior, prior_scale: ArrayLike | None) -> Array:
    """The half-Cauchy prior's median in standard units, or 1 for any other prior."""
    if not (isinstance(prior, EitherPrior) or callable(prior) or prior in list(_LOST_MOMENTS)):
        raise ValueError(f"prior must be reference, half_cauchy, uniform or a function: {prior!r}")
    if prior_scale is not None and prior != "half_cauchy":
        raise ValueError("prior_scale belongs to prior='half_cauchy'")
    if isinstance(prior, EitherPrior):
        return jnp.where(prior.half_cauchy, data.mad(), 1)
    if prior == "half_cauchy":
        return data.mad() if prior_scale is None else data.standard(prior_scale)
    return data.cast(1)


def lost_moments(prior: str | EitherPrior) -> Array | int:
    """With Gaussian effects, the posterior's moments exist below the order n less this."""
    if isinstance(prior, EitherPrior):
        return jnp.where(prior.half_cauchy, lost_moments("half_cauchy"), lost_moments("reference"))
    return _LOST_MOMENTS[prior]


def is_proper(prior: Prior, data: Data) -> Array | bool:
    """Whether it integrates to 1. A user's is summed, on steps so short that a jump is harmless."""
    if not callable(prior):
        return prior == "half_cauchy"
    logs, step = jnp.linspace(-40, 40, 40_001, retstep=True)
    taus = data.median_u() * jnp.exp(data.cast(logs))
    densities = jnp.exp(jax.vmap(lambda tau: log_prior(prior, data, data.cast(1), tau))(taus))
    return jnp.abs(step * jnp.sum(taus * densities) - 1) < 0.01
