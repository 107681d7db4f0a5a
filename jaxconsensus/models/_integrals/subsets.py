"""Trusted and doubted results (Mana 2016).

A trusted result has the density N(x | mu, u). A doubted one has, with d = x - mu,

    G = u (1 - exp(-d**2 / (2 u**2))) / (sqrt(2 pi) d**2).

The sum over all 2**n subsets of trusted results is a product over the results:

    p(x | mu) = prod_i (trust N_i + (1 - trust) G_i)
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxconsensus._numerics.elementary import mean_decay, sum_of_logs
from jaxconsensus._numerics.guards import full_precision, masked_sum, stored
from jaxconsensus._numerics.special import LOG_ROOT_2PI
from jaxconsensus._numerics.tangent_rule import Moves, with_tangent_rule
from jaxconsensus.models._data import Data, standardise
from jaxconsensus.models._integrals.marginal import Marginal, over_location


def _doubted(q: Array) -> Array:
    """G times u sqrt(2 pi), at q = d**2 / (2 u**2)."""
    return mean_decay(q) / 2


def _shapes(q: Array, trust: Array) -> Array:
    """A result's density times u sqrt(2 pi), if it may be doubted."""
    return trust * jnp.exp(-q) + jnp.where(trust < 1, 1 - trust, 1) * _doubted(q)


def log_densities(data: Data, trust: Array, residuals: Array) -> Array:
    """Each result's log density."""
    q = (residuals / data.u) ** 2 / 2
    shape = jnp.where(trust < 1, jnp.log(_shapes(q, trust)), -q)
    return shape - jnp.log(data.u) - LOG_ROOT_2PI


def trust_given_mu(data: Data, trust: Array, mu: Array) -> Array:
    """Each result's probability of being trusted, if the measurand is mu."""
    q = ((data.x - mu) / data.u) ** 2 / 2
    trusted, doubted = trust * jnp.exp(-q), jnp.where(trust < 1, 1 - trust, 1) * _doubted(q)
    return jnp.where(trust < 1, trusted / (trusted + doubted), 1) * data.mask


def log_likelihood(data: Data, trust: Array, residuals: Array) -> tuple[Array, None]:
    """The sum of `log_densities`, by one logarithm."""
    q, doubted = (residuals / data.u) ** 2 / 2, data.mask & (trust < 1)
    logs = sum_of_logs(jnp.where(doubted, _shapes(*lax.stop_gradient((q, trust))), 1))
    logs = with_tangent_rule(logs, [q, trust, doubted], _change_of_logs)
    constant = masked_sum(jnp.log(data.u) + LOG_ROOT_2PI, data.mask)
    return logs - masked_sum(q, data.mask & (trust == 1)) - constant, None


def _change_of_logs(_: Array, inputs: list[Array], moves: Moves) -> Array:
    """Each slope is stored. A reverse pass would repeat its exponential in every sum."""
    q, trust, doubted = inputs

    def slope(moving: int) -> Array:
        ones = tuple(jnp.full_like(part, i == moving) for i, part in enumerate((q, trust)))
        shapes, change = jax.jvp(_shapes, (q, trust), ones)
        return stored(jnp.where(doubted, change / shapes, 0))

    return jnp.sum(sum(slope(moving) * move for moving, move in moves.items()))


def over_mu(data: Data, trust: Array, resolution: float) -> Marginal:
    def concavity(data: Data, trust: Array, nearest: Array, _: Array) -> Array:
        # Past 9 u only G is left of a result that may be doubted, and log G is convex there.
        return masked_sum(data.u**-2, data.mask & ((nearest < 9 * data.u) | (trust == 1)))

    return over_location(log_likelihood, concavity, data, trust, resolution)


def subset_log_likelihood(
    x: ArrayLike,
    u: ArrayLike,
    mu: ArrayLike,
    *,
    trust: ArrayLike = 0.5,
    mask: ArrayLike | None = None,
) -> Array:
    """The log-likelihood, averaged over the subsets of trusted results.

    `trust` is the prior probability of trusting a result: one number, or one for each result.
    Ones and zeros pick out a single subset.
    """
    data = standardise(x, u, mask)
    return data.log_density(log_likelihood(data, data.cast(trust), data.residuals(mu))[0], data.n)


@full_precision()
def subset_log_evidence(
    x: ArrayLike,
    u: ArrayLike,
    *,
    trust: ArrayLike = 0.5,
    mask: ArrayLike | None = None,
    resolution: int = 1,
) -> Array:
    """`subset_log_likelihood` integrated over mu. NaN if the integral fails its error test."""
    data = standardise(x, u, mask)
    return over_mu(data, data.cast(trust), resolution).log_evidence(data)
