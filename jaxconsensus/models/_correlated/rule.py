"""The one rule that extends every law to correlated results. It is this library's own.

Given their true standard deviations, the results are jointly normal. With B the stated covariance
and b**2 its diagonal,

    V_ii = sigma_i**2,    V_ij = B_ij min(1, sigma_i / b_i) min(1, sigma_j / b_j).

So variance beyond the stated is a result's own, and below the stated its shared errors shrink too.
In units of sigma, V is 1 on its diagonal and r_ij s_i s_j off it, where each s is at most 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxconsensus._numerics.elementary import log
from jaxconsensus._numerics.special import LOG_ROOT_2PI
from jaxconsensus.models._laws.law import Part, Truth


class Sigmas(NamedTuple):
    """Truths in the form that the joint density needs. The last axis runs over the results.

    Attributes:
        log_peak: The log of a truth's weight, times the height of its normal density.
        inverse: 1 / sigma. It is 0 under a free bias.
        share: s, the part of sigma that takes the stated correlations.
    """

    log_peak: Array
    inverse: Array
    share: Array
    bias: Array

    def standardised(self, residuals: Array) -> Array:
        return self.inverse * (residuals - self.bias)

    def shared_error(self) -> Array:
        """The size of the error that takes the stated correlations. 0 under a free bias."""
        return self.share / jnp.where(self.inverse > 0, self.inverse, 1)

    def correlation(self, stated: Array) -> Array:
        """V in units of sigma."""
        return jnp.where(
            jnp.eye(len(stated), dtype=bool), 1, stated * jnp.outer(self.share, self.share)
        )


def shared_factor(truth: Truth) -> Array:
    """The factor on the errors that a result shares with the others."""
    return truth.rescale * jnp.minimum(truth.factor, 1)


def sigmas_in(part: Part, v: Array, log_weights: Array | float, u: Array) -> Sigmas:
    """At the coordinates v, whose axes are the dimensions, the nodes and the results."""
    truth, log_density = part.at(v)
    inverse = lax.rsqrt((truth.factor * truth.rescale * u) ** 2 + truth.dark**2)
    log_height = log(inverse) - LOG_ROOT_2PI
    if part.is_free:
        inverse, log_height = jnp.zeros_like(inverse), jnp.zeros_like(inverse)
    fields = log_weights + log_density + log_height, inverse, shared_factor(truth) * u * inverse
    shape = v.shape[1], len(u)
    return Sigmas(*(jnp.broadcast_to(f, shape).astype(u.dtype) for f in (*fields, truth.bias)))


def joined(groups: Sequence[Sigmas]) -> Sigmas:
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *groups)
