"""The map between values, which people read, and deviations, on which the methods work."""

from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from jaxconsensus._measurements.numbers import EXACT


class ScaleWords(NamedTuple):
    """What a scale's values and deviations are called."""

    value: str
    values: str
    deviation: str = ""
    deviations: str = ""
    symbol: str = ""


_OF_RATIOS = ScaleWords("ratio", "ratios", "natural logarithm", "natural logarithms", "ln")
_OF_COEFFICIENTS = ScaleWords("correlation", "correlations", "Fisher z", "Fisher z", "z")


class Scale(NamedTuple):
    """A deviation is a value less an exact offset, a ratio's logarithm, or Fisher's z of an r."""

    offset: Decimal = Decimal(0)
    ratio: bool = False
    fisher: bool = False

    @property
    def is_transformed(self) -> bool:
        return self.ratio or self.fisher

    @property
    def words(self) -> ScaleWords:
        if self.is_transformed:
            return _OF_RATIOS if self.ratio else _OF_COEFFICIENTS
        return ScaleWords("value", "values")

    def admits(self, values: Any) -> Any:
        """Whether each is a value that a result could have."""
        if self.is_transformed:
            return values > 0 if self.ratio else abs(values) < 1
        return True

    def values(self, deviations: Any) -> Any:
        if not self.is_transformed:
            return float(self.offset) + deviations
        with np.errstate(over="ignore"):
            return np.exp(deviations) if self.ratio else np.tanh(deviations)

    def value(self, deviation: Any) -> float:
        return float(self.values(float(deviation)))

    def transformed(self, values: Any) -> Any:
        return np.log(values) if self.ratio else np.arctanh(values)

    def per_deviation(self, values: np.ndarray) -> Any:
        """The slope of the values against the deviations."""
        if self.is_transformed:
            return values if self.ratio else 1 - values**2
        return 1

    def deviations(self, values: Any) -> np.ndarray:
        """Text and `Decimal` values keep every digit."""
        if self.is_transformed:
            return self.transformed(np.atleast_1d(np.asarray(values, float)))
        exact = (EXACT.create_decimal(value) for value in np.atleast_1d(values).tolist())
        return np.array([float(EXACT.subtract(value, self.offset)) for value in exact])


PLAIN = Scale()
