"""The hierarchical model where quadrature does not serve."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxconsensus._methods.shared.estimate import Estimate
from jaxconsensus._methods.shared.sampling import (
    Settings,
    draw_weights,
    each_draw,
    sampled_estimate,
)
from jaxconsensus._numerics.monte_carlo import smoothed
from jaxconsensus.models._data import Data
from jaxconsensus.models._effects import Effects, Shape, draw_effects
from jaxconsensus.models._uncertain_sigma import uncertain_sigma


def by_sampling(
    data: Data,
    coverage: Array,
    shape: Shape,
    prior_scale: ArrayLike | None,
    sigma_scale: ArrayLike | None,
    settings: Settings,
) -> Estimate:
    median = data.mad() if prior_scale is None else data.cast(prior_scale) / data.scale
    model = Effects(data, shape, median, uncertain_sigma(data, sigma_scale))
    fixed = lax.stop_gradient(model._replace(shape=None))._replace(shape=shape)  # type: ignore[arg-type]
    chains = settings.run(fixed.log_density, fixed.start)
    weights = draw_weights(model.log_density, chains.positions)
    states = each_draw(model.unpack, chains.positions)

    def true_values(position: Array) -> Array:
        """Two moments of each true value's distance from its result, by Tweedie's formula."""
        state = model.unpack(position)
        score = jax.grad(lambda x: jnp.sum(model.pointwise(state, x)))
        slope, bend = jax.jvp(score, (data.x,), (jnp.ones_like(data.x),))
        shift = state.sigma**2 * slope
        return jnp.stack([shift, shift**2 + jnp.maximum(state.sigma**2 + state.sigma**4 * bend, 0)])

    shift, square = jnp.tensordot(weights, each_draw(true_values, chains.positions), 2)
    effects = states.tau * draw_effects(settings.stream(2), shape, states.slant, states.dof)
    predictive = smoothed(data.origin, data.scale, states.mu + effects, weights, data.n)
    tau = smoothed(0 * data.origin, data.scale, states.tau, weights, data.n)
    log_tau = smoothed(0 * data.origin, data.cast(1), jnp.log(states.tau), weights, data.n)
    draws = {"mu": data.location(states.mu), "tau": data.scale * states.tau}
    if data.dof is not None:
        draws["sigma"] = data.scale * states.sigma
    if shape == "skew_t":
        draws |= {"slant": states.slant, "effect_dof": states.dof}
    details = {
        "tau_interval": tuple(data.scale * jnp.exp(end) for end in log_tau.interval(coverage)),
        "tau_posterior": tau,
        "shrunken_values": data.location(data.x + shift),
        "shrunken_uncertainties": data.scale * jnp.sqrt(square - shift**2),
        "predictive": predictive,
        "prediction_interval": predictive.interval(coverage),
        "draws": draws,
    }
    taus = states.tau[..., None]
    return sampled_estimate(
        data, coverage, chains, weights, states.mu, taus, jnp.ones_like(taus), details
    )
