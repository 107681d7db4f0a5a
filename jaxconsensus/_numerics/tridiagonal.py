"""Householder's reflections, in plain sums that a batch of small matrices runs side by side."""

import jax.numpy as jnp
from jax import Array, lax

from jaxconsensus._numerics.guards import stored


def reflected(
    matrix: Array, vectors: Array, along: Array, first: Array | int
) -> tuple[Array, Array]:
    """A symmetric matrix and some row vectors, in the basis whose axis `first` is -+`along`.

    The axes before it stay as they are, so `along` must have no part in them.
    """
    axis = jnp.arange(len(along)) == first
    length, head = jnp.sqrt(jnp.sum(along**2)), jnp.sum(jnp.where(axis, along, 0))
    square = length * (length + jnp.abs(head))
    normal = along + jnp.where(axis, jnp.where(head < 0, -length, length), 0)
    normal = stored(normal * jnp.where(square > 0, lax.rsqrt(square), 0))
    image = stored(jnp.sum(matrix * normal[:, None], axis=0))
    image = stored(image - jnp.sum(image * normal) / 2 * normal)
    return (
        matrix - normal[:, None] * image - image[:, None] * normal,
        vectors - stored(jnp.sum(vectors * normal, axis=-1, keepdims=True)) * normal,
    )


def tridiagonal(matrix: Array, vector: Array) -> tuple[Array, Array, Array]:
    """The diagonal, the one beside it and the vector, in a basis that keeps the first axis."""

    def clear(row: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        entries = lax.dynamic_index_in_dim(state[0], row, keepdims=False)
        return reflected(*state, jnp.where(jnp.arange(len(vector)) > row, entries, 0), row + 1)

    matrix, vector = lax.fori_loop(0, len(vector) - 2, clear, (matrix, vector))
    return jnp.diag(matrix), jnp.diag(matrix, 1), vector
