"""Hypotheses for the true standard deviations sigma_i (Mana, Massa and Predescu 2012).

    multiplicative      sigma_i = lambda u_i
    additive            sigma_i = sqrt(u_i**2 + (lambda u0)**2)
    bounded_relative    sigma_i uniform from u_i to max(u_i, lambda u_i)
    bounded_common      sigma_i uniform from u_i to max(u_i, lambda u0)

The priors on mu and on lambda > 0 are flat. `_bounded.py` integrates the last two.
"""

import functools
from typing import Literal, TypeAlias, get_args

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxconsensus._numerics.elementary import log
from jaxconsensus._numerics.guards import epsilon, full_precision, masked_sum
from jaxconsensus._numerics.special import normal_log_density
from jaxconsensus.models._data import Data, as_plain_arrays, standardise
from jaxconsensus.models._gaussian.weighted import weigh
from jaxconsensus.models._integrals.bounded import (
    bounded_log_likelihood,
    bounded_over_both,
    bounded_over_mu,
)
from jaxconsensus.models._integrals.marginal import Marginal, over_scale

Hypothesis: TypeAlias = Literal["multiplicative", "additive", "bounded_relative", "bounded_common"]
HYPOTHESES: tuple[Hypothesis, ...] = get_args(Hypothesis)


def at_lambda(data: Data, u0: Array, additive: Array, lam: Array) -> tuple[Array, Array, Array]:
    """The log-evidence, and mu's mean and variance, under either Gaussian hypothesis."""
    fit = weigh(data, jnp.where(additive, (lam * u0) ** 2, 0))
    square = jnp.where(additive, 1, lam**2 + epsilon(lam) ** 4)
    fit = fit._replace(
        variance=fit.variance * square,
        chi2=fit.chi2 / square,
        log_determinant=fit.log_determinant + data.n * log(square),
    )
    return fit.log_evidence(data.n), fit.mean, fit.variance


def gaussian_over_lambda(data: Data, u0: Array, additive: Array, resolution: float) -> Marginal:
    ratio = jnp.sqrt(lax.stop_gradient(weigh(data).chi2) / data.n + epsilon(u0) ** 2)
    least = jnp.where(additive, 1 / u0, ratio / 4)
    most = jnp.where(additive, data.reach() / u0, 2 * ratio)
    return over_scale(
        lambda given, lam: at_lambda(given[0], given[1], given[2], lam),
        (data, u0, additive),
        data.n,
        least,
        most,
        resolution,
    )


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


@full_precision()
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
            marginal = bounded_over_mu(
                data, units, lam[None, None], data.cast([0])[None], resolution
            )
            return marginal.log_evidence(data)
        return data.log_density(at_lambda(data, u0, additive, lam)[0], data.n - 1)

    return lax.map(at, data.cast(lam).ravel()).reshape(jnp.shape(lam))
