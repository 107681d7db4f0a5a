"""Elementary functions, in forms that a CPU vectorises and that compile quickly.

In double precision XLA calls the C library for each logarithm, and evaluates all three branches of
erfc. Those two are most of the time in the Bayesian methods' inner loops. Each exponential is
written out in full in the machine code, and XLA's sinh takes three.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxconsensus._numerics.tangent_rule import with_tangent_rule

_ROOT_HALF_BITS = int(np.array(math.sqrt(0.5)).view(np.int64))
_MANTISSA = 52
_MOST_FACTORS = 2000  # A product of so many mantissas cannot overflow.
_LOG_2 = 0.6931471803691238, 1.9082149292705877e-10  # The first part multiplies exactly.
_EXP_SERIES = [1 / math.factorial(k) for k in range(12, -1, -1)]
_MIDDLE = 5.0  # The z that maps to the middle of the normal tail's polynomial.


def interpolant(function: Callable[..., Any], degree: int) -> list[float]:
    """The Chebyshev interpolant on [-1, 1], as powers from the highest down."""
    series = np.polynomial.chebyshev.chebinterpolate(function, degree)
    return np.polynomial.chebyshev.cheb2poly(series)[::-1].tolist()


def horner(coefficients: Sequence[float], y: Array) -> Array:
    return _polynomial(tuple(coefficients), y)


@functools.partial(jax.jit, static_argnums=0)
def _polynomial(coefficients: tuple[float, ...], y: Array) -> Array:
    """Under `jit` its many steps are traced, batched and differentiated once for each shape.

    A long one is split into its odd and even powers, which a processor works on side by side.
    """
    if len(coefficients) > 12:
        even, odd = coefficients[::-2][::-1], coefficients[-2::-2][::-1]
        return _polynomial(even, y * y) + y * _polynomial(odd, y * y)
    return functools.reduce(
        lambda total, c: total * y + c, coefficients[1:], jnp.full_like(y, coefficients[0])
    )


@functools.cache
def _log_rule() -> list[tuple[float, float]]:
    """Each t (1 - t) and weight of Gauss's rule, whose nodes pair off as t and 1 - t."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    return list(zip(((1 - nodes[:4] ** 2) / 4).tolist(), (weights[:4] / 2).tolist(), strict=True))


def log(x: Array) -> Array:
    if x.dtype != np.float64:
        return jnp.log(x)
    value = _log_from_bits(lax.stop_gradient(x))
    return with_tangent_rule(value, [x], lambda _, inputs, moves: moves[0] / inputs[0])


