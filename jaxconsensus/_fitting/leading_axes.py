"""Any leading axes of `fit_many`'s arguments, broadcast together and laid out as rows."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxconsensus._fitting.rows import SPOKEN, shape_for_one
from jaxconsensus._measurements.given_budget import as_sources
from jaxconsensus._measurements.quantities import unit_of
from jaxconsensus._methods.shared.declaration import Arguments, Method
from jaxconsensus._methods.shared.inputs import INPUTS


class _Stack(NamedTuple):
    """An argument, with its leading axes and its shape for one data set."""

    given: Any
    leading: tuple[int, ...]
    own: tuple[int, ...]

    def as_rows(self, shape: tuple[int, ...]) -> Any:
        """What is rows already is passed on as it was given."""
        given, whole, rows = self.given, (*shape, *self.own), (math.prod(shape), *self.own)
        if self.leading == rows[:1]:
            return given
        if isinstance(given, jax.Array):
            with jax.enable_x64(True):
                return jnp.broadcast_to(given, whole).reshape(rows)
        if unit_of(given) is not None:
            return np.broadcast_to(given, whole, subok=True).reshape(rows)
        array = np.ma.array(given)
        spread = np.broadcast_to(array.data, whole).reshape(rows)
        if not np.ma.is_masked(array):
            return spread
        return np.ma.array(spread, mask=np.broadcast_to(array.mask, whole).reshape(rows))


def in_rows(method: Method, given: Arguments) -> tuple[tuple[int, ...], Arguments]:
    """The shape that the leading axes broadcast to, and the arguments with one axis for them all.

    `given` holds x, u and the options. The values always get that axis. Any other argument that had
    no leading axes is left as it is, and so is one that a later check will refuse.
    """
    if not (of_values := np.shape(given["x"])) or 0 in of_values:
        raise ValueError(f"values must have the shape (..., results), not {of_values}")
    stacks = {k: _stack(method, k, given[k], of_values[-1]) for k in given if given[k] is not None}
    found = {name: stack for name, stack in stacks.items() if stack}
    has_budget = given.get("budget") is not None and "budget" not in method.options
    budget = as_sources(given["budget"]) if has_budget else {}
    sizes = {name: _stack(method, "u", own.sizes, of_values[-1]) for name, own in budget.items()}
    shape = _common_shape(found | {f"source {k!r}": own for k, own in sizes.items() if own})
    arguments = given | {name: stack.as_rows(shape) for name, stack in found.items()}
    if has_budget:
        arguments["budget"] = budget | {
            name: dataclasses.replace(budget[name], sizes=stack.as_rows(shape))
            for name, stack in sizes.items()
            if stack
        }
    return shape, arguments


def _stack(method: Method, name: str, given: Any, n: int) -> _Stack | None:
    option = None if name in ("x", "u") else method.options.get(name)
    if option.static if option else name not in INPUTS:
        return None
    shape = np.shape(given)
    own = shape_for_one(name, shape, n, option)
    leading = shape[: max(len(shape) - len(own), 0)]
    is_stack = (*leading, *own) == shape and (leading or name == "x")
    return _Stack(given, leading, own) if is_stack else None


def _common_shape(stacks: dict[str, _Stack]) -> tuple[int, ...]:
    shape: tuple[int, ...] = ()
    for name, stack in stacks.items():
        try:
            shape = np.broadcast_shapes(shape, stack.leading)
        except ValueError:
            shape, wanted = (0,), (*shape, *stack.own)
        else:
            wanted = stack.own
        if 0 in shape:
            raise ValueError(
                f"{SPOKEN.get(name, name)} must have the shape {wanted}, or leading axes that are "
                f"not empty and broadcast with the others, not {(*stack.leading, *stack.own)}"
            )
    return shape


def with_leading_axes(shape: tuple[int, ...], answers: Any) -> Any:
    """Each array of a pytree, with these axes in place of its rows."""
    if len(shape) == 1:
        return answers
    with jax.enable_x64(True):
        return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), answers)
