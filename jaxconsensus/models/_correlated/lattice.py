"""A sampler's candidates for each result's truth: a coarse lattice with a random offset.

Each part of a law is cut into cells. A cell and an offset within it make one truth, so the truths
are continuous, and the lattice adds no error. Every cell is tried at once, so a result can leave
the others, or rejoin them, in one step however far off it is.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxconsensus._numerics.guards import epsilon
from jaxconsensus._numerics.quadrature import NOTHING
from jaxconsensus.models._correlated.rule import Sigmas, joined, sigmas_in
from jaxconsensus.models._data import Data
from jaxconsensus.models._laws.law import Density, Part, Span

_NODES_FOR_A_CELL = 2.5
_TURNS = (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1  # by which further coordinates move in each cell


class Picks(NamedTuple):
    """Each result's cell, and its offset in each coordinate."""

    cells: Array
    offsets: Array


class Lattice(NamedTuple):
    data: Data
    parts: list[Part]

    @property
    def counts(self) -> list[int]:
        """The cells of each part."""
        return [math.ceil(part.nodes / _NODES_FOR_A_CELL) for part in self.parts]

    @property
    def dimensions(self) -> int:
        return max(part.dimensions for part in self.parts)

    def part_of(self, cells: Array) -> Array:
        return jnp.sum(cells[..., None] >= np.cumsum(self.counts), axis=-1)

    def candidates(self, offsets: Array) -> Sigmas:
        """By cell and result. One that is masked can take only the last cell."""
        cells = [self.data.cast(np.arange(count)[:, None]) for count in self.counts]
        sigmas, total = self._at(cells, offsets), sum(self.counts)
        when_masked = np.where(np.arange(total) == total - 1, 0, NOTHING)[:, None]
        log_peak = jnp.where(self.data.mask, sigmas.log_peak, self.data.cast(when_masked))
        return sigmas._replace(log_peak=log_peak)

    def at(self, picks: Picks) -> Sigmas:
        ends = zip(np.cumsum(self.counts).tolist(), self.counts, strict=True)
        cells = [jnp.clip(picks.cells - (end - count), 0, count - 1)[None] for end, count in ends]
        is_taken = self.part_of(picks.cells) == np.arange(len(self.parts))[:, None]
        in_each_part = self._at(list(map(self.data.cast, cells)), picks.offsets)
        return jax.tree.map(lambda field: jnp.sum(field, axis=0, where=is_taken), in_each_part)

    def _at(self, cells: list[Array], offsets: Array) -> Sigmas:
        groups, edge = [], epsilon(self.data.u)
        for part, count, own in zip(self.parts, self.counts, cells, strict=True):
            v = jnp.zeros((0, *own.shape), own.dtype)
            if part.dimensions:
                turned = zip(offsets[1 : part.dimensions], _TURNS, strict=False)
                others = [(offset + turn * own) % 1 for offset, turn in turned]
                v = jnp.clip(jnp.stack([(own + offsets[0]) / count, *others]), edge, 1 - edge)
            groups.append(sigmas_in(part, v, -math.log(count), self.data.u))
        return jax.tree.map(lambda field: jnp.where(self.data.mask, field, 0), joined(groups))


def lattice_of(data: Data, law: Density, span: Span) -> Lattice:
    return Lattice(data, law.parts(data.u, span))


def pick(logs: Array, uniform: Array) -> tuple[Array, Array]:
    """An index, with a chance in proportion to exp(logs); and the log of their sum."""
    top = jnp.max(logs)
    weights = jnp.exp(logs - top)
    totals = jnp.sum(jnp.where(np.tri(len(logs), dtype=bool), weights, 0), axis=1)
    index = jnp.sum(totals <= uniform * totals[-1], dtype=jnp.int32)
    return jnp.minimum(index, len(logs) - 1), top + jnp.log(totals[-1])
