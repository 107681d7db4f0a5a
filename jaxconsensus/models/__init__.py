"""Every model's log-likelihood and log-evidence, as pure JAX functions.

All constants are included, and densities are in the results' own unit, so models can be compared
and combined. A flat prior has density 1 in that unit. Unusable input gives NaN.
"""

from jaxconsensus.models._effects import laplace_effects_log_likelihood, skew_t_log_likelihood
from jaxconsensus.models._gaussian.weighted import gaussian_log_evidence, gaussian_log_likelihood
from jaxconsensus.models._integrals.fixed_effects import (
    fixed_effects_log_evidence,
    fixed_effects_log_likelihood,
)
from jaxconsensus.models._integrals.hierarchical import hierarchical_log_evidence
from jaxconsensus.models._integrals.subsets import subset_log_evidence, subset_log_likelihood
from jaxconsensus.models._integrals.variance import variance_log_evidence, variance_log_likelihood
from jaxconsensus.models._laws.student import student_t_log_likelihood
from jaxconsensus.models._mixture import mixture_log_likelihood, mixture_model

__all__ = [
    "fixed_effects_log_evidence",
    "fixed_effects_log_likelihood",
    "gaussian_log_evidence",
    "gaussian_log_likelihood",
    "hierarchical_log_evidence",
    "laplace_effects_log_likelihood",
    "mixture_log_likelihood",
    "mixture_model",
    "skew_t_log_likelihood",
    "student_t_log_likelihood",
    "subset_log_evidence",
    "subset_log_likelihood",
    "variance_log_evidence",
    "variance_log_likelihood",
]
