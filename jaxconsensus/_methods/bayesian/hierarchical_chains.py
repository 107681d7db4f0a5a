"""The hierarchical model where quadrature does not serve."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxconsensus._methods.bayesian.effects_coordinates import Effects, State
from jaxconsensus._methods.shared.dark_effects import draw_effects
from jaxconsensus._methods.shared.estimate import Estimate
from jaxconsensus._methods.shared.sampling import (
    Settings,
    draw_weights,
    each_draw,
    sampled_estimate,
)
from jaxconsensus._numerics.monte_carlo import smoothed
from jaxconsensus._numerics.nuts import Chains
from jaxconsensus.models._laws.law import Keys


class Draws(NamedTuple):
    """A model's chains, and each draw's weight and parameters."""

    model: Effects
    chains: Chains
    weights: Array
    states: State

    def estimate(self, coverage: Array, details: dict[str, Any]) -> Estimate:
        """With tau's posterior and the draws beside the given details."""
        data, weights, states = self.model.data, self.weights, self.states
        tau = smoothed(0 * data.origin, data.scale, states.tau, weights, data.n)
        log_tau = smoothed(0 * data.origin, data.cast(1), jnp.log(states.tau), weights, data.n)
        draws = {"mu": data.location(states.mu), "tau": data.scale * states.tau}
        if data.dof is not None:
            draws["sigma"] = data.scale * states.sigma
        if self.model.is_skewed:
            draws |= {"slant": states.slant, "effect_dof": states.dof}
        details = {
            "tau_interval": tuple(data.scale * jnp.exp(end) for end in log_tau.interval(coverage)),
            "tau_posterior": tau,
            **details,
            "draws": draws,
        }
        taus = states.tau[..., None]
        return sampled_estimate(
            data, coverage, self.chains, weights, states.mu, taus, jnp.ones_like(taus), details
        )


def sample(model: Effects, settings: Settings) -> Draws:
    fixed = lax.stop_gradient(model._replace(shape=None))._replace(shape=model.shape)  # type: ignore[arg-type]
    chains = settings.run(fixed.log_density, fixed.start)
    weights = draw_weights(model.log_density, chains.positions)
    return Draws(model, chains, weights, each_draw(model.unpack, chains.positions))


def by_sampling(model: Effects, coverage: Array, settings: Settings) -> Estimate:
    data, draws = model.data, sample(model, settings)
    _, chains, weights, states = draws

    def true_values(position: Array) -> Array:
        """Two moments of each true value's distance from its result, by Tweedie's formula."""
        state = model.unpack(position)
        score = jax.grad(lambda x: jnp.sum(model.pointwise(state, x)))
        slope, bend = jax.jvp(score, (data.x,), (jnp.ones_like(data.x),))
        shift = state.sigma**2 * slope
        return jnp.stack([shift, shift**2 + jnp.maximum(state.sigma**2 + state.sigma**4 * bend, 0)])

    shift, square = jnp.tensordot(weights, each_draw(true_values, chains.positions), 2)
    effect_key, *keys = jax.random.split(settings.stream(2), 3)
    effects = draw_effects(model.law(states), Keys(*keys), effect_key, jnp.ones_like(states.tau))
    predictive = smoothed(data.origin, data.scale, states.mu + effects, weights, data.n)
    details = {
        "shrunken_values": data.location(data.x + shift),
        "shrunken_uncertainties": data.scale * jnp.sqrt(square - shift**2),
        "predictive": predictive,
        "prediction_interval": predictive.interval(coverage),
    }
    return draws.estimate(coverage, details)
