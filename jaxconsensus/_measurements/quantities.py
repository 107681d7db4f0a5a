"""Numbers that carry a unit: those of pint and astropy. Neither is imported unless it is in use."""

from collections.abc import Iterable
from typing import Any

import numpy as np


def as_quantity(given: Any) -> Any:
    """The quantity that a scalar, an array or a table's column is or holds, or else None."""
    if str(getattr(given, "dtype", "")).startswith("pint["):  # a column of pint-pandas
        return given.pint.quantity
    homes = {kind.__module__.partition(".")[0] for kind in type(given).__mro__}
    if "pint" in homes and hasattr(given, "magnitude"):
        return given
    if "astropy" in homes and getattr(given, "unit", None) is not None:
        return given
    return None


def _entries(given: Any) -> list[Any]:
    """Those of a sequence that may hold a quantity in each place."""
    if isinstance(given, list | tuple) or str(getattr(given, "dtype", "")) == "object":
        entries = list(given)
        return list({type(entry): entry for entry in entries[::-1]}.values())
    return []


def unit_of(given: Any) -> Any:
    """That of a quantity, or of the first in a sequence. None for plain numbers."""
    for item in (given, *_entries(given)):
        if (quantity := as_quantity(item)) is not None:
            return quantity.units if hasattr(quantity, "magnitude") else quantity.unit
    return None


def unit_named(name: str, like: Any) -> Any:
    """The unit of this name, in the library of the other unit."""
    try:
        if hasattr(like, "dimensionality"):
            return like._REGISTRY.Unit(name)
        from astropy.units import Unit

        return Unit(name)
    except (AttributeError, TypeError, ValueError):
        raise ValueError(f"the numbers are in {unit_text(like)}, and {name!r} is no unit") from None


def unit_text(unit: Any) -> str | None:
    return (f"{unit:~P}" if hasattr(unit, "dimensionality") else str(unit)) or None


def in_unit(given: Any, unit: Any, what: str, *, are_differences: bool = False) -> Any:
    """The plain numbers in that unit. Differences take no offset, as that of degrees Celsius is."""
    if unit_of(given) is None:
        return given
    if (quantity := as_quantity(given)) is not None:
        return _converted(quantity, unit, what, are_differences)
    if any(as_quantity(entry) is None and not _is_missing(entry) for entry in given):
        raise ValueError(f"some of the {what} have a unit and some have none")
    return [in_unit(entry, unit, what, are_differences=are_differences) for entry in given]


def _is_missing(entry: Any) -> bool:
    return entry is None or entry is np.ma.masked or (isinstance(entry, float) and entry != entry)


def _converted(quantity: Any, unit: Any, what: str, are_differences: bool) -> Any:
    own = unit_of(quantity)
    if are_differences and own != unit:  # Those of AB magnitudes are plain magnitudes.
        unit = getattr(unit, "function_unit", unit)
    is_pints = hasattr(quantity, "magnitude")
    numbers = quantity.magnitude if is_pints else quantity.value
    if hasattr(numbers, "unmasked"):  # astropy's own masked arrays
        numbers = np.ma.array(numbers.unmasked, mask=numbers.mask)
    try:
        if is_pints != hasattr(unit, "dimensionality"):
            raise TypeError
        if own == unit:
            return numbers
        zero, slope = _pint_map(own, unit) if is_pints else _astropy_map(own, unit)
        if zero is None and not are_differences:
            raise TypeError
    except (TypeError, ValueError):
        raise ValueError(
            f"the {what} are in {unit_text(own) or 'no unit'}, which cannot be converted to "
            f"{unit_text(unit) or 'a plain number'}"
        ) from None
    return numbers * slope + (0 if are_differences else zero)


def _pint_map(own: Any, unit: Any) -> tuple[float | None, float]:
    """Where 0 goes, or None if only differences can be converted; and the slope."""
    make = own._REGISTRY.Quantity
    if "decibel" in f"{own} {unit}":  # A difference of levels, as of two in dBm, is in dB.
        if str(own) == "decibel" and "decibel" in str(unit):
            return None, 1.0
        raise TypeError
    step, target_step = (make(1.0, each) - make(0.0, each) for each in (own, unit))
    slope = step.m_as(target_step.units)
    try:
        return make(0.0, own).m_as(unit), slope
    except TypeError:
        return None, slope


def _astropy_map(own: Any, unit: Any) -> tuple[float, float]:
    from astropy import units

    zero, one, two = own.to(unit, np.arange(3.0), equivalencies=units.temperature())
    if not np.isclose(two - one, one - zero, atol=0):  # Magnitudes and decibels are logarithms.
        raise TypeError
    return zero, one - zero


def require_one_unit(arrays: Iterable[Any]) -> None:
    """The pure functions take plain numbers, so they would pool kilometres with metres."""
    units = [unit_text(unit) for unit in map(unit_of, arrays) if unit is not None]
    if len(set(units)) > 1:
        raise ValueError(
            f"the arrays are in {' and '.join(map(str, units))}: convert them to one unit, or "
            "give them to Measurements"
        )
