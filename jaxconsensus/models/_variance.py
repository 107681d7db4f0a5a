"""Hypotheses for the true standard deviations sigma_i (Mana, Massa and Predescu 2012).

    multiplicative      sigma_i = lambda u_i
    additive            sigma_i = sqrt(u_i**2 + (lambda u0)**2)
    bounded_relative    sigma_i uniform from u_i to max(u_i, lambda u_i)
    bounded_common      sigma_i uniform from u_i to max(u_i, lambda u0)

The priors on mu and on lambda > 0 are flat. With sigma uniform from u to b and d = x - mu,

    p(x | mu) = (E1(d**2 / (2 b**2)) - E1(d**2 / (2 u**2))) / (2 sqrt(2 pi) (b - u)).
"""

import functools
import math
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp
from jax.typing import ArrayLike

from jaxconsensus._numerics.exponential_integral import e1_terms, log_e1_difference
from jaxconsensus._numerics.guards import (
    epsilon,
    masked_max,
    masked_min,
    masked_sum,
    order_statistics,
)
from jaxconsensus._numerics.quadrature import NOTHING, log_visible_error
from jaxconsensus._numerics.special import LOG_ROOT_2PI, normal_log_density
from jaxconsensus.models._data import Data, as_plain_arrays, standardise
from jaxconsensus.models._gaussian import weigh
from jaxconsensus.models._marginal import Marginal, over_location, over_scale

Hypothesis: TypeAlias = Literal["multiplicative", "additive", "bounded_relative", "bounded_common"]
HYPOTHESES: tuple[Hypothesis, ...] = get_args(Hypothesis)

_LAMBDA_ORDER = 12


@jax.jit
def _bounded_log_density(terms: tuple[Array, Array, Array], u: Array, bound: Array) -> Array:
    """With sigma uniform from u to the bound. The terms are those of z = (d / u)**2 / 2."""
    stretch, z = jnp.maximum(bound / u - 1, 0), terms[0]
    safe, middle = jnp.maximum(stretch, 16 * epsilon(z)), 1 + stretch / 2
    # Over a short range the difference cancels, and the normal density at its middle serves.
    short = (stretch * (1 + z) < epsilon(z) ** 0.25) | (stretch < safe)
    averaged = log_e1_difference(terms, (1 + safe) ** 2, short) - jnp.log(2 * safe * u)
    normal = -z * (1 / middle**2) - jnp.log(middle * u)
    return jnp.where(short, normal, averaged) - LOG_ROOT_2PI


def bounded_log_likelihood(data: Data, bounds: Array, residuals: Array) -> Array:
    terms = e1_terms((residuals / data.u) ** 2 / 2)
    return masked_sum(_bounded_log_density(terms, data.u, bounds), data.mask)


def _for_many_bounds(data: Data, bounds: Array, residuals: Array) -> Array:
    """`bounded_log_likelihood`, a result at a time: it stays in the cache, and skips the masked."""
    zeros = jnp.zeros_like(bounds[:, 0])

    def add(total: Array, result: Any) -> tuple[Array, None]:
        term = lax.cond(result[0], _bounded_log_density, lambda *_: zeros, *result[1:])
        return total + term, None

    terms = e1_terms((residuals / data.u) ** 2 / 2)
    return lax.scan(add, zeros, (data.mask, terms, data.u, bounds.T))[0]


def at_lambda(data: Data, u0: Array, additive: Array, lam: Array) -> tuple[Array, Array, Array]:
    """The log-evidence, and mu's mean and variance, under either Gaussian hypothesis."""
    fit = weigh(data, jnp.where(additive, (lam * u0) ** 2, 0))
    square = jnp.where(additive, 1, lam**2 + epsilon(lam) ** 4)
    fit = fit._replace(
        variance=fit.variance * square,
        chi2=fit.chi2 / square,
        log_determinant=fit.log_determinant + data.n * jnp.log(square),
    )
    return fit.log_evidence(data.n), fit.mean, fit.variance


def gaussian_over_lambda(data: Data, u0: Array, additive: Array, resolution: int) -> Marginal:
    ratio = jnp.sqrt(lax.stop_gradient(weigh(data).chi2) / data.n + epsilon(u0) ** 2)
    least = jnp.where(additive, 1 / u0, ratio / 4)
    most = jnp.where(additive, data.reach() / u0, 2 * ratio)
    return over_scale(
        lambda given, lam: at_lambda(given[0], given[1], given[2], lam),
        (data, u0, additive),
        data.n,
        least,
        most,
        32,
        resolution,
    )


def bounded_over_mu(data: Data, bounds: Array, log_weights: Array, resolution: int) -> Marginal:
    """The integral over mu of a weighted sum of likelihoods, one for each row of `bounds`."""

    def log_likelihood(data: Data, rows: tuple[Array, Array], d: Array) -> tuple[Array, Array]:
        each = _for_many_bounds(data, rows[0], d)
        return logsumexp(each + rows[1]), each

    def concavity(data: Data, _: tuple[Array, Array], nearest: Array, __: Array) -> Array:
        # A sigma far below the distance carries no weight unless the others are as far off.
        return masked_sum(jnp.maximum(data.u, nearest / jnp.sqrt(2 * data.n + 80)) ** -2, data.mask)

    return over_location(log_likelihood, concavity, data, (bounds, log_weights), resolution)


class Bounded(NamedTuple):
    """A bounded hypothesis, integrated over both mu and lambda."""

    mu: Marginal
    lam: Marginal
    log_evidences: Array  # At each node in lambda.


