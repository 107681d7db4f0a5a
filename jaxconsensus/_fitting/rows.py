"""The arrays of many data sets: which are shared, which vary by row, and whether they fit."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxconsensus._measurements.arrays import has_lost_digits, without_masks
from jaxconsensus._methods.shared.declaration import Arguments, Method
from jaxconsensus._methods.shared.inputs import INPUTS, STATED
from jaxconsensus._methods.shared.options import Option
from jaxconsensus._numerics.guards import narrow_epsilon
from jaxconsensus._numerics.status import Status

_SPOKEN = {"x": "values", "u": "uncertainties"}


def inputs_and_options(method: Method, given: Arguments) -> tuple[Arguments, Arguments]:
    """Part the inputs from a method's options. A switch such as `ignore_dof` drops its input."""
    options = dict(given)
    inputs = {name: options.pop(name, None) for name in ("mask", *STATED)}
    for name, stated in STATED.items():
        if stated.switch not in method.options and options.pop(stated.switch, False):
            inputs[name] = None
    inputs = {name: array for name, array in inputs.items() if array is not None}
    if unused := [name for name in inputs if name not in method.defaults]:
        raise ValueError(f"{method.name} cannot use {unused[0]}")
    return inputs, options


def shape_for_one(
    name: str, shape: tuple[int, ...], n: int, option: Option | None
) -> tuple[int, ...]:
    """That of an input or a numeric option, for one data set of n results."""
    if option is None:
        return INPUTS[name].shape(n, shape)
    if option.per_result:
        return (n,)
    return shape[-1:] if option.vector else ()


def shared_and_rows(
    inputs: Arguments, numbers: Arguments, options: Mapping[str, Option]
) -> tuple[Arguments, Arguments]:
    """Sort the inputs and the numeric options by whether they have a leading axis of rows.

    If the values are a JAX array, JAX arrays stay on their device. All else goes to NumPy.
    """
    inputs = without_masks({name: given for name, given in inputs.items() if given is not None})
    values = inputs["x"]
    on_device = isinstance(values, jax.Array) and not isinstance(values, jax.core.Tracer)

    def converted(given: Any, dtype: type | None) -> Any:
        with jax.enable_x64(True):
            return (jnp if on_device and isinstance(given, jax.Array) else np).asarray(given, dtype)

    inputs["x"] = values = converted(values, None)
    if values.ndim != 2 or values.size == 0:
        raise ValueError(f"values must have the shape (rows, results), not {values.shape}")
    arrays = numbers | {
        name: converted(given, INPUTS[name].dtype) for name, given in inputs.items()
    }
    shared: Arguments = {}
    rows: Arguments = {}
    for name, array in arrays.items():
        own = shape_for_one(name, array.shape, values.shape[1], options.get(name))
        if array.shape not in (own, (len(values), *own)):
            raise ValueError(
                f"{_SPOKEN.get(name, name)} must have the shape {own} or {(len(values), *own)}, "
                f"not {array.shape}"
            )
        (shared if array.shape == own else rows)[name] = array
    _require_digits(values, arrays)
    return shared, rows


def _require_digits(given: Any, arrays: Arguments) -> None:
    """Widening cannot bring back digits that a narrow type has already rounded away."""
    if epsilon := narrow_epsilon(given):
        with jax.enable_x64(True):
            lost = has_lost_digits(arrays["x"], epsilon, arrays["u"]) & arrays.get("mask", True)
            if lost.any():
                raise ValueError(f"the values are {given.dtype}. {Status.PRECISION_LOST.message}")
