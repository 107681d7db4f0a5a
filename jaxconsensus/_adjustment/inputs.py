"""From an adjustment's inputs to a `System` whose unknowns are free and of one size."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxconsensus._numerics.guards import epsilon, ratio
from jaxconsensus._numerics.linear import complement, orthonormalise, times
from jaxconsensus._numerics.status import Status, flag
from jaxconsensus.models._gaussian.linear import (
    System,
    WeightedSystem,
    is_singular,
    weighted_system,
)


class Restraints(NamedTuple):
    """matrix @ unknowns = totals, exactly."""

    matrix: Array
    totals: Array


class Inputs(NamedTuple):
    """All but the design. `laboratories` holds a number for each result."""

    x: Array
    u: Array
    mask: Array
    correlation: Array | None = None
    laboratories: Array | None = None
    restraints: Restraints | None = None


def weighted(inputs: Inputs, design: Array) -> WeightedSystem:
    x, u, mask, correlation, laboratories, _ = inputs
    return weighted_system(x, u, design, mask, correlation, laboratories)


class Freedom(NamedTuple):
    """The unknowns that keep the restraints are (origin + directions @ free) / sizes.

    With no restraints `directions` is None, which stands for the identity.
    """

    sizes: Array
    origin: Array
    directions: Array | None
    status: Array

    def spread(self, free: Array) -> Array:
        """directions @ free, for a vector or a matrix."""
        return free if self.directions is None else self.directions @ free

    def unknowns(self, free: Array) -> Array:
        return ratio(self.origin + self.spread(free), self.sizes)

    def nearest(self, unknowns: Array) -> Array:
        """The free unknowns that come closest to these."""
        scaled = unknowns * self.sizes - self.origin
        return scaled if self.directions is None else scaled @ self.directions

    def reduced(self, whole: WeightedSystem) -> System:
        system = whole.balanced(self.sizes)
        if self.directions is None:
            return system
        x = system.x - times(system.design, self.origin)
        return system._replace(x=x, design=system.design @ self.directions)


def freedom_of(design: Array, restraints: Restraints | None) -> Freedom:
    """The sizes bring each column of the weighted design to 1, so that no unit matters."""
    sizes = jnp.max(jnp.abs(lax.stop_gradient(design)), axis=0)
    if restraints is None:
        return Freedom(_or_one(sizes), jnp.zeros_like(sizes), None, jnp.int32(0))

    # An unknown that only a restraint mentions takes its size from those beside it there.
    entries = jnp.abs(lax.stop_gradient(restraints.matrix))
    beside = jnp.max(jnp.where(sizes > 0, entries / _or_one(sizes), 0), axis=1, keepdims=True)
    sizes = _or_one(jnp.where(sizes > 0, sizes, jnp.max(entries / _or_one(beside), axis=0)))
    lengths = _or_one(jnp.max(entries / sizes, axis=1))
    matrix, totals = restraints.matrix / sizes / lengths[:, None], restraints.totals / lengths

    basis = orthonormalise(matrix.T)
    inverse = basis.vectors @ basis.transform.T
    rest = complement(lax.stop_gradient(matrix.T))
    directions = rest - inverse @ (matrix @ rest)  # This gives them their derivative.
    is_fixed = jnp.sum(rest**2, axis=1, keepdims=True) < (16 * epsilon(rest)) ** 2
    directions -= lax.stop_gradient(jnp.where(is_fixed, directions, 0))
    is_invalid = is_singular(basis.transform, len(sizes)) | ~jnp.all(jnp.isfinite(totals))
    return Freedom(sizes, inverse @ totals, directions, flag(is_invalid, Status.INVALID_RESTRAINTS))


def _or_one(sizes: Array) -> Array:
    return jnp.where(sizes > 0, sizes, 1)
