"""Random effects with heavy tails.

    x_i = mu + tau T_i + u_i Z_i,    T_i ~ Student t with `dof` degrees of freedom

T is a normal variate over the root of g ~ Gamma(dof/2, rate dof/2), so each density is

    p(x_i) = integral of N(x_i | mu, u_i**2 + tau**2 / g) Gamma(g) dg,

which the trapezoidal rule in log(g) evaluates to about 1e-10.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxconsensus._numerics.guards import masked_sum, sums_in_one_pass
from jaxconsensus._numerics.special import LOG_ROOT_2PI, log_gamma_remainder, normal_log_density
from jaxconsensus.models._data import standardise

_NODES = 112
_DEPTH = 25.0  # The integrand is followed until it has fallen by this many e-folds.


class _Nodes(NamedTuple):
    """The integrand at each node in y = log(g), as `heights` times exp(`log_factor`)."""

    heights: Array
    log_factor: Array
    g: Array
    gamma_exponent: Array  # over the shape
    precision: Array


def _nodes(residual: Array, u: Array, tau: Array, shape: Array) -> _Nodes:
    lower, upper = gamma_support(*lax.stop_gradient((residual, u, tau, shape)))
    step = (upper - lower) / (_NODES - 1)
    y = lower + step * jnp.arange(_NODES, dtype=step.dtype)
    g, gamma_exponent = jnp.exp(y), y - jnp.expm1(y)
    precision = g / (g * u**2 + tau**2)
    exponent = shape * gamma_exponent - residual**2 * precision / 2
    top = lax.stop_gradient(jnp.max(exponent))
    heights = step * jnp.sqrt(precision) * jnp.exp(exponent - top)
    return _Nodes(heights, top - LOG_ROOT_2PI, g, gamma_exponent, precision)


def student_log_density(residual: Array, u: Array, tau: Array, dof: Array) -> Array:
    """The log density of one result, for finite dof >= 1."""
    nodes = _nodes(residual, u, tau, dof / 2)
    return nodes.log_factor + jnp.log(jnp.sum(nodes.heights)) - log_gamma_remainder(dof / 2)


def student_log_density_for_search(residual: Array, u: Array, tau: Array, dof: Array) -> Array:
    """The same, but with only its first two derivatives right, and none in u.

    If l is the log integrand, the gradient is E[l'] and the Hessian is E[l''] + Cov(l'). One pass
    over the nodes gives them all, for far less code and time than differentiation through it.
    """
    point = residual, tau**2, dof / 2
    r, _, shape = fixed = lax.stop_gradient(point)
    nodes = _nodes(r, *lax.stop_gradient((u, tau)), shape)
    p, p_over_g = nodes.precision, nodes.precision / nodes.g
    first = -r * p, (r**2 * p - 1) * p_over_g / 2, nodes.gamma_exponent
    second = {(0, 0): -p, (0, 1): r * p * p_over_g, (1, 1): (0.5 - r**2 * p) * p_over_g**2}
    pairs = [(i, j) for i in range(3) for j in range(i, 3)]
    terms = [*first, *(first[i] * first[j] + second.get((i, j), 0) for i, j in pairs)]
    total, *sums = sums_in_one_pass(nodes.heights, *(nodes.heights * term for term in terms))
    means = [each / total for each in sums]

    moves = [now - then for now, then in zip(point, fixed, strict=True)]
    value = nodes.log_factor + jnp.log(total) - log_gamma_remainder(dof / 2)
    for move, slope in zip(moves, means[:3], strict=True):
        value += slope * move
    for (i, j), mean in zip(pairs, means[3:], strict=True):
        value += (mean - means[i] * means[j]) * moves[i] * moves[j] / (2 if i == j else 1)
    return value


def gamma_support(residual: Array, u: Array, tau: Array, shape: Array) -> tuple[Array, Array]:
    """The range of log(g) that matters. An outlier moves it far into the gamma's lower tail."""
    tau = jnp.maximum(tau, 1e-10 * u)
    guesses = jnp.log((2 * shape + 1) / (2 * shape + jnp.stack([1, (residual / tau) ** 2])))
    sd = jnp.sqrt(u**2 + tau**2 * jnp.exp(-guesses))
    floor = jnp.max(shape * (guesses - jnp.expm1(guesses)) + normal_log_density(residual, sd))
    floor -= _DEPTH
    # The normal factor is below its best value, and below sqrt(g) / tau. Each gives a bound.
    fall = (normal_log_density(residual, jnp.maximum(jnp.abs(residual), u)) - floor) / shape
    lower = jnp.maximum(-fall - jnp.sqrt(2 * fall), (floor + jnp.log(tau) - shape) / (shape + 0.5))
    rise = _DEPTH / shape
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
