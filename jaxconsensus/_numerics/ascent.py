"""Likelihood ascent by Newton's steps, with optax.

optax turns each gradient into a step, by a chain of transformations, applies it, and projects the
result onto the box. We supply what it has no part for: the inverse curvature and the stopping
test. We also choose each step's length: optax's line searches would evaluate and compile the
likelihood again, where here the next step's own evaluation judges the last.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxconsensus._numerics.guards import epsilon

_MAX_STEPS = 200


def _step(
    point: Array,
    gradient: Array,
    *,
    precondition: Callable[[Array], Array],
    rate: Array | float,
    box: tuple[Array, Array] | None = None,
) -> Array:
    import optax  # Imported late: it is slow to load, and only tracing needs it.

    optimiser = optax.chain(
        optax.stateless(lambda updates, _: precondition(updates)), optax.scale(rate)
    )
    updates, _ = optimiser.update(gradient, optimiser.init(point), point)
    moved = optax.apply_updates(point, updates)
    return jnp.asarray(moved if box is None else optax.projections.projection_box(moved, *box))


def score_step(point: Array, score: Array, slope: Array) -> Array:
    """One step up a likelihood of one parameter, for `roots.newton`, which keeps the bracket."""
    return _step(point, score, precondition=lambda updates: updates / -slope, rate=1.0)


def pinned(point: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """Which parameters are held by a bound."""
    return ((point <= lower) & (gradient <= 0)) | ((point >= upper) & (gradient >= 0))


class Peak(NamedTuple):
    point: Array
    height: Array
    converged: Array


class _Climb(NamedTuple):
    point: Array
    height: Array
    gradient: Array
    hessian: Array
    trial: Array
    rate: Array
    steps: Array
    done: Array


def maximise(objective: Callable[[Array], Array], start: Array, lower: Array, upper: Array) -> Peak:
    """Climb to a local maximum inside a box.

    Each step is Newton's, with the Hessian's eigenvalues made negative so that it always leads
    uphill. A step that fails to rise is shortened. Not differentiable: see `derivatives.implicit`.
    """
    eps = epsilon(start)

    def gradient_and_height(point: Array) -> tuple[Array, tuple[Array, Array]]:
        height, gradient = jax.value_and_grad(objective)(point)
        return gradient, (height, gradient)

    def advance(climb: _Climb) -> _Climb:
        hessian, (height, gradient) = jax.jacfwd(gradient_and_height, has_aux=True)(climb.trial)
        noise = eps**0.6 * (1 + jnp.abs(height))
        rose = height >= climb.height - noise
        point, height, gradient, hessian = jax.tree.map(
            lambda new, old: jnp.where(rose, new, old),
            (climb.trial, height, gradient, hessian),
            (climb.point, climb.height, climb.gradient, climb.hessian),
        )
        free = ~pinned(point, gradient, lower, upper)
        uphill = jnp.where(free, gradient, 0)
        # Where the objective is straight, this keeps the step to the box. It fades at a maximum.
        damping = jnp.abs(uphill) / jnp.where(free, upper - lower, 1)
        inverse = _inverse_curvature(hessian - jnp.diag(damping), free)
        rate = jnp.where(rose, jnp.minimum(1, 2 * climb.rate), climb.rate / 4)
        trial = _step(
            point, uphill, precondition=lambda g: inverse @ g, rate=rate, box=(lower, upper)
        )
        promised = uphill @ inverse @ uphill
        done = (promised <= eps**0.55) | (~rose & (rate < 1e-3) & (promised <= 100 * noise))
        point = jnp.where(done & rose, trial, point)
        return _Climb(point, height, gradient, hessian, trial, rate, climb.steps + 1, done)

    start = jnp.clip(start, lower, upper)
    one = jnp.ones((), start.dtype)
    flat = jnp.zeros_like(start)
    climb = lax.while_loop(
        lambda climb: ~climb.done & (climb.steps < _MAX_STEPS),
        advance,
        _Climb(
            start, -jnp.inf * one, flat, jnp.diag(flat), start, one, jnp.int32(0), jnp.bool_(False)
        ),
    )
    return Peak(climb.point, climb.height, converged=climb.done)


def _inverse_curvature(hessian: Array, free: Array) -> Array:
    """A positive definite stand-in for the inverse of -hessian, whatever the parameters' units."""
    eps = epsilon(hessian)
    both = free[:, None] & free
    curvature = jnp.where(both, -hessian, jnp.eye(len(free), dtype=hessian.dtype))
    size = jnp.sqrt(jnp.abs(jnp.diag(curvature)) + eps**2)
    sizes = jnp.outer(size, size)
    values, vectors = jnp.linalg.eigh(curvature / sizes)
    inverse = (vectors / jnp.maximum(jnp.abs(values), eps**0.5)) @ vectors.T
    return jnp.where(both, inverse / sizes, 0)
