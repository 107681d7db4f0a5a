"""Laboratory effects of three shapes, each convolved with a Gaussian error.

    x_i = mu + tau E_i + sigma_i Z_i

E is standard normal; or Laplace with unit variance; or Azzalini's skew-t shifted to mean 0, with
slant ~ N(0, 4**2) and degrees of freedom 2 + Gamma(shape 2, rate 0.1). A skew-t variate is a
skew-normal one over the root of g ~ Gamma(dof / 2, rate dof / 2). The sampler moves each g, and
given g the convolution is skew-normal again.
"""

import math
from typing import Literal, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from jaxconsensus._numerics.guards import masked_sum
from jaxconsensus._numerics.special import (
    LOG_ROOT_2PI,
    log_gamma_remainder,
    log_mills,
    normal_log_density,
)
from jaxconsensus.models._data import Data, standardise
from jaxconsensus.models._hierarchical import half_cauchy_log_density
from jaxconsensus.models._student import gamma_support
from jaxconsensus.models._uncertain_sigma import UncertainSigma

Shape: TypeAlias = Literal["gaussian", "laplace", "skew_t"]


def laplace_log_density(residual: Array, sigma: Array, tau: Array) -> Array:
    z, a = residual / sigma, math.sqrt(2) * sigma / tau
    return (
        jnp.logaddexp(log_mills(a - z), log_mills(a + z)) - z**2 / 2 - jnp.log(math.sqrt(2) * tau)
    )


def _skew_normal_log_density(residual: Array, sigma: Array, scale: Array, slant: Array) -> Array:
    sd = jnp.hypot(sigma, scale)
    z = slant * scale * lax.rsqrt(sd**2 + (slant * sigma) ** 2) * residual / sd
    return math.log(2) + normal_log_density(residual, sd) + log_mills(-z) - z**2 / 2


def _skew_t_mean(slant: Array, dof: Array) -> Array:
    ratio = jnp.exp(gammaln((dof - 1) / 2) - gammaln(dof / 2))
    return slant * lax.rsqrt(1 + slant**2) * jnp.sqrt(dof / math.pi) * ratio


def draw_effects(key: Array, shape: Shape, slant: Array, dof: Array) -> Array:
    """Standard effects, one for each element of `slant` and `dof`, which only skew_t reads."""
    if shape != "skew_t":
        draw = jax.random.normal if shape == "gaussian" else jax.random.laplace
        return draw(key, slant.shape, slant.dtype) / math.sqrt(1 if shape == "gaussian" else 2)
    normal_key, gamma_key = jax.random.split(key)
    folded, plain = jax.random.normal(normal_key, (2, *slant.shape), slant.dtype)
    skewed = (slant * jnp.abs(folded) + plain) * lax.rsqrt(1 + slant**2)
    g = jax.random.gamma(gamma_key, dof / 2, dtype=dof.dtype) / (dof / 2)
    return skewed * lax.rsqrt(g) - _skew_t_mean(slant, dof)


class State(NamedTuple):
    """The model's parameters at one position, and the log density of their prior there."""

    mu: Array
    tau: Array
    sigma: Array
    slant: Array
    dof: Array
    g: Array
    log_prior: Array


