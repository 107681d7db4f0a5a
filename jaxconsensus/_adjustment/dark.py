"""The dark uncertainty of an adjustment, by the solver that the one-value methods use."""

from typing import Literal, get_args

import jax.numpy as jnp
from jax import Array, lax

from jaxconsensus._numerics.guards import epsilon
from jaxconsensus._numerics.status import Status, flag
from jaxconsensus.models._gaussian.dark_variance import by_moments, matching_chi2, most_likely
from jaxconsensus.models._gaussian.linear import (
    COARSEST_ERROR,
    LinearFit,
    SeveralUnknowns,
    System,
    slopes,
)
from jaxconsensus.models._gaussian.profile import Slopes

Dark = Literal["birge", "codata", "dersimonian_laird", "mandel_paule", "maximum_likelihood", "reml"]
RULES: tuple[str, ...] = get_args(Dark)
#: These multiply every uncertainty. The others add tau to each.
FACTORS = ("birge", "codata")


def dark_variance(system: System, stated: LinearFit, dof: Array, rule: str) -> tuple[Array, Array]:
    """tau**2, and its status. `stated` is the fit with no dark uncertainty."""
    if rule == "dersimonian_laird":
        at_zero = slopes(system, stated)
        tau2 = by_moments(stated.chi2, dof, at_zero.trace_p)
        return tau2, _precision(system, tau2, at_zero)
    profile = SeveralUnknowns(system, dof).with_diagonal_form()
    if rule == "mandel_paule":
        tau2, converged = matching_chi2(profile, dof)
        tau2 = jnp.where(converged, tau2, 0)  # With no root, the search ends beyond all precision.
    else:
        tau2, converged = most_likely(profile, restricted=rule == "reml")
    found = profile.for_search().slopes(lax.stop_gradient(tau2))
    return tau2, _precision(system, tau2, found) | flag(~converged, Status.NOT_CONVERGED)


def _precision(system: System, tau2: Array, found: Slopes) -> Array:
    """The unknowns may absorb all the dark effects, or so nearly that only rounding is left."""
    eps = epsilon(tau2)
    status = flag(~(COARSEST_ERROR * found.trace_p > eps * found.trace_w), Status.UNDETERMINED)
    if system.is_diagonal:
        return status
    # Cholesky's factor loses digits where the other results explain nearly all of a variance.
    system, tau2 = lax.stop_gradient((system, tau2))
    losses = system.variances(tau2) * jnp.diag(system.whitener(tau2)) ** 2
    is_coarse = ~(eps * jnp.max(losses) <= COARSEST_ERROR**2)
    return status | flag(is_coarse, Status.PRECISION_LOST)
