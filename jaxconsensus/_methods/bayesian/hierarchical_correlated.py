"""The hierarchical model for correlated results, with other effects or with degrees of freedom."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxconsensus._methods.bayesian.effects_coordinates import (
    SLANT_SD,
    Shape,
    effect_dof_at,
    law_of_effects,
)
from jaxconsensus._methods.bayesian.hierarchical_chains import about_tau, about_true_values
from jaxconsensus._methods.shared import correlated
from jaxconsensus._methods.shared.dark_effects import draw_effects
from jaxconsensus._methods.shared.estimate import Estimate, deferred
from jaxconsensus._numerics.monte_carlo import each_draw, positive_median
from jaxconsensus.models._correlated.chains import Draws
from jaxconsensus.models._correlated.families import DarkScale, Family
from jaxconsensus.models._correlated.sampled import Run, Sampled, sampled
from jaxconsensus.models._data import Data
from jaxconsensus.models._integrals.priors import prior_median
from jaxconsensus.models._laws.law import Density, Keys, parameters
from jaxconsensus.models._laws.uncertain_sigma import UncertainSigma, with_dof_of


@parameters
class _Skewed(Family):
    """tau, the slant, and the effects' degrees of freedom."""

    scale: DarkScale

    def law_at(self, values: Array) -> Density:
        law = law_of_effects("skew_t", *values)
        outer = self.scale.law
        return dataclasses.replace(outer, law=law) if isinstance(outer, UncertainSigma) else law

    def centre(self, data: Data) -> Array:
        return jnp.pad(self.scale.centre(data), (0, 2))

    def values(self, position: Array) -> Array:
        dof = effect_dof_at("skew_t", position[2])[0]
        return jnp.stack([jnp.exp(position[0]), SLANT_SD * position[1], dof])

    def log_prior(self, position: Array) -> Array:
        of_dof = effect_dof_at("skew_t", position[2])[1]
        return self.scale.log_prior(position) - position[1] ** 2 / 2 + of_dof


def family_of(
    data: Data, shape: Shape, prior_scale: ArrayLike | None, sigma_scale: ArrayLike | None
) -> Family:
    """These results set the priors."""
    median = prior_median(data, "half_cauchy", prior_scale)
    law = law_of_effects("laplace" if shape == "laplace" else "gaussian", median)
    scale = DarkScale(with_dof_of(data, law, sigma_scale), median, data)
    return _Skewed(scale) if shape == "skew_t" else scale


def of_correlated(data: Data, family: Family, shape: Shape, run: Run, coverage: Array) -> Estimate:
    found = sampled(data, family, run)
    values = dict(
        zip(("tau", "slant", "effect_dof"), jnp.moveaxis(found.values, -1, 0), strict=False)
    )
    taus = values["tau"]

    def headline(found: Sampled) -> Estimate:
        return correlated.mean_and_sd(coverage, data.n, found, positive_median(taus, found.weights))

    def draws(found: Sampled, _: Estimate) -> dict[str, Array]:
        sigma = {} if data.dof is None else {"sigma": data.scale * found.shared_errors()}
        return values | {"tau": data.scale * taus} | sigma

    effect_key, *keys = jax.random.split(run.stream(2), 3)
    law = law_of_effects(shape, *values.values())
    new_values = found.mu + draw_effects(law, Keys(*keys), effect_key, jnp.ones_like(taus))
    details = about_tau(data, taus, found.weights, coverage)
    details |= deferred(_true_values, found, new_values, coverage)
    return correlated.finished(found, headline, details, draws, has_evidence=False)


def _true_values(found: Sampled, new_values: Array, coverage: Array) -> dict[str, Any]:
    target, data = found.target, found.data

    def moments(draw: Draws) -> Array:
        """Two of each true value's distance from its result, which is minus the result's error."""
        truths = target.lattice(draw.positions).at(draw.picks)
        fit = target.fit(truths)
        size = truths.shared_error()
        loadings = size[:, None] * (data.correlation_in_use() * truths.share) @ fit.whitener.T
        shift, with_mu = -loadings @ fit.residuals, loadings @ fit.basis.vectors[:, 0]
        variance = jnp.maximum(size**2 - jnp.sum(loadings**2, axis=1), 0) + with_mu**2
        return jnp.stack([shift, shift**2 + jnp.where(data.mask, variance, 1)])

    by_draw = each_draw(moments, found.draws)
    return about_true_values(data, found.weights, by_draw, new_values, coverage)
