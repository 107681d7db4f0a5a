"""Uncertain standard deviations, in a sampler's coordinates.

The sampler moves z, where sigma = u exp(z / sqrt(2 dof)), so that z is nearly standard normal. It
is exactly so, and idle, where dof is infinite.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.nn import logsumexp
from jax.typing import ArrayLike

from jaxconsensus.models._data import Data
from jaxconsensus.models._laws.uncertain_sigma import log_weight_of_sigma, sigma_median


class SigmaCoordinates(NamedTuple):
    """The true standard deviations, given the stated ones. `stretch` is None if they are exact."""

    u: Array
    stretch: Array | None
    median: Array

    @property
    def size(self) -> int:
        """The number of parameters."""
        return 0 if self.stretch is None else self.u.shape[-1]

    def sigma(self, z: Array) -> Array:
        return self.u if self.stretch is None else self.u * jnp.exp(self.stretch * z)

    def log_density(self, z: Array) -> Array:
        """For each z, up to a constant."""
        if self.stretch is None:
            return jnp.zeros_like(z)
        exact = self.stretch < 1e-4
        dof = jnp.where(exact, 1, self.stretch) ** -2 / 2
        uncertain = log_weight_of_sigma(self.stretch * z, self.u, dof, self.median)
        return jnp.where(exact, -(z**2) / 2, uncertain)

    def log_constant(self) -> Array:
        """The log of the integral of the joint density."""
        z = jnp.arange(-8, 40, 0.25, dtype=self.u.dtype)[:, None] + jnp.zeros_like(
            self.u[: self.size]
        )
        return jnp.sum(logsumexp(self.log_density(z), axis=0, b=0.25))


def sigma_coordinates(data: Data, sigma_scale: ArrayLike | None) -> SigmaCoordinates:
    median = sigma_median(data, sigma_scale)
    return SigmaCoordinates(data.u, None if data.dof is None else (2 * data.dof) ** -0.5, median)
