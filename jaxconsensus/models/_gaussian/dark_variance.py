"""The rules for tau**2 in the Gaussian random-effects model, for one unknown or several.

A rule that searches takes a `Profile`, and writes its equation as 1 - expected / observed = 0. That
form is linear in tau**2 when the uncertainties are equal, and nearly so otherwise, so Newton's
method needs three or four steps. The derivatives come from the equation, however it was solved.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxconsensus._numerics.climbing import climb
from jaxconsensus._numerics.derivatives import implicit
from jaxconsensus._numerics.guards import epsilon
from jaxconsensus._numerics.roots import newton
from jaxconsensus.models._gaussian.profile import SCAN_STEP, Profile


def by_moments(chi2: Array, dof: Array, trace_p: Array) -> Array:
    """DerSimonian and Laird's tau**2, from the fit with the uncertainties as stated."""
    return jnp.where(chi2 > dof, (chi2 - dof) / trace_p, 0)


def matching_chi2(profile: Profile, target: Array) -> tuple[Array, Array]:
    """The tau**2 at which chi2 falls to `target`, or 0 if it starts below. Also convergence."""
    zero = jnp.zeros_like(profile.dof)

    def excess(profile: Profile, tau2: Array) -> Array:
        return 1 - target / (profile.chi2(tau2) + epsilon(zero) ** 2)

    def solve() -> tuple[Array, Array]:
        quick = profile.for_search()
        upper = quick.beyond_chi2(target)
        tau2, converged = newton(
            functools.partial(excess, quick),
            zero,
            upper,
            zero,
            last_step=epsilon(zero) ** 0.5,
            skip=~(excess(quick, zero) > 0),
        )
        return tau2, converged & ~(tau2 > 0.999 * upper)

    return implicit(_or_at_zero(functools.partial(excess, profile)), solve)


def most_likely(profile: Profile, restricted: bool, optimizer: Any = None) -> tuple[Array, Array]:
    """The tau**2 at the global maximum of the likelihood, and convergence.

    There can be several maxima, so the sign of the score is scanned over the whole range in which
    it can vanish. Every maximum found is climbed, by Newton's method or by an optax `optimizer`,
    and the highest is kept.
    """

    def solve() -> tuple[Array, Array]:
        quick = profile.for_search()
        score, least = _score(quick, restricted), quick.least_variance()
        height = functools.partial(quick.height, restricted=restricted)
        top, is_past_all = quick.beyond_peaks(least, restricted)
        step, peaks = _scan(score, least, top)

        def to_peak(peaks: Array) -> tuple[Array, Array, Array]:
            """Climb the last peak that is marked, and clear its mark.

            Under vmap a row with no mark left comes here too, and must not hold up the others.
            """
            cell = jnp.iinfo(peaks.dtype).bits - 1 - lax.clz(peaks)
            end = least * jnp.exp(step * cell.astype(least.dtype))
            lower, upper = jnp.maximum(end * jnp.exp(-step) - least, 0), end - least
            if optimizer is None:
                tau2, converged = newton(
                    score, lower, upper, (lower + upper) / 2,
                    scale=least, last_step=epsilon(least) ** 0.4, skip=peaks <= 1,
                )  # fmt: skip
            else:
                tau2, converged = _by_optimizer(optimizer, height, lower, upper, skip=peaks <= 1)
            return peaks ^ (jnp.ones_like(peaks) << cell), jnp.where(cell == 0, 0, tau2), converged

        def challenge(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            peaks, best, all_converged = state
            peaks, rival, converged = to_peak(peaks)
            best = jnp.where(height(rival) >= height(best), rival, best)
            return peaks, best, all_converged & converged

        _, best, converged = lax.while_loop(lambda state: state[0] != 0, challenge, to_peak(peaks))
        return best, converged & is_past_all

    return implicit(_or_at_zero(_score(profile, restricted)), solve)


def _score(profile: Profile, restricted: bool) -> Callable[[Array], Array]:
    """Has the sign of the likelihood's slope. It stays finite where the fit is perfect."""

    def score(tau2: Array) -> Array:
        found = profile.slopes(tau2)
        least = epsilon(tau2) ** 3 * found.trace_w**2
        return 1 - found.expected(restricted) / (found.observed + least)

    return score


def _scan(score: Callable[[Array], Array], least: Array, top: Array) -> tuple[Array, Array]:
    """Mark, as bits, the cells in which the score turns negative. Bit 0 is a peak at tau = 0.

    Cell j ends at tau**2 = least (exp(j step) - 1), and the last at `top`. Gives step and bits.
    """
    span = jnp.log(jnp.maximum(1 + top / least, 1.001))
    bits = jnp.uint64 if span.dtype == jnp.float64 else jnp.uint32
    cells = jnp.clip(jnp.ceil(jnp.nan_to_num(span) / SCAN_STEP), 1, jnp.iinfo(bits).bits - 1)
    step, last = span / cells, cells.astype(bits)
    growth = jnp.exp(step)

    def visit(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        cell, variance, rising = state
        rising |= (score(variance - least) > 0).astype(bits) << cell
        return cell + 1, variance * growth, rising

    rising = lax.while_loop(lambda state: state[0] < last, visit, (bits(0), least, bits(0)))[2]
    return step, ((rising << 1) | 1) & ~rising


def _by_optimizer(
    optimizer: Any, height: Callable[[Array], Array], lower: Array, upper: Array, *, skip: Array
) -> tuple[Array, Array]:
    """The optimiser sees the bracket as 0 to 1, and a curvature of about 1 across it."""

    def along(place: Array) -> Array:
        return height(lower + place * (upper - lower))

    ends = jnp.array([0, 1], lower.dtype)
    slopes = jax.vmap(jax.grad(along))(ends)
    peak, _ = climb(
        optimizer,
        lambda point: along(point[0]) / (slopes[0] - slopes[1]),
        start=ends[1:] / 2,
        lower=ends[:1],
        upper=ends[1:],
        skip=skip,
    )
    return lower + peak.point[0] * (upper - lower), peak.converged


def _or_at_zero(equation: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """The optimality condition: the equation, or on the boundary tau**2 = 0 itself."""

    def condition(tau2: Array) -> Array:
        return jnp.where(tau2 > 0, equation(tau2), tau2)

    return condition
