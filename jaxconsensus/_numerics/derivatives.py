"""Derivatives that come from a formula, not from the loop that found the value.

JAX traces a custom rule only when a derivative is taken. Until then a formula here is neither
batched, lowered nor compiled, so a plain fit does not wait for it.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

T = TypeVar("T")
#: A function whose first argument lists the arrays that it used to close over.
Explicit = Callable[..., Any]


def _explicit(function: Callable[..., Any], *examples: Array) -> tuple[Explicit, list[Any]]:
    """A custom rule may run after its trace has ended, so it must not close over any array."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*examples)
    jaxpr, structure = traced.jaxpr, jax.tree.structure(shapes)

    def explicit(parameters: Sequence[Any], *arguments: Array) -> Any:
        return jax.tree.unflatten(structure, jax.core.eval_jaxpr(jaxpr, parameters, *arguments))

    return explicit, list(traced.consts)


def _tangent(function: Explicit, parameters: Sequence[Any], tangents: Sequence[Any]) -> Any:
    """The function's change. Parameters that do not move stay constants, and cost nothing."""
    moving = {i: t for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero)}

    def of_moving(values: dict[int, Array]) -> Any:
        return function([values.get(i, fixed) for i, fixed in enumerate(parameters)])

    return jax.jvp(of_moving, ({i: parameters[i] for i in moving},), (moving,))[1]


def with_derivative_of(value: T, surrogate: Callable[[], T]) -> T:
    """Return `value`, and differentiate as `surrogate()`, to any order."""
    return _standing_in(*_explicit(surrogate), value)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _standing_in(surrogate: Explicit, parameters: list[Any], value: Any) -> Any:
    return value


@functools.partial(_standing_in.defjvp, symbolic_zeros=True)
def _standing_in_jvp(surrogate: Explicit, primals: Any, tangents: Any) -> Any:
    return _standing_in(surrogate, *primals), _tangent(surrogate, primals[0], tangents[0])


def implicit(
    condition: Callable[[Array], Array], solve: Callable[[], tuple[Array, Array]]
) -> tuple[Array, Array]:
    """Run `solve`, and differentiate its answer by holding `condition(answer)` at zero.

    `solve` returns the answer, a scalar or a vector, and a convergence flag.
    """
    search, inputs = _explicit(solve)
    answer, converged = search(lax.stop_gradient(inputs))
    return _at_root(*_explicit(condition, answer), answer), converged


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _at_root(condition: Explicit, parameters: list[Any], root: Array) -> Array:
    return root


@functools.partial(_at_root.defjvp, symbolic_zeros=True)
def _at_root_jvp(condition: Explicit, primals: Any, tangents: Any) -> tuple[Array, Array]:
    parameters, root = primals[0], _at_root(condition, *primals)
    change = _tangent(lambda moved: condition(moved, root), parameters, tangents[0])
    at = functools.partial(condition, parameters)
    if root.ndim == 0:
        return root, -change / jax.jvp(at, (root,), (jnp.ones_like(root),))[1]
    return root, -jnp.linalg.solve(jax.jacfwd(at)(root), change)
