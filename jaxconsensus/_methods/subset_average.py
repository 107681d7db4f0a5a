"""The average over every subset of trusted results."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from jaxconsensus._methods.shared.estimate import Estimate, estimator, posterior_estimate
from jaxconsensus._numerics.roots import find_root
from jaxconsensus.models._data import standardise
from jaxconsensus.models._gaussian import weigh
from jaxconsensus.models._subsets import log_likelihood, over_mu, trust_given_mu


@estimator
def subset_average(
    x: ArrayLike,
    u: ArrayLike,
    mask: ArrayLike | None = None,
    coverage: ArrayLike = 0.95,
    *,
    trust: ArrayLike = 0.5,
    prior_range: ArrayLike | None = None,
    resolution: int = 1,
) -> Estimate:
    """The posterior averaged over which uncertainties are right, and which are only lower bounds.

    This is the method of Mana (2016), summed over all 2**n subsets at a cost linear in n.

    Args:
        trust: The prior probability of trusting each result. 0 is Sivia's conservative average.
        prior_range: The width of a flat prior on a mean. With it the details include
            `probability_one_mean`: that the results, taken at their word, share one mean rather
            than having one each.
        resolution: Multiplies the number of quadrature panels.

    The other arguments are those of `weighted_mean`. The details are `median`, `mode`,
    `mode_uncertainty` (from the curvature there), `probability_trusted`,
    `probability_all_trusted`, `log_evidence` and `integration_error`.
    """
    data = standardise(x, u, mask, least=2)
    trust = data.cast(trust)
    marginal = over_mu(data, trust, resolution)
    grid, all_trusted = marginal.grid, weigh(data).log_evidence(data.n)

    slope = jax.grad(lambda mu: log_likelihood(data, trust, data.x - mu)[0])
    below, best, above = marginal.neighbours(
        grid.sample.log_value - marginal.axis.log_slope(grid.nodes)
    )
    mode, _ = find_root(slope, below, above, best)
    details = {
        "mode": data.location(mode),
        "mode_uncertainty": data.scale * lax.rsqrt(-jax.grad(slope)(mode)),
        "probability_trusted": marginal.average(lambda mu: trust_given_mu(data, trust, mu)),
        "probability_all_trusted": jnp.exp(
            data.n * jnp.log(trust) + all_trusted - grid.log_integral
        ),
        "log_evidence": marginal.log_evidence(data),
        "integration_error": grid.error,
    }
    if prior_range is not None:
        log_odds = all_trusted + (data.n - 1) * jnp.log(data.cast(prior_range) / data.scale)
        details["probability_one_mean"] = jax.nn.sigmoid(log_odds)
    posterior = marginal.posterior(data.origin, data.scale, 2 * data.n - 1)
    status = data.status | marginal.status()
    return posterior_estimate(posterior, data.cast(coverage), status, details)
