"""Ways in which laboratories disagree, for `study`.

A scenario is a JAX function of a random key and keyword parameters. It returns the values and the
stated uncertainties of one data set whose true value is 0. Write your own in the same form.

Here the n uncertainties run geometrically from 1 / sqrt(spread) to sqrt(spread), so every other
length is in units of the median uncertainty.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

__all__ = ["additive", "consistent", "heavy_tailed", "multiplicative", "outliers", "shades"]


def _uncertainties(n: int, spread: ArrayLike) -> Array:
    return jnp.asarray(spread, float) ** ((jnp.arange(n) - (n - 1) / 2) / max(n - 1, 1))


def consistent(key: Array, n: int = 10, spread: ArrayLike = 4.0) -> tuple[Array, Array]:
    """Every uncertainty is right."""
    return multiplicative(key, n, 1.0, spread)


def multiplicative(
    key: Array, n: int = 10, factor: ArrayLike = 2.0, spread: ArrayLike = 4.0
) -> tuple[Array, Array]:
    """Every uncertainty is too small by one factor."""
    u = _uncertainties(n, spread)
    return factor * u * jax.random.normal(key, (n,)), u


def additive(
    key: Array, n: int = 10, tau: ArrayLike = 2.0, spread: ArrayLike = 4.0
) -> tuple[Array, Array]:
    """Each laboratory has a Gaussian effect with standard deviation tau."""
    u = _uncertainties(n, spread)
    return jnp.sqrt(u**2 + jnp.square(tau)) * jax.random.normal(key, (n,)), u


def heavy_tailed(
    key: Array, n: int = 10, tau: ArrayLike = 1.5, dof: ArrayLike = 3.0, spread: ArrayLike = 4.0
) -> tuple[Array, Array]:
    """Each laboratory's effect is tau times Student's t."""
    error_key, effect_key = jax.random.split(key)
    x, u = consistent(error_key, n, spread)
    # Bailey's form of the Box-Muller transform is exact, and has none of `random.t`'s loops.
    radial, angular = jax.random.uniform(effect_key, (2, n))
    radius = jnp.sqrt(dof * jnp.expm1(-2 * jnp.log1p(-radial) / dof))
    return x + tau * radius * jnp.cos(2 * jnp.pi * angular), u


def outliers(
    key: Array, n: int = 10, share: ArrayLike = 0.1, size: ArrayLike = 8.0, spread: ArrayLike = 4.0
) -> tuple[Array, Array]:
    """With probability `share`, a result is too high by `size` times its own uncertainty."""
    error_key, choice_key = jax.random.split(key)
    x, u = consistent(error_key, n, spread)
    return x + size * u * jax.random.bernoulli(choice_key, share, (n,)), u


def shades(
    key: Array,
    n: int = 10,
    light: ArrayLike = 0.5,
    dark: ArrayLike = 4.0,
    share: ArrayLike = 0.5,
    spread: ArrayLike = 4.0,
) -> tuple[Array, Array]:
    """A laboratory's dark uncertainty is `dark` with probability `share`, and otherwise `light`."""
    error_key, choice_key = jax.random.split(key)
    tau = jnp.where(jax.random.bernoulli(choice_key, share, (n,)), dark, light)
    return additive(error_key, n, tau, spread)
