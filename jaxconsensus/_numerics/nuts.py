"""NumPyro's No-U-Turn transition, driven over many chains at once in a single compiled loop.

The chains share one step size and one diagonal metric. Pooling them shortens the warm-up, and
keeps their trajectories of a length, which matters when they advance in lockstep.

NUTS explores locally. Between its transitions the chains can also leap: they resample among their
position and a few independent proposals, which is cheap and crosses between modes.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_MAX_DEPTH = 8
_WINDOWS = (0.1, 0.3, 0.7)  # The shares of the warm-up at which the metric is renewed.
_PROPOSALS = 8  # for each leap


class Chains(NamedTuple):
    """Positions by chain, draw and parameter, and the number of divergent transitions."""

    positions: Array
    divergences: Array


class _Tuning(NamedTuple):
    averaging: Any
    centre: Array
    metric: Array
    turns: Array
    sums: Array  # Of the positions and of their squares.


def _leaps(
    log_density: Callable[[Array], Array],
    key: Array,
    position: Array,
    centre: Array,
    sd: Array,
    count: int,
) -> Array:
    """Iterated importance resampling of the leading coordinates, which leaves the density as it is.

    The proposal is a hyperbolic secant: the law of the logarithm of a half-Cauchy variable.
    """
    size, dtype = len(centre), position.dtype
    uniform = jax.random.uniform(key, (count * _PROPOSALS + 1, size + 1), dtype, 1e-7, 1 - 1e-7)
    width = sd * 2 / math.pi
    tangents = (
        jnp.tan(uniform[:, :size] * math.pi / 2)
        .at[-1]
        .set(jnp.exp((position[:size] - centre) / width))
    )
    proposals = (
        jnp.tile(position, (len(uniform), 1))
        .at[:-1, :size]
        .set(centre + width * jnp.log(tangents[:-1]))
    )
    log_weights = jax.vmap(log_density)(proposals) + jnp.sum(jnp.log(tangents + 1 / tangents), 1)
    log_weights = jnp.where(jnp.isnan(log_weights), -jnp.inf, log_weights)
    weights = jnp.exp(log_weights - jnp.max(log_weights))
    here, visited = jnp.int32(len(uniform) - 1), []
    for first in range(0, count * _PROPOSALS, _PROPOSALS):
        totals = jnp.cumsum(weights[first : first + _PROPOSALS])
        pick = jnp.sum(totals <= uniform[first, -1] * (totals[-1] + weights[here]), dtype=jnp.int32)
        here = jnp.where(pick < _PROPOSALS, first + pick, here)
        visited.append(here)
    return proposals[jnp.stack(visited)]


def _widened(function: Callable[..., Array], narrow: Any) -> Callable[..., Array]:
    """A function whose last argument is a narrow position, for wide ones."""

    def of_wide(*arguments: Array) -> Array:
        *others, position = arguments
        return function(*others, position.astype(narrow)).astype(position.dtype)

    return of_wide


def sample(
    log_density: Callable[[Array], Array],
    starts: Array,
    key: Array,
    warmup: int,
    draws: int,
    target_accept: Array,
    jump: Callable[[Array, Array], Array] | None = None,
    leaping: int = 0,
    leaps: int = 1,
) -> Chains:
    """Run a chain from each row of `starts`, for parameters that are all of order 1.

    `jump(key, position)` is any further move that leaves the density unchanged. The first
    `leaping` parameters make `leaps` leaps after each transition, and each is kept as a draw.
    `warmup` counts transitions.
    """
    from numpyro.infer import hmc_util as hmc  # Imported late: only tracing needs it.

    narrow, dtype, kinetic = starts.dtype, jnp.result_type(float), hmc.euclidean_kinetic_energy
    if narrow != dtype:  # NumPyro's tree is always of the default type, whatever the model's is.
        log_density, jump = _widened(log_density, narrow), jump and _widened(jump, narrow)
        starts = starts.astype(dtype)
    log_density = jax.jit(log_density)
    begin, leapfrog = hmc.velocity_verlet(lambda position: -log_density(position), kinetic)
    restart, average = hmc.dual_averaging()

    def transition(key: Array, position: Array, step: Array, tuning: _Tuning) -> tuple[Array, ...]:
        jump_key, momentum_key, tree_key, leap_key = jax.random.split(key, 4)
        if jump is not None:
            position = jump(jump_key, position)
        momentum = jax.random.normal(momentum_key, position.shape, dtype) * lax.rsqrt(tuning.metric)
        tree = hmc.build_tree(
            leapfrog, kinetic, begin(position, momentum), tuning.metric, step, tree_key,
            max_tree_depth=_MAX_DEPTH,
        )  # fmt: skip
        visited = tree.z_proposal[None]
        if leaping:
            centre, sd = tuning.centre[:leaping], jnp.sqrt(tuning.metric[:leaping])
            visited = _leaps(log_density, leap_key, tree.z_proposal, centre, sd, leaps)
        return visited, tree.sum_accept_probs / tree.num_proposals, tree.diverging

    def afresh(log_step: Array, centre: Array, metric: Array) -> _Tuning:
        averaging = (log_step, log_step, *restart(log_step)[2:])
        return _Tuning(averaging, centre, metric, 0 * log_step, jnp.zeros((2, len(metric)), dtype))

    def advance(state: tuple[Array, _Tuning], turn: Any) -> tuple[Any, Any]:
        (positions, tuning), (key, warming, renew) = state, turn
        step = jnp.exp(jnp.where(warming, tuning.averaging[0], tuning.averaging[1]))
        visited, accepted, diverged = jax.vmap(transition, (0, 0, None, None))(
            jax.random.split(key, len(starts)), positions, step, tuning
        )
        tuned = tuning._replace(
            averaging=average(target_accept - jnp.mean(accepted), tuning.averaging),
            turns=tuning.turns + 1,
            sums=tuning.sums + jnp.mean(jnp.stack([visited, visited**2]), axis=(1, 2)),
        )
        mean, square = tuned.sums / tuned.turns
        renewed = afresh(tuned.averaging[1], mean, jnp.maximum(square - mean**2, 1e-8))

        def choose(old: Array, new: Array, reset: Array) -> Array:
            return jnp.where(renew, reset, jnp.where(warming, new, old)).astype(old.dtype)

        tuning = jax.tree.map(choose, tuning, tuned, renewed)
        return (visited[:, -1], tuning), (visited, jnp.sum(diverged))

    turns = np.arange(warmup + math.ceil(draws / leaps))
    renewals = np.isin(turns, [int(share * warmup) for share in _WINDOWS])
    tuning = afresh(jnp.asarray(-1.5, dtype), jnp.mean(starts, 0), jnp.ones_like(starts[0]))
    schedule = jax.random.split(key, len(turns)), turns < warmup, renewals
    _, (visited, diverged) = lax.scan(advance, (starts, tuning), schedule)
    positions = jnp.swapaxes(visited[warmup:], 0, 1).reshape(len(starts), -1, starts.shape[1])
    return Chains(positions[:, :draws].astype(narrow), jnp.sum(diverged[warmup:]))
