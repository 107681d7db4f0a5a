"""What a model says of one result, given the measurand.

Every model here makes a result normal about mu, with a true standard deviation sigma that is
itself uncertain. Its law is the density of the residual x - mu, with sigma integrated out. The
likelihoods, the evidences, the NumPyro distributions and the simulations are all built on that.

A law is a pytree of its parameters. They broadcast with the residuals and the uncertainties.
"""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array

from jaxconsensus._numerics.guards import masked_sum, ratio
from jaxconsensus.models._data import Data

T = TypeVar("T")


@dataclass_transform(frozen_default=True)
def parameters(cls: type[T]) -> type[T]:
    """Make a class's annotated attributes its arguments, and the leaves of a pytree."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))


class Keys(NamedTuple):
    """The random keys of a draw: one chooses among a law's parts, and one gives the size."""

    choice: Array
    size: Array


class Truth(NamedTuple):
    """A result is mu + bias + factor * (its stated error) + dark * (a standard normal number)."""

    factor: Array | float = 1.0
    dark: Array | float = 0.0
    bias: Array | float = 0.0

    def sigma(self, u: Array) -> Array:
        """The true standard deviation."""
        return jnp.hypot(self.factor * u, self.dark)


class Density(abc.ABC):
    """As much of a law as a likelihood or an evidence needs.

    Attributes:
        lengths: The parameters that are in the results' unit.
        is_scale_mixture: Whether it is a mixture of normal densities that are all centred on 0.
            Only then does `concavity` hold. Other densities are bounded from a table.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    lengths: ClassVar[tuple[str, ...]] = ()
    is_scale_mixture: ClassVar[bool] = True

    @abc.abstractmethod
    def log_density(self, residual: Array, u: Array) -> Array:
        """For valid parameters, in a unit in which the squares of lengths stay in range."""

    def is_valid(self) -> Array | bool:
        """Whether the parameters are within their ranges."""
        return True

    def concavity(self, u: Array, nearest: Array, n: Array) -> Array:
        """A bound on minus the log density's second derivative, for residuals beyond `nearest`.

        No sigma is below u. One far below the residual carries no weight either, unless the rest
        of the n results are as far off.
        """
        return jnp.maximum(u, nearest / jnp.sqrt(2 * n + 80)) ** -2

    def with_tau(self, tau: Array) -> Self:
        return dataclasses.replace(self, tau=tau)

    def in_units_of(self, unit: Array) -> Self:
        scaled = {name: ratio(getattr(self, name), unit) for name in self.lengths}
        return dataclasses.replace(self, **scaled)


class Law(Density):
    """A density that can be drawn from."""

    @abc.abstractmethod
    def draw(self, keys: Keys, u: Array) -> Truth:
        """One for each entry of u, which has the shape of the whole batch."""


def checked_log_density(law: Density, residual: Array, u: Array) -> Array:
    """NaN where a parameter is out of range. A product makes the derivatives NaN too."""
    blank = jnp.where(law.is_valid(), 1, jnp.nan).astype(residual.dtype)
    return blank * law.log_density(residual, u)


def log_density_in_any_unit(law: Density, residual: Array, u: Array) -> Array:
    """Each result is measured in its own u, so that no square overflows or underflows."""
    unit = jax.lax.stop_gradient(u)
    standard = checked_log_density(law.in_units_of(unit), ratio(residual, unit), ratio(u, unit))
    return standard - jnp.log(unit)


def total_concavity(data: Data, law: Density, nearest: Array) -> Array:
    """That of the log-likelihood of independent results."""
    return masked_sum(law.concavity(data.u, nearest, data.n), data.mask)


def is_length(value: Array | float) -> Array:
    return (jnp.asarray(value) >= 0) & (jnp.asarray(value) < jnp.inf)


def is_probability(value: Array) -> Array:
    return (value >= 0) & (value <= 1)
