"""Random effects with heavy tails.

    x_i = mu + tau T_i + u_i Z_i,    T_i ~ Student t with `dof` degrees of freedom

T is a normal variate over the root of g ~ Gamma(dof/2, rate dof/2), so each density is

    p(x_i) = integral of N(x_i | mu, u_i**2 + tau**2 / g) Gamma(g) dg,

which the trapezoidal rule in log(g) evaluates to about 1e-10.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxconsensus._numerics.guards import masked_sum
from jaxconsensus._numerics.special import LOG_ROOT_2PI, log_gamma_remainder, normal_log_density
from jaxconsensus.models._data import standardise

_NODES = 112
_DEPTH = 25.0  # The integrand is followed until it has fallen by this many e-folds.


def student_log_density(residual: Array, u: Array, tau: Array, dof: Array) -> Array:
    """The log density of one result, for finite dof >= 1."""
    shape = dof / 2
    lower, upper = gamma_support(*lax.stop_gradient((residual, u, tau, shape)))
    y = jnp.linspace(lower, upper, _NODES)
    g = jnp.exp(y)
    precision = g / (g * u**2 + tau**2)
    exponent = shape * (y - jnp.expm1(y)) - residual**2 * precision / 2
    top = lax.stop_gradient(jnp.max(exponent))
    total = jnp.sum(jnp.sqrt(precision) * jnp.exp(exponent - top)) * (upper - lower) / (_NODES - 1)
    return top + jnp.log(total) - log_gamma_remainder(shape) - LOG_ROOT_2PI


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
