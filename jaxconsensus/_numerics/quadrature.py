"""Adaptive quadrature at a fixed shape, for positive integrands given by their logarithms.

The axis is cut into panels, each with a Gauss-Lobatto rule. The panel with the largest error is
split until the total is small or the array of panels is full. A panel's error has two parts:

* the last Legendre coefficients of the integrand, which measure what its nodes can see;
* a bound on the mass that could hide between its nodes, which the caller supplies.

A resolution multiplies the number of panels. Bulk fits first try one below 1: they split the same
panels in the same order, and are flagged unless they finish, so only the cost differs.

Derivatives are integrals of the integrand's derivatives on the final panels.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxconsensus._numerics.derivatives import with_derivative_of
from jaxconsensus._numerics.elementary import log, log_sum_and_shares
from jaxconsensus._numerics.guards import epsilon, in_any_row

ORDER = 16
NOTHING = -1e30  # The logarithm of zero, kept finite so that differences stay defined.


class Rule(NamedTuple):
    """A quadrature rule on [-1, 1], and the matrix from node values to Legendre coefficients."""

    nodes: np.ndarray
    weights: np.ndarray
    to_legendre: np.ndarray


@functools.cache
def lobatto(order: int, dtype: np.dtype) -> Rule:
    """Nodes at the ends leave no blind spot there. They sit just inside, to stay off a kink."""
    last = np.polynomial.Legendre.basis(order - 1)
    nodes = np.concatenate([[-1], last.deriv().roots().real, [1]])
    weights = 2 / (order * (order - 1) * last(nodes) ** 2)
    to_legendre = np.linalg.inv(np.polynomial.legendre.legvander(nodes, order - 1))
    inside = np.clip(nodes, -1 + 1e-10, 1 - 1e-10)
    return Rule(*(array.astype(dtype) for array in (inside, weights, to_legendre)))


class Sample(NamedTuple):
    """The integrand at a panel's nodes, and the measurand's mean and variance at each."""

    log_value: Array
    mean: Array
    variance: Array
    extra: Array | None = None


class Grid(NamedTuple):
    """The panels, the integrand on them, and the relative error. Spare panels have no width."""

    lower: Array
    upper: Array
    sample: Sample
    error: Array

    @property
    def nodes(self) -> Array:
        return nodes_between(self.lower, self.upper, self.sample.log_value.shape[-1])

    @property
    def log_weights(self) -> Array:
        return log_weights(self.lower, self.upper, self.sample.log_value.shape[-1])

    @property
    def log_integral(self) -> Array:
        return self._integral()[0]

    @property
    def probabilities(self) -> Array:
        """Each node's share of the integral."""
        return self._integral()[1].reshape(self.sample.log_value.shape)

    def _integral(self) -> tuple[Array, Array]:
        return log_sum_and_shares((self.log_weights + self.sample.log_value).ravel())

    def average(self, function: Callable[[Array], Array]) -> Array:
        """The mean under the integrand of a function that maps a panel's nodes to rows."""
        rows = over_panels(function, self.nodes, self.upper > self.lower)
        return jnp.tensordot(self.probabilities, rows, 2)


def nodes_between(lower: Array, upper: Array, order: int = ORDER) -> Array:
    fractions = (lobatto(order, lower.dtype).nodes + 1) / 2
    return lower[..., None] + (upper - lower)[..., None] * fractions


def log_weights(lower: Array, upper: Array, order: int = ORDER) -> Array:
    used = upper > lower
    log_widths = jnp.where(used, jnp.log(jnp.where(used, upper - lower, 1)), NOTHING)
    return log_widths[..., None] + np.log(lobatto(order, lower.dtype).weights / 2)


def tolerance(like: Array) -> float:
    """The estimated error above which an integral has failed. True errors are far smaller."""
    return max(1e-5, 1e4 * epsilon(like))


