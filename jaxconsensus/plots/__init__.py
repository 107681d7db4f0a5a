"""Plots. Each takes an optional matplotlib Axes, draws on it and returns it."""

from jaxconsensus.plots._distributions import evidence, posteriors
from jaxconsensus.plots._intervals import equivalence, methods, results
from jaxconsensus.plots._shares import memberships, sensitivities, subsets, trust

__all__ = [
    "equivalence",
    "evidence",
    "memberships",
    "methods",
    "posteriors",
    "results",
    "sensitivities",
    "subsets",
    "trust",
]
