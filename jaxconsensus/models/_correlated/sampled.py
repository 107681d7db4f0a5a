"""The sampled route: mu's posterior is the mean of the normal ones at the draws."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxconsensus._numerics.derivatives import with_derivative_of
from jaxconsensus._numerics.monte_carlo import each_draw
from jaxconsensus._numerics.posterior import Normals, Posterior
from jaxconsensus.models._correlated.chains import Draws, Target, sample, target_of
from jaxconsensus.models._correlated.families import Family
from jaxconsensus.models._correlated.importance import log_evidence_from
from jaxconsensus.models._correlated.states import States
from jaxconsensus.models._data import Data
from jaxconsensus.models._laws.law import parameters


class Run(NamedTuple):
    """How to sample. The default key is that of the seed 0."""

    key: Array | None = None
    chains: int = 16
    draws: int = 500
    warmup: int = 60

    def stream(self, index: Array | int) -> Array:
        return jax.random.fold_in(jax.random.key(0) if self.key is None else self.key, index)


@parameters
class Sampled:
    """A posterior from the sampled route. `Summed` answers the same questions.

    Attributes:
        weights: Equal, but with the derivative of the importance weights.
        key: The data of a random key for the evidence.
    """

    target: Target
    draws: Draws
    weights: Array
    key: Array
    resolution: float = dataclasses.field(metadata={"static": True})

    @property
    def data(self) -> Data:
        return self.target.data

    @property
    def dimensions(self) -> Array:
        """How many of the results have a density."""
        return self.target.family.with_density(self.data)

    @property
    def mu(self) -> Array:
        """A draw from each normal distribution, in standard units."""
        return self.draws.unknowns[..., 0]

    def posterior(self, origin: Array, scale: Array, tail_power: Array) -> Posterior:
        normals = Normals(self.weights.ravel(), self.draws.mean.ravel(), self.draws.sd.ravel())
        return Posterior(origin, scale, tail_power, normals)

    def quantile(self, levels: Array) -> Array:
        """Of mu, in standard units."""
        return self.posterior(*self.data.cast([0, 1, jnp.inf])).quantile(levels)

    def log_evidence(self) -> tuple[Array, Array]:
        """In standard units, and its Monte Carlo error."""
        key = jax.random.wrap_key_data(self.key)
        return log_evidence_from(self.target, lax.stop_gradient(self.draws), key, self.resolution)

    @property
    def values(self) -> Array:
        """The parameters, by chain and draw."""
        return jax.vmap(jax.vmap(self.target.family.values))(self.draws.positions)

    @property
    def parts(self) -> Array:
        """The part of the law that each result is in, by chain and draw."""
        return self.target.lattice(self.draws.positions[0, 0]).part_of(self.draws.picks.cells)

    def shared_errors(self) -> Array:
        """With degrees of freedom, the true standard deviations. By chain, draw and result."""
        lattice = self.target.lattice
        return each_draw(lambda at: lattice(at.positions).at(at.picks).shared_error(), self.draws)

    def states(self, *, with_parts: bool = False) -> States:
        states = States(self.weights.ravel(), lax.collapse(self.values, 0, 2))
        if not with_parts:
            return states
        count = len(self.target.lattice(self.draws.positions[0, 0]).parts)
        is_in = lax.collapse(self.parts, 0, 2)[..., None] == jnp.arange(count)
        return states._replace(parts=states.probabilities[:, None, None] * is_in)


def sampled(data: Data, family: Family, run: Run, resolution: float = 1) -> Sampled:
    """A weighted mean over the draws has the derivative d E[f] = Cov(f, d log p) + E[d f]."""
    target = target_of(data, family)
    draws = sample(target, run.stream(0), run.chains, run.draws, run.warmup)

    def afresh(draw: Draws) -> tuple[Array, Array, Array]:
        log_density, fit = target.given(draw.positions, draw.picks)
        return log_density, fit.unknowns, jnp.abs(fit.basis.transform[0])

    found = 0 * draws.mean[..., 0], draws.mean, draws.sd
    log_weights, mean, sd = with_derivative_of(found, lambda: each_draw(afresh, draws))
    weights, key = jax.nn.softmax(log_weights, axis=(0, 1)), jax.random.key_data(run.stream(1))
    return Sampled(target, draws._replace(mean=mean, sd=sd), weights, key, resolution)
