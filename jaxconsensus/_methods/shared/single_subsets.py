"""One subset of the results at a time, for the tables that list them all."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxconsensus._numerics.special import chi2_tail
from jaxconsensus.models._data import Data
from jaxconsensus.models._gaussian import weigh
from jaxconsensus.models._subsets import log_densities, over_mu


def gaussian_subset(data: Data, members: Array) -> Array:
    """The log-evidence, mean, standard deviation, chi2 and p-value of the members alone."""
    size = jnp.sum(members, dtype=data.x.dtype)
    if data.correlation is not None:
        both = members[:, None] & members
        data = data._replace(correlation=jnp.where(both, data.correlation, jnp.eye(len(members))))
    fit = weigh(data._replace(mask=members))
    summary = fit.log_evidence(size), fit.mean, jnp.sqrt(fit.variance), fit.chi2
    return jnp.stack([*summary, chi2_tail(fit.chi2, size - 1)])


def shared_nodes(x: np.ndarray, u: np.ndarray) -> tuple[float, float, int]:
    """The ends and the count of evenly spaced nodes that serve every subset with a trusted member.

    No such posterior is narrower than the weighted mean's, or has mass far outside the results, so
    the trapezoidal rule is exact to rounding.
    """
    first, last = np.min(x) - 8 * np.max(u), np.max(x) + 8 * np.max(u)
    return first, last, int(1.2 * (last - first) * np.sqrt(np.sum(u**-2.0))) + 2


def node_terms(data: Data, nodes: Array) -> tuple[Array, Array]:
    """The log-likelihood at each node if all are doubted, and each result's gain if trusted."""
    trusted, doubted = (log_densities(data, data.cast(p), data.x - nodes[:, None]) for p in (1, 0))
    return jnp.sum(doubted, axis=1), (trusted - doubted).T


def trusted_subset(nodes: Array, base: Array, gains: Array, members: Array) -> Array:
    """The log-evidence, mean and standard deviation when the members alone are trusted."""
    logs = base + members.astype(gains.dtype) @ gains
    top, peak = jnp.max(logs), nodes[jnp.argmax(logs)]
    heights = jnp.exp(logs - top)
    total = jnp.sum(heights)
    shift, square = (jnp.sum(heights * (nodes - peak) ** power) / total for power in (1, 2))
    log_evidence = top + jnp.log(total * (nodes[1] - nodes[0]))
    return jnp.stack([log_evidence, peak + shift, jnp.sqrt(square - shift**2)])


def none_trusted(data: Data) -> Array:
    """`trusted_subset` for the empty subset, whose tails fall only as a power."""
    marginal = over_mu(data, data.cast(0), 16)
    posterior = marginal.posterior(data.cast(0), data.cast(1), 2 * data.n - 1)
    summary = jnp.stack([marginal.grid.log_integral, posterior.mean(), posterior.std()])
    return jnp.where(marginal.status() == 0, summary, jnp.nan)