def _exponent_and_mantissa(x: Array) -> tuple[Array, Array]:
    """e and m, where x = 2**e m and m is within a factor sqrt(2) of 1."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    e = (bits - _ROOT_HALF_BITS) >> _MANTISSA
    return e, lax.bitcast_convert_type(bits - (e << _MANTISSA), x.dtype)


@jax.jit
def _log_from_bits(x: Array) -> Array:
    """By Gauss's rule for log(1 + f), the integral from 0 to 1 of f / (1 + f t).

    Its fractions are all positive, so none cancels. They are added over one denominator: XLA does
    not repeat a final division in each place that reads the answer.
    """

    def added(first: tuple[Any, Array], second: tuple[Any, Array]) -> tuple[Array, Array]:
        return first[0] * second[1] + second[0] * first[1], first[1] * second[1]

    e, m = _exponent_and_mantissa(x)
    f = m - 1
    fractions = [(weight, m + product * (f * f)) for product, weight in _log_rule()]
    above, below = added(added(*fractions[:2]), added(*fractions[2:]))
    ordinary = math.log(2) * e.astype(jnp.int32).astype(x.dtype) * below + f * (m + 1) * above
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), ordinary, special) / below


def exp(x: Array) -> Array:
    """For x below 700, with no division. Under 1e-300 it gives 0."""
    if x.dtype != np.float64:
        return jnp.exp(x)
    fixed = lax.stop_gradient(x)
    twos = jnp.round(fixed * (1 / math.log(2)))
    rest = horner(_EXP_SERIES, fixed - twos * _LOG_2[0] - twos * _LOG_2[1])
    bits = lax.bitcast_convert_type(twos + (2.0**_MANTISSA + 1023), jnp.int64) << _MANTISSA
    value = jnp.where(fixed < -690, 0, rest * lax.bitcast_convert_type(bits, x.dtype))
    return with_tangent_rule(value, [x], lambda value, _, moves: value * moves[0])


def mean_decay(y: Array, exponential: Callable[[Array], Array] = jnp.exp) -> Array:
    """(1 - exp(-y)) / y, for y >= 0. A series keeps 0 / 0 out of the derivatives.

    Our own `exp` is the quicker `exponential` on large arrays.
    """
    small = y < 0.01
    s, large = jnp.where(small, y, 0), jnp.where(small, 1, y)
    series = 1 - s / 2 * (1 - s / 3 * (1 - s / 4 * (1 - s / 5 * (1 - s / 6))))
    return jnp.where(small, series, (1 - exponential(-y)) / large)


def sum_of_logs(x: Array) -> Array:
    """Of positive numbers along the first axis, by one logarithm and with no overflow.

    The binary exponents are added, and only the mantissas are multiplied.
    """
    if x.dtype != np.float64 or len(x) > _MOST_FACTORS:
        return jnp.sum(log(x), axis=0)
    fixed = lax.stop_gradient(x)
    e, m = _exponent_and_mantissa(fixed)
    exponent, product = lax.reduce(
        (e, m + 0 * fixed),  # The second term keeps a NaN.
        (np.int64(0), np.float64(1)),
        lambda a, b: (a[0] + b[0], a[1] * b[1]),
        (0,),
    )
    value = math.log(2) * exponent.astype(jnp.int32).astype(x.dtype) + _log_from_bits(product)
    return with_tangent_rule(value, [x], lambda _, inputs, moves: jnp.sum(moves[0] / inputs[0], 0))


@functools.cache
def _tail_coefficients() -> list[float]:
    """P(Z > z) exp(z**2 / 2) (z + middle), which is smooth in y = (z - middle) / (z + middle)."""
    t, w = np.polynomial.laguerre.laggauss(40)

    def scaled_tail(y: float) -> float:
        z = _MIDDLE * (1 + y) / (1 - y)
        if z < 6:
            return math.erfc(z / math.sqrt(2)) / 2 * math.exp(z**2 / 2) * (z + _MIDDLE)
        return float(w @ (z**2 + 2 * t) ** -0.5) / math.sqrt(2 * math.pi) * (z + _MIDDLE)

    return interpolant(np.vectorize(scaled_tail), 20)


@jax.custom_jvp
def normal_cdf(z: Array) -> Array:
    """P(Z < z), to a relative 1e-12 in either tail."""
    inverse = 1 / (jnp.abs(z) + _MIDDLE)
    tail = jnp.exp(-(z**2) / 2) * inverse * horner(_tail_coefficients(), 1 - 2 * _MIDDLE * inverse)
    return jnp.where(z < 0, tail, 1 - tail)


normal_cdf.defjvps(lambda tangent, _, z: tangent * jnp.exp(-(z**2) / 2) / math.sqrt(2 * math.pi))


@jax.custom_jvp
def sinh(t: Array) -> Array:
    """From one exponential, or from its series where that would cancel."""
    series = t * horner([1 / math.factorial(k) for k in (11, 9, 7, 5, 3, 1)], t * t)
    growth = jnp.exp(t)
    return jnp.where(jnp.abs(t) < 0.25, series, (growth - 1 / growth) / 2)


def cosh(t: Array) -> Array:
    """From the exponential that `sinh` takes, so that the compiler shares it."""
    growth = jnp.exp(t)
    return (growth + 1 / growth) / 2


sinh.defjvps(lambda tangent, _, t: tangent * cosh(t))


def log_sum_and_shares(logs: Array) -> tuple[Array, Array]:
    """The log of the sum of exp(logs), and each term's share of it, from one exponential."""
    top = lax.stop_gradient(jnp.max(logs))
    terms = jnp.exp(logs - top)
    total = jnp.sum(terms)
    return top + jnp.log(total), terms / total
