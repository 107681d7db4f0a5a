"""The mixture's evidence for `compare_models`: by quadrature where that serves."""

import jax.numpy as jnp

from jaxconsensus._methods.mixture.correlated import family_of, needs_rule
from jaxconsensus._methods.mixture.exact import MOST_SHADES, shades_of
from jaxconsensus._methods.shared.correlated import evidence_of
from jaxconsensus._methods.shared.declaration import Arguments, Evidence, Model
from jaxconsensus.models._data import Data
from jaxconsensus.models._gaussian.weighted import weigh
from jaxconsensus.models._integrals.hierarchical import over_tau
from jaxconsensus.models._integrals.many_shades import USUAL_MAX_ERROR, log_evidence_and_error
from jaxconsensus.models._integrals.two_shades import over_mu
from jaxconsensus.models._laws.gaussian import Gaussian
from jaxconsensus.models._laws.shades import prior_medians_of
from jaxconsensus.models._laws.uncertain_sigma import with_dof_of


def _log_evidence(kept: Data, whole: Data, options: Arguments) -> Evidence:
    count, resolution = options["shades"], options["resolution"]
    if count == 0 and whole.dof is None:
        return Evidence(kept.log_density(weigh(kept).log_evidence(kept.n), kept.n - 1))
    given = options.get("prior_medians") if count else None
    medians = prior_medians_of(whole, count, max(count, 1), given)
    if whole.correlation is not None and needs_rule(options):
        family = family_of(whole, medians[:count], options.get("sigma_scale"))
        return evidence_of(kept, family, options)
    if count > MOST_SHADES or whole.dof is not None:
        law = with_dof_of(whole, Gaussian(whole.cast(0)), options.get("sigma_scale"))
        found, error = log_evidence_and_error(kept, law, medians, whole.cast(count), resolution)
        return Evidence(jnp.where(error <= USUAL_MAX_ERROR, found, jnp.nan), error)
    if count == 1:
        marginal, _ = over_tau(kept, "half_cauchy", whole.scale * medians[0], resolution)
    else:
        marginal = over_mu(kept, shades_of(kept, medians, resolution), resolution)
    return Evidence(marginal.log_evidence(kept))


def _obstacle(arguments: Arguments) -> str | None:
    return "shades='auto' is a choice among models" if arguments["shades"] == "auto" else None


MODEL = Model(_log_evidence, obstacle=_obstacle)
