"""What the methods share whose `Shortcut` is the fixed grid."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxconsensus._methods.shared.declaration import Arguments
from jaxconsensus._methods.shared.estimate import Estimate
from jaxconsensus._numerics.accuracy import Accuracy
from jaxconsensus._numerics.status import Status, flag
from jaxconsensus.models._data import Data
from jaxconsensus.models._integrals.fixed_grid import OnGrid

_CLOSEST_TAU = 3e-4  # Of its size. The adaptive rule's own median of tau is no closer.
_FOR_TAU = 10  # times the tolerance, of tau's own size, which the results seldom fix to a tenth


def two_attempts(
    arguments: Arguments, accuracy: Accuracy, *, fewest: int = 5, most: int = 96
) -> int:
    """None if the user has asked for a finer integral, or the grid does not suit so many results.

    Few have tails so long that the adaptive rule is quicker. The product of many underflows.
    """
    return 2 * (fewest <= arguments["x"].shape[-1] <= most and arguments["resolution"] == 1)


def checked(
    estimate: Estimate,
    data: Data,
    found: OnGrid,
    accuracy: Accuracy,
    *,
    error: Array,
    error_of_tau: Array | float = 0.0,
) -> Estimate:
    """With its evidence, and a flag unless the errors, in standard units, are small enough."""
    unit, tolerance = estimate.uncertainty / data.scale, accuracy.tolerance
    tau = 0 if estimate.tau is None else estimate.tau / data.scale
    is_close = error <= tolerance * unit
    if accuracy.covers_tau:
        of_its_size = max(_FOR_TAU * tolerance, _CLOSEST_TAU) * tau
        is_close &= error_of_tau <= jnp.maximum(tolerance * unit, of_its_size)
    is_close &= (found.error() + found.relative_error <= tolerance) & (unit < jnp.inf)
    return estimate._replace(
        status=estimate.status | flag(~is_close, Status.INTEGRATION_FAILED),
        details={"log_evidence": data.log_density(data.cast(found.log_integral), data.n - 1)},
    )


def posterior_on_grid(
    data: Data,
    found: OnGrid,
    coverage: ArrayLike,
    accuracy: Accuracy,
    *,
    tau: tuple[Array, Array] | None = None,
) -> Estimate:
    """The headline of `posterior_estimate`. `tau` comes with its error."""
    mean, sd, error = found.moments()
    ends, errors = found.quantiles(0.5 + data.cast(coverage) * data.cast([-0.5, 0.5]))
    lower, upper = data.location(ends)
    median_tau = None if tau is None else data.scale * tau[0]
    estimate = Estimate(
        data.location(mean), data.scale * sd, (lower, upper), median_tau, data.status, {}
    )
    error, error_of_tau = jnp.maximum(error, jnp.max(errors)), 0.0 if tau is None else tau[1]
    return checked(estimate, data, found, accuracy, error=error, error_of_tau=error_of_tau)
