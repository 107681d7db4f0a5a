"""Numbers rounded to their uncertainty, as in 6.67389(26)."""

import math
from decimal import Decimal
from typing import NamedTuple

from jaxconsensus._measurements.numbers import EXACT


class Notation(NamedTuple):
    """The last decimal place to print, the power of ten to factor out, and an offset to add."""

    place: int
    power: int
    offset: Decimal

    def _digits(self, number: Decimal) -> str:
        rounded = number.quantize(Decimal(1).scaleb(self.place), context=EXACT)
        return f"{EXACT.add(rounded.scaleb(-self.power, EXACT), 0):f}"

    @property
    def _suffix(self) -> str:
        return f"e{self.power}" if self.power else ""

    def size(self, size: float) -> str:
        """A difference or an uncertainty, to which no offset applies."""
        return self._replace(offset=Decimal(0)).point(size)

    def point(self, deviation: float) -> str:
        if not math.isfinite(deviation):
            return "-" if math.isnan(deviation) else str(deviation)
        return self._digits(EXACT.add(self.offset, Decimal(deviation))) + self._suffix

    def concise(self, deviation: float, uncertainty: float) -> str:
        if not math.isfinite(uncertainty):
            return self.point(deviation) + ("(inf)" if math.isinf(uncertainty) else "")
        units = round(Decimal(uncertainty).scaleb(-self.place, EXACT))
        units *= 10 ** max(self.place - self.power, 0)
        return f"{self.point(deviation).removesuffix(self._suffix)}({units}){self._suffix}"

    def supported_by(self, error: float) -> "Notation":
        """Without the digits that are finer than a Monte Carlo error."""
        if not 0 < error < math.inf:
            return self
        return self._replace(place=max(self.place, math.ceil(math.log10(error))))


def notation(deviation: float, uncertainty: float, offset: Decimal = Decimal(0)) -> Notation:
    """The notation that shows two digits of the uncertainty."""
    if not (0 < uncertainty < math.inf and math.isfinite(deviation)):
        return Notation(-6, 0, offset)
    place = int(f"{uncertainty:.1e}".partition("e")[2]) - 1
    leading = Decimal(max(abs(float(offset) + deviation), uncertainty)).adjusted()
    plain = leading >= -4 and (place <= 0 or leading < 6)
    return Notation(place, 0 if plain else max(leading, place + 1), offset)


def concise(value: float, uncertainty: float) -> str:
    """A value with two digits of its uncertainty in parentheses.

    Example:
        >>> import jaxconsensus as jc
        >>> jc.concise(6.6738912, 0.000258)
        '6.67389(26)'
    """
    value, uncertainty = float(value), float(uncertainty)
    return notation(value, uncertainty).concise(value, uncertainty)
