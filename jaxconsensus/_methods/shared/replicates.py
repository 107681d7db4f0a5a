"""One simulated repetition of a comparison, under a fitted method."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxconsensus._methods.shared.dark_effects import Draw, Fitted
from jaxconsensus.models._data import standardise
from jaxconsensus.models._gaussian import weigh


class Replicate(NamedTuple):
    """A draw of the measurand, each result's stated and dark errors, and its new uncertainty."""

    mu: Array
    stated: Array
    dark: Array
    u: Array


def replicate(key: Array, draw: Draw, u: Array, dof: Array | None, root: Array | None) -> Replicate:
    """`root` is the Cholesky factor of the correlation matrix."""
    error_key, dof_key = jax.random.split(key)
    z = jax.random.normal(error_key, u.shape)
    stated = u * (z if root is None else root @ z)
    if dof is not None:
        finite = jnp.where(jnp.isinf(dof), 1, dof)
        u *= jnp.where(jnp.isinf(dof), 1, jnp.sqrt(finite / jax.random.chisquare(dof_key, finite)))
    return Replicate(draw.mu, stated, (draw.factors - 1) * stated + draw.effects, u)


def with_uncertain_tau(key: Array, fit: Fitted) -> Draw:
    """NIST's draw for DerSimonian-Laird: tau comes from a gamma approximation to Cochran's Q."""
    data = standardise(fit.x, fit.u, fit.mask)
    stated, dof = weigh(data), data.n - 1
    s1, s2, s3 = (jnp.sum(data.mask * data.u ** (-2 * r)) for r in (1, 2, 3))
    t = (stated.chi2 - dof) / stated.trace_p
    variance = 2 * dof + 4 * stated.trace_p * t + 2 * (s2 - 2 * s3 / s1 + (s2 / s1) ** 2) * t**2
    gamma_key, effect_key = jax.random.split(key)
    spread = (variance > 0) & (stated.chi2 > 0)
    shape = jnp.where(spread, stated.chi2**2 / variance, 1)
    q = stated.chi2 * jnp.where(spread, jax.random.gamma(gamma_key, shape) / shape, 1)
    tau = data.scale * jnp.sqrt(jnp.maximum(q - dof, 0) / stated.trace_p)
    return Draw(fit.estimate.value, effects=tau * jax.random.normal(effect_key, fit.x.shape))
