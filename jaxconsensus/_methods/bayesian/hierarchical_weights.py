"""The sampled hierarchical model without one result, from the draws of the fit that has it.

Each draw is weighed by the ratio of the two posteriors. That is the inverse of the result's own
density, times the change in the priors, whose medians depend on the results.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxconsensus._methods.bayesian.effects_coordinates import Shape, effects_model, law_at_draw
from jaxconsensus._methods.shared.declaration import Arguments
from jaxconsensus._methods.shared.estimate import Estimate
from jaxconsensus._runtime.compiled import run
from jaxconsensus.models._data import standardise
from jaxconsensus.models._integrals.priors import half_cauchy_log_density

_FEWEST = 6  # results. With fewer, the tails grow too much as one is left out.
_LEAST_EFFICIENCY = 0.2  # The share of the draws that the weights are worth.


def reweighted(arguments: Arguments, estimate: Estimate, entry: int) -> tuple[float, float] | None:
    """The value and its uncertainty, or None if there are no draws or too few carry the weight."""
    if "draws" not in estimate.details or np.sum(arguments["mask"]) < _FEWEST:
        return None
    draws = estimate.details["draws"]
    names = arguments.keys() & {"x", "u", "mask", "dof", "prior_scale", "sigma_scale"}
    inputs = {name: arguments[name] for name in names}, draws, np.asarray(entry)
    logs = run(_log_weights, arguments["effects"], inputs, about="hierarchical")
    if not np.all(np.isfinite(logs)):
        return None
    weights = np.exp(logs - np.max(logs))
    if np.mean(weights) ** 2 < _LEAST_EFFICIENCY * np.mean(weights**2):
        return None
    offsets = (draws["mu"] - estimate.value) / estimate.uncertainty
    shift = np.average(offsets, weights=weights)
    sd = np.average((offsets - shift) ** 2, weights=weights) ** 0.5
    return estimate.value + estimate.uncertainty * shift, estimate.uncertainty * sd


def _log_weights(shape: Shape, inputs: tuple[Arguments, Arguments, Array]) -> Array:
    given, draws, entry = inputs
    whole = standardise(given["x"], given["u"], given["mask"], dof=given.get("dof"))
    unit, rest = whole.scale, given["mask"] & (jnp.arange(len(given["mask"])) != entry)

    def log_prior(mask: Array) -> Array:
        """The result's own sigma keeps its prior, which integrates to a constant."""
        data = standardise(given["x"], given["u"], mask)
        model = effects_model(data, shape, given.get("prior_scale"), given.get("sigma_scale"))
        logs = half_cauchy_log_density(draws["tau"] / data.scale, model.median)
        if whole.dof is None:
            return logs
        of_sigmas = half_cauchy_log_density(draws["sigma"] / data.scale, model.sigmas.median)
        return logs + jnp.sum(of_sigmas, axis=-1, where=rest & jnp.isfinite(whole.dof))

    def log_density(draw: Arguments) -> Array:
        sigma = draw["sigma"][..., entry] if "sigma" in draw else given["u"][entry]
        law = law_at_draw(shape, draw | {"tau": draw["tau"] / unit})
        return law.log_density((given["x"][entry] - draw["mu"]) / unit, sigma / unit)

    before, after = jax.vmap(log_prior)(jnp.stack([given["mask"], rest]))
    return after - before - jax.lax.map(jax.vmap(log_density), draws)
