"""Every model's log-likelihood and log-evidence, as pure JAX functions.

All constants are included, and densities are in the results' own unit. A flat prior has density 1
in that unit. Evidences can be compared only if no prior but mu's is improper: `compare_models`
knows which are. Unusable input gives NaN.
"""

from jaxconsensus.models._evidences import (
    fixed_effects_log_evidence,
    hierarchical_log_evidence,
    laplace_effects_log_evidence,
    mixture_log_evidence,
    robust_log_evidence,
    skew_t_log_evidence,
    student_t_log_evidence,
    subset_log_evidence,
    uncertain_sigma_log_evidence,
    variance_log_evidence,
)
from jaxconsensus.models._gaussian_likelihoods import (
    gaussian_log_evidence,
    gaussian_log_likelihood,
)
from jaxconsensus.models._likelihoods import (
    fixed_effects_log_likelihood,
    laplace_effects_log_likelihood,
    mixture_log_likelihood,
    robust_log_likelihood,
    skew_t_log_likelihood,
    student_t_log_likelihood,
    subset_log_likelihood,
    uncertain_sigma_log_likelihood,
    variance_log_likelihood,
)
from jaxconsensus.models._linear_likelihoods import linear_log_evidence, linear_log_likelihood
from jaxconsensus.models._numpyro_model import mixture_model

__all__ = [
    "fixed_effects_log_evidence",
    "fixed_effects_log_likelihood",
    "gaussian_log_evidence",
    "gaussian_log_likelihood",
    "hierarchical_log_evidence",
    "laplace_effects_log_evidence",
    "laplace_effects_log_likelihood",
    "linear_log_evidence",
    "linear_log_likelihood",
    "mixture_log_evidence",
    "mixture_log_likelihood",
    "mixture_model",
    "robust_log_evidence",
    "robust_log_likelihood",
    "skew_t_log_evidence",
    "skew_t_log_likelihood",
    "student_t_log_evidence",
    "student_t_log_likelihood",
    "subset_log_evidence",
    "subset_log_likelihood",
    "uncertain_sigma_log_evidence",
    "uncertain_sigma_log_likelihood",
    "variance_log_evidence",
    "variance_log_likelihood",
]
