"""Laboratory effects of three shapes, each convolved with a Gaussian error.

    x_i = mu + tau E_i + sigma_i Z_i

E is standard normal; or Laplace with unit variance; or Azzalini's skew-t shifted to mean 0, with
slant ~ N(0, 4**2) and degrees of freedom 2 + Gamma(shape 2, rate 0.1). A skew-t variate is a
skew-normal one over the root of g ~ Gamma(dof / 2, rate dof / 2). The sampler moves each g, and
given g the convolution is skew-normal again.

The NIST Decision Tree's skew-t is not shifted, and has Gamma(shape 3, scale 0.25) degrees of
freedom, which are seldom enough for a mean.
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
from jaxconsensus.models._integrals.hierarchical import half_cauchy_log_density, prior_median
from jaxconsensus.models._laws.student import gamma_support
from jaxconsensus.models._laws.uncertain_sigma import UncertainSigma, uncertain_sigma

Shape: TypeAlias = Literal["gaussian", "laplace", "skew_t", "nist_skew_t"]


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


class StudentPrior(NamedTuple):
    """Student's t with 3 degrees of freedom."""

    centre: Array
    scale: Array

    def log_density(self, mu: Array) -> Array:
        return -2 * jnp.log1p(((mu - self.centre) / self.scale) ** 2 / 3) - jnp.log(self.scale)


def nist_prior_on_mu(data: Data) -> StudentPrior:
    """It has the mean and the variance of the values."""
    mean = masked_sum(data.x, data.mask) / data.n
    variance = masked_sum((data.x - mean) ** 2, data.mask) / (data.n - 1)
    return StudentPrior(mean, jnp.sqrt(jnp.where(variance > 0, variance, 1) / 3))


class Effects(NamedTuple):
    """The posterior in the sampler's coordinates.

    mu is measured from the weighted mean at the other parameters, in units of its uncertainty.
    That removes the funnel between mu and tau.
    """

    data: Data
    shape: Shape
    median: Array
    sigmas: UncertainSigma
    prior_on_mu: StudentPrior | None  # or else it is flat

    @property
    def is_skewed(self) -> bool:
        return self.shape in ("skew_t", "nist_skew_t")

    def start(self, key: Array) -> Array:
        size = 2 + self.sigmas.size + (2 + len(self.data.x)) * self.is_skewed
        noise = jax.random.normal(key, (size,), self.median.dtype) / 2
        return noise.at[1].add(jnp.log(self.data.mad()))

    def unpack(self, position: Array) -> State:
        (eta, log_tau), z, rest = jnp.split(position, [2, 2 + self.sigmas.size])
        tau, sigma, zero = jnp.exp(log_tau), self.sigmas.sigma(z), jnp.zeros_like(eta)
        log_prior = half_cauchy_log_density(tau, self.median) + log_tau
        log_prior += jnp.sum(self.sigmas.log_density(z))
        slant, dof, g, mean, variance = zero, zero, jnp.ones_like(sigma), zero, zero + 1
        if self.is_skewed:
            slant, (dof, log_prior_of_dof, sharpness) = 4 * rest[0], self._dof(rest[1])
            y = rest[2:] * lax.rsqrt(sharpness)
            each = (
                dof / 2 * (y - jnp.expm1(y)) - log_gamma_remainder(dof / 2) - jnp.log(sharpness) / 2
            )
            each = jnp.where(self.data.mask, each, -(rest[2:] ** 2) / 2 - LOG_ROOT_2PI)
            log_prior += jnp.sum(each) - rest[0] ** 2 / 2 + log_prior_of_dof
            g, lean = jnp.exp(y), slant * lax.rsqrt(1 + slant**2) * math.sqrt(2 / math.pi)
            mean, variance = lean * lax.rsqrt(g) - self._shift(slant, dof), (1 - lean**2) / g
        w = self.data.mask / (sigma**2 + tau**2 * variance)
        total, moment = jnp.sum(w), w @ (self.data.x - tau * mean)
        if prior := self.prior_on_mu:  # It weighs about as much as one more result.
            total, moment = total + prior.scale**-2, moment + prior.centre * prior.scale**-2
        sd = lax.rsqrt(total)
        mu = moment * sd**2 + sd * eta
        if prior:
            log_prior += prior.log_density(mu)
        return State(mu, tau, sigma, slant, dof, g, log_prior + jnp.log(sd))

    def _dof(self, position: Array) -> tuple[Array, Array, Array]:
        """The skew-t's degrees of freedom, their log prior, and about 1 / var(log g)."""
        ratio = jnp.exp(position)
        if self.shape == "nist_skew_t":
            return 0.75 * ratio, 3 * (position - ratio), (0.75 * ratio + 1) / 2
        dof = 2 + 20 * ratio
        return dof, 2 * (position - ratio), dof / 2

    def _shift(self, slant: Array, dof: Array) -> Array | float:
        return _skew_t_mean(slant, dof) if self.shape == "skew_t" else 0.0

    def pointwise(self, state: State, x: Array) -> Array:
        residuals = x - state.mu
        if self.shape == "gaussian":
            return normal_log_density(residuals, jnp.hypot(state.sigma, state.tau))
        if self.shape == "laplace":
            return laplace_log_density(residuals, state.sigma, state.tau)
        residuals += state.tau * self._shift(state.slant, state.dof)
        scale = state.tau * lax.rsqrt(state.g)
        return _skew_normal_log_density(residuals, state.sigma, scale, state.slant)

    def log_density(self, position: Array) -> Array:
        state = self.unpack(position)
        return state.log_prior + masked_sum(self.pointwise(state, self.data.x), self.data.mask)


def effects_model(
    data: Data,
    shape: Shape,
    prior_scale: ArrayLike | None,
    sigma_scale: ArrayLike | None,
    prior_on_mu: StudentPrior | None = None,
) -> Effects:
    """The scales are the medians of the half-Cauchy priors, in the caller's units."""
    median = prior_median(data, "half_cauchy", prior_scale)
    return Effects(data, shape, median, uncertain_sigma(data, sigma_scale), prior_on_mu)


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
