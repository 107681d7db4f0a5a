"""The tree's three questions, with the thresholds of its manual, and the leaf that they lead to."""

import math
from typing import NamedTuple

import numpy as np

from jaxconsensus._methods.tree.shape_tests import normality_p, symmetry_p

_HOMOGENEOUS, _SYMMETRIC, _GAUSSIAN = 0.10, 0.01, 0.05  # from these p-values up


class Answers(NamedTuple):
    """The p-values. Two results have no shape to test, so those are NaN and count as yes."""

    homogeneity_p: float
    symmetry_p: float
    normality_p: float

    @property
    def is_homogeneous(self) -> bool:
        return self.homogeneity_p >= _HOMOGENEOUS

    @property
    def leaf(self) -> str:
        is_gaussian = not self.normality_p < _GAUSSIAN
        if self.is_homogeneous:
            return "dersimonian_laird" if is_gaussian else "weighted_median"
        if self.symmetry_p < _SYMMETRIC:
            return "skew_t"
        return "gaussian" if is_gaussian else "laplace"

    def in_words(self) -> list[str]:
        looks = [_answer(self[0], _HOMOGENEOUS, "homogeneous", "heterogeneous", "chi-square")]
        if math.isnan(self.symmetry_p):
            return [f"The results look {looks[0]}.", "Two results are too few to test their shape."]
        looks.append(_answer(self[1], _SYMMETRIC, "symmetric", "asymmetric", "Miao-Gel-Gastwirth"))
        looks.append(_answer(self[2], _GAUSSIAN, "Gaussian", "not Gaussian", "Shapiro-Wilk"))
        return [f"The results look {', '.join(looks)}."]


def ask(x: np.ndarray, u: np.ndarray, homogeneity_p: float, seed: int) -> Answers:
    """`homogeneity_p` is that of the chi-square test."""
    if len(x) < 3:
        return Answers(homogeneity_p, math.nan, math.nan)
    return Answers(homogeneity_p, symmetry_p(x, seed), normality_p((x - np.median(x)) / u))


def _answer(p: float, threshold: float, yes: str, no: str, test: str) -> str:
    if p >= threshold:
        return f"{yes} ({test} p = {p:.2g})"
    return f"{no} ({test} p = {p:.3g}, below {threshold:g})"
