"""Rows that hold only what they change in a shared array. The compiled fit puts it in place.

A sweep or a forecast changes one or two numbers of a data set, so whole rows would be nearly all
copies. For the array "x", a row has its numbers in "new x". The shared "places x" has the shape of
x, and says which of those numbers each entry takes, or -1 for none.
"""

from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxconsensus._methods.shared.declaration import Arguments

_NEW, _PLACES = "new ", "places "


def edit_of(
    name: str, places: np.ndarray, numbers: np.ndarray | Array
) -> tuple[Arguments, Arguments]:
    """The shared argument, and that of the rows. `numbers` has a row for each fit."""
    return {_PLACES + name: places.astype(np.int32)}, {_NEW + name: numbers}


def varying(rows: Iterable[str]) -> set[str]:
    """The arrays that differ from row to row, as a whole or by an edit."""
    return {name.removeprefix(_NEW) for name in rows}


def without_edits(arguments: Arguments) -> Arguments:
    return {k: array for k, array in arguments.items() if not k.startswith((_NEW, _PLACES))}


def edited(arguments: Arguments) -> Arguments:
    """Those of one fit, as its method takes them."""
    whole = without_edits(arguments)
    for name in (name for name in whole if _NEW + name in arguments):
        places, numbers = arguments[_PLACES + name], arguments[_NEW + name]
        taken = numbers[0] if len(numbers) == 1 else jnp.take(numbers, places, mode="clip")
        whole[name] = jnp.where(places < 0, whole[name], taken)
    return whole
