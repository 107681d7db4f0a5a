"""The average over every subset of trusted results."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxconsensus._methods.shared.assumptions import SOME_RIGHT
from jaxconsensus._methods.shared.dark_effects import Draw, Fitted, measurand
from jaxconsensus._methods.shared.declaration import (
    LOCATION,
    Arguments,
    Detail,
    Details,
    Evidence,
    Model,
    Shortcut,
    Simulation,
    Subsets,
)
from jaxconsensus._methods.shared.estimate import Estimate, deferred, posterior_estimate
from jaxconsensus._methods.shared.estimator import estimator
from jaxconsensus._methods.shared.facts import numbers
from jaxconsensus._methods.shared.on_grid import posterior_on_grid, two_attempts
from jaxconsensus._methods.shared.options import Option, length
from jaxconsensus._methods.shared.refinement import RESOLUTION, finer_quadrature, quadrature_cost
from jaxconsensus._methods.shared.single_subsets import trusted_subsets
from jaxconsensus._numerics.accuracy import Accuracy
from jaxconsensus._numerics.roots import find_root
from jaxconsensus._output.notation import Notation
from jaxconsensus.models._data import Data, standardise
from jaxconsensus.models._gaussian.weighted import weigh
from jaxconsensus.models._integrals.marginal import Marginal
from jaxconsensus.models._integrals.subsets import log_likelihood, on_grid, over_mu
from jaxconsensus.models._laws.doubted import Doubted
from jaxconsensus.models._laws.law import Keys

_TRUST = Option(
    float,
    "prior probability of trusting a result",
    "from 0 to 1",
    valid=lambda p: (p >= 0) & (p <= 1),
)


def _facts(details: Details, style: Notation) -> dict[str, str]:
    mode = style.concise(details["mode"], details["mode_uncertainty"])
    return {"mode": mode} | numbers(details, "probability_all_trusted", "probability_one_mean")


def _subsets(n: int, options: Arguments) -> Subsets:
    return trusted_subsets(n, trust=options["trust"])


def _log_evidence(kept: Data, _: Data, options: Arguments) -> Evidence:
    return Evidence(over_mu(kept, options["trust"], options["resolution"]).log_evidence(kept))


def _draw(key: Array, fit: Fitted) -> Draw:
    """Each result is trusted with its posterior probability."""
    mu_key, trust_key, sigma_key = jax.random.split(key, 3)
    chance = jnp.where(
        fit.mask, fit.estimate.details["probability_trusted"], fit.options.get("trust", 0.5)
    )
    truth = Doubted(chance).draw(Keys(trust_key, sigma_key), fit.u)
    return Draw(measurand(mu_key, fit), truth.factor)


def _on_grid(given: Arguments, accuracy: Accuracy) -> Estimate:
    data = standardise(given["x"], given["u"], given.get("mask"), least=2)
    found = on_grid(data, data.cast(given["trust"]), accuracy)
    return posterior_on_grid(data, found, given["coverage"], accuracy)


@estimator(
    assumes=SOME_RIGHT,
    least=2,
    options={
        "trust": _TRUST,
        "prior_range": length("prior range of a mean, for the test of one mean against many"),
        "resolution": RESOLUTION,
    },
    details={"probability_trusted": Detail(result_axis=0, role="trust"), "mode": LOCATION},
    bayesian=True,
    facts=_facts,
    refine=finer_quadrature,
    simulation=Simulation(draw=_draw, infinite_variance=lambda options: options.get("trust") != 1),
    subsets=_subsets,
    model=Model(_log_evidence),
    cost=quadrature_cost(block=32, first_resolution=0.25),
    shortcut=Shortcut(_on_grid, functools.partial(two_attempts, most=32), block=32),
)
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
    span = None if prior_range is None else data.standard(prior_range)
    details = {
        "log_evidence": marginal.log_evidence(data),
        "integration_error": marginal.grid.error,
        **deferred(_mode_and_trust, data, trust, marginal, span),
    }
    posterior = marginal.posterior(data.origin, data.scale, 2 * data.n - 1)
    status = data.status | marginal.status()
    return posterior_estimate(posterior, data.cast(coverage), status, details, source=marginal)


def _mode_and_trust(
    data: Data, trust: Array, marginal: Marginal, prior_range: Array | None
) -> dict[str, Any]:
    grid, all_trusted = marginal.grid, weigh(data).log_evidence(data.n)
    slope = jax.grad(lambda mu: log_likelihood(data, trust, data.x - mu)[0])
    below, best, above = marginal.around_peak()
    mode, _ = find_root(slope, below, above, best)
    details = {
        "mode": data.location(mode),
        "mode_uncertainty": data.scale * lax.rsqrt(-jax.grad(slope)(mode)),
        "probability_trusted": marginal.average(
            lambda mu: data.mask * Doubted(trust).probability_trusted(data.x - mu, data.u)
        ),
        "probability_all_trusted": jnp.exp(
            data.n * jnp.log(trust) + all_trusted - grid.log_integral
        ),
    }
    if prior_range is not None:
        log_odds = all_trusted + (data.n - 1) * jnp.log(prior_range)
        details["probability_one_mean"] = jax.nn.sigmoid(log_odds)
    return details
