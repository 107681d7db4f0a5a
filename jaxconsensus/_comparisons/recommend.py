"""The NIST Decision Tree's three questions, and the method that their answers point to."""

import dataclasses
import math
from typing import Any

import numpy as np

from jaxconsensus._comparisons.consistency import consistency
from jaxconsensus._comparisons.shape_tests import normality_p, symmetry_p
from jaxconsensus._output.table import Table, jsonable, wrapped
from jaxconsensus._reading.tables import as_measurements


@dataclasses.dataclass(frozen=True)
class Recommendation:
    """A method with its reasons. `fit(data, r.method, **r.options)` runs it.

    Attributes:
        method: The method's name.
        options: Its options.
        homogeneity_p: From the chi-square test; homogeneous from 0.10 up.
        symmetry_p: From Miao, Gel and Gastwirth's test; symmetric from 0.01 up.
        normality_p: From Shapiro and Wilk's test; Gaussian from 0.05 up.
        reasons: The tests and the choice, in words.
        notes: How the results were read.
    """

    method: str
    options: dict[str, Any]
    homogeneity_p: float
    symmetry_p: float
    normality_p: float
    reasons: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The attributes, ready for JSON."""
        return jsonable(vars(self))

    def __str__(self) -> str:
        lines = [" ".join(self.reasons), *(f"Note: {note}" for note in self.notes)]
        return "\n".join(map(wrapped, lines))

    def _repr_html_(self) -> str:
        p_values = [self.homogeneity_p, self.symmetry_p, self.normality_p]
        columns = {"test": ["homogeneity", "symmetry", "normality"], "p": p_values}
        return Table(columns, "Recommendation", self.reasons + self.notes)._repr_html_()


def recommend(data: Any, *, seed: int = 0) -> Recommendation:
    """Choose a method as the NIST Decision Tree does. `seed` seeds the test of symmetry."""
    data = as_measurements(data)
    x, u = data.deviations[data.included], data.uncertainties[data.included]
    homogeneity, symmetry, normality = consistency(data).p_value, math.nan, math.nan
    reasons = [_answer(homogeneity, 0.10, "homogeneous", "heterogeneous", "chi-square")]
    if len(x) >= 3:
        symmetry, normality = symmetry_p(x, seed), normality_p((x - np.median(x)) / u)
        reasons.append(_answer(symmetry, 0.01, "symmetric", "asymmetric", "Miao-Gel-Gastwirth"))
        reasons.append(_answer(normality, 0.05, "Gaussian", "not Gaussian", "Shapiro-Wilk"))
    reasons = [f"The results look {', '.join(reasons)}."]
    if len(x) < 3:
        reasons.append("Two results are too few to test their shape.")

    effects = "laplace" if normality < 0.05 else "gaussian"
    if homogeneity < 0.10 and symmetry < 0.01:
        effects = "skew_t"
    if effects != "gaussian" and data._correlated(data.included):
        effects = "gaussian"
        reasons.append("Only Gaussian effects can take the correlations into account.")
    if homogeneity >= 0.10:
        method, options = "dersimonian_laird" if effects == "gaussian" else "laplace", {}
        reasons.append(f"The Decision Tree points to {method}.")
    else:
        method, options = "hierarchical", {"prior": "half_cauchy", "effects": effects}
        reasons.append(
            f"The Decision Tree points to hierarchical, with {effects} effects "
            "and the half_cauchy prior."
        )
    p_values = homogeneity, symmetry, normality
    return Recommendation(method, options, *p_values, tuple(reasons), data._unshown_notes)


def _answer(p: float, threshold: float, yes: str, no: str, test: str) -> str:
    if p >= threshold:
        return f"{yes} ({test} p = {p:.2g})"
    return f"{no} ({test} p = {p:.3g}, below {threshold:g})"
