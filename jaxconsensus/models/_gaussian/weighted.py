"""The Gaussian model, of which the multiplicative and random-effects models are two cases.

    x ~ N(mu, V),    V = factor**2 C + tau**2 I,    C_ij = r_ij u_i u_j

With W the inverse of V, the likelihood peaks at the weighted mean m = 1'Wx / 1'W1, whose variance
is 1 / 1'W1. Integrating over a flat prior on mu leaves the restricted likelihood.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxconsensus._numerics.elementary import log, sum_of_logs
from jaxconsensus._numerics.guards import full_precision
from jaxconsensus._numerics.linear import Inverse, invert
from jaxconsensus._numerics.special import LOG_ROOT_2PI
from jaxconsensus.models._data import Data, as_plain_arrays, standardise


class Weighted(NamedTuple):
    """A weighted mean, and what the likelihood needs of it. P is W with the mean projected out."""

    mean: Array
    variance: Array
    chi2: Array
    weights: Array
    pull: Array  # P x: each residual times its precision
    trace_w: Array
    trace_p: Array
    log_determinant: Array  # of V

    def log_likelihood(self, n: Array) -> Array:
        """At mu = mean."""
        return -(self.chi2 + self.log_determinant) / 2 - n * LOG_ROOT_2PI

    def log_evidence(self, n: Array) -> Array:
        """With mu integrated out."""
        return self.log_likelihood(n) + log(self.variance) / 2 + LOG_ROOT_2PI


def dominant(data: Data) -> Array:
    """Marks a result whose weight may dwarf the rest: it has u = 1, and no rival below u = 2."""
    close = data.mask & (data.u < 2)
    return close & (jnp.sum(close, dtype=data.u.dtype) == 1)


def trace_p(total: Array, rest: Array, rest_of_squares: Array) -> Array:
    """total - sum(w**2) / total, from sums without the `dominant` weight, which would cancel."""
    return (rest * (2 * total - rest) - rest_of_squares) / total


@jax.jit
def weigh(data: Data, tau2: Array | float = 0.0) -> Weighted:
    """The weighted mean when tau2 is added to every variance."""
    if data.correlation is not None:
        return _weigh_correlated(data, tau2)
    variances = data.u**2 + tau2
    w = jnp.where(data.mask, 1 / variances, 0)
    total = jnp.sum(w)
    mean = jnp.sum(w * data.x) / total
    pull = w * (data.x - mean)
    lesser = jnp.where(dominant(data), 0, w)
    return Weighted(
        mean=mean,
        variance=1 / total,
        chi2=jnp.sum(pull * (data.x - mean)),
        weights=w / total,
        pull=pull,
        trace_w=total,
        trace_p=trace_p(total, jnp.sum(lesser), jnp.sum(lesser**2)),
        log_determinant=sum_of_logs(jnp.where(data.mask, variances, 1)),
    )


def _inverse_covariance(data: Data, tau2: Array | float) -> Inverse:
    """A masked result is independent with variance 1, so it adds nothing to the determinant."""
    identity = jnp.eye(len(data.x), dtype=data.x.dtype)
    both = data.mask[:, None] & data.mask
    return invert(jnp.where(both, data.covariance() + tau2 * identity, identity))


def _weigh_correlated(data: Data, tau2: Array | float) -> Weighted:
    inverse = _inverse_covariance(data, tau2)
    precision = jnp.where(data.mask[:, None] & data.mask, inverse.matrix, 0)
    w = jnp.sum(precision, axis=1)
    total = jnp.sum(w)
    mean = w @ data.x / total
    pull = precision @ (data.x - mean)
    return Weighted(
        mean=mean,
        variance=1 / total,
        chi2=pull @ (data.x - mean),
        weights=w / total,
        pull=pull,
        trace_w=jnp.trace(precision),
        trace_p=jnp.trace(precision) - w @ w / total,
        log_determinant=inverse.log_determinant,
    )


def shrink(data: Data, tau2: Array) -> tuple[Array, Array]:
    """How far each laboratory's true value lies from its result, and the variance of that."""
    fit = weigh(data, tau2)
    if data.correlation is None:
        share = data.u**2 / (data.u**2 + tau2)
        return share * (fit.mean - data.x), tau2 * share + fit.variance * share**2
    shares = data.covariance() @ _inverse_covariance(data, tau2).matrix
    variance = tau2 * jnp.diag(shares) + fit.variance * jnp.sum(shares, axis=1) ** 2
    return shares @ (fit.mean - data.x), variance


@full_precision()
def gaussian_log_likelihood(
    x: ArrayLike,
    u: ArrayLike,
    mu: ArrayLike,
    tau: ArrayLike = 0.0,
    *,
    factor: ArrayLike = 1.0,
    mask: ArrayLike | None = None,
    correlation: ArrayLike | None = None,
) -> Array:
    """log N(x | mu, factor**2 C + tau**2 I), where C is the results' covariance matrix."""
    x, u, mask = as_plain_arrays(x, u, mask)
    data = standardise(x, u * factor, mask, correlation=correlation)
    fit = weigh(data, (data.cast(tau) / data.scale) ** 2)
    miss = fit.mean - (data.cast(mu) - data.origin) / data.scale
    return data.log_density(fit.log_likelihood(data.n) - miss**2 / fit.variance / 2, data.n)


@full_precision()
def gaussian_log_evidence(
    x: ArrayLike,
    u: ArrayLike,
    tau: ArrayLike = 0.0,
    *,
    factor: ArrayLike = 1.0,
    mask: ArrayLike | None = None,
    correlation: ArrayLike | None = None,
) -> Array:
    """The log of the Gaussian likelihood's integral over mu: the restricted log-likelihood."""
    x, u, mask = as_plain_arrays(x, u, mask)
    data = standardise(x, u * factor, mask, correlation=correlation)
    fit = weigh(data, (data.cast(tau) / data.scale) ** 2)
    return data.log_density(fit.log_evidence(data.n), data.n - 1)
