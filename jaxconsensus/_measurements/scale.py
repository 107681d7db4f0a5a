"""The map between values, which people read, and deviations, on which the methods work."""

from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from jaxconsensus._measurements.numbers import EXACT


class Scale(NamedTuple):
    """A deviation is a value less an exact offset, or else the natural logarithm of a ratio."""

    offset: Decimal = Decimal(0)
    ratio: bool = False

    def values(self, deviations: Any) -> Any:
        if not self.ratio:
            return float(self.offset) + deviations
        with np.errstate(over="ignore"):
            return np.exp(deviations)

    def value(self, deviation: Any) -> float:
        return float(self.values(float(deviation)))

    def deviations(self, values: Any) -> np.ndarray:
        """Text and `Decimal` values keep every digit."""
        if self.ratio:
            return np.log(np.atleast_1d(np.asarray(values, float)))
        exact = (EXACT.create_decimal(value) for value in np.atleast_1d(values).tolist())
        return np.array([float(EXACT.subtract(value, self.offset)) for value in exact])


PLAIN = Scale()