def tail_length(like: Array) -> float:
    """How many e-folds past the data a power-law tail is followed."""
    return 2 - float(np.log(epsilon(like))) / 2


def log_visible_error(lower: Array, upper: Array, log_value: Array) -> Array:
    """The log error of each panel's interpolating polynomial, from its last two coefficients."""
    top = jnp.max(log_value, axis=-1)
    last = lobatto(log_value.shape[-1], lower.dtype).to_legendre[-2:]
    values = jnp.exp(log_value - top[..., None])
    size = jnp.sum(jnp.abs(jnp.sum(values[..., None, :] * last, axis=-1)), axis=-1)
    return jnp.maximum(top + jnp.log(size * (upper - lower) / 2), NOTHING)


def log_hidden_mass(
    points: Array, log_value: Array, concavity: Array, ceiling: Array | float = jnp.inf
) -> Array:
    """A bound on the mass in peaks too narrow for the points to show.

    If the second derivative of the log integrand is above -concavity, it rises at most
    concavity * gap**2 / 8 over its chord. A gap that allows less than half an e-fold hides nothing.
    """
    gaps = jnp.diff(points)
    rise = concavity * gaps**2 / 8
    bound = jnp.minimum(jnp.maximum(log_value[1:], log_value[:-1]) + rise, ceiling)
    return jnp.max(jnp.where(rise > 0.5, bound, NOTHING)) + jnp.log(points[-1] - points[0])


class _Panels(NamedTuple):
    lower: Array
    upper: Array
    sample: Sample
    log_mass: Array
    mean: Array
    variance: Array
    log_error: Array

    def log_shares_of_error(self) -> Array:
        """Each panel's relative error, magnified by its leverage on the measurand's variance."""
        log_total, share = log_sum_and_shares(self.log_mass)
        squares = (self.mean - share @ self.mean) ** 2 + self.variance
        leverage = squares / (share @ squares + epsilon(share) ** 2)
        return jnp.where(
            self.upper > self.lower, self.log_error - log_total + log(1 + leverage), -jnp.inf
        )


class _Search(NamedTuple):
    count: Array
    panels: _Panels
    log_errors: Array
    active: Array


