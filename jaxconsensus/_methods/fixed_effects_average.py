"""The average over every choice of k unbiased results."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxconsensus._methods.shared.estimate import Estimate, estimator, posterior_estimate
from jaxconsensus._numerics.status import Status, flag
from jaxconsensus.models._data import standardise
from jaxconsensus.models._fixed_effects import count_unbiased, over_mu, unbiased_given_mu


@estimator
def fixed_effects_average(
    x: ArrayLike,
    u: ArrayLike,
    mask: ArrayLike | None = None,
    coverage: ArrayLike = 0.95,
    *,
    unbiased: ArrayLike | None = None,
    resolution: int = 1,
) -> Estimate:
    """The posterior if some k results are unbiased (Toman, Fischer and Elster 2012, section 4).

    Args:
        unbiased: k, by default n // 2 + 1. A vector of counts gives an `Estimate` of vectors, so
            `unbiased=range(1, n + 1)` is every k in one call.
        resolution: Multiplies the number of quadrature panels.

    The other arguments are those of `weighted_mean`. The details are `median`, `unbiased`,
    `probability_unbiased`, `log_evidence` and `integration_error`.
    """
    data = standardise(x, u, mask)

    def average(unbiased: ArrayLike | None) -> Estimate:
        k, possible = count_unbiased(data, unbiased)
        marginal = over_mu(data, k, resolution)
        details = {
            "unbiased": k,
            "probability_unbiased": marginal.average(lambda mu: unbiased_given_mu(data, k, mu)),
            "log_evidence": marginal.log_evidence(data._replace(n=data.cast(k))),
            "integration_error": marginal.grid.error,
        }
        posterior = marginal.posterior(data.origin, data.scale, data.cast(jnp.inf))
        status = data.status | marginal.status() | flag(~possible, Status.TOO_FEW_RESULTS)
        return posterior_estimate(posterior, data.cast(coverage), status, details)

    if unbiased is not None and jnp.ndim(unbiased) > 0:
        return jax.lax.map(average, unbiased)
    return average(unbiased)
