"""The distribution functions and quantiles that JAX lacks, each at a bounded cost."""

import math
import statistics

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy import special

from jaxconsensus._numerics.elementary import horner, normal_cdf
from jaxconsensus._numerics.guards import epsilon
from jaxconsensus._numerics.roots import find_root

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)

_GAUSSIAN_DOF = 1e15  # Student's t is the normal distribution here, to double precision.


def normal_log_density(residual: Array, sd: Array) -> Array:
    return -0.5 * (residual / sd) ** 2 - jnp.log(sd) - LOG_ROOT_2PI


def normal_factor(coverage: Array) -> Array:
    """The k for which P(|Z| < k) = coverage."""
    return math.sqrt(2) * lax.erf_inv(coverage)


def normal_factor_on_host(coverage: float) -> float:
    return statistics.NormalDist().inv_cdf((1 + coverage) / 2)


@jax.jit
def student_tail(t: Array, dof: Array) -> Array:
    """P(T > t) for scalar t and dof >= 1, infinity included.

    With t = sqrt(dof) sinh(y) the density is proportional to cosh(y)**-dof, which one
    Gauss-Legendre rule integrates to 1e-12. Unlike `betainc`, this has no loop and is
    differentiable in dof.
    """
    dof = jnp.minimum(dof, _GAUSSIAN_DOF)
    nodes, weights = (jnp.asarray(a, t.dtype) for a in np.polynomial.legendre.leggauss(48))
    decay = -2 * math.log(epsilon(t)) / dof

    def beyond(start: Array) -> Array:
        lower = jnp.arcsinh(start)
        upper = lax.stop_gradient(
            jnp.arcsinh(jnp.sqrt(start**2 * jnp.exp(decay) + jnp.expm1(decay)))
        )
        y = lower + (upper - lower) * (nodes + 1) / 2
        return (upper - lower) * jnp.sum(weights * jnp.exp(-dof / 2 * jnp.log1p(jnp.sinh(y) ** 2)))

    size = jnp.where(t >= 0, t, -t) / jnp.sqrt(dof)
    tail, half = jax.vmap(beyond)(jnp.stack([size, jnp.zeros_like(size)]))
    return jnp.where(t >= 0, tail / half / 2, 1 - tail / half / 2)


@jax.jit
def student_factor(coverage: Array, dof: Array) -> Array:
    """The k for which P(|T| < k) = coverage."""
    tail = (1 - coverage) / 2
    start = jnp.arcsinh(normal_factor(coverage))
    root, _ = find_root(
        lambda y: jnp.log(student_tail(jnp.sinh(y), dof) / tail),
        jnp.zeros_like(start),
        jnp.arcsinh(1 / tail),
        start,
    )
    return jnp.sinh(root)


def chi2_tail(chi2: Array, dof: Array) -> Array:
    """P(X > chi2). The input is kept off 0, where the gradient of `gammaincc` is NaN."""
    positive = (chi2 > 0) & (dof > 0)
    tail = special.gammaincc(jnp.maximum(dof, 1) / 2, jnp.where(positive, chi2, 1) / 2)
    return jnp.where(positive, tail, 1)


def chi2_on_host(x: np.ndarray, u: np.ndarray) -> float:
    """That of independent results about their weighted mean."""
    return float(np.sum(((x - np.average(x, weights=(u / u[0]) ** -2)) / u) ** 2))


def chi2_tail_on_host(chi2: float, dof: int) -> float:
    """`chi2_tail` by the finite series for whole degrees of freedom (DLMF 8.4.10 and 8.8.6)."""
    if (half := chi2 / 2) <= 0:
        return 1.0
    powers = (dof % 2 / 2 + j for j in range(dof // 2))
    terms = (math.exp(a * math.log(half) - half - math.lgamma(a + 1)) for a in powers)
    return math.fsum(terms) + dof % 2 * math.erfc(math.sqrt(half))


@jax.jit
def chi2_critical(tail: Array, dof: Array) -> Array:
    """The chi2 that is exceeded with probability `tail`."""
    dof = lax.stop_gradient(dof)
    centre = jnp.log(dof)
    root, _ = find_root(
        lambda y: chi2_tail(jnp.exp(y), dof) - tail, centre - 80, centre + 5, centre
    )
    return jnp.exp(root)


def log_gamma_remainder(a: Array) -> Array:
    """log Gamma(a) - a log(a) + a, in a form in which those three terms do not cancel.

    Gamma(a + 1) = a Gamma(a) leads to b = a + 10, where Stirling's series is exact to rounding.
    The derivatives compile to far less than those of `gammaln`.
    """
    b = a + 10
    series = horner([1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12], b**-2) / b
    steps = jnp.sum(jnp.log((a[..., None] + jnp.arange(10, dtype=a.dtype)) / b[..., None]), axis=-1)
    return LOG_ROOT_2PI - jnp.log(b) / 2 + series + a * jnp.log1p(10 / a) - 10 - steps


def log_mills(a: Array) -> Array:
    """log(exp(a**2 / 2) P(Z > a)), by its asymptotic series where the probability underflows."""
    near, far = jnp.where(a < 10, a, 10), jnp.where(a < 10, 10, a)
    s = far**-2
    series = 1 - s * (1 - 3 * s * (1 - 5 * s * (1 - 7 * s * (1 - 9 * s * (1 - 11 * s)))))
    direct = near**2 / 2 + jnp.log(normal_cdf(-near))
    return jnp.where(a < 10, direct, jnp.log(series / far) - LOG_ROOT_2PI)
