"""Differences of the exponential integral E1 at a fixed cost. JAX's `exp1` stalls on arrays."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

_SWITCH = 4.0  # Ein's series serves below this, and E1's asymptotic form above.


def _polynomial(function: Callable[..., Any], degree: int) -> list[float]:
    """The Chebyshev interpolant on [-1, 1], as powers from the highest down."""
    series = np.polynomial.chebyshev.chebinterpolate(function, degree)
    return np.polynomial.chebyshev.cheb2poly(series)[::-1].tolist()


@functools.cache
def _coefficients() -> tuple[list[float], list[float]]:
    t, w = np.polynomial.legendre.leggauss(24)

    def ein_over_z(y: np.ndarray) -> np.ndarray:
        zt = np.outer(_SWITCH * (y + 1) / 2, (t + 1) / 2)
        return -np.expm1(-zt) / zt @ w / 2

    s, v = np.polynomial.laguerre.laggauss(64)

    def z_times_scaled_e1(y: np.ndarray) -> np.ndarray:
        return 1 / (1 + np.outer((y + 1) / 2 / _SWITCH, s)) @ v

    return _polynomial(ein_over_z, 14), _polynomial(z_times_scaled_e1, 18)


def _horner(coefficients: list[float], y: Array) -> Array:
    return functools.reduce(lambda total, c: total * y + c, coefficients, jnp.zeros_like(y))


def _ein(z: Array) -> Array:
    """E1(z) + log(z) + Euler's constant, which is smooth at 0. For z below the switch."""
    z = jnp.where(z < _SWITCH, z, _SWITCH)
    return z * _horner(_coefficients()[0], 2 * z / _SWITCH - 1)


def _scaled_e1(z: Array) -> Array:
    """exp(z) E1(z). For z above the switch."""
    inverse = 1 / jnp.where(z < _SWITCH, _SWITCH, z)
    return inverse * _horner(_coefficients()[1], 2 * _SWITCH * inverse - 1)


def log_e1_difference(z: Array, ratio: Array) -> Array:
    """log(E1(z / ratio) - E1(z)) for z >= 0 and ratio > 1. Finite at z = 0."""
    low, scaled = z * (1 / ratio), _scaled_e1(z)
    beyond = np.euler_gamma + jnp.log(jnp.where(z < _SWITCH, 1, z)) + jnp.exp(-z) * scaled
    near = jnp.log(ratio) + _ein(low) - jnp.where(z < _SWITCH, _ein(z), beyond)
    far = _scaled_e1(low) - jnp.exp(low - z) * scaled
    return jnp.log(jnp.where(low < _SWITCH, near, far)) - jnp.where(low < _SWITCH, 0, low)
