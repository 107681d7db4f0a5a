"""Differences of the exponential integral E1 at a fixed cost. JAX's `exp1` stalls on arrays."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxconsensus._numerics.elementary import exp, horner, interpolant, log
from jaxconsensus._numerics.guards import stored

_SWITCH = 4.0  # Ein's series serves below this, and E1's asymptotic form above.


@functools.cache
def _coefficients() -> tuple[list[float], list[float]]:
    t, w = np.polynomial.legendre.leggauss(24)

    def ein_over_z(y: np.ndarray) -> np.ndarray:
        zt = np.outer(_SWITCH * (y + 1) / 2, (t + 1) / 2)
        return -np.expm1(-zt) / zt @ w / 2

    s, v = np.polynomial.laguerre.laggauss(64)

    def z_times_scaled_e1(y: np.ndarray) -> np.ndarray:
        return 1 / (1 + np.outer((y + 1) / 2 / _SWITCH, s)) @ v

    return interpolant(ein_over_z, 12), interpolant(z_times_scaled_e1, 16)


def _ein(z: Array) -> Array:
    """E1(z) + log(z) + Euler's constant, which is smooth at 0. For z below the switch."""
    z = jnp.where(z < _SWITCH, z, _SWITCH)
    return z * horner(_coefficients()[0], 2 * z / _SWITCH - 1)


def _scaled_e1(z: Array) -> Array:
    """exp(z) E1(z). For z above the switch."""
    inverse = 1 / jnp.where(z < _SWITCH, _SWITCH, z)
    return inverse * horner(_coefficients()[1], 2 * _SWITCH * inverse - 1)


@jax.jit
def e1_terms(z: Array) -> tuple[Array, Array, Array]:
    """What `scaled_e1_difference` needs of z >= 0. It can serve many shares."""
    scaled = _scaled_e1(z)
    beyond = np.euler_gamma + log(jnp.where(z < _SWITCH, 1, z)) + jnp.exp(-z) * scaled
    return z, jnp.where(z < _SWITCH, _ein(z), beyond), scaled


def scaled_e1_difference(terms: tuple[Array, Array, Array], share: Array) -> Array:
    """exp(low) (E1(low) - E1(z)), where low = share z and share <= 1. Finite at z = 0."""
    z, ein, scaled = terms
    low = z * share
    growth = exp(jnp.where(low < _SWITCH, low, low - z))
    near = growth * (_ein(low) - ein - stored(log(share)))
    return jnp.where(low < _SWITCH, near, _scaled_e1(low) - growth * scaled)