class Effects(NamedTuple):
    """The posterior in the sampler's coordinates.

    mu is measured from the weighted mean at the other parameters, in units of its uncertainty.
    That removes the funnel between mu and tau.
    """

    data: Data
    shape: Shape
    median: Array
    sigmas: UncertainSigma

    def start(self, key: Array) -> Array:
        size = 2 + self.sigmas.size + (2 + len(self.data.x)) * (self.shape == "skew_t")
        noise = jax.random.normal(key, (size,), self.median.dtype) / 2
        return noise.at[1].add(jnp.log(self.data.mad()))

    def unpack(self, position: Array) -> State:
        (eta, log_tau), z, rest = jnp.split(position, [2, 2 + self.sigmas.size])
        tau, sigma, zero = jnp.exp(log_tau), self.sigmas.sigma(z), jnp.zeros_like(eta)
        log_prior = half_cauchy_log_density(tau, self.median) + log_tau
        log_prior += jnp.sum(self.sigmas.log_density(z))
        slant, dof, g, mean, variance = zero, zero, jnp.ones_like(sigma), zero, zero + 1
        if self.shape == "skew_t":
            slant, dof = 4 * rest[0], 2 + 20 * jnp.exp(rest[1])
            y = rest[2:] * lax.rsqrt(dof / 2)
            each = (
                dof / 2 * (y - jnp.expm1(y)) - log_gamma_remainder(dof / 2) - jnp.log(dof / 2) / 2
            )
            each = jnp.where(self.data.mask, each, -(rest[2:] ** 2) / 2 - LOG_ROOT_2PI)
            log_prior += jnp.sum(each) - rest[0] ** 2 / 2 + 2 * (rest[1] - jnp.exp(rest[1]))
            g, lean = jnp.exp(y), slant * lax.rsqrt(1 + slant**2) * math.sqrt(2 / math.pi)
            mean, variance = lean * lax.rsqrt(g) - _skew_t_mean(slant, dof), (1 - lean**2) / g
        w = self.data.mask / (sigma**2 + tau**2 * variance)
        sd = lax.rsqrt(jnp.sum(w))
        mu = w @ (self.data.x - tau * mean) * sd**2 + sd * eta
        return State(mu, tau, sigma, slant, dof, g, log_prior + jnp.log(sd))

    def pointwise(self, state: State, x: Array) -> Array:
        residuals = x - state.mu
        if self.shape == "gaussian":
            return normal_log_density(residuals, jnp.hypot(state.sigma, state.tau))
        if self.shape == "laplace":
            return laplace_log_density(residuals, state.sigma, state.tau)
        residuals += state.tau * _skew_t_mean(state.slant, state.dof)
        scale = state.tau * lax.rsqrt(state.g)
        return _skew_normal_log_density(residuals, state.sigma, scale, state.slant)

    def log_density(self, position: Array) -> Array:
        state = self.unpack(position)
        return state.log_prior + masked_sum(self.pointwise(state, self.data.x), self.data.mask)


def laplace_effects_log_likelihood(
    x: ArrayLike, u: ArrayLike, mu: ArrayLike, tau: ArrayLike, *, mask: ArrayLike | None = None
) -> Array:
    """The log-likelihood for Laplace effects with standard deviation tau, and Gaussian errors."""
    data = standardise(x, u, mask)
    terms = laplace_log_density(
        data.residuals(mu), data.u, jnp.maximum(data.cast(tau) / data.scale, 1e-12)
    )
    return data.log_density(masked_sum(terms, data.mask), data.n)


def skew_t_log_likelihood(
    x: ArrayLike,
    u: ArrayLike,
    mu: ArrayLike,
    tau: ArrayLike,
    slant: ArrayLike,
    effect_dof: ArrayLike,
    *,
    mask: ArrayLike | None = None,
) -> Array:
    """The log-likelihood for skew-t effects of mean 0 and scale tau, and Gaussian errors.

    `effect_dof` is finite and at least 2.
    """
    data = standardise(x, u, mask)
    tau, slant, dof = data.cast(tau) / data.scale, data.cast(slant), data.cast(effect_dof)
    residuals = data.residuals(mu) + tau * _skew_t_mean(slant, dof)
    lower, upper = jax.vmap(gamma_support, (0, 0, None, None))(
        *lax.stop_gradient((residuals, data.u, tau * lax.rsqrt(1 + slant**2), dof / 2))
    )
    y = jnp.linspace(lower - 4 * lax.rsqrt(lax.stop_gradient(dof)), upper, 256)
    given_g = _skew_normal_log_density(residuals, data.u, tau * jnp.exp(-y / 2), slant)
    terms = jax.nn.logsumexp(given_g + dof / 2 * (y - jnp.expm1(y)), axis=0)
    terms += jnp.log(y[1] - y[0]) - log_gamma_remainder(dof / 2)
    return data.log_density(jnp.where(dof >= 2, masked_sum(terms, data.mask), jnp.nan), data.n)