def integrate(
    integrand: Callable[[Any, Array], Sample],
    hidden: Callable[[Any, Array, Sample], Array],
    arguments: Any,
    edges: Array,
    capacity: int,
    resolution: float,
    *,
    order: int = ORDER,
    kinks: Array | None = None,
    fill: bool = False,
) -> Grid:
    """Integrate `exp(integrand(arguments, t).log_value)` over t, in a bounded number of panels.

    That number is `capacity` times `resolution`.

    `edges` bound an even number of starting panels. `hidden(arguments, t, sample)` bounds the log
    mass that a panel's nodes t may have missed. A panel is split at one of the `kinks` if it holds
    any. With `fill`, splitting goes on until the array is full.
    """
    edges, constants, fixed_kinks = lax.stop_gradient((edges, arguments, kinks))
    evaluate = jax.jit(integrand)
    first, capacity = len(edges) - 1, math.ceil(capacity * resolution)

    def measure(lower: Array, upper: Array) -> _Panels:
        t = nodes_between(lower, upper, order)
        sample = evaluate(constants, t)
        sample = sample._replace(log_value=jnp.maximum(sample.log_value, NOTHING))
        top = jnp.max(sample.log_value)
        masses = lobatto(order, t.dtype).weights * jnp.exp(sample.log_value - top)
        share = masses / jnp.sum(masses)
        mean = share @ sample.mean
        variance = share @ ((sample.mean - mean) ** 2 + sample.variance)
        log_mass = top + jnp.log(jnp.sum(masses) * (upper - lower) / 2)
        visible = log_visible_error(lower, upper, sample.log_value)
        log_error = jnp.maximum(visible, hidden(constants, t, sample))
        return _Panels(lower, upper, sample, log_mass, mean, variance, log_error)

    def wants_more(count: Array, log_errors: Array) -> Array:
        rough = jnp.sum(jnp.exp(log_errors)) > tolerance(edges) / 10
        return (count < capacity) & ((count < first) | rough | fill)

    def refine(state: _Search) -> _Search:
        """The rows of a batch share `count`. Those that have finished write past the end."""
        count, panels, log_errors, active = state
        starting = count < first  # The starting panels are measured by this loop too, in pairs.
        worst = jnp.argmax(log_errors).astype(count.dtype)
        split = _split(panels.lower[worst], panels.upper[worst], fixed_kinks)
        ends = jnp.where(starting, lax.dynamic_slice(edges, (count,), (3,)), split)
        slots = jnp.where(active, jnp.stack([count, jnp.where(starting, count + 1, worst)]), capacity)
        pair = jax.vmap(measure)(ends[:2], ends[1:])
        panels = jax.tree.map(lambda old, new: old.at[slots].set(new, mode="drop"), panels, pair)
        count += 1 + starting
        log_errors = lax.cond(count < first, lambda: log_errors, panels.log_shares_of_error)
        return _Search(count, panels, log_errors, wants_more(count, log_errors))

    empty = jax.tree.map(
        lambda leaf: jnp.zeros((capacity, *leaf.shape), leaf.dtype),
        jax.eval_shape(measure, edges[0], edges[1]),
    )
    spare = jnp.full(capacity, edges[1])
    empty = empty._replace(
        lower=spare,
        upper=spare,
        log_mass=empty.log_mass - jnp.inf,
        sample=empty.sample._replace(log_value=empty.sample.log_value + NOTHING),
    )
    start = _Search(jnp.int32(0), empty, spare, jnp.bool_(True))
    _, panels, log_errors, _ = lax.while_loop(lambda state: in_any_row(state.active), refine, start)

    lower, upper = (_follow(ends, kinks) for ends in (panels.lower, panels.upper))

    def afresh() -> Sample:
        nodes = nodes_between(lower, upper, order)
        return over_panels(functools.partial(evaluate, arguments), nodes, upper > lower)

    found = jnp.max(panels.log_mass) > NOTHING / 2
    error = jnp.sum(jnp.exp(log_errors))
    finished = (resolution >= 1) | (error <= tolerance(edges) / 10)
    error = jnp.where(found & finished, error, jnp.inf)
    return Grid(lower, upper, with_derivative_of(panels.sample, afresh), error)


def _split(lower: Array, upper: Array, kinks: Array | None) -> Array:
    middle = (lower + upper) / 2
    if kinks is not None:
        distance = jnp.where((kinks > lower) & (kinks < upper), jnp.abs(kinks - middle), jnp.inf)
        middle = jnp.where(jnp.min(distance) < jnp.inf, kinks[jnp.argmin(distance)], middle)
    return jnp.stack([lower, middle, upper])


def _follow(ends: Array, kinks: Array | None) -> Array:
    """Let the ends that lie on a kink move with it, which second derivatives need."""
    if kinks is None:
        return ends
    on_kink = (ends[:, None] == kinks).astype(ends.dtype)
    motion = kinks - lax.stop_gradient(kinks)
    return ends + on_kink @ motion / jnp.maximum(jnp.sum(on_kink, axis=1), 1)


def over_panels(function: Callable[[Array], Any], nodes: Array, used: Array) -> Any:
    """Apply a function to one panel at a time, in bounded memory. Spare panels give zeros."""
    shapes = jax.eval_shape(function, nodes[0])
    zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)

    @jax.checkpoint
    def visit(panel: tuple[Array, Array]) -> Any:
        nodes, used = panel
        values = lax.cond(in_any_row(used), function, lambda _: zeros, nodes)
        return jax.tree.map(lambda leaf: jnp.where(used, leaf, 0), values)

    return lax.map(visit, (nodes, used))
