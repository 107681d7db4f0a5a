"""Random effects with heavy tails.

    x_i = mu + tau T_i + u_i Z_i,    T_i ~ Student t with `dof` degrees of freedom

T is a normal variate over the root of g ~ Gamma(dof/2, rate dof/2), so each density is

    p(x_i) = integral of N(x_i | mu, u_i**2 + tau**2 / g) Gamma(g) dg,

which the trapezoidal rule in log(g) evaluates to about 1e-10.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxconsensus._numerics.ascent import Expansion
from jaxconsensus._numerics.derivatives import with_two_derivatives
from jaxconsensus._numerics.elementary import exp, log
from jaxconsensus._numerics.guards import masked_sum, stored, sums_in_one_pass
from jaxconsensus._numerics.special import LOG_ROOT_2PI, log_gamma_remainder, normal_log_density
from jaxconsensus.models._data import Data, standardise


class _Rule(NamedTuple):
    nodes: int
    depth: float  # The integrand is followed until it has fallen by this many e-folds.


_EXACT, _ROUGH = _Rule(112, 25.0), _Rule(32, 10.0)
ROUGH_ERROR = 2e-4  # What the rough rule may do to a log-likelihood.
_PAIRS = [(i, j) for i in range(3) for j in range(i, 3)]


def student_log_density(residual: Array, u: Array, tau: Array, dof: Array) -> Array:
    """The log density of one result, for finite dof >= 1."""
    shape = dof / 2
    lower, upper = gamma_support(*lax.stop_gradient((residual, u, tau, shape)))
    step = (upper - lower) / (_EXACT.nodes - 1)
    y = lower + step * jnp.arange(_EXACT.nodes, dtype=step.dtype)
    precision = 1 / (u**2 + tau**2 * jnp.exp(-y))
    exponent = shape * (y - jnp.expm1(y)) - residual**2 * precision / 2
    top = lax.stop_gradient(jnp.max(exponent))
    total = jnp.sum(step * jnp.sqrt(precision) * jnp.exp(exponent - top))
    return top + jnp.log(total) - LOG_ROOT_2PI - log_gamma_remainder(shape)


def student_expansions(
    data: Data, mu: Array, tau: Array, dof: Array, rough: Array
) -> tuple[Expansion, Expansion]:
    """The log-likelihood to second order in (mu, tau**2, dof), and that of the Gaussian limit.

    If l is the log integrand, the gradient is E[l'] and the Hessian is E[l''] + Cov(l'). One pass
    over the nodes gives them all, for far less code and time than differentiation through it.
    """
    r, u, shape = data.x - mu, data.u, dof / 2

    def by(rule: _Rule) -> Array:
        return jax.vmap(lambda r, u: _of_result(r, u, tau, shape, rule), out_axes=1)(r, u)

    heavy = masked_sum(stored(lax.cond(rough, lambda: by(_ROUGH), lambda: by(_EXACT))), data.mask)
    remainder = with_two_derivatives(lambda dof: log_gamma_remainder(dof / 2), dof)
    heavy = heavy.at[np.array([0, 3, 9])].add(-data.cast(jnp.sum(data.mask)) * jnp.stack(remainder))

    p = 1 / (u**2 + tau**2)
    first, second = _derivatives(r, p, p, 0 * p)
    terms = [(log(p) - r**2 * p) / 2 - LOG_ROOT_2PI, *first, *second]
    return _unpacked(heavy), _unpacked(masked_sum(jnp.stack(terms), data.mask))


def _unpacked(terms: Array) -> Expansion:
    places = [[4 + _PAIRS.index((min(i, j), max(i, j))) for j in range(3)] for i in range(3)]
    return Expansion(terms[0], terms[1:4], terms[np.array(places)])


def _derivatives(
    r: Array, p: Array, p_over_g: Array, gamma_exponent: Array
) -> tuple[list[Array], list[Array]]:
    """The first and second of the log integrand, where the precision is p."""
    first = [r * p, (r**2 * p - 1) * p_over_g / 2, gamma_exponent / 2]
    second = {(0, 0): -p, (0, 1): -r * p * p_over_g, (1, 1): (0.5 - r**2 * p) * p_over_g**2}
    return first, [second.get(pair, jnp.zeros_like(p)) for pair in _PAIRS]


def _of_result(r: Array, u: Array, tau: Array, shape: Array, rule: _Rule) -> Array:
    """The log density without the gamma's constant, its gradient, and its Hessian's `_PAIRS`."""
    lower, upper = gamma_support(r, u, tau, shape, rule.depth)
    lower, step = stored((lower, (upper - lower) / (rule.nodes - 1)))
    y = stored(lower + step * jnp.arange(rule.nodes, dtype=step.dtype))
    g = stored(exp(y))
    p_over_g = 1 / (g * u**2 + tau**2)
    p, gamma_exponent = g * p_over_g, y - g + 1
    exponent = stored(shape * gamma_exponent - r**2 * p / 2)
    top = jnp.max(exponent)
    heights = stored(jnp.sqrt(p) * exp(stored(exponent - top)))
    first, second = _derivatives(r, p, p_over_g, gamma_exponent)
    products = [first[i] * first[j] + bend for (i, j), bend in zip(_PAIRS, second, strict=True)]
    total, *sums = sums_in_one_pass(heights, *(heights * term for term in first + products))
    means = [each / total for each in sums]
    bends = [mean - means[i] * means[j] for (i, j), mean in zip(_PAIRS, means[3:], strict=True)]
    return jnp.stack([top + log(total * step) - LOG_ROOT_2PI, *means[:3], *bends])


def student_likeness(data: Data, mu: Array, tau: Array, dof: Array) -> Array:
    """A closed form near the log-likelihood, to choose starts by.

    Each density is part normal and part Student's t, in the shares that give it the right tail.
    """
    variances = data.u**2 + tau**2
    squares, share = (data.x - mu) ** 2 / variances, jnp.exp(dof / 2 * log(tau**2 / variances))
    student = jnp.exp(-1 / (4 * dof) - (dof + 1) / 2 * log(1 + squares / dof))
    normal = jnp.exp(-squares / 2)
    logs = jnp.maximum(log(share * student + (1 - share) * normal), -squares / 2 - 1)
    return masked_sum(logs - log(variances) / 2, data.mask)


def gamma_support(
    residual: Array, u: Array, tau: Array, shape: Array, depth: float = _EXACT.depth
) -> tuple[Array, Array]:
    """The range of log(g) that matters. An outlier moves it far into the gamma's lower tail."""

    def log_normal(variance: Array) -> Array:
        return -(residual**2 / variance + log(variance)) / 2 - LOG_ROOT_2PI

    def log_integrand(g: Array) -> Array:
        return shape * (log(g) - g + 1) + log_normal(u**2 + tau**2 / g)

    tau = jnp.maximum(tau, 1e-10 * u)
    of_outlier = (2 * shape + 1) / (2 * shape + (residual / tau) ** 2)
    floor = jnp.maximum(log_normal(u**2 + tau**2), log_integrand(of_outlier)) - depth
    # The normal factor is below its best value, and below sqrt(g) / tau. Each gives a bound.
    fall = (log_normal(jnp.maximum(residual**2, u**2)) - floor) / shape
    lower = jnp.maximum(-fall - jnp.sqrt(2 * fall), (floor + log(tau) - shape) / (shape + 0.5))
    rise = depth / shape
    return lower, jnp.log1p(rise + jnp.sqrt(2 * rise))


def student_t_log_likelihood(
    x: ArrayLike,
    u: ArrayLike,
    mu: ArrayLike,
    tau: ArrayLike,
    effect_dof: ArrayLike,
    *,
    mask: ArrayLike | None = None,
) -> Array:
    """The log-likelihood for effects that are tau times Student's t, and Gaussian errors.

    `effect_dof` is at least 1, and may be infinite.
    """
    data = standardise(x, u, mask)
    residuals, tau, dof = data.residuals(mu), data.cast(tau) / data.scale, data.cast(effect_dof)
    heavy = jax.vmap(student_log_density, (0, 0, None, None))(
        residuals, data.u, tau, jnp.where(jnp.isinf(dof), 1, dof)
    )
    terms = jnp.where(jnp.isinf(dof), normal_log_density(residuals, jnp.hypot(data.u, tau)), heavy)
    return data.log_density(jnp.where(dof >= 1, masked_sum(terms, data.mask), jnp.nan), data.n)
