"""Values that have more digits than a double holds."""

import itertools
import statistics
from decimal import Decimal
from typing import Any

import numpy as np

from jaxconsensus._measurements.numbers import EXACT

_FINEST_ROUNDING = 1e-7  # Of an uncertainty. Values that a double rounds by more get an offset.


def is_blurred(values: np.ndarray, uncertainties: np.ndarray) -> np.ndarray:
    """Whether a double rounds each value by enough to call for an offset."""
    return np.spacing(np.abs(values)) > _FINEST_ROUNDING * uncertainties


def exact_if_blurred(values: list[Any], uncertainties: np.ndarray) -> tuple[Decimal, ...] | None:
    """None if doubles hold them well enough, or if they were given as doubles."""
    if not all(isinstance(value, Decimal | int) for value in values):
        return None
    blurred = is_blurred(np.array(values, float), _sizes(values, uncertainties))
    return tuple(map(Decimal, values)) if np.any(blurred) else None


def common_offset(
    values: tuple[Decimal, ...], uncertainties: np.ndarray, included: np.ndarray
) -> Decimal:
    """A round number near the most precise included value, or 0 if none of those needs one."""
    sizes = _sizes(values, uncertainties)
    if not np.any(is_blurred(np.array(values, float), sizes)[included]):
        return Decimal(0)
    best = int(np.argmin(np.where(included, sizes, np.inf)))
    place = Decimal(1).scaleb(int(np.floor(np.log10(sizes[best]))) + 3)
    return values[best].quantize(place, context=EXACT)


def _sizes(values: Any, uncertainties: np.ndarray) -> np.ndarray:
    """For a missing uncertainty, the median gap between neighbouring values stands in."""
    if not np.any(missing := np.isnan(uncertainties)):
        return uncertainties
    pairs = itertools.pairwise(sorted(set(values)))
    gaps = [float(EXACT.subtract(after, before)) for before, after in pairs]
    return np.where(missing, statistics.median_low(gaps or [np.inf]), uncertainties)
