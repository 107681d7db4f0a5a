"""Maximum likelihood for Student-t effects, with a profile-likelihood interval.

The parameters are (mu, asinh(tau), 1 / dof) in standard units, so the Gaussian limit is an
ordinary bound at 0. Heavy tails give the likelihood a peak at every cluster of results, and every
search here starts from several points.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxconsensus._methods.shared.dark_effects import Draw, Fitted
from jaxconsensus._methods.shared.dark_variance import most_likely
from jaxconsensus._methods.shared.declaration import Arguments, Cost, Simulation
from jaxconsensus._methods.shared.estimate import Estimate
from jaxconsensus._methods.shared.estimator import estimator
from jaxconsensus._methods.shared.facts import few_results_note, showing, zero_tau_note
from jaxconsensus._methods.shared.options import Option
from jaxconsensus._numerics.ascent import Peak, maximise, pinned
from jaxconsensus._numerics.derivatives import implicit
from jaxconsensus._numerics.elementary import sinh
from jaxconsensus._numerics.guards import epsilon, masked_sum, order_statistics
from jaxconsensus._numerics.roots import newton_keeping
from jaxconsensus._numerics.special import normal_factor, normal_log_density
from jaxconsensus._numerics.status import Status, flag
from jaxconsensus.models._data import Data, standardise
from jaxconsensus.models._gaussian import weigh
from jaxconsensus.models._student import student_log_density, student_log_density_for_search

_NEARLY_GAUSSIAN = 2e-3  # Below this 1 / dof the likelihood is interpolated, to about 1e-7.
_LEAST_TAU = 1e-7  # Stands for 0, at which a Cauchy likelihood has a kink.
_PROBES = 24
_CLIMBS = 5
_EFFECT_DOF = Option(
    float, "fix the effects' degrees of freedom", "at least 1", valid=lambda dof: dof >= 1
)


def _notes(estimate: Estimate, options: Arguments) -> Iterator[str]:
    yield from zero_tau_note(estimate, options)
    yield from few_results_note(options)
    if estimate.details["effect_dof"] == math.inf and estimate.tau and "effect_dof" not in options:
        yield "The effects fit best at the Gaussian limit, as in maximum_likelihood."


def _draw(key: Array, fit: Fitted) -> Draw:
    dof = jnp.minimum(fit.estimate.details["effect_dof"], 1e9)
    return Draw(fit.estimate.value, effects=fit.tau * jax.random.t(key, dof, fit.x.shape))


@estimator(
    least=2,
    options={"effect_dof": _EFFECT_DOF},
    facts=showing("effect_dof"),
    notes=_notes,
    simulation=Simulation(draw=_draw, replicates=1_000),
    cost=Cost(block=1),
)
def student_t(
    x: ArrayLike,
    u: ArrayLike,
    mask: ArrayLike | None = None,
    coverage: ArrayLike = 0.95,
    *,
    effect_dof: ArrayLike | None = None,
) -> Estimate:
    """Random effects that are tau times Student's t, which discounts outliers.

    Maximises `models.student_t_log_likelihood` over mu, tau and the effects' degrees of freedom,
    from 1 to the Gaussian limit. The interval spans every mu that the profile likelihood allows.
    The uncertainty comes from the curvature in mu, and at the Gaussian limit equals that of
    `maximum_likelihood`.

    Args:
        effect_dof: Fixes the effects' degrees of freedom instead of fitting them.

    The other arguments are those of `weighted_mean`. The details are `effect_dof` and
    `log_likelihood`.
    """
    data = standardise(x, u, mask, least=2)
    tails = data.cast((0, 1)) if effect_dof is None else jnp.full(2, 1 / data.cast(effect_dof))
    problem = _Problem(data, jnp.clip(tails, 0, 1))
    constant = lax.stop_gradient(problem)
    peaks, heights, converged = _peaks(constant)
    # The first peak is the Gaussian one. It wins ties, as at tau = 0 where dof has no meaning.
    winner = jnp.argmax(heights.at[0].add(epsilon(heights) ** 0.5 * (1 + jnp.abs(heights[0]))))
    best, _ = implicit(
        functools.partial(problem.stationary, at=peaks[winner]),
        lambda: (peaks[winner], converged[winner]),
    )
    slope = functools.partial(_with_slope, lambda mu: problem.height_at(mu, best))
    (height, _), (_, curvature) = _with_slope(slope, best[0])
    level = height - normal_factor(data.cast(coverage)) ** 2 / 2
    sd = lax.rsqrt(-curvature)

    def end(side: Array) -> tuple[Array, Array]:
        outermost = jnp.argmax(jnp.where(heights > level, side * peaks[:, 0], -jnp.inf))
        at, found = _profile_end(constant, side, peaks[outermost], *lax.stop_gradient((sd, level)))

        def on_level(point: Array) -> Array:
            return problem.stationary(point, at).at[0].set(problem.height(point) - level)

        return implicit(on_level, lambda: (at, found))

    ends, found = lax.map(end, data.cast((-1, 1)))
    tau = jnp.where(best[1] > 100 * _LEAST_TAU, sinh(best[1]), 0)
    details = {
        "effect_dof": jnp.where(best[2] > 0, 1 / jnp.where(best[2] > 0, best[2], 1), jnp.inf),
        "log_likelihood": height - data.n * jnp.log(data.scale),
    }
    return Estimate(
        data.location(best[0]),
        data.scale * sd,
        (data.location(ends[0, 0]), data.location(ends[1, 0])),
        data.scale * tau,
        data.status | flag(~converged[winner] | ~jnp.all(found), Status.NOT_CONVERGED),
        details,
    )


class _Problem(NamedTuple):
    data: Data
    tails: Array  # The least and the greatest 1 / dof.

    def height(self, point: Array) -> Array:
        return self.height_at(point[0], point)

    def height_at(self, mu: Array, point: Array) -> Array:
        """With the point's mu replaced. A derivative in mu alone then compiles to far less."""
        return _log_likelihood(student_log_density, self.data, mu, point)

    def climb(self, start: Array, lower: Array, upper: Array) -> Peak:
        def height(point: Array) -> Array:
            return _log_likelihood(student_log_density_for_search, self.data, point[0], point)

        return maximise(height, start, lower, upper)

    def box(self) -> tuple[Array, Array]:
        far = 1e6 * self.data.reach()
        return (
            jnp.stack([-far, _LEAST_TAU, self.tails[0]]),
            jnp.stack([far, jnp.arcsinh(far), self.tails[1]]),
        )

    def stationary(self, point: Array, at: Array) -> Array:
        """The optimality condition near the maximum `at`: no slope, or no motion off a bound."""
        lower, upper = self.box()
        gradient = jax.grad(self.height)(point)
        held = pinned(at, gradient, lower, upper)
        held = held.at[1:].set(held[1:] | (at[1] <= 100 * _LEAST_TAU))
        return jnp.where(held, point - jnp.where(at >= upper, upper, lower), gradient)


