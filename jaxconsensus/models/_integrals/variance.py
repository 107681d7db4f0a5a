"""The evidence for each hypothesis of `variance_model_average`. `bounded.py` has the last two."""

import jax.numpy as jnp
from jax import Array, lax

from jaxconsensus._numerics.elementary import log
from jaxconsensus._numerics.guards import epsilon
from jaxconsensus.models._data import Data
from jaxconsensus.models._gaussian.weighted import weigh
from jaxconsensus.models._integrals.bounded import (
    bounded_over_both,
    bounded_over_mu,
)
from jaxconsensus.models._integrals.marginal import Marginal, over_scale
from jaxconsensus.models._laws.hypotheses import Hypothesis, law_under, units_of_lambda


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


def over_lambda(data: Data, hypothesis: Hypothesis, u0: Array, resolution: float) -> Marginal:
    """The integral over both mu and lambda."""
    units = units_of_lambda(hypothesis, data.u, u0)
    if hypothesis.startswith("bounded"):
        return bounded_over_both(data, units, resolution).mu
    return gaussian_over_lambda(data, u0, jnp.bool_(hypothesis == "additive"), resolution)


def log_evidence_at(
    data: Data, hypothesis: Hypothesis, u0: Array, lam: Array, resolution: float
) -> Array:
    """With mu alone integrated out, in the caller's units."""
    units = units_of_lambda(hypothesis, data.u, u0)
    if hypothesis.startswith("bounded"):
        rule = lam[None, None], data.cast([0])[None]
        log_evidence = bounded_over_mu(data, units, *rule, resolution).log_evidence(data)
    else:
        standard, _, _ = at_lambda(data, u0, jnp.bool_(hypothesis == "additive"), lam)
        log_evidence = data.log_density(standard, data.n - 1)
    is_valid = jnp.all(jnp.asarray(law_under(hypothesis, lam, data.u, u0).is_valid()))
    return jnp.where(is_valid, log_evidence, jnp.nan)
