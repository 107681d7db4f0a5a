"""Results in standard units: the form in which every model and method sees them."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxconsensus._measurements.arrays import as_jax_array, without_masks
from jaxconsensus._numerics.guards import (
    COARSEST_ROUNDING,
    epsilon,
    masked_max,
    masked_median,
    masked_min,
    ratio,
)
from jaxconsensus._numerics.linear import invert, least_pivot
from jaxconsensus._numerics.status import Status, flag


class Data(NamedTuple):
    """Results measured from the most precise one, in units of its uncertainty.

    Masked and invalid entries hold harmless numbers, so nothing downstream meets a NaN. `origin`
    and `scale` are constants to differentiation, which is exact because no answer depends on them.
    """

    x: Array
    u: Array
    mask: Array
    n: Array
    origin: Array
    scale: Array
    status: Array
    correlation: Array | None = None
    dof: Array | None = None
    factors: Any = None  # of the covariance: see `_gaussian/factorised.py`

    def location(self, standard: Array) -> Array:
        """A point on the measurand's axis, in the caller's units."""
        return self.origin + self.scale * standard

    def residuals(self, mu: ArrayLike) -> Array:
        """x - mu in standard units, for mu in the caller's units."""
        return self.x - self.standard(self.cast(mu) - self.origin)

    def standard(self, length: ArrayLike | Sequence[float]) -> Array:
        """A length that is given in the caller's units."""
        return ratio(self.cast(length), self.scale)

    def by_result(self, name: str, given: ArrayLike, unused: ArrayLike = 0.5) -> Array:
        """A parameter whose last axis runs over the results. Masked ones get the `unused` value."""
        value, n = self.cast(without_masks({name: given})[name]), len(self.x)
        if value.shape[-1:] == (n,):
            return jnp.where(self.mask, value, unused)
        if value.shape[-1:] in ((), (1,)):
            return value
        raise ValueError(
            f"the last axis of {name} runs over the {n} results, so it cannot have the shape "
            f"{value.shape}: for a batch, give {name}[..., None]"
        )

    def length_by_result(self, name: str, given: ArrayLike) -> Array:
        return self.standard(self.by_result(name, given, unused=self.scale))

    def residuals_by_result(self, mu: ArrayLike) -> Array:
        return self.residuals(self.by_result("mu", mu, unused=self.origin))

    def cast(self, value: ArrayLike | Sequence[float]) -> Array:
        return jnp.asarray(value, self.x.dtype)

    def log_density(self, standard: Array, dimensions: Array) -> Array:
        """A log density in the caller's units. NaN if the input is unusable."""
        return jnp.where(self.status == 0, standard - dimensions * jnp.log(self.scale), jnp.nan)

    def keeping(self, members: Array) -> "Data":
        """Some of the results, in the same units."""
        mask = self.mask & members
        return self._replace(mask=mask, n=jnp.sum(mask, dtype=self.n.dtype), factors=None)

    def covariance(self) -> Array:
        assert self.correlation is not None
        return self.correlation * jnp.outer(self.u, self.u)

    def correlation_in_use(self) -> Array:
        """A result that is left out is independent."""
        assert self.correlation is not None
        return _of_used(self.correlation, self.mask)

    def unexplained(self) -> Array:
        """The share of each variance that the other results' errors leave open. A constant."""
        if self.correlation is None:
            return jnp.ones_like(self.u)
        return 1 / jnp.diag(invert(lax.stop_gradient(self.correlation_in_use())).matrix)

    def are_identical(self) -> Array:
        return masked_min(self.x, self.mask) == masked_max(self.x, self.mask)

    def median_x(self) -> Array:
        return masked_median(self.x, self.mask)

    def median_u(self) -> Array:
        return jnp.maximum(masked_median(self.u, self.mask), 0.5)  # The floor serves n = 0.

    def mad(self) -> Array:
        """1.4826 median|x - median x|, or median(u) where ties make that 0."""
        deviations = jnp.abs(self.x - self.median_x())
        mad = 1.4826 * masked_median(deviations, self.mask)
        return jnp.where(mad > 0, mad, self.median_u())

    def reach(self) -> Array:
        """A distance that spans the results and their uncertainties. A constant, as `scale` is."""
        return lax.stop_gradient(jnp.ptp(self.x) + 2 * jnp.max(self.u))


@runtime_checkable
class ToFactorise(Protocol):
    """A correlation matrix with the means to give `Data` its `factors`."""

    @property
    def matrix(self) -> Array: ...

    @property
    def is_checked(self) -> bool: ...

    def applied_to(self, data: Data) -> Data: ...


