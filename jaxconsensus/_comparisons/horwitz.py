"""Horwitz's rule for chemical analyses, as modified by Thompson (2000, Analyst 125, 385)."""

import re

from jaxconsensus._messages.remedies import argument
from jaxconsensus._output.units import typeset

_GRAMS = {"k": 1e3, "": 1.0, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_NAMED = {"1": 1.0, "%": 1e-2, "wt%": 1e-2, "%m/m": 1e-2, "%w/w": 1e-2, "‰": 1e-3}
_NAMED |= {"ppm": 1e-6, "ppb": 1e-9, "ppt": 1e-12}
_MASS = f"([{''.join(_GRAMS)}]?)g"
_QUOTIENT = re.compile(rf"{_MASS}(?:/(100)?{_MASS}|[·.*]?{_MASS}⁻¹)")
_BASIS = re.compile(r"\b(?:dry|wet|fresh|fat|dw|ww|dm)\b.*", re.IGNORECASE)


def horwitz(value: float, unit: str | None) -> float:
    """The standard deviation for this value, in its unit."""
    size = _as_a_fraction(unit)
    if not 0 < (fraction := value * size) <= 1:
        raise ValueError(
            f"Horwitz's rule needs a mass fraction between 0 and 1, and {value:g} {unit} is "
            f"{fraction:g}"
        )
    if fraction < 1.2e-7:
        return 0.22 * value
    return (0.02 * fraction**0.8495 if fraction <= 0.138 else 0.01 * fraction**0.5) / size


def _as_a_fraction(unit: str | None) -> float:
    text = re.sub(r"[\s()]", "", re.sub("[µμ]|mc(?=g)", "u", _BASIS.sub("", typeset(unit or ""))))
    if text in _NAMED:
        return _NAMED[text]
    if found := _QUOTIENT.fullmatch(text):
        above, hundred, below, inverse = found.groups()
        return _GRAMS[above] / _GRAMS[below or inverse or ""] / float(hundred or 1)
    problem = f"{unit!r} is not known as one" if unit else "the results have no unit"
    raise ValueError(
        f"Horwitz's rule needs a mass fraction, and {problem}: say which they are, as with "
        f"{argument('unit', 'mg/kg')}"
    )
