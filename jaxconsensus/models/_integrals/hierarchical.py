"""Gaussian random effects with a prior on tau.

    x ~ N(mu, C + tau**2 I),    p(mu) = 1,    p(x) = integral of p(x | tau) p(tau) d tau

mu integrates out in closed form, which leaves one numerical integral.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxconsensus._numerics.quadrature import NOTHING
from jaxconsensus.models._data import Data
from jaxconsensus.models._gaussian.weighted import weigh
from jaxconsensus.models._integrals.marginal import Marginal, over_scale
from jaxconsensus.models._integrals.priors import (
    EitherPrior,
    Prior,
    log_prior,
    lost_moments,
    prior_median,
)


def over_tau(
    data: Data,
    prior: Prior | EitherPrior,
    prior_scale: ArrayLike | None,
    resolution: float,
    *,
    prior_from: Data | None = None,
) -> tuple[Marginal, Array]:
    """The integral over tau, and the order below which the posterior's moments exist.

    The prior is set by the same results, unless `prior_from` holds others in the same units.
    """
    median = prior_median(prior_from or data, prior, prior_scale)
    given = data, prior_from, median

    def at_tau(given: tuple[Data, Data | None, Array], tau: Array) -> tuple[Array, Array, Array]:
        data, prior_from, median = given
        fit = weigh(data, tau**2)
        log_value = fit.log_evidence(data.n) + log_prior(prior, prior_from or data, median, tau)
        return log_value, fit.mean, fit.variance

    least, most = jnp.minimum(median, 1), jnp.maximum(median, data.reach())
    marginal = over_scale(at_tau, given, data.n, least, most, resolution)
    if callable(prior):
        return _with_tail(marginal, lambda tau: at_tau(lax.stop_gradient(given), tau))
    return marginal, data.n - lost_moments(prior)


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
    return marginal.with_more_error(lost), power
