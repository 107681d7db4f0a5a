"""A user's function as a density in standard units."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxconsensus._numerics.derivatives import Explicit, explicit, with_derivative_of
from jaxconsensus._numerics.quadrature import NOTHING
from jaxconsensus.models._data import Data
from jaxconsensus.models._laws.law import Density, parameters

_LEAST_RESIDUAL = 1e-4  # in u. A formula may be 0 / 0 at zero, and lose its digits beside it.
_SAFE_RESIDUAL = 0.05  # in u. No density is 0 there.


@parameters
class UsersDensity(Density):
    """`function` takes the `constants` that it closed over, and lengths in units of 1 / `scale`."""

    constants: list[Any]
    scale: Array
    tau: Array
    function: Explicit = dataclasses.field(metadata={"static": True})
    is_scale_mixture = False

    def log_density(self, residual: Array, u: Array) -> Array:
        fixed = lax.stop_gradient(u)
        least = _LEAST_RESIDUAL * jnp.where(residual < 0, -fixed, fixed)
        too_near = jnp.abs(residual) < jnp.abs(least)
        residual += lax.stop_gradient(jnp.where(too_near, least - residual, 0))
        logs = jnp.maximum(UsersDensity.as_given(*lax.stop_gradient((self, residual, u))), NOTHING)

        def where_positive() -> Array:
            """The slope of log(0) would be NaN."""
            safe = jnp.where(logs > NOTHING, residual, _SAFE_RESIDUAL * fixed)
            return jnp.where(logs > NOTHING, self.as_given(safe, u), NOTHING)

        return with_derivative_of(logs, where_positive)

    def total_mass(self, u: Array) -> Array:
        """Each result's density summed over the residual, which should give 1."""
        t, step = jnp.linspace(-30, 30, 6001, retstep=True)
        t, width = t.astype(u.dtype)[:, None], jnp.hypot(u, self.tau) / 100
        densities = jnp.exp(self.log_density(width * jnp.sinh(t), u))
        return step * width * jnp.sum(densities * jnp.cosh(t), axis=0)

    def as_given(self, residual: Array, u: Array) -> Array:
        """With no guard against 0 / 0 or log(0)."""

        def of_one(*lengths: Array) -> Array:
            return self.function(self.constants, *(self.scale * length for length in lengths))

        return jnp.vectorize(of_one)(residual, u, self.tau) + jnp.log(self.scale)


def users_density(log_density: Callable[..., Array], data: Data, *, has_tau: bool) -> UsersDensity:
    """For a function of numbers in the results' unit: `(residual, u)` or `(residual, u, tau)`."""
    zero, count = data.cast(0), 3 if has_tau else 2
    function, constants = explicit(lambda *lengths: log_density(*lengths[:count]), zero, zero, zero)
    return UsersDensity(constants, data.scale, zero, function)
