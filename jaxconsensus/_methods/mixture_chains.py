"""Sampling the mixture and summarising its chains, for one number of shades or for many at once."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxconsensus._methods.shared.estimate import Estimate, deferred, posterior_estimate
from jaxconsensus._methods.shared.sampling import (
    Settings,
    draw_weights,
    each_draw,
    positive_median,
    sampled_estimate,
)
from jaxconsensus._numerics.monte_carlo import bridge, effective_size, split_r_hat
from jaxconsensus._numerics.nuts import Chains
from jaxconsensus._numerics.posterior import Normals, Posterior
from jaxconsensus.models._data import Data
from jaxconsensus.models._gaussian import weigh
from jaxconsensus.models._mixture import Mixture, default_medians, memberships, mixture_posterior


def without_shades(data: Data, coverage: Array) -> Estimate:
    fit = weigh(data)
    normal = Normals(data.cast([1]), fit.mean[None], jnp.sqrt(fit.variance)[None])
    posterior = Posterior(data.origin, data.scale, data.cast(jnp.inf), normal)
    details = {"shades": data.cast([]), "effective_uncertainties": data.scale * data.u}
    return posterior_estimate(posterior, coverage, data.status, details, data.cast(0))


def sample(model: Mixture, settings: Settings) -> Chains:
    fixed = lax.stop_gradient(model)
    swap = fixed.swap if len(model.active) > 1 else None
    leaps = 2 if model.sigmas.size else 8  # Only NUTS moves the true uncertainties.
    return settings.run(fixed.log_density, fixed.start, swap, 1 + len(model.active), leaps)


def summarise(data: Data, coverage: Array, model: Mixture, chains: Chains) -> Estimate:
    """The estimate from chains of a model whose shades are all active."""
    weights = draw_weights(model.log_density, chains.positions)
    mu, taus, sigma = each_draw(model.unpack, chains.positions)
    draws = {"mu": data.location(mu), "tau": data.scale * taus}
    if data.dof is not None:
        draws["sigma"] = data.scale * sigma
    if len(model.active) == 0:
        details: dict[str, Any] = {
            "shades": data.cast([]),
            "effective_uncertainties": data.scale * data.u,
        }
        ones = jnp.ones_like(mu)[..., None]
        estimate = sampled_estimate(data, coverage, chains, weights, mu, ones, ones, details)
        return estimate._replace(tau=data.cast(0), details=estimate.details | {"draws": draws})

    def shares_of_results(mu: Array, taus: Array, sigma: Array) -> Array:
        return data.mask @ memberships(data.x - mu, sigma, taus) / data.n

    shares = each_draw(lambda at: shares_of_results(*model.unpack(at)), chains.positions)
    details = {
        "prior_medians": data.scale * model.medians,
        "draws": draws,
        **deferred(_clusters, data, model, chains.positions, weights),
    }
    return sampled_estimate(data, coverage, chains, weights, mu, taus, shares, details)


def _clusters(data: Data, model: Mixture, positions: Array, weights: Array) -> dict[str, Any]:
    mu, taus, sigma = each_draw(model.unpack, positions)

    @jax.checkpoint
    def of_result(i: Array) -> tuple[Array, Array]:
        each = jax.vmap(jax.vmap(memberships))(
            (data.x[i] - mu)[..., None], sigma[..., i, None], taus
        )
        member = weights[..., None] * each[:, :, 0]
        return jnp.sum(member, axis=(0, 1)), positive_median(taus, member)

    membership, dark = lax.map(of_result, jnp.arange(len(data.x)))
    cluster = jnp.argmax(membership, axis=1)
    chosen = data.mask[:, None] & (cluster[:, None] == jnp.arange(len(model.active)))
    return {
        "shades": data.scale * jax.vmap(positive_median, (2, None))(taus, weights),
        "membership": membership,
        "cluster": cluster,
        "clusters_in_use": jnp.sum(jnp.any(chosen, axis=0)),
        "effective_uncertainties": data.scale * jnp.hypot(data.u, dark),
    }


class Run(NamedTuple):
    """One padded model's chains, each result's log density at each draw, and the evidence."""

    chains: Chains
    pointwise: Array
    log_evidence: Array
    log_evidence_error: Array
    r_hat: Array
    effective_sample_size: Array


def run_padded(
    data: Data,
    counts: Array,
    observed: Array,
    sigma_scale: ArrayLike | None,
    settings: Settings,
    size: int,
) -> Run:
    """Sample many models at once: row j has `counts[j]` shades, and sees the results `observed[j]`.

    The priors always come from all the data. Everything is in standard units.
    """

    def run(count: Array, observed: Array, key: Array) -> Run:
        medians = default_medians(data, count, size)
        model = mixture_posterior(data, medians, count, sigma_scale)._replace(observed=observed)
        own = settings._replace(key=key)
        drawn = sample(model, own)
        log_evidence, error = bridge(model.log_density, drawn.positions, own.stream(2))
        return Run(
            drawn,
            each_draw(model.pointwise, drawn.positions),
            log_evidence - model.sigmas.log_constant(),
            error,
            jnp.max(split_r_hat(drawn.positions)),
            effective_size(model.axis.point(drawn.positions[..., 0])),
        )

    return jax.vmap(run)(counts, observed, jax.random.split(settings.stream(0), len(counts)))


def summarise_padded(
    data: Data,
    coverage: Array,
    sigma_scale: ArrayLike | None,
    chains: Chains,
    count: int,
    size: int,
) -> Estimate:
    """The estimate from one row of `run_padded`, with the idle shades dropped."""
    model = mixture_posterior(data, default_medians(data, count, count), count, sigma_scale)
    positions = jnp.delete(chains.positions, slice(1 + count, 1 + size), axis=-1)
    return summarise(data, coverage, model, chains._replace(positions=positions))
