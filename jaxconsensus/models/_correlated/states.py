"""The posterior of a family's parameters, at nodes or at draws alike."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxconsensus._numerics.monte_carlo import positive_median
from jaxconsensus.models._integrals.shade_grid import ShadeGrid


class States(NamedTuple):
    """Each field's first axis runs over the nodes or the draws.

    Attributes:
        values: By state and parameter.
        parts: If asked for, the joint probability of a state and of each result's being in each
            part of the law.
        grid: That on which the values lie, if any.
        places: Each value's place in the grid.
    """

    probabilities: Array
    values: Array
    parts: Array | None = None
    grid: ShadeGrid | None = None
    places: Array | None = None

    def median(self, weights: Array | None = None) -> Array:
        """That of all the values, with a weight for each. By default that of the only parameter."""
        weights = self.probabilities[:, None] if weights is None else weights
        if self.grid is None:
            return positive_median(self.values, weights)
        by_node = jnp.zeros_like(self.grid.taus).at[self.places].add(weights)
        return self.grid.median(by_node / jnp.sum(by_node))

    def probability_of_part(self, index: int) -> Array:
        """For each result."""
        assert self.parts is not None
        return jnp.sum(self.parts[..., index], axis=0)

    def in_both_orders(self, swapped: Array) -> "States":
        """Where each state stands for two shades in either order."""

        def shared_out(chances: Array, mirrored: Array) -> Array:
            times = jax.vmap(jnp.multiply)
            return jnp.concatenate([times(chances, 1 - swapped), times(mirrored, swapped)])

        assert self.places is not None
        values, places = (jnp.concatenate([a, a[:, ::-1]]) for a in (self.values, self.places))
        parts = None if self.parts is None else shared_out(self.parts, self.parts[..., ::-1])
        probabilities = shared_out(self.probabilities, self.probabilities)
        return States(probabilities, values, parts, self.grid, places)
