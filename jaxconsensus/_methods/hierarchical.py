"""Bayesian random effects: by quadrature where it serves, and by sampling elsewhere."""

from collections.abc import Mapping
from typing import Any, Literal

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxconsensus._methods.sampled_effects import by_sampling
from jaxconsensus._methods.shared.estimate import Estimate, estimator, posterior_estimate
from jaxconsensus._methods.shared.sampling import Settings
from jaxconsensus._numerics.status import Status, flag
from jaxconsensus.models._data import Data, standardise
from jaxconsensus.models._gaussian import shrink
from jaxconsensus.models._hierarchical import Prior, over_tau


@estimator
def hierarchical(
    x: ArrayLike,
    u: ArrayLike,
    mask: ArrayLike | None = None,
    coverage: ArrayLike = 0.95,
    *,
    prior: Prior | None = None,
    prior_scale: ArrayLike | None = None,
    resolution: int = 1,
    correlation: ArrayLike | None = None,
    effects: Literal["gaussian", "laplace", "skew_t"] = "gaussian",
    dof: ArrayLike | None = None,
    sigma_scale: ArrayLike | None = None,
    key: Array | None = None,
    chains: int = 16,
    draws: int = 1000,
    warmup: int = 200,
    target_accept: ArrayLike = 0.95,
) -> Estimate:
    """Random effects with a flat prior on mu and a choice of priors on tau.

    Gaussian effects with exactly known uncertainties are integrated by quadrature. Degrees of
    freedom, or other effects, are sampled by NUTS with the half-Cauchy prior. `tau` is the
    posterior median.

    Args:
        prior: "reference", "half_cauchy", "uniform", or a JAX function from tau to its log
            density. By default the reference prior, or the half-Cauchy where the model is sampled.
        prior_scale: The half-Cauchy prior's median. By default the values' scaled median absolute
            deviation.
        resolution: Multiplies the number of quadrature panels.
        effects: The laboratory effects are Gaussian, Laplace with standard deviation tau, or
            Azzalini's skew-t with scale tau and mean 0.
        dof: Each result's degrees of freedom. dof u**2 / sigma**2 is then chi-square, and the
            true sigma has a half-Cauchy prior.
        sigma_scale: That prior's median. By default the median uncertainty.

    The sampler's options are those of `mixture`, and the rest those of `weighted_mean`. The
    details are `median`, `tau_interval`, `tau_posterior`, `shrunken_values` and
    `shrunken_uncertainties` (of each laboratory's true value), `predictive` and
    `prediction_interval` (for a new laboratory's true value). Quadrature adds `log_evidence` and
    `integration_error`; sampling adds the `draws` and diagnostics that `mixture` gives.
    """
    if not is_sampled({"effects": effects, "dof": dof}):
        data = standardise(x, u, mask, correlation=correlation)
        return _by_quadrature(
            data, data.cast(coverage), prior or "reference", prior_scale, resolution
        )
    if conflict := conflict_with_sampling(prior, correlation is not None):
        raise ValueError(f"degrees of freedom and non-Gaussian effects are sampled, but {conflict}")
    data = standardise(x, u, mask, least=2, dof=dof)
    settings = Settings(key, chains, draws, warmup, data.cast(target_accept))
    return by_sampling(data, data.cast(coverage), effects, prior_scale, sigma_scale, settings)


def is_sampled(arguments: Mapping[str, Any]) -> bool:
    return arguments.get("effects", "gaussian") != "gaussian" or arguments.get("dof") is not None


def conflict_with_sampling(prior: Prior | None, correlated: bool) -> str | None:
    if correlated:
        return "the sampled model takes no correlations"
    return None if prior in (None, "half_cauchy") else "the sampled model's prior is half_cauchy"


def _by_quadrature(
    data: Data, coverage: Array, prior: Prior, prior_scale: ArrayLike | None, resolution: int
) -> Estimate:
    marginal, power = over_tau(data, prior, prior_scale, resolution)
    tau = marginal.posterior(jnp.zeros_like(data.origin), data.scale, power)
    predictive = marginal.normal_mixture(data, power, marginal.points**2)

    def moments(tau: Array) -> Array:
        shift, variance = shrink(data, tau**2)
        return jnp.stack([shift, shift**2 + variance])

    shift, square = marginal.average(moments)
    details = {
        "tau_interval": tau.interval(coverage),
        "tau_posterior": tau,
        "shrunken_values": data.location(data.x + shift),
        "shrunken_uncertainties": data.scale * jnp.sqrt(square - shift**2),
        "predictive": predictive,
        "prediction_interval": predictive.interval(coverage),
        "log_evidence": marginal.log_evidence(data),
        "integration_error": marginal.grid.error,
    }
    status = data.status | jnp.where(power > 0, marginal.status(), 0)
    status |= flag(power <= 0, Status.TOO_FEW_RESULTS)  # The posterior is improper.
    posterior = marginal.normal_mixture(data, power)
    return posterior_estimate(posterior, coverage, status, details, tau.median())
