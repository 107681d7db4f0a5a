"""Gaussian random effects with a prior on tau.

    x ~ N(mu, C + tau**2 I),    p(mu) = 1,    p(x) = integral of p(x | tau) p(tau) d tau

mu integrates out in closed form, which leaves one numerical integral.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxconsensus._numerics.elementary import log
from jaxconsensus._numerics.guards import epsilon, full_precision
from jaxconsensus._numerics.quadrature import NOTHING
from jaxconsensus.models._data import Data, standardise
from jaxconsensus.models._gaussian.weighted import weigh
from jaxconsensus.models._integrals.marginal import Marginal, over_scale

Prior: TypeAlias = Literal["reference", "half_cauchy", "uniform"] | Callable[[Array], Array]
#: The posterior's moments exist below the order n less this.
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
        return data.mad() if prior_scale is None else data.cast(prior_scale) / data.scale
    return data.cast(1)


def over_tau(
    data: Data, prior: Prior | EitherPrior, prior_scale: ArrayLike | None, resolution: float
) -> tuple[Marginal, Array]:
    """The integral over tau, and the order below which the posterior's moments exist."""
    median = prior_median(data, prior, prior_scale)

    def at_tau(arguments: tuple[Data, Array], tau: Array) -> tuple[Array, Array, Array]:
        fit = weigh(arguments[0], tau**2)
        log_value = fit.log_evidence(arguments[0].n) + log_prior(prior, *arguments, tau)
        return log_value, fit.mean, fit.variance

    least, most = jnp.minimum(median, 1), jnp.maximum(median, data.reach())
    marginal = over_scale(at_tau, (data, median), data.n, least, most, resolution)
    if isinstance(prior, EitherPrior):
        lost = jnp.where(
            prior.half_cauchy, _LOST_MOMENTS["half_cauchy"], _LOST_MOMENTS["reference"]
        )
        return marginal, data.n - lost
    if not callable(prior):
        return marginal, data.n - _LOST_MOMENTS[prior]
    return _with_tail(marginal, lambda tau: at_tau(lax.stop_gradient((data, median)), tau))


def _with_tail(
    marginal: Marginal, at_tau: Callable[[Array], tuple[Array, Array, Array]]
) -> tuple[Marginal, Array]:
    """Measure the tail that an unknown prior leaves, and count what lies past the grid as error."""
    grid = lax.stop_gradient(marginal.grid)
    end = marginal.axis.point(jnp.max(grid.upper))
    (log_value, _, variance), (further, _, _) = at_tau(end), at_tau(math.e * end)
    power = jnp.where(further > NOTHING / 2, jnp.round(log_value - further - 1, 3), jnp.inf)
    leverage = variance / jnp.sum(grid.probabilities * grid.sample.variance)
    beyond = jnp.where(power > 2, leverage / (power - 2), 1 / power)
    lost = jnp.where(power > 0, end * jnp.exp(log_value - grid.log_integral) * beyond, 0)
    return marginal._replace(grid=marginal.grid._replace(error=grid.error + lost)), power


@full_precision()
def hierarchical_log_evidence(
    x: ArrayLike,
    u: ArrayLike,
    *,
    prior: Prior = "reference",
    prior_scale: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    correlation: ArrayLike | None = None,
    resolution: int = 1,
) -> Array:
    """The log of the Gaussian likelihood's integral over mu and over the prior on tau.

    The options are those of `hierarchical`. An improper prior is taken as written, with no
    constant. The result is NaN if the integral diverges or fails its error test.
    """
    data = standardise(x, u, mask, correlation=correlation)
    marginal, power = over_tau(data, prior, prior_scale, resolution)
    return jnp.where(power > 0, marginal.log_evidence(data), jnp.nan)
