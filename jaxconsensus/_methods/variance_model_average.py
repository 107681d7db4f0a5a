"""The average over four hypotheses about the true standard deviations."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp
from jax.typing import ArrayLike

from jaxconsensus._methods.shared.dark_variance import most_likely
from jaxconsensus._methods.shared.estimate import Estimate, estimator
from jaxconsensus._numerics.guards import epsilon, masked_min, safe_sqrt
from jaxconsensus._numerics.posterior import Normals, Posterior, blend
from jaxconsensus._numerics.quadrature import NOTHING, over_panels
from jaxconsensus._numerics.roots import implicit, newton
from jaxconsensus._numerics.status import Status, flag
from jaxconsensus.models._data import Data, standardise
from jaxconsensus.models._gaussian import weigh
from jaxconsensus.models._marginal import Marginal
from jaxconsensus.models._variance import (
    HYPOTHESES,
    Bounded,
    at_lambda,
    bounded_log_likelihood,
    bounded_over_both,
    gaussian_over_lambda,
    standard_u0,
)

_LEVELS = (0.16, 0.5, 0.84)


class _Outcome(NamedTuple):
    log_evidence: Array
    best_lambda: Array
    posterior: Posterior
    posterior_at_best_lambda: Posterior
    status: Array
    error: Array


@estimator
def variance_model_average(
    x: ArrayLike,
    u: ArrayLike,
    mask: ArrayLike | None = None,
    coverage: ArrayLike = 0.95,
    *,
    reference_scale: ArrayLike | None = None,
    resolution: int = 1,
) -> Estimate:
    """The posterior averaged over four accounts of the true uncertainties (Mana et al. 2012).

    As in the paper, `value` is the median, and `uncertainty` is half the distance from the 16 % to
    the 84 % quantile. `models.variance_log_evidence` gives each evidence as a function of lambda.

    Args:
        reference_scale: u0, the unit of lambda under the additive and bounded_common hypotheses.
            The hypotheses' probabilities depend on it. By default the median uncertainty.
        resolution: Multiplies the number of quadrature panels.

    The other arguments are those of `weighted_mean`. The details are `probability_multiplicative`,
    `probability_additive`, `probability_bounded_relative`, `probability_bounded_common`,
    `reference_scale`, `quantiles` (16, 50 and 84 %), `log_evidence`, `log_evidence_as_stated` (the
    paper's H0), `integration_error` and `hypotheses`. That last maps each name to its
    `log_evidence`, `best_lambda`, `posterior`, `quantiles`, `posterior_at_best_lambda` and
    `quantiles_at_best_lambda`.
    """
    data = standardise(x, u, mask, least=3)
    u0, stated, levels = standard_u0(data, reference_scale), weigh(data), data.cast(_LEVELS)

    def describe(outcome: _Outcome) -> tuple[_Outcome, dict[str, Any]]:
        return outcome, {
            "log_evidence": data.log_density(outcome.log_evidence, data.n - 1),
            "best_lambda": outcome.best_lambda,
            "posterior": outcome.posterior,
            "quantiles": outcome.posterior.quantile(levels),
            "posterior_at_best_lambda": outcome.posterior_at_best_lambda,
            "quantiles_at_best_lambda": outcome.posterior_at_best_lambda.quantile(levels),
        }

    tau2, converged = most_likely(data, restricted=True)
    best = jnp.stack([safe_sqrt(stated.chi2 / (data.n - 1)), safe_sqrt(tau2) / u0])
    pairs = (
        lax.map(
            lambda row: describe(_gaussian(data, u0, row[0], row[1], resolution)),
            (jnp.array([False, True]), best),
        ),
        lax.map(
            lambda units: describe(_bounded(data, units, resolution)),
            jnp.stack([data.u, jnp.full_like(data.u, u0)]),
        ),
    )
    outcomes, described = zip(
        *(jax.tree.map(lambda leaf, i=i: leaf[i], pair) for pair in pairs for i in (0, 1)),
        strict=True,
    )
    log_evidences = jnp.stack([outcome.log_evidence for outcome in outcomes])
    probabilities = jax.nn.softmax(log_evidences)
    posterior = blend([outcome.posterior for outcome in outcomes], probabilities)
    ends = 0.5 + data.cast(coverage) * data.cast((-0.5, 0.5))
    low, median, high, lower, upper = posterior.quantile(jnp.concatenate([levels, ends]))

    status = data.status | flag(~converged, Status.NOT_CONVERGED)
    status |= flag((stated.chi2 == 0) & (data.status == 0), Status.DEGENERATE)
    for outcome in outcomes:
        status |= outcome.status
    details = {
        **{f"probability_{name}": p for name, p in zip(HYPOTHESES, probabilities, strict=True)},
        "reference_scale": data.scale * u0,
        "quantiles": jnp.stack([low, median, high]),
        "log_evidence": data.log_density(logsumexp(log_evidences, b=0.25), data.n - 1),
        "log_evidence_as_stated": data.log_density(stated.log_evidence(data.n), data.n - 1),
        "integration_error": jnp.max(jnp.stack([outcome.error for outcome in outcomes])),
        "hypotheses": dict(zip(HYPOTHESES, described, strict=True)),
    }
    return Estimate(median, (high - low) / 2, (lower, upper), None, status, details, posterior)


def _gaussian(data: Data, u0: Array, additive: Array, best: Array, resolution: int) -> _Outcome:
    marginal = gaussian_over_lambda(data, u0, additive, resolution)
    _, mean, variance = at_lambda(data, u0, additive, best)
    normal = Normals(data.cast([1]), mean[None], jnp.sqrt(variance)[None])
    return _Outcome(
        marginal.grid.log_integral,
        best,
        marginal.normal_mixture(data, data.n - 2),
        Posterior(data.origin, data.scale, data.cast(jnp.inf), normal),
        marginal.status(),
        marginal.grid.error,
    )


def _bounded(data: Data, units: Array, resolution: int) -> _Outcome:
    both = bounded_over_both(data, units, resolution)
    best = _best_lambda(data, units, both)
    return _Outcome(
        both.mu.grid.log_integral,
        best,
        both.mu.posterior(data.origin, data.scale, data.n - 2),
        _given(data, best * units, both.mu).posterior(data.origin, data.scale, data.cast(jnp.inf)),
        both.mu.status(),
        both.mu.grid.error,
    )


def _given(data: Data, bounds: Array, mu: Marginal) -> Marginal:
    """The integral over mu at one set of bounds, on the nodes that served for all."""

    def log_value(t: Array) -> Array:
        residuals = data.x - mu.axis.point(t)[:, None]
        return bounded_log_likelihood(data, bounds, residuals) + mu.axis.log_slope(t)

    used = mu.grid.upper > mu.grid.lower
    values = jnp.where(used[:, None], over_panels(log_value, mu.grid.nodes, used), NOTHING)
    return mu._replace(grid=mu.grid._replace(sample=mu.grid.sample._replace(log_value=values)))


def _best_lambda(data: Data, units: Array, both: Bounded) -> Array:
    """The evidence is flat up to its first kink, and may peak on any kink."""
    kinks = jnp.where(data.mask, data.u / units, jnp.max(data.u / units))
    first = lax.stop_gradient(masked_min(kinks, data.mask))

    def slope(lam: Array, data: Data = data, units: Array = units, mu: Marginal = both.mu) -> Array:
        def log_evidence(lam: Array) -> Array:
            return _given(data, lam * units, mu).grid.log_integral

        return jax.jvp(log_evidence, (lam,), (jnp.ones_like(lam),))[1]

    fixed = lax.stop_gradient((data, units, both.mu))
    below, start, above = (jnp.maximum(p, first) for p in both.lam.neighbours(both.log_evidences))
    found, _ = newton(lambda lam: slope(lam, *fixed), below, above, start, scale=0.0, digits=0.5)
    nearest = jnp.argmin(jnp.abs(kinks - found))
    on_kink = jnp.abs(kinks[nearest] - found) < epsilon(found) ** 0.5 * found
    return implicit(
        lambda lam: jnp.where(on_kink, kinks[nearest] - lam, slope(lam)),
        lambda: (found, jnp.bool_(True)),
        found,
    )[0]
