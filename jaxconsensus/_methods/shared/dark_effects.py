"""What each fitted method believes about the results, as random draws.

The bootstrap and the degrees of equivalence both simulate results as

    x_i = mu + factor_i e_i + effect_i,    e ~ N(0, C).

Each function here draws mu, the factors and the effects. Only a posterior lets mu vary. The first
entries of a draw do not depend on how many follow, so excluded results, which come last, never
change the draws of the others.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxconsensus._methods.shared.estimate import Estimate
from jaxconsensus.models._effects import draw_effects
from jaxconsensus.models._mixture import memberships
from jaxconsensus.models._variance import HYPOTHESES


class Fitted(NamedTuple):
    """A fit and its input."""

    estimate: Estimate
    x: Array
    u: Array
    mask: Array
    options: dict

    @property
    def tau(self) -> Array:
        assert self.estimate.tau is not None
        return self.estimate.tau


class Draw(NamedTuple):
    mu: Array
    factors: Array | float = 1.0
    effects: Array | float = 0.0


def _centre(key: Array, fit: Fitted) -> Array:
    posterior = fit.estimate.posterior
    return fit.estimate.value if posterior is None else posterior.sample(key, 1)[0]


def none(key: Array, fit: Fitted) -> Draw:
    return Draw(_centre(key, fit))


def factor(key: Array, fit: Fitted) -> Draw:
    return Draw(fit.estimate.value, fit.estimate.details["factor"])


def gaussian(key: Array, fit: Fitted) -> Draw:
    return Draw(fit.estimate.value, effects=fit.tau * jax.random.normal(key, fit.x.shape))


def laplace(key: Array, fit: Fitted) -> Draw:
    standard = jax.random.laplace(key, fit.x.shape) / math.sqrt(2)
    return Draw(fit.estimate.value, effects=fit.tau * standard)


def student(key: Array, fit: Fitted) -> Draw:
    dof = jnp.minimum(fit.estimate.details["effect_dof"], 1e9)
    return Draw(fit.estimate.value, effects=fit.tau * jax.random.t(key, dof, fit.x.shape))


def pooled(key: Array, fit: Fitted) -> Draw:
    """Each laboratory measures the value of one in the pool."""
    chosen = jax.random.choice(key, fit.x, fit.x.shape, p=fit.estimate.details["weights"])
    return Draw(fit.estimate.value, effects=chosen - fit.estimate.value)


def _one_of_the_draws(key: Array, fit: Fitted) -> dict[str, Array]:
    draws = fit.estimate.details["draws"]
    chain, draw = jax.random.randint(key, (2,), 0, jnp.array(draws["mu"].shape))
    return {name: values[chain, draw] for name, values in draws.items()}


def _sigma(state: dict[str, Array], fit: Fitted) -> Array:
    return jnp.where(fit.mask, state.get("sigma", fit.u), fit.u)


def hierarchical(key: Array, fit: Fitted) -> Draw:
    state_key, mu_key, effect_key = jax.random.split(key, 3)
    if "draws" in fit.estimate.details:
        state = _one_of_the_draws(state_key, fit)
        shape = (jnp.full_like(fit.x, state.get(name, 0)) for name in ("slant", "effect_dof"))
        effects = draw_effects(effect_key, fit.options.get("effects", "gaussian"), *shape)
        return Draw(state["mu"], _sigma(state, fit) / fit.u, state["tau"] * effects)
    mu, taus = fit.estimate.posterior, fit.estimate.details["tau_posterior"]
    assert mu is not None and mu.normals is not None
    node = jax.random.choice(state_key, len(mu.normals.weight), p=mu.normals.weight)
    standard = mu.normals.mean[node] + mu.normals.sd[node] * jax.random.normal(mu_key)
    tau = taus.scale * taus.pieces.points().ravel()[node]
    effects = tau * jax.random.normal(effect_key, fit.x.shape)
    return Draw(mu.origin + mu.scale * standard, effects=effects)


def mixture(key: Array, fit: Fitted) -> Draw:
    """A result outside the consensus is equally likely to be in any cluster."""
    if "draws" not in fit.estimate.details:
        return none(key, fit)
    state_key, cluster_key, effect_key = jax.random.split(key, 3)
    state = _one_of_the_draws(state_key, fit)
    sigma, taus = _sigma(state, fit), state["tau"]
    if len(taus) == 0:
        return Draw(state["mu"], sigma / fit.u)
    unit = jnp.max(fit.u)
    odds = memberships((fit.x - state["mu"]) / unit, sigma / unit, taus / unit)
    cluster = jax.random.categorical(cluster_key, jnp.where(fit.mask[:, None], jnp.log(odds), 0))
    effects = taus[cluster] * jax.random.normal(effect_key, fit.x.shape)
    return Draw(state["mu"], sigma / fit.u, effects)


def doubted(key: Array, fit: Fitted) -> Draw:
    """A doubted result's sigma has the density u / sigma**2 above u."""
    mu_key, trust_key, sigma_key = jax.random.split(key, 3)
    chance = jnp.where(
        fit.mask, fit.estimate.details["probability_trusted"], fit.options.get("trust", 0.5)
    )
    trusted = jax.random.bernoulli(trust_key, chance)
    return Draw(
        _centre(mu_key, fit), jnp.where(trusted, 1, jax.random.pareto(sigma_key, 1, fit.x.shape))
    )


def variance_model(key: Array, fit: Fitted) -> Draw:
    """A hypothesis by its probability, and sigma at its most probable lambda."""
    mu_key, choice_key, sigma_key = jax.random.split(key, 3)
    details = fit.estimate.details
    lams = [details["hypotheses"][name]["best_lambda"] for name in HYPOTHESES]
    common, place = details["reference_scale"] / fit.u, jax.random.uniform(sigma_key, fit.x.shape)
    factors = [
        jnp.full_like(fit.u, lams[0]),
        jnp.hypot(1, lams[1] * common),
        1 + place * jnp.maximum(lams[2] - 1, 0),
        1 + place * jnp.maximum(lams[3] * common - 1, 0),
    ]
    chances = jnp.stack([details[f"probability_{name}"] for name in HYPOTHESES])
    return Draw(_centre(mu_key, fit), jax.random.choice(choice_key, jnp.stack(factors), p=chances))
