"""Where to propose a family's parameters, for the chains and for importance sampling."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

_WIDE_SHARE, _WIDER_BY = 0.15, 1.5
_FRESH_SHARE = 0.6


class Kernel(NamedTuple):
    """A logistic distribution for each parameter, which is now and then far wider.

    The logarithm of a scale has a long tail towards 0, even if nearly all its draws lie together.
    """

    centre: Array
    scale: Array

    def at(self, which: Array, probability: Array) -> Array:
        """A variate, from two uniform numbers."""
        scale = self.scale + _WIDER_BY * (which < _WIDE_SHARE)
        return self.centre + scale * jnp.log(probability / (1 - probability))

    def density(self, position: Array) -> Array:
        def logistic(scale: Array) -> Array:
            decay = jnp.exp(-jnp.abs(position - self.centre) / scale)
            return decay / (scale * (1 + decay) ** 2)

        wide = logistic(self.scale + _WIDER_BY)
        return (1 - _WIDE_SHARE) * logistic(self.scale) + _WIDE_SHARE * wide


class Guide(NamedTuple):
    """Some coordinates' means and standard deviations over all the chains, in the warm-up."""

    centre: Array
    sd: Array

    def proposals(self, position: Array, uniform: Array, normal: Array) -> tuple[Array, Array]:
        """For each parameter, a new value and the log of the ratio that corrects for its chance.

        It is a fresh variate, or else a step whose size is even in its logarithm.
        """
        (kind, probability), kernel = uniform, Kernel(self.centre, 0.65 * self.sd)
        is_fresh, fresh = kind < _FRESH_SHARE, kernel.at(kind / _FRESH_SHARE, probability)
        log_ratio = jnp.log(kernel.density(position) / kernel.density(fresh))
        stepped = position + 4 * self.sd * 0.05**probability * normal
        return jnp.where(is_fresh, fresh, stepped), jnp.where(is_fresh, log_ratio, 0)

    def moved_towards(self, positions: Array, rate: Array) -> "Guide":
        offsets = positions - self.centre
        variance = (1 - rate) * self.sd**2 + rate * jnp.mean(offsets**2, axis=0)
        return Guide(self.centre + rate * jnp.mean(offsets, axis=0), jnp.sqrt(variance))
