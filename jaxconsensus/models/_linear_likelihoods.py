"""The public log-likelihood and log-evidence of several unknowns."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxconsensus._numerics.guards import full_precision, masked_sum
from jaxconsensus._numerics.linear import times
from jaxconsensus._numerics.special import LOG_ROOT_2PI
from jaxconsensus.models._data import Data, as_plain_arrays, standardise
from jaxconsensus.models._gaussian.linear import (
    WeightedSystem,
    fit_linear,
    is_singular,
    weighted_system,
    whitened,
)


def _system(
    x: ArrayLike,
    u: ArrayLike,
    design: ArrayLike,
    mask: ArrayLike | None,
    correlation: ArrayLike | None,
    laboratories: ArrayLike | None,
) -> WeightedSystem:
    x, u, mask = as_plain_arrays(x, u, mask)
    checked = standardise(x, u, mask)
    if (matrix := checked.cast(design)).ndim != 2 or len(matrix) != len(x):
        raise ValueError(f"the design must have a row for each of the {len(x)} results")
    codes = None if laboratories is None else jnp.asarray(laboratories)
    given = weighted_system(
        checked.cast(x), checked.cast(u), matrix, checked.mask, correlation, codes
    )
    return given._replace(data=given.data._replace(status=given.data.status | checked.status))


def _standard_tau2(data: Data, tau: ArrayLike) -> Array:
    if (dark := jnp.atleast_1d(data.standard(tau))).shape[-1] != 1:
        raise ValueError("tau is one number for all the results: for a batch, give tau[..., None]")
    return dark[..., 0] ** 2


def _in_callers_units(data: Data, of_weighted_rows: Array) -> Array:
    constant = masked_sum(jnp.log(data.u) + LOG_ROOT_2PI, data.mask)
    return data.log_density(of_weighted_rows - constant, data.n)


@full_precision()
def linear_log_likelihood(
    x: ArrayLike,
    u: ArrayLike,
    design: ArrayLike,
    unknowns: ArrayLike,
    tau: ArrayLike = 0.0,
    *,
    mask: ArrayLike | None = None,
    correlation: ArrayLike | None = None,
    laboratories: ArrayLike | None = None,
) -> Array:
    """The log-likelihood of several unknowns, as in `adjust`: log N(x | A beta, C + tau**2 Z).

    Args:
        x: The measured values, a vector.
        u: Their standard uncertainties.
        design: A, with a row for each result and a column for each unknown.
        unknowns: beta, along the last axis. Any other axes are a batch.
        tau: The dark uncertainty. For a batch of them, its last axis has length 1.
        mask: True for the results to use. The others may hold anything.
        correlation: The results' correlation matrix, which with u gives C.
        laboratories: A number for each result. Z is 1 wherever two are equal, and by default is
            the identity.

    Returns:
        The log-likelihood, with the batch's shape. NaN if an input is out of its range.

    Example:
        >>> from jaxconsensus import models
        >>> x, u = [1.0, 2.0, 6.0], [1.0, 1.0, 2.0]
        >>> print(f"{models.linear_log_likelihood(x, u, [[1, 0], [1, 1], [1, 2]], [0.5, 2.0]):.3f}")
        -3.981
    """
    system, data, *_ = _system(x, u, design, mask, correlation, laboratories)
    point, columns = data.cast(unknowns), system.design.shape[1]
    if point.shape[-1:] != (columns,):
        raise ValueError(f"the last axis of unknowns must run over the design's {columns} columns")

    def at(tau2: Array, point: Array) -> Array:
        fit = fit_linear(system, tau2)
        residuals = whitened(fit.whitener, system.x - times(system.design, point))
        return fit.log_root_of_precision - jnp.sum(residuals**2) / 2

    each = jnp.vectorize(at, signature="(),(p)->()")
    return _in_callers_units(data, each(_standard_tau2(data, tau), point))


@full_precision()
def linear_log_evidence(
    x: ArrayLike,
    u: ArrayLike,
    design: ArrayLike,
    tau: ArrayLike = 0.0,
    *,
    mask: ArrayLike | None = None,
    correlation: ArrayLike | None = None,
    laboratories: ArrayLike | None = None,
) -> Array:
    """The log of the integral of N(x | A beta, C + tau**2 Z) over several unknowns, beta.

    Each has a flat prior of density 1 in its own unit, so the evidences of two designs cannot be
    compared. This is the restricted likelihood that `adjust` maximises with dark="reml".

    Args:
        x: The measured values, a vector.
        u: Their standard uncertainties.
        design: A, with a row for each result and a column for each unknown.
        tau: The dark uncertainty. For a batch of them, its last axis has length 1.
        mask: True for the results to use. The others may hold anything.
        correlation: The results' correlation matrix, which with u gives C.
        laboratories: A number for each result. Z is 1 wherever two are equal, and by default is
            the identity.

    Returns:
        The log-evidence, with the batch's shape. NaN if an input is out of its range, or the
        results do not determine the unknowns.

    Example:
        >>> from jaxconsensus import models
        >>> x, u = [1.0, 2.0, 6.0], [1.0, 1.0, 2.0]
        >>> print(f"{models.linear_log_evidence(x, u, [[1, 0], [1, 1], [1, 2]], 1.0):.3f}")
        -2.573
    """
    given = _system(x, u, design, mask, correlation, laboratories)
    sizes = lax.stop_gradient(jnp.max(jnp.abs(given.system.design), axis=0))
    system, data = given.balanced(sizes), given.data

    def at(tau2: Array) -> Array:
        fit = fit_linear(system, tau2)
        return fit.log_root_of_precision - fit.chi2 / 2 + fit.log_volume

    found = jnp.vectorize(at)(_standard_tau2(data, tau)) + jnp.sum(LOG_ROOT_2PI - jnp.log(sizes))
    is_undetermined = is_singular(fit_linear(system).basis.transform, len(data.x))
    return _in_callers_units(data, jnp.where(is_undetermined, jnp.nan, found))