def bounded_over_both(data: Data, units: Array, resolution: int) -> Bounded:
    """Each bound is lambda times its unit.

    The nodes in lambda are placed on a cheap likeness of the evidence, and judged on the real one.
    """
    probes = order_statistics(lax.stop_gradient(data.x), data.mask, 7)

    def likeness(arguments: tuple[Data, Array], lam: Array) -> tuple[Array, Array, Array]:
        data, bounds = arguments[0], lam * arguments[1]
        fit = weigh(data._replace(u=(data.u + jnp.maximum(bounds, data.u)) / 2))
        residuals = data.x - jnp.append(probes, fit.mean)[:, None]
        height = logsumexp(bounded_log_likelihood(data, bounds, residuals))
        return height + jnp.log(fit.variance) / 2, 0 * lam, 0 * lam

    kinks = data.u / units
    least = masked_min(kinks, data.mask)
    lam = over_scale(
        likeness,
        (data, units),
        0 * data.n,
        least,
        jnp.maximum(masked_max(kinks, data.mask), 3 * data.reach() / masked_min(units, data.mask)),
        16 + min(len(units), 24),
        math.ceil(resolution**0.5),
        jnp.where(data.mask, kinks, least),
        order=_LAMBDA_ORDER,
        fill=True,
    )
    log_slopes = lam.axis.log_slope(lam.grid.nodes)
    log_weights = (lam.grid.log_weights + log_slopes).ravel()
    mu = bounded_over_mu(data, lam.points.reshape(-1, 1) * units, log_weights, resolution)

    log_steps = mu.grid.log_weights + mu.axis.log_slope(mu.grid.nodes)
    each = lax.stop_gradient(log_steps[..., None] + mu.grid.sample.extra)  # type: ignore[operator]
    log_evidences = jnp.maximum(logsumexp(each, axis=(0, 1)), NOTHING).reshape(log_slopes.shape)
    log_errors = log_visible_error(lam.grid.lower, lam.grid.upper, log_evidences + log_slopes)
    error = mu.grid.error + jnp.exp(logsumexp(log_errors) - mu.grid.log_integral)
    grid = mu.grid._replace(
        sample=mu.grid.sample._replace(extra=None), error=lax.stop_gradient(error)
    )
    return Bounded(mu._replace(grid=grid), lam, log_evidences)


def standard_u0(data: Data, reference_scale: ArrayLike | None) -> Array:
    return data.median_u() if reference_scale is None else data.cast(reference_scale) / data.scale


def _units(data: Data, hypothesis: Hypothesis, u0: Array) -> Array:
    """What lambda multiplies."""
    if hypothesis not in HYPOTHESES:
        raise ValueError(f"hypothesis must be one of {', '.join(HYPOTHESES)}, not {hypothesis!r}")
    return data.u if hypothesis in ("multiplicative", "bounded_relative") else u0 + 0 * data.u


def variance_log_likelihood(
    x: ArrayLike,
    u: ArrayLike,
    mu: ArrayLike,
    lam: ArrayLike,
    hypothesis: Hypothesis,
    *,
    reference_scale: ArrayLike | None = None,
    mask: ArrayLike | None = None,
) -> Array:
    """The log-likelihood of mu and lambda under one hypothesis of `variance_model_average`."""
    data = standardise(x, u, mask)
    size = data.cast(lam) * _units(data, hypothesis, standard_u0(data, reference_scale))
    if hypothesis.startswith("bounded"):
        return data.log_density(bounded_log_likelihood(data, size, data.residuals(mu)), data.n)
    sigma = jnp.hypot(data.u, size) if hypothesis == "additive" else size
    terms = normal_log_density(data.residuals(mu), sigma)
    return data.log_density(masked_sum(terms, data.mask), data.n)


def variance_log_evidence(
    x: ArrayLike,
    u: ArrayLike,
    hypothesis: Hypothesis,
    lam: ArrayLike | None = None,
    *,
    reference_scale: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    resolution: int = 1,
) -> Array:
    """`variance_log_likelihood` integrated over mu, and over lambda too if `lam` is None.

    `lam` may be an array, which gives the evidence as a function of lambda. The result is NaN if
    an integral fails its error test.
    """
    x, u, mask = as_plain_arrays(x, u, mask)
    return _log_evidence(x, u, mask, lam, reference_scale, hypothesis, resolution)


@functools.partial(jax.jit, static_argnames=("hypothesis", "resolution"))
def _log_evidence(
    x: Array,
    u: Array,
    mask: ArrayLike | None,
    lam: ArrayLike | None,
    reference_scale: ArrayLike | None,
    hypothesis: Hypothesis,
    resolution: int,
) -> Array:
    data = standardise(x, u, mask, least=3 if lam is None else 1)
    u0, additive = standard_u0(data, reference_scale), jnp.bool_(hypothesis == "additive")
    units, bounded = _units(data, hypothesis, u0), hypothesis.startswith("bounded")
    if lam is None and bounded:
        return bounded_over_both(data, units, resolution).mu.log_evidence(data)
    if lam is None:
        return gaussian_over_lambda(data, u0, additive, resolution).log_evidence(data)

    def at(lam: Array) -> Array:
        if bounded:
            marginal = bounded_over_mu(data, lam * units[None], data.cast([0]), resolution)
            return marginal.log_evidence(data)
        return data.log_density(at_lambda(data, u0, additive, lam)[0], data.n - 1)

    return lax.map(at, data.cast(lam).ravel()).reshape(jnp.shape(lam))
