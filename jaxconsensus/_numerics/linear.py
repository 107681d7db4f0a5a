"""Factorising covariance matrices: safely in batches, and once for all derivatives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from jaxconsensus._numerics.tangent_rule import Moves, with_tangent_rule


def _one_at_a_time(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """A function of a matrix that `vmap` turns into a loop on a CPU. It has no derivative.

    There jaxlib 0.10 hands a batch for LAPACK to XLA's threads, and blocks one of them until it is
    done. As many such batches as there are cores then wait for each other for ever.
    """

    @custom_vmap
    def each(matrices: Array) -> Any:
        return lax.platform_dependent(
            matrices, cpu=lambda stack: lax.map(function, stack), default=jax.vmap(function)
        )

    @each.def_vmap
    def as_one_stack(size: int, batched: Any, matrices: Array) -> tuple[Any, Any]:
        flat = each(lax.collapse(matrices, 0, 2))
        answers = jax.tree.map(lambda leaf: leaf.reshape(size, -1, *leaf.shape[1:]), flat)
        return answers, jax.tree.map(lambda _: True, answers)

    return lambda matrix: jax.tree.map(lambda leaf: leaf[0], each(matrix[None]))


def _cholesky(matrix: Array) -> Array:
    return lax.linalg.cholesky(matrix, symmetrize_input=False)


def least_pivot(matrix: Array) -> Array:
    """The least diagonal entry of the Cholesky factor. NaN unless there is such a factor."""
    return jnp.min(_one_at_a_time(lambda one: jnp.diag(_cholesky(one)))(matrix))


class Inverse(NamedTuple):
    """All NaN unless the matrix is positive definite."""

    matrix: Array
    log_determinant: Array  # of the matrix that was inverted


@_one_at_a_time
def _inverse_root(matrix: Array) -> Array:
    # Not by eigh, which would serve every tau at once but has no gradient at equal uncertainties.
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    return lax.linalg.triangular_solve(_cholesky(matrix), identity, left_side=True, lower=True)


def invert(matrix: Array) -> Inverse:
    """For a symmetric, positive definite matrix."""
    root = _inverse_root(lax.stop_gradient(matrix))
    inverse = Inverse(root.T @ root, log_determinant=-2 * jnp.sum(jnp.log(jnp.diag(root))))
    return with_tangent_rule(inverse, [matrix], _change_of_inverse)


def _change_of_inverse(inverse: Inverse, _: list[Array], moves: Moves) -> Inverse:
    w, change = inverse.matrix, moves[0]
    return Inverse(-w @ change @ w, log_determinant=jnp.sum(w * change))
