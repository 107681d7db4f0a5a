"""What the methods share that take correlations by the rule in `models/_correlated`.

Each gives a family of laws, and a function from the posterior to its headline. Either route then
serves it.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxconsensus._messages.errors import NotApplicable
from jaxconsensus._messages.notes import Note
from jaxconsensus._messages.remedies import argument
from jaxconsensus._methods.shared.declaration import Arguments, Detail, Evidence
from jaxconsensus._methods.shared.estimate import Estimate, deferred, posterior_estimate
from jaxconsensus._methods.shared.options import choice
from jaxconsensus._methods.shared.sampler_declaration import SAMPLER_OPTIONS
from jaxconsensus._methods.shared.sampling import with_diagnostics
from jaxconsensus._numerics.monte_carlo import effective_size, error_and_size, split_r_hat
from jaxconsensus.models._correlated import routes
from jaxconsensus.models._correlated.blocks import LARGEST_BLOCK, Place
from jaxconsensus.models._correlated.families import Family
from jaxconsensus.models._correlated.sampled import Run, Sampled, sampled
from jaxconsensus.models._correlated.summed import Integrand, Summed, summed
from jaxconsensus.models._data import Data

Found: TypeAlias = Summed | Sampled

ROUTE_OPTIONS = {
    "route": choice("how correlated results are integrated", "auto", "exact", "sampled"),
    **{name: SAMPLER_OPTIONS[name] for name in ("chains", "draws", "warmup")},
}
ROUTE_DETAILS = {"draws": Detail(in_json=False)}


def usual_route(arguments: Arguments) -> str:
    """Exact if the blocks are known to be small."""
    asked = arguments["route"]
    is_small = routes.has_small_blocks(arguments["correlation"], arguments.get("mask"))
    if asked == "exact" and is_small is False:
        raise NotApplicable(
            f"the exact route takes blocks of up to {LARGEST_BLOCK} correlated results, and these "
            f"have a larger one: use {argument('route', 'sampled')}"
        )
    return asked if asked != "auto" else "exact" if is_small else "sampled"


def is_sampled(arguments: Arguments) -> bool:
    return arguments.get("correlation") is not None and arguments.get("route") != "exact"


def idle_route(arguments: Arguments) -> dict[str, str]:
    return (
        {} if arguments.get("correlation") is not None else {"route": "no correlations are in use"}
    )


def posterior_of(data: Data, family: Family, route: str, run: Run, resolution: float) -> Found:
    if route == "exact":
        return summed(data, family, resolution)
    return sampled(data, family, run, resolution)


def evidence_of(kept: Data, family: Family, options: Arguments) -> Evidence:
    """For a `Model`. A method that has no `route` leaves the choice to the running program."""
    is_exact = options["route"] == "exact" if "route" in options else None
    value, error = routes.log_evidence(kept, family, is_exact, options["resolution"])
    return Evidence(routes.if_close(value, error), error)


def mean_and_sd(
    coverage: Array, tail_power: Array, found: Found, tau: Array | None = None
) -> Estimate:
    """The usual headline. `tau` is in standard units."""
    data, source = found.data, found.marginal if isinstance(found, Summed) else None
    posterior = found.posterior(data.origin, data.scale, tail_power)
    tau = None if tau is None else data.scale * tau
    return posterior_estimate(posterior, coverage, data.status, {}, tau, source=source)


def finished(
    found: Found,
    headline: Callable[[Any], Estimate],
    details: dict[str, Any],
    draws: Callable[[Sampled, Estimate], dict[str, Array]] = lambda found, estimate: {},
    *,
    has_evidence: bool = True,
) -> Estimate:
    """The headline with its details, its evidence, and the checks of its route.

    `draws` gives any that a sampled fit reports beside those of mu, or in their place.
    """
    estimate = headline(found)
    estimate = estimate._replace(details=estimate.details | details)
    if isinstance(found, Summed):
        checks = {"integration_error": found.marginal.grid.error, **_evidence(found)}
        del checks["log_evidence_error"]
        status = estimate.status | found.marginal.status()
        return estimate._replace(status=status, details=estimate.details | checks)
    kept = {"mu": found.data.location(found.mu)} | draws(found, estimate)
    details = (
        estimate.details | {"draws": kept} | (deferred(_evidence, found) if has_evidence else {})
    )
    return diagnosed(estimate._replace(details=details), lambda run, _: headline(run), found)


def _evidence(found: Found) -> dict[str, Array]:
    value, error = found.log_evidence()
    value = found.data.log_density(routes.if_close(value, error), found.dimensions - 1)
    return {"log_evidence": value, "log_evidence_error": error}


def diagnosed(
    estimate: Estimate,
    headline: Callable[[Sampled, Any], Estimate],
    found: Sampled,
    noisy: tuple[Array, Array] | None = None,
) -> Estimate:
    """With Monte Carlo errors, from the slope of each figure in each draw's weight.

    Args:
        headline: Of the posterior, which may be a stack of several, and of the noisy numbers.
        noisy: Any other numbers that the headline reads, and their independent errors.
    """
    found, (numbers, noise) = lax.stop_gradient((found, noisy or (found.weights.ravel()[:0],) * 2))
    (*_, chains, draws), unit = found.weights.shape, found.data.scale.ravel()[0]

    def figures(log_weights: Array, numbers: Array) -> Array:
        weights = jax.nn.softmax(log_weights, axis=(-2, -1))
        each = headline(dataclasses.replace(found, weights=weights), numbers)
        tau = 0 * unit if each.tau is None else each.tau
        return jnp.stack([each.value, each.uncertainty, *each.interval, tau]) / unit

    slopes, by_number = jax.jacrev(figures, (0, 1))(0 * found.weights, numbers)
    series = chains * draws * slopes.reshape(len(slopes), -1, chains, draws)
    errors, _ = jax.vmap(jax.vmap(error_and_size))(series)
    errors = unit * jnp.linalg.norm(jnp.hstack([errors, jnp.nan_to_num(by_number * noise)]), axis=1)
    mu = found.mu.reshape(-1, chains, draws)
    watched = jnp.concatenate([found.mu[..., None], found.draws.positions], axis=-1)
    r_hat = jnp.max(jax.vmap(split_r_hat)(watched.reshape(*mu.shape, -1)))
    size = jnp.min(jax.vmap(effective_size)(mu))
    return with_diagnostics(estimate, errors, r_hat, size, divergences=jnp.int32(0))


def node_given_mu(key: Array, integrand: Integrand, mu: Array) -> tuple[Array, Place]:
    """For a simulation from the exact route: the parameters given mu, and mu's place."""
    data = integrand.blocks.data
    ends = jnp.stack([jnp.min(data.x), jnp.max(data.x)])  # The same for every draw.
    point = data.standard(mu - data.origin)
    logs = integrand.log_joint(Place(point[None], point[None], ends))[0]
    values = lax.collapse(integrand.nodes.values, 0, 2)[jax.random.categorical(key, logs)]
    return values, Place(point, point, ends)


def common_error(arguments: Arguments) -> float:
    """The size of an error that all the results share: the root of their least covariance."""
    used = arguments["mask"]
    if "correlation" not in arguments or np.sum(used) < 2:
        return 0.0
    u = arguments["u"][used]
    least = np.min(arguments["correlation"][np.ix_(used, used)] * np.outer(u / u[0], u / u[0]))
    return u[0] * float(np.sqrt(max(least, 0)))


def common_error_notes(estimate: Estimate, arguments: Arguments) -> Iterator[str]:
    """Where it is over half of the usual result's variance."""
    size = common_error(arguments)
    if size > np.sqrt(0.5) * np.median(arguments["u"][arguments["mask"]]):
        yield Note(
            f"All the results share an error of about {size:.2g}, which is most of their "
            "uncertainty. This method scales its doubts by the whole uncertainty, so it discounts "
            "outliers less, and may widen that error too. Fit without it, and add it afterwards.",
            "large_common_error",
        )
