"""A value with a rule for its derivative, which no transformation can lose.

`jax.custom_jvp` does not promise that. JAX 0.10 drops its rule when it takes the gradient of a
`scan` or a `lax.map`, so a second derivative goes through the function's body, and is wrong in
silence if the body is a search or works on bits. A primitive has no body to fall back on.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxconsensus._numerics.guards import full_precision

T = TypeVar("T")
#: The tangents of those inputs that move, by position.
Moves = dict[int, Array]
_FlatRule = Callable[[list[Array], list[Array], Moves], list[Array]]


def with_tangent_rule(
    value: T, inputs: Sequence[Array], rule: Callable[[T, list[Array], Moves], T]
) -> T:
    """Return `value`, whose tangent is `rule(value, inputs, moves)`, to any order.

    The rule is traced only when a derivative is taken. That may be after the present trace has
    ended, so it must not close over any array.
    """
    leaves, structure = jax.tree.flatten(value)

    @full_precision()
    def flat_rule(leaves: list[Array], inputs: list[Array], moves: Moves) -> list[Array]:
        return jax.tree.leaves(rule(jax.tree.unflatten(structure, leaves), inputs, moves))

    ruled = _PRIMITIVE.bind(*leaves, *inputs, count=len(leaves), rule=flat_rule)
    return jax.tree.unflatten(structure, ruled)


def _values(*operands: Any, count: int, rule: _FlatRule) -> list[Any]:
    """The operands are `count` values, and then the inputs."""
    return list(operands[:count])


def _differentiated(
    operands: Sequence[Array], tangents: Sequence[Any], *, count: int, rule: _FlatRule
) -> tuple[list[Array], list[Any]]:
    values = _PRIMITIVE.bind(*operands, count=count, rule=rule)
    moves = {i: move for i, move in enumerate(tangents[count:]) if not _is_zero(move)}
    if not moves:
        return values, [ad.Zero(jax.typeof(value).to_tangent_aval()) for value in values]
    return values, rule(values, list(operands[count:]), moves)


def _is_zero(tangent: Any) -> bool:
    return isinstance(tangent, ad.Zero) or tangent.dtype == jax.dtypes.float0


def _batched(
    operands: Sequence[Array], axes: Sequence[int | None], *, count: int, rule: _FlatRule
) -> tuple[list[Array], list[int]]:
    size = next(a.shape[axis] for a, axis in zip(operands, axes, strict=True) if axis is not None)
    values = [batching.bdim_at_front(operands[i], axes[i], size) for i in range(count)]
    input_axes = list(axes[count:])

    def for_each(values: list[Array], inputs: list[Array], moves: Moves) -> list[Array]:
        move_axes = {i: input_axes[i] for i in moves}
        return jax.vmap(rule, (0, input_axes, move_axes))(values, inputs, moves)

    return _PRIMITIVE.bind(*values, *operands[count:], count=count, rule=for_each), [0] * count


_PRIMITIVE = Primitive("with_tangent_rule")
_PRIMITIVE.multiple_results = True
_PRIMITIVE.def_impl(_values)
_PRIMITIVE.def_abstract_eval(_values)
mlir.register_lowering(_PRIMITIVE, lambda _, *operands, **params: _values(*operands, **params))
ad.primitive_jvps[_PRIMITIVE] = _differentiated
batching.primitive_batchers[_PRIMITIVE] = _batched
