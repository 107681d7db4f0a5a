"""Consensus values from measurements that disagree: exact, fast and differentiable.

For people: `read`, `fit`, `compare` and `report`. For JAX: one pure function for each of `METHODS`.
"""

import importlib as _importlib
import typing as _typing

from jaxconsensus import _interrupt, datasets, models, plots, scenarios  # noqa: F401
from jaxconsensus._adjustment.adjust import adjust
from jaxconsensus._adjustment.adjustment import Adjustment
from jaxconsensus._adjustment.bulk import adjust_many
from jaxconsensus._adjustment.egger import egger_test
from jaxconsensus._adjustment.least_squares import least_squares
from jaxconsensus._adjustment.linear import LeastSquares
from jaxconsensus._adjustment.link import link
from jaxconsensus._adjustment.linkage import Linkage
from jaxconsensus._adjustment.regression import Regression
from jaxconsensus._budgets.table import UncertaintyBudget
from jaxconsensus._budgets.uncertainty_budget import uncertainty_budget
from jaxconsensus._comparisons.bootstrap import Bootstrap, bootstrap
from jaxconsensus._comparisons.compare import compare
from jaxconsensus._comparisons.compare_models import compare_models
from jaxconsensus._comparisons.comparison import Comparison
from jaxconsensus._comparisons.consistency import Consistency, Requirement, consistency, requirement
from jaxconsensus._comparisons.equivalence import Equivalence, degrees_of_equivalence
from jaxconsensus._comparisons.model_comparison import ModelComparison
from jaxconsensus._comparisons.recommend import Recommendation, recommend
from jaxconsensus._comparisons.scores import Scores, scores
from jaxconsensus._fitting.bulk import fit_many
from jaxconsensus._fitting.contract import check_method
from jaxconsensus._fitting.fit import SamplingWarning, fit
from jaxconsensus._fitting.result import Result
from jaxconsensus._measurands.answers import ByMeasurand
from jaxconsensus._measurands.measurands import Measurands, by_measurand
from jaxconsensus._measurements.measurements import Measurements
from jaxconsensus._measurements.source import Source
from jaxconsensus._messages.errors import NotApplicable, Question
from jaxconsensus._messages.notes import Note
from jaxconsensus._methods.bayesian.fixed_effects_average import fixed_effects_average
from jaxconsensus._methods.bayesian.hierarchical import hierarchical
from jaxconsensus._methods.bayesian.robust import robust
from jaxconsensus._methods.bayesian.subset_average import subset_average
from jaxconsensus._methods.bayesian.variance_model_average import variance_model_average
from jaxconsensus._methods.classical.barlow import barlow
from jaxconsensus._methods.classical.gamma_variance import gamma_variance
from jaxconsensus._methods.classical.laplace import laplace
from jaxconsensus._methods.classical.linear_pool import linear_pool
from jaxconsensus._methods.classical.multiplicative import birge, modified_birge, weighted_mean
from jaxconsensus._methods.classical.pdg import pdg
from jaxconsensus._methods.classical.random_effects import (
    dersimonian_laird,
    mandel_paule,
    maximum_likelihood,
    reml,
)
from jaxconsensus._methods.classical.student_t import student_t
from jaxconsensus._methods.classical.weighted_median import weighted_median
from jaxconsensus._methods.committees.algorithm_a import algorithm_a
from jaxconsensus._methods.committees.arithmetic_mean import arithmetic_mean
from jaxconsensus._methods.committees.huber import huber
from jaxconsensus._methods.committees.median import median
from jaxconsensus._methods.committees.power_moderated_mean import power_moderated_mean
from jaxconsensus._methods.committees.vangel_rukhin import vangel_rukhin
from jaxconsensus._methods.mixture.method import mixture
from jaxconsensus._methods.registry import register as _register
from jaxconsensus._methods.registry import register_chooser as _register_chooser
from jaxconsensus._methods.shared.dark_effects import Draw, Fitted
from jaxconsensus._methods.shared.declaration import Detail, Simulation
from jaxconsensus._methods.shared.estimate import Estimate
from jaxconsensus._methods.shared.options import Option
from jaxconsensus._methods.tree.procedure import DECISION_TREE as _DECISION_TREE
from jaxconsensus._methods.users.declare import declare
from jaxconsensus._methods.users.density import from_density
from jaxconsensus._moved import keep_old_pickles_readable as _keep_old_pickles_readable
from jaxconsensus._numerics.posterior import Posterior
from jaxconsensus._numerics.status import Status
from jaxconsensus._output.notation import concise
from jaxconsensus._output.table import Table
from jaxconsensus._planning.forecast import forecast, least_effort, rank_laboratories
from jaxconsensus._planning.forecaster import forecaster
from jaxconsensus._planning.prospect import Prospect
from jaxconsensus._reading.read import read
from jaxconsensus._report.report import report
from jaxconsensus._sensitivity.all_subsets import all_subsets
from jaxconsensus._sensitivity.correlation_range import CorrelationRange, correlation_range
from jaxconsensus._sensitivity.fragility import Fragility, fragility
from jaxconsensus._sensitivity.sensitivity import Derivatives, Sensitivity, sensitivity
from jaxconsensus._sensitivity.sobol import sobol
from jaxconsensus._sensitivity.subsets import largest_consistent_subset, subsets
from jaxconsensus._sensitivity.sweep import sweep
from jaxconsensus._sensitivity.what_if import cumulative, leave_one_out, planning_map
from jaxconsensus._studies.study import study
from jaxconsensus._version import __version__

