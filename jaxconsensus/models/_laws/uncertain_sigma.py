"""Uncertainties that rest on few degrees of freedom, as in the NIST Consensus Builder.

    sigma_i ~ half-Cauchy,    dof_i u_i**2 / sigma_i**2 ~ chi-square(dof_i)

The sampler moves z, where sigma = u exp(z / sqrt(2 dof)), so that z is nearly standard normal. It
is exactly so, and idle, where dof is infinite.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.nn import logsumexp
from jax.typing import ArrayLike

from jaxconsensus.models._data import Data


class UncertainSigma(NamedTuple):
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
        y, exact = self.stretch * z, self.stretch < 1e-4
        chi_square = -(2 * y + jnp.expm1(-2 * y)) / (4 * jnp.where(exact, 1, self.stretch) ** 2)
        prior = y - jnp.log1p((self.sigma(z) / self.median) ** 2)
        return jnp.where(exact, -(z**2) / 2, chi_square + prior)

    def log_constant(self) -> Array:
        """The log of the integral of the joint density."""
        z = jnp.arange(-8, 40, 0.25, dtype=self.u.dtype)[:, None] + jnp.zeros_like(
            self.u[: self.size]
        )
        return jnp.sum(logsumexp(self.log_density(z), axis=0, b=0.25))


def uncertain_sigma(data: Data, sigma_scale: ArrayLike | None) -> UncertainSigma:
    median = data.median_u() if sigma_scale is None else data.cast(sigma_scale) / data.scale
    return UncertainSigma(data.u, None if data.dof is None else (2 * data.dof) ** -0.5, median)