def _with_slope(function: Callable[[Array], Any], at: Array) -> tuple[Any, Any]:
    return jax.jvp(function, (at,), (jnp.ones_like(at),))


@functools.partial(jax.jit, static_argnums=0)
def _log_likelihood(
    log_density: Callable[..., Array], data: Data, mu: Array, point: Array
) -> Array:
    residuals, tau, tail = data.x - mu, sinh(point[1]), point[2]
    near = tail < _NEARLY_GAUSSIAN
    # The far end of the interpolation joins `tail` smoothly: a kink there would stall a climb.
    anchor = jnp.where(near, (tail**2 / _NEARLY_GAUSSIAN + _NEARLY_GAUSSIAN) / 2, tail)
    heavy = jax.vmap(log_density, (0, 0, None, None))(residuals, data.u, tau, 1 / anchor)
    gaussian = normal_log_density(residuals, jnp.sqrt(data.u**2 + tau**2))
    between = gaussian + (heavy - gaussian) * tail / anchor
    return masked_sum(jnp.where(near, between, heavy), data.mask)


def _best_tau(problem: _Problem, mu: Array, tail: Array) -> tuple[Array, Array]:
    """The best of a coarse range of tau for a given mu and tail, as a point and its height."""
    span = (problem.data.reach() / 2 + jnp.abs(mu)) / 0.3
    taus = 0.3 * span ** problem.data.cast(np.linspace(0, 1, 8).tolist())
    points = jnp.stack(jnp.broadcast_arrays(mu, jnp.arcsinh(taus), tail), axis=1)
    heights = jax.vmap(problem.height)(points)
    return points[jnp.argmax(heights)], jnp.max(heights)


def _peaks(problem: _Problem) -> Peak:
    """Local maxima, climbed from the Gaussian fit and from the most promising results."""
    data, (light, heavy) = problem.data, problem.tails
    tau2, _ = most_likely(data, restricted=False)
    mean, spread = weigh(data, tau2).mean, jnp.arcsinh(jnp.sqrt(tau2))
    median, between = data.median_x(), 0.7 * light + 0.3 * heavy
    probes = order_statistics(data.x, data.mask, _PROBES)
    points, heights = lax.map(lambda mu: _best_tau(problem, mu, heavy), probes)
    # Take the best probe in each stretch of ranks, so that every large cluster gets a climb.
    stretch = jnp.arange(_PROBES) * _CLIMBS // _PROBES == jnp.arange(_CLIMBS)[:, None]
    starts = jnp.stack(
        [
            jnp.stack([mean, spread, light]),
            jnp.stack([median, jnp.arcsinh(data.mad()), between]),
            *points[jnp.argmax(jnp.where(stretch, heights, -jnp.inf), axis=1)],
        ]
    )
    return lax.map(lambda start: problem.climb(start, *problem.box()), starts)


def _profile_end(
    problem: _Problem, side: Array, peak: Array, sd: Array, level: Array
) -> tuple[Array, Array]:
    """The point beyond `peak` at which the likelihood, maximised at fixed mu, falls to `level`."""
    lower, upper = problem.box()

    def mu_at(distance: Array) -> Array:
        return peak[0] + side * sd * sinh(distance)

    def ridge(mu: Array) -> tuple[Array, Array]:
        def climb(tail: Array) -> Peak:
            start, _ = _best_tau(problem, mu, tail)
            return problem.climb(start, lower.at[0].set(mu), upper.at[0].set(mu))

        points, heights, converged = lax.map(climb, problem.tails)
        return points[jnp.argmax(heights)], converged[jnp.argmax(heights)]

    def excess(distance: Array) -> tuple[Array, tuple[Array, Array]]:
        # The other parameters are at their maximum, so their motion does not change the slope.
        point, converged = ridge(lax.stop_gradient(mu_at(distance)))
        return problem.height_at(mu_at(distance), point) - level, (point, converged)

    far = jnp.arcsinh(upper[0] / sd / 2)
    distance, found, (point, converged) = newton_keeping(
        excess, (peak, jnp.bool_(False)), 0 * far, far, jnp.full_like(far, 1.5), digits=0.5
    )
    return point.at[0].set(mu_at(distance)), found & converged & (distance < 0.999 * far)
