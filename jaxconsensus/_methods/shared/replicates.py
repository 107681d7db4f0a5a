"""One simulated repetition of a comparison, under a fitted method."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxconsensus._methods.shared.dark_effects import Draw


class Replicate(NamedTuple):
    """A draw of the measurand, each result's stated and dark errors, and its new uncertainty."""

    mu: Array
    stated: Array
    dark: Array
    u: Array


def replicate(
    key: Array, draw: Draw, u: Array, dof: Array | None, root: Array | None, factors_are_dark: bool
) -> Replicate:
    """`root` is the Cholesky factor of the correlation matrix."""
    error_key, dof_key = jax.random.split(key)
    z = jax.random.normal(error_key, u.shape)
    stated = jnp.where(jnp.isnan(u), 0, u) * (z if root is None else root @ z)  # NaN: none stated
    if dof is not None:
        finite = jnp.where(jnp.isinf(dof), 1, dof)
        u *= jnp.where(jnp.isinf(dof), 1, jnp.sqrt(finite / jax.random.chisquare(dof_key, finite)))
    if not factors_are_dark:
        return Replicate(draw.mu, draw.factors * stated, draw.effects + 0 * stated, u)
    return Replicate(draw.mu, stated, (draw.factors - 1) * stated + draw.effects, u)
