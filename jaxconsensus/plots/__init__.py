"""Plots. Each takes an optional matplotlib Axes, draws on it and returns it."""

from jaxconsensus.plots._artefacts import artefacts
from jaxconsensus.plots._budget import uncertainty_budget
from jaxconsensus.plots._distributions import evidence, posteriors
from jaxconsensus.plots._forecast import forecast
from jaxconsensus.plots._funnel import funnel, galbraith
from jaxconsensus.plots._intervals import equivalence, methods, results
from jaxconsensus.plots._models import models
from jaxconsensus.plots._regression import regression
from jaxconsensus.plots._scores import scores
from jaxconsensus.plots._sensitivity import all_subsets, correlation_range, fragility, sobol
from jaxconsensus.plots._shares import memberships, sensitivities, subsets, trust
from jaxconsensus.plots._studies import study
from jaxconsensus.plots._what_if import history, leave_one_out, sweep

__all__ = [
    "all_subsets",
    "artefacts",
    "correlation_range",
    "equivalence",
    "evidence",
    "forecast",
    "fragility",
    "funnel",
    "galbraith",
    "history",
    "leave_one_out",
    "memberships",
    "methods",
    "models",
    "posteriors",
    "regression",
    "results",
    "scores",
    "sensitivities",
    "sobol",
    "study",
    "subsets",
    "sweep",
    "trust",
    "uncertainty_budget",
]
