"""The classical random-effects methods: x_i ~ N(mu, u_i**2 + tau**2).

Each estimates tau in its own way, then takes the mean with weights 1 / (u**2 + tau**2).
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxconsensus._methods.shared.dark_variance import matching_chi2, most_likely
from jaxconsensus._methods.shared.estimate import (
    Estimate,
    estimator,
    symmetric_estimate,
    symmetric_interval,
)
from jaxconsensus._numerics.guards import safe_sqrt
from jaxconsensus._numerics.special import chi2_critical, normal_factor, student_factor
from jaxconsensus._numerics.status import Status, flag
from jaxconsensus.models._data import Data, standardise
from jaxconsensus.models._gaussian import weigh


@estimator
def dersimonian_laird(
    x: ArrayLike,
    u: ArrayLike,
    mask: ArrayLike | None = None,
    coverage: ArrayLike = 0.95,
    *,
    knapp_hartung: bool = False,
    correlation: ArrayLike | None = None,
) -> Estimate:
    """Random effects by the method of moments (DerSimonian and Laird 1986).

    tau**2 = max(0, (chi2 - n + 1) / (S1 - S2 / S1)), where S_r = sum(u**(-2 r)).
    The arguments and details are those of `reml`.
    """
    data = standardise(x, u, mask, least=2, correlation=correlation)
    fit = weigh(data)
    excess = fit.chi2 - data.n + 1
    tau2 = jnp.where(excess > 0, excess / fit.trace_p, 0)
    return _given_tau(data, tau2, jnp.bool_(True), coverage, knapp_hartung)


@estimator
def mandel_paule(
    x: ArrayLike,
    u: ArrayLike,
    mask: ArrayLike | None = None,
    coverage: ArrayLike = 0.95,
    *,
    knapp_hartung: bool = False,
    correlation: ArrayLike | None = None,
) -> Estimate:
    """Random effects with the tau that brings chi2 down to n - 1 (Paule and Mandel 1982).

    The arguments and details are those of `reml`.
    """
    data = standardise(x, u, mask, least=2, correlation=correlation)
    return _given_tau(data, *matching_chi2(data, data.n - 1), coverage, knapp_hartung)


@estimator
def maximum_likelihood(
    x: ArrayLike,
    u: ArrayLike,
    mask: ArrayLike | None = None,
    coverage: ArrayLike = 0.95,
    *,
    knapp_hartung: bool = False,
    correlation: ArrayLike | None = None,
) -> Estimate:
    """Random effects at the global maximum of `models.gaussian_log_likelihood` over mu and tau.

    The arguments and details are those of `reml`.
    """
    data = standardise(x, u, mask, least=2, correlation=correlation)
    return _given_tau(data, *most_likely(data, restricted=False), coverage, knapp_hartung)


@estimator
def reml(
    x: ArrayLike,
    u: ArrayLike,
    mask: ArrayLike | None = None,
    coverage: ArrayLike = 0.95,
    *,
    knapp_hartung: bool = False,
    correlation: ArrayLike | None = None,
) -> Estimate:
    """Random effects at the global maximum of the restricted likelihood.

    Args:
        knapp_hartung: Whether to multiply the uncertainty by sqrt(max(1, chi2 / (n - 1))), with
            chi2 at the fitted tau, and take intervals from Student's t with n - 1 degrees of
            freedom.

    The other arguments are those of `weighted_mean`. The details are `tau_interval` (Q-profile),
    `prediction_interval` (for a new laboratory's true value) and `weights`.

    Example:
        >>> import jaxconsensus as jc
        >>> estimate = jc.reml([1.0, 3.0, 5.0], [1.0, 1.0, 1.0])
        >>> print(f"{estimate.value:.3f} {estimate.uncertainty:.3f} {estimate.tau:.3f}")
        3.000 1.155 1.732
    """
    data = standardise(x, u, mask, least=2, correlation=correlation)
    return _given_tau(data, *most_likely(data, restricted=True), coverage, knapp_hartung)


def _given_tau(
    data: Data, tau2: Array, converged: Array, coverage: ArrayLike, knapp_hartung: bool
) -> Estimate:
    coverage, dof = data.cast(coverage), data.n - 1
    fit = weigh(data, tau2)
    variance, k = fit.variance, normal_factor(coverage)
    if knapp_hartung:
        variance, k = variance * jnp.maximum(1, fit.chi2 / dof), student_factor(coverage, dof)

    def tau_limit(tail: Array) -> Array:
        limit, found = matching_chi2(data, chi2_critical(tail, dof))
        return jnp.where(found, data.scale * safe_sqrt(limit), jnp.nan)

    details = {
        "tau_interval": tuple(jax.vmap(tau_limit)(jnp.stack([1 - coverage, 1 + coverage]) / 2)),
        "prediction_interval": symmetric_interval(data, fit.mean, k * jnp.sqrt(variance + tau2)),
        "weights": fit.weights,
    }
    s = jnp.sqrt(variance)
    status = flag(~converged, Status.NOT_CONVERGED)
    return symmetric_estimate(data, fit.mean, s, k * s, details, tau=safe_sqrt(tau2), status=status)
