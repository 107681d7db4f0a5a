"""The mixture of one shade or two, by quadrature."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp

from jaxconsensus._messages.errors import failure_of
from jaxconsensus._messages.remedies import argument
from jaxconsensus._methods.mixture.chains import cluster_details
from jaxconsensus._methods.shared.declaration import Arguments, Shortcut
from jaxconsensus._methods.shared.estimate import Estimate, deferred, posterior_estimate
from jaxconsensus._methods.shared.on_grid import posterior_on_grid, two_attempts
from jaxconsensus._numerics.accuracy import Accuracy
from jaxconsensus._numerics.guards import in_any_row, masked_sum, safe_sqrt
from jaxconsensus.models._data import Data, standardise
from jaxconsensus.models._gaussian.weighted import weigh
from jaxconsensus.models._integrals.hierarchical import over_tau
from jaxconsensus.models._integrals.marginal import LOCATION_PANELS, Marginal
from jaxconsensus.models._integrals.shade_grid import shade_grid
from jaxconsensus.models._integrals.shade_tiles import ShadePriors
from jaxconsensus.models._integrals.shades_on_grid import two_shades_on_grid
from jaxconsensus.models._integrals.two_shades import clusters, draw_shades, over_mu
from jaxconsensus.models._laws.shades import prior_medians_of

MOST_SHADES = 2
#: A result is integrated out afresh if the mean square of its weights 1 / f exceeds their squared
#: mean by this factor: without it, the posterior may then lie where the nodes are too few.
_WILDEST_WEIGHTS = 10


def require_exact_route(shades: int, *, has_dof: bool) -> None:
    exact = argument("exact", True)
    if shades > MOST_SHADES:
        reason = f"{exact} takes at most {MOST_SHADES} shades, not {shades}: sample them instead"
        raise failure_of("mixture", reason)
    if has_dof:
        raise failure_of(
            "mixture",
            f"{exact} cannot use degrees of freedom: sample instead, or leave them out "
            f"with {argument('ignore_dof', True)}",
        )


def shades_of(data: Data, medians: Array, resolution: float) -> ShadePriors:
    grid = shade_grid(data, medians, resolution)
    return ShadePriors(grid, grid.prior(medians))


def by_quadrature(data: Data, coverage: Array, medians: Array, resolution: float) -> Estimate:
    """`medians` are those of the shades' priors, in standard units."""
    if len(medians) == 1:
        marginal, _ = over_tau(data, "half_cauchy", data.scale * medians[0], max(resolution, 1))
        posterior, source = marginal.normal_mixture(data, data.n), None
        tau, shades = (
            marginal.quantile(data.cast(0.5)),
            shades_of(data, medians, max(resolution, 1)),
        )
        error = jnp.where(shades.grid.complete, marginal.grid.error, jnp.inf)
        marginal = marginal._replace(grid=marginal.grid._replace(error=error))
        costly = deferred(_one_cluster, data, shades, tau)
    else:
        shades = shades_of(data, medians, resolution)
        marginal = source = over_mu(data, shades, resolution)
        posterior = marginal.posterior(data.origin, data.scale, data.n)
        tau = shades.grid.median(marginal.grid.mean_of_extra())
        costly = deferred(_two_clusters, data, shades, marginal)
    details = {
        "prior_medians": data.scale * medians,
        "log_evidence": marginal.log_evidence(data),
        "integration_error": marginal.grid.error,
        **costly,
    }
    status = data.status | marginal.status()
    return posterior_estimate(posterior, coverage, status, details, data.scale * tau, source=source)


def _on_grid(given: Arguments, accuracy: Accuracy) -> Estimate:
    data = standardise(given["x"], given["u"], given.get("mask"), least=3)
    medians = prior_medians_of(data, 2, 2, given.get("prior_medians"))
    found, tau = two_shades_on_grid(data, medians, accuracy)
    return posterior_on_grid(data, found, given["coverage"], accuracy, tau=tau)


def _attempts(arguments: Arguments, accuracy: Accuracy) -> int:
    has_two = arguments["exact"] and arguments["shades"] == 2 and "dof" not in arguments
    sizes = {} if accuracy.is_loose else {"fewest": 10, "most": 32}
    most = 2 if accuracy.is_loose else 1  # A second fine grid costs as much as the adaptive rule.
    return min(two_attempts(arguments, accuracy, **sizes), most * has_two)


#: A reverse pass through every pair's product costs four times the adaptive rule's gradient.
SHORTCUT = Shortcut(_on_grid, _attempts, block=4, serves_gradients=False)


def draw_given_mu(key: Array, data: Data, shades: ShadePriors, residuals: Array) -> Array:
    """A draw of the shades, in any order."""
    if len(shades.priors) == 2:
        return draw_shades(key, data, shades, residuals)
    fits = jax.vmap(lambda tau: weigh(data._replace(x=residuals), tau**2))(shades.grid.taus)
    logs = (
        fits.log_likelihood(data.n) - fits.mean**2 / fits.variance / 2 + jnp.log(shades.priors[0])
    )
    return shades.grid.taus[jax.random.categorical(key, logs)][None]


def _without(data: Data, i: Array) -> Data:
    return data.keeping(jnp.arange(len(data.x)) != i)


def _one_cluster(data: Data, shades: ShadePriors, tau: Array) -> dict[str, Any]:
    def log_evidence(data: Data) -> Array:
        each = jax.vmap(lambda tau: weigh(data, tau**2).log_evidence(data.n))(shades.grid.taus)
        return logsumexp(each, b=shades.priors[0], where=shades.grid.used)

    others = lax.map(
        jax.checkpoint(lambda i: log_evidence(_without(data, i))), jnp.arange(len(data.x))
    )
    membership = jnp.ones_like(data.x)[:, None]
    return cluster_details(data, tau[None], membership, tau) | _looic(
        data, log_evidence(data) - others
    )


def _two_clusters(data: Data, shades: ShadePriors, mu: Marginal) -> dict[str, Any]:
    found, grid = clusters(data, shades, mu), shades.grid
    resolution = len(mu.grid.lower) / LOCATION_PANELS
    wild = data.mask & ~(found.inverse_square < _WILDEST_WEIGHTS * found.inverse**2)

    def afresh(i: Array) -> Array:
        others = over_mu(_without(data, i), shades, 2 * resolution)
        return jnp.where(others.status() == 0, others.grid.log_integral, jnp.nan)

    @jax.checkpoint
    def log_evidence_without(i: Array) -> Array:
        return lax.cond(in_any_row(wild[i]), afresh, lambda _: data.cast(0), i)

    refits = mu.grid.log_integral - lax.map(log_evidence_without, jnp.arange(len(data.x)))
    predictive = jnp.where(wild, refits, -jnp.log(jnp.where(data.mask & ~wild, found.inverse, 1)))
    members = jnp.where(data.mask[:, None], found.members, found.shades[:, None] / 2)
    medians = jax.vmap(grid.median)(jnp.concatenate([found.shades, jnp.sum(members, axis=0)]))
    membership = jnp.sum(members, axis=2).T
    return cluster_details(data, medians[:2], membership, medians[2:]) | _looic(data, predictive)


def _looic(data: Data, predictive: Array) -> dict[str, Array]:
    """From each result's log density given the others, in standard units."""
    terms = jnp.where(data.mask, -2 * (predictive - jnp.log(data.scale)), 0)
    squares = masked_sum((terms - jnp.sum(terms) / data.n) ** 2, data.mask)
    return {
        "looic": jnp.sum(terms),
        "looic_standard_error": safe_sqrt(squares * data.n / (data.n - 1)),
        "looic_terms": terms,
    }