if _typing.TYPE_CHECKING:
    from jaxconsensus import distributions

#: The names of the methods that have a pure function. `fit` also takes "decision_tree".
METHODS = _register(
    weighted_mean,
    birge,
    modified_birge,
    pdg,
    dersimonian_laird,
    mandel_paule,
    maximum_likelihood,
    reml,
    student_t,
    laplace,
    linear_pool,
    hierarchical,
    fixed_effects_average,
    variance_model_average,
    subset_average,
    mixture,
    weighted_median,
    robust,
    arithmetic_mean,
    median,
    algorithm_a,
    huber,
    power_moderated_mean,
    vangel_rukhin,
    gamma_variance,
    barlow,
)
_register_chooser(_DECISION_TREE)

_keep_old_pickles_readable()


def __getattr__(name: str) -> _typing.Any:
    """`distributions` is loaded when it is first used, because it imports NumPyro."""
    if name == "distributions":
        return _importlib.import_module("jaxconsensus.distributions")
    raise AttributeError(f"module 'jaxconsensus' has no attribute {name!r}")


__all__ = [
    "Adjustment",
    "Bootstrap",
    "ByMeasurand",
    "Comparison",
    "Consistency",
    "CorrelationRange",
    "Derivatives",
    "Detail",
    "Draw",
    "Equivalence",
    "Estimate",
    "Fitted",
    "Fragility",
    "LeastSquares",
    "Linkage",
    "METHODS",
    "Measurands",
    "Measurements",
    "ModelComparison",
    "NotApplicable",
    "Note",
    "Option",
    "Posterior",
    "Prospect",
    "Question",
    "Recommendation",
    "Regression",
    "Requirement",
    "Result",
    "SamplingWarning",
    "Scores",
    "Sensitivity",
    "Simulation",
    "Source",
    "Status",
    "Table",
    "UncertaintyBudget",
    "adjust",
    "adjust_many",
    "algorithm_a",
    "all_subsets",
    "arithmetic_mean",
    "barlow",
    "birge",
    "bootstrap",
    "by_measurand",
    "check_method",
    "compare",
    "compare_models",
    "concise",
    "consistency",
    "correlation_range",
    "cumulative",
    "datasets",
    "declare",
    "degrees_of_equivalence",
    "dersimonian_laird",
    "distributions",
    "egger_test",
    "fit",
    "fit_many",
    "fixed_effects_average",
    "forecast",
    "forecaster",
    "fragility",
    "from_density",
    "gamma_variance",
    "hierarchical",
    "huber",
    "laplace",
    "largest_consistent_subset",
    "least_effort",
    "least_squares",
    "leave_one_out",
    "linear_pool",
    "link",
    "mandel_paule",
    "maximum_likelihood",
    "median",
    "mixture",
    "models",
    "modified_birge",
    "pdg",
    "planning_map",
    "plots",
    "power_moderated_mean",
    "rank_laboratories",
    "read",
    "recommend",
    "reml",
    "report",
    "requirement",
    "robust",
    "scenarios",
    "scores",
    "sensitivity",
    "sobol",
    "student_t",
    "study",
    "subset_average",
    "subsets",
    "sweep",
    "uncertainty_budget",
    "vangel_rukhin",
    "variance_model_average",
    "weighted_mean",
    "weighted_median",
    "__version__",
]
