"""Likelihood ascent by any optax optimiser.

The optimiser chooses every step, and a line search may evaluate the objective as it likes. We keep
the point inside its box, and decide when to stop.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxconsensus._numerics.ascent import Peak, pinned
from jaxconsensus._numerics.guards import epsilon
from jaxconsensus._numerics.quadrature import NOTHING

MAX_STEPS = 20_000
PATIENCE = 500  # steps without a flatter point, after which a climb is given up
_NEARLY_LEVEL = 0.01


def is_optimizer(item: Any) -> bool:
    """Whether it is a gradient transformation, found without importing optax, which is slow."""
    return all(callable(getattr(item, part, None)) for part in ("init", "update"))


def one_step(optimizer: Any, point: Array) -> Any:
    """A step down a bowl. Its trace tells one optimiser from another."""
    import optax

    def bowl(at: Array) -> Array:
        return jnp.sum(at**2) / 2

    optimizer = optax.with_extra_args_support(optimizer)
    state = optimizer.init(point)
    return optimizer.update(point, state, point, value=bowl(point), grad=point, value_fn=bowl)


def least_scale(like: Array) -> float:
    """The lower bound for a scale such as tau, in place of 0.

    A likelihood that is even in the scale has no slope at 0, so a climb could never leave there.
    """
    return epsilon(like) ** (1 / 3)


class _Progress(NamedTuple):
    point: Array
    state: Any
    flattest: Peak
    least_slope: Array
    steps: Array
    idle_steps: Array


def climb(
    optimizer: Any,
    height: Callable[[Array], Array],
    start: Array,
    lower: Array,
    upper: Array,
    *,
    scales: Array | float = 1.0,
    skip: Array | bool = False,
) -> tuple[Peak, Array]:
    """Climb to a local maximum inside a box. Not differentiable: see `derivatives.implicit`.

    The optimiser descends minus the height, in steps that are measured in `scales`. Those should be
    about the parameters' standard errors. The climb has converged when no free parameter has a
    slope above 3e-6 in that unit, or 4e-3 in single precision. Where `skip` is true it stays put.
    That greatest slope is returned too.
    """
    import optax  # Imported late: it is slow to load, and only tracing needs it.

    optimizer, eps = optax.with_extra_args_support(optimizer), epsilon(start)
    start = jnp.clip(start, lower, upper)
    box = (lower - start) / scales, (upper - start) / scales

    def placed(move: Array) -> Array:
        """On a bound it is the bound itself, and has the slope from inside."""
        inside = start + scales * move
        exact = jnp.where(move <= box[0], lower, jnp.where(move >= box[1], upper, inside))
        motion = jnp.where((move < box[0]) | (move > box[1]), 0, inside - lax.stop_gradient(inside))
        return lax.stop_gradient(exact) + motion

    def advance(progress: _Progress) -> _Progress:
        move = progress.point
        reached, gradient = jax.value_and_grad(lambda move: height(placed(move)))(move)
        held = pinned(move, gradient, *box)
        downhill = jnp.where(held, 0, -gradient)
        updates, state = optimizer.update(
            downhill,
            progress.state,
            move,
            value=-reached,
            grad=downhill,
            value_fn=lambda trial: -height(placed(jnp.where(held, move, trial))),
        )
        moved = optax.projections.projection_box(optax.apply_updates(move, updates), *box)

        slope = jnp.max(jnp.abs(downhill))
        is_flatter = slope < progress.least_slope
        here = Peak(placed(move), reached, gradient / scales, converged=slope <= eps**0.35)
        return _Progress(
            point=jnp.where(held, move, moved),
            state=jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), state, progress.state),
            flattest=jax.tree.map(
                lambda *pair: jnp.where(is_flatter, *pair), here, progress.flattest
            ),
            least_slope=jnp.where(is_flatter, slope, progress.least_slope),
            steps=progress.steps + 1,
            idle_steps=jnp.where(is_flatter, 0, progress.idle_steps + 1),
        )

    def goes_on(progress: _Progress) -> Array:
        patience = jnp.where(progress.flattest.converged, 10, PATIENCE)
        has_hope = (progress.steps < MAX_STEPS) & (progress.idle_steps < patience)
        is_lost = jnp.any(jnp.isnan(progress.point))
        return (progress.least_slope > eps**0.5) & has_hope & ~is_lost & ~jnp.asarray(skip)

    origin, infinity = jnp.zeros_like(start), jnp.asarray(jnp.inf, start.dtype)
    first = _Progress(
        point=origin,
        state=jax.tree.map(
            lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), optimizer.init(origin)
        ),
        flattest=Peak(start, -infinity, origin, converged=jnp.asarray(skip)),
        least_slope=infinity,
        steps=jnp.int32(0),
        idle_steps=jnp.int32(0),
    )
    last = lax.while_loop(goes_on, advance, first)
    return last.flattest, last.least_slope


def judged_together(peaks: Peak, slopes: Array) -> Peak:
    """Several climbs of one likelihood, which converge together or not at all.

    One that stopped short may have been bound for the highest peak. It is passed over only if it is
    nearly level, and no higher than one that converged.
    """
    heights = jnp.where(peaks.converged, peaks.height, NOTHING)
    rounding = epsilon(heights) ** 0.5 * (1 + jnp.abs(peaks.height))
    is_spent = (slopes < _NEARLY_LEVEL) & (peaks.height <= jnp.max(heights) + rounding)
    converged = jnp.all(peaks.converged | is_spent)
    return peaks._replace(
        height=jnp.where(converged, heights, peaks.height),
        converged=jnp.full_like(peaks.converged, converged),
    )
