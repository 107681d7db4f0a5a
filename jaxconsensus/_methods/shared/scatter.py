"""What the methods share that take their uncertainty from the scatter of the values alone."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxconsensus._messages.notes import Note
from jaxconsensus._methods.shared.assumptions import SCATTER_ALONE
from jaxconsensus._methods.shared.dark_effects import Draw, Fitted
from jaxconsensus._methods.shared.declaration import (
    CLASSICAL,
    Arguments,
    Details,
    Simulation,
)
from jaxconsensus._methods.shared.estimate import Estimate, symmetric_estimate
from jaxconsensus._numerics.guards import (
    in_any_row,
    masked_median,
    masked_sum,
    safe_sqrt,
)
from jaxconsensus._numerics.special import student_factor
from jaxconsensus._numerics.status import Status, flag
from jaxconsensus._output.notation import Notation, notation
from jaxconsensus.models._data import Data, as_plain_arrays, standardise

#: ISO 13528's rounding of the factor that makes the median absolute deviation a Gaussian's sd.
_MADE_FACTOR = 1.483


def standardised_values(x: ArrayLike, u: ArrayLike | None, mask: ArrayLike | None) -> Data:
    """`standardise`, where u may be None or NaN."""
    x, u, mask = as_plain_arrays(x, jnp.full(jnp.shape(x), jnp.nan) if u is None else u, mask)
    if x.ndim == 1 and x.shape == u.shape == jnp.shape(x if mask is None else mask):
        used = jnp.isfinite(x) & (True if mask is None else jnp.asarray(mask, bool))
        is_missing = used & jnp.isnan(u)
        values = lax.stop_gradient(x.astype(jnp.result_type(x, 1.0)))
        sizes = lax.cond(
            in_any_row(jnp.any(is_missing)), _distances, lambda values, _: values, values, used
        )
        u = jnp.where(is_missing, sizes, u)
    return standardise(x, u, mask, least=2)  # It refuses the other shapes.


def _distances(x: Array, used: Array) -> Array:
    """Sizes that set the unit, and by which the values' rounding is judged."""
    distances = jnp.abs(x - masked_median(x, used))
    typical = masked_median(distances, used & (distances > 0))
    return jnp.where(typical > 0, jnp.maximum(distances, typical), 1 + jnp.abs(x))


def mean_and_sd(values: Array, mask: Array) -> tuple[Array, Array]:
    """The variance divides by n - 1."""
    n = jnp.maximum(jnp.sum(mask, dtype=values.dtype), 2)
    mean = masked_sum(values, mask) / n
    return mean, safe_sqrt(masked_sum((values - mean) ** 2, mask) / (n - 1))


def made_or_sd(data: Data) -> tuple[Array, Array]:
    """MADe, or the standard deviation where ties make that 0; and whether they do."""
    made = _MADE_FACTOR * masked_median(jnp.abs(data.x - data.median_x()), data.mask)
    return jnp.where(made > 0, made, mean_and_sd(data.x, data.mask)[1]), made == 0


def tie_flags(data: Data, scale: Array) -> Array:
    """Why a scale that comes from the scatter is 0, if it is."""
    is_zero = (scale == 0) & (data.status == 0)
    identical = data.are_identical()
    return flag(is_zero & identical, Status.DEGENERATE) | flag(
        is_zero & ~identical, Status.TOO_MANY_TIES
    )


def scatter_estimate(
    data: Data,
    value: Array,
    uncertainty: Array,
    coverage: ArrayLike,
    details: dict[str, Any],
    status: Array | int = 0,
) -> Estimate:
    """With the interval of Student's t on n - 1 degrees of freedom."""
    half_width = uncertainty * student_factor(data.cast(coverage), data.n - 1)
    status |= tie_flags(data, uncertainty)
    return symmetric_estimate(data, value, uncertainty, half_width, details, status=status)


def _draw(key: Array, fit: Fitted) -> Draw:
    errors = fit.estimate.details["standard_deviation"] * jax.random.normal(key, fit.x.shape)
    return Draw(fit.estimate.value, factors=0.0, effects=errors)


def _facts(details: Details, style: Notation) -> dict[str, str]:
    sd = details["standard_deviation"]
    return {"standard deviation": notation(sd, sd / 10).size(sd)}


def scatter_notes(estimate: Estimate, arguments: Arguments) -> Iterator[str]:
    if any(u > 0 for u in arguments["u"][arguments["mask"]]):
        yield Note(
            "The stated uncertainties take no part in this value or its uncertainty.",
            "unused_uncertainties",
        )


#: Their common declaration. Each has the detail `standard_deviation`, which is that of one result.
BY_SCATTER: dict[str, Any] = {
    "assumes": SCATTER_ALONE,
    "least": 2,
    "on_request": True,
    "needs_uncertainties": False,
    "facts": _facts,
    "simulation": Simulation(draw=_draw, factors_are_dark=False),
    "cost": CLASSICAL,
}
