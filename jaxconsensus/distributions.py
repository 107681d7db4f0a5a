"""Each model's law for one result, as a NumPyro distribution.

All take the measurand `mu` and the stated uncertainty `u` first, and broadcast as NumPyro's own do.
NumPyro is imported when this module is first used.
"""

from jaxconsensus.models._distributions import (
    BoundedSigma,
    Doubted,
    LaplaceEffects,
    Outliers,
    Shades,
    SkewTEffects,
    StudentEffects,
)

__all__ = [
    "BoundedSigma",
    "Doubted",
    "LaplaceEffects",
    "Outliers",
    "Shades",
    "SkewTEffects",
    "StudentEffects",
]
