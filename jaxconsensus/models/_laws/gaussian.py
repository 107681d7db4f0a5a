"""A known factor on the stated uncertainty, and a known dark uncertainty.

x ~ N(mu, (factor u)**2 + tau**2)
"""

import jax.numpy as jnp
from jax import Array

from jaxconsensus._numerics.special import normal_log_density
from jaxconsensus.models._laws.law import Keys, Law, Part, Span, Truth, parameters


@parameters
class Gaussian(Law):
    tau: Array | float = 0.0
    factor: Array | float = 1.0
    lengths = ("tau",)

    def log_density(self, residual: Array, u: Array) -> Array:
        return normal_log_density(residual, jnp.hypot(self.factor * u, self.tau))

    def is_valid(self) -> Array | bool:
        return self.factor > 0

    def concavity(self, u: Array, nearest: Array, n: Array) -> Array:
        return super().concavity(self.factor * u, nearest, n)

    def draw(self, keys: Keys, u: Array) -> Truth:
        return Truth(dark=self.tau, rescale=self.factor)

    def parts(self, u: Array, span: Span) -> list[Part]:
        return [Part(lambda _: (Truth(dark=self.tau, rescale=self.factor), 0.0))]