def as_plain_arrays(
    x: ArrayLike, u: ArrayLike, mask: ArrayLike | None
) -> tuple[Array, Array, ArrayLike | None]:
    """JAX's own conversion would drop NumPy's masks, and wrap large integers round."""
    x, u, mask = without_masks({"x": x, "u": u, "mask": mask}).values()
    return as_jax_array(x), as_jax_array(u), mask


def standardise(
    x: ArrayLike,
    u: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    least: int = 1,
    correlation: ArrayLike | ToFactorise | None = None,
    dof: ArrayLike | None = None,
) -> Data:
    """Check, centre and scale one data set."""
    if isinstance(correlation, ToFactorise):
        unchecked = None if correlation.is_checked else correlation.matrix
        data = standardise(x, u, mask, least=least, correlation=unchecked, dof=dof)
        if unchecked is None:
            data = data._replace(correlation=_of_used(correlation.matrix, data.mask))
        return correlation.applied_to(data)
    x, u, mask = as_plain_arrays(x, u, mask)
    dof, correlation = without_masks({"dof": dof, "correlation": correlation}).values()
    dtype = jnp.promote_types(jnp.result_type(x, u, 1.0), jnp.float32)
    rounding = max(epsilon(a) if a.dtype.kind == "f" else 0.0 for a in (x, jnp.zeros((), dtype)))
    x, u = x.astype(dtype), u.astype(dtype)
    wanted = jnp.ones(x.shape, bool) if mask is None else jnp.asarray(mask, bool)
    if x.ndim != 1 or x.size == 0 or not x.shape == u.shape == wanted.shape:
        raise ValueError(
            "x, u and mask must be vectors of one length, not shapes "
            f"{x.shape}, {u.shape} and {wanted.shape}; for many data sets use vmap or fit_many"
        )
    valid = jnp.isfinite(x) & (u > 0) & (u < jnp.inf)
    if dof is not None:
        dof = jnp.broadcast_to(jnp.asarray(dof, dtype), x.shape)
        valid &= dof >= 1
    used = wanted & valid
    if dof is not None:
        dof = jnp.where(used, dof, jnp.inf)

    smallest = masked_min(lax.stop_gradient(u), used)
    scale = jnp.where(smallest < jnp.inf, smallest, 1)
    origin = masked_max(lax.stop_gradient(x), used & (u < 1.001 * scale))
    # A product, because a selection here would keep the maximum from being vectorised.
    origin = jnp.maximum(origin, jnp.finfo(dtype).min) * (smallest < jnp.inf).astype(dtype)
    n = jnp.sum(wanted, dtype=dtype)
    unresolved = rounding * jnp.abs(x) > COARSEST_ROUNDING * u
    worst = jnp.max(jnp.where(used, unresolved.astype(dtype), 2 * wanted.astype(dtype)))
    status = (
        flag(worst == 2, Status.INVALID_INPUT)
        | flag(worst == 1, Status.PRECISION_LOST)
        | flag(n < least, Status.TOO_FEW_RESULTS)
    )
    if correlation is not None:
        correlation, usable = _checked(jnp.asarray(correlation, dtype), used)
        status |= flag(~usable, Status.NOT_POSITIVE_DEFINITE)
    return Data(
        ratio(jnp.where(used, x, origin) - origin, scale),
        ratio(jnp.where(used, u, scale), scale),
        wanted,
        jnp.maximum(n, least),
        origin,
        scale,
        status,
        correlation,
        dof,
    )


def _of_used(correlation: Array, used: Array) -> Array:
    return jnp.where(used[:, None] & used, correlation, jnp.eye(len(used), dtype=correlation.dtype))


def _checked(correlation: Array, used: Array) -> tuple[Array, Array]:
    """The matrix with unused results made independent, and whether it is a correlation matrix."""
    if correlation.shape != used.shape * 2:
        raise ValueError(f"correlation must have shape {used.shape * 2}, not {correlation.shape}")
    identity, matrix = jnp.eye(len(used), dtype=correlation.dtype), _of_used(correlation, used)
    slack = epsilon(matrix) ** 0.5
    usable = (
        (least_pivot(lax.stop_gradient(matrix)) > slack)
        & jnp.all(jnp.abs(matrix - matrix.T) < slack)
        & jnp.all(jnp.abs(jnp.diag(matrix) - 1) < slack)
    )
    return jnp.where(usable, (matrix + matrix.T) / 2, identity), usable
