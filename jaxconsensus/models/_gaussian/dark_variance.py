"""Solvers for tau**2 in the Gaussian random-effects model, in standard units.

Each equation is written as 1 - expected / observed = 0. That form is linear in tau**2 when the
uncertainties are equal, and nearly so otherwise, so Newton's method needs three or four steps.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxconsensus._numerics.ascent import score_step
from jaxconsensus._numerics.derivatives import implicit
from jaxconsensus._numerics.guards import epsilon, masked_sum, sums_in_one_pass
from jaxconsensus._numerics.roots import newton
from jaxconsensus.models._data import Data
from jaxconsensus.models._gaussian.weighted import dominant, trace_p, weigh

_SCAN_STEP = 0.5  # In log(tau**2 + the least variance). The score's features are wider than 1.


def matching_chi2(data: Data, target: Array) -> tuple[Array, Array]:
    """The tau**2 at which chi2 falls to `target`, or 0 if it starts below. Also convergence."""
    zero = data.cast(0)

    def excess(tau2: Array) -> Array:
        return 1 - target / (weigh(data, tau2).chi2 + epsilon(zero) ** 2)

    def solve() -> tuple[Array, Array]:
        upper = _sum_of_squares(data) / target
        skip = ~(excess(zero) > 0)
        return newton(excess, zero, upper, zero, last_step=epsilon(zero) ** 0.5, skip=skip)

    return implicit(or_at_zero(excess), solve)


def most_likely(data: Data, restricted: bool) -> tuple[Array, Array]:
    """The tau**2 at the global maximum of the likelihood, and convergence.

    There can be several maxima, so the sign of the score is scanned over the whole range in which
    it can vanish. Every maximum found is climbed, and the highest is kept.
    """
    zero = data.cast(0)

    def score(tau2: Array) -> Array:
        fit = weigh(data, tau2)
        return _score(fit.trace_p if restricted else fit.trace_w, jnp.sum(fit.pull**2), fit.trace_w)

    def height(tau2: Array) -> Array:
        fit = weigh(data, tau2)
        return fit.log_evidence(data.n) if restricted else fit.log_likelihood(data.n)

    def solve() -> tuple[Array, Array]:
        quick = score if data.correlation is not None else _quick_score(data, restricted)
        least, step, peaks = _scan(data, quick)

        def climb(peaks: Array) -> tuple[Array, Array, Array]:
            """Climb the last peak that is marked, and clear its mark.

            Under vmap a row with no mark left comes here too, and must not hold up the others.
            """
            cell = jnp.iinfo(peaks.dtype).bits - 1 - lax.clz(peaks)
            top = least * jnp.exp(step * cell.astype(zero.dtype))
            lower, upper = jnp.maximum(top * jnp.exp(-step) - least, 0), top - least
            tau2, converged = newton(
                quick, lower, upper, (lower + upper) / 2,
                scale=least, last_step=epsilon(zero) ** 0.4, step=score_step, skip=peaks <= 1,
            )  # fmt: skip
            return peaks ^ (jnp.ones_like(peaks) << cell), jnp.where(cell == 0, 0, tau2), converged

        def challenge(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            peaks, best, all_converged = state
            peaks, rival, converged = climb(peaks)
            best = jnp.where(height(rival) >= height(best), rival, best)
            return peaks, best, all_converged & converged

        return lax.while_loop(lambda state: state[0] != 0, challenge, climb(peaks))[1:]

    return implicit(or_at_zero(score), solve)


def _score(expected: Array, observed: Array, trace_w: Array) -> Array:
    """Has the sign of the likelihood's slope. It stays finite when the values are identical."""
    return 1 - expected / (observed + epsilon(observed) ** 3 * trace_w**2)


def _quick_score(data: Data, restricted: bool) -> Callable[[Array], Array]:
    """The score of uncorrelated results in one pass over them, for the solver's inner loops.

    Expanding the square loses at most a factor n, because the most precise result is at x = 0.
    """
    variances, lesser = jnp.where(data.mask, data.u**2, jnp.inf), data.cast(~dominant(data))

    def score(tau2: Array) -> Array:
        w = 1 / (variances + tau2)
        wx, rest = w * data.x, w * lesser
        total, first, ww, wwx, wwxx, *rests = sums_in_one_pass(
            w, wx, w * w, w * wx, wx * wx, rest, rest * rest
        )
        mean = first / total
        observed = jnp.maximum(wwxx - 2 * mean * wwx + mean**2 * ww, 0)
        return _score(trace_p(total, *rests) if restricted else total, observed, total)

    return score


def _scan(data: Data, score: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
    """Mark, as bits, the cells in which the score turns negative. Bit 0 is a peak at tau = 0.

    Cell j ends at tau**2 = least (exp(j step) - 1). Returns least, step and the bits.
    """
    least, most = data.cast(1), jnp.max(data.u) ** 2  # Bounds on the covariance's eigenvalues.
    if data.correlation is not None:
        least, most = 1 / weigh(data).trace_w, most * data.n
    # The score is negative wherever (tau**2 + least)**2 > scatter (tau**2 + most).
    scatter = _sum_of_squares(data) / (data.n - 1)
    top = (scatter + jnp.sqrt(scatter) * jnp.sqrt(scatter + 4 * (most - least))) / 2
    span = jnp.log(jnp.maximum(1.001 * top / least, 1.001))
    bits = jnp.uint64 if span.dtype == jnp.float64 else jnp.uint32
    cells = jnp.clip(jnp.ceil(jnp.nan_to_num(span) / _SCAN_STEP), 1, jnp.iinfo(bits).bits - 1)
    step, last = span / cells, cells.astype(bits)
    growth = jnp.exp(step)

    def visit(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        cell, variance, rising = state
        rising |= (score(variance - least) > 0).astype(bits) << cell
        return cell + 1, variance * growth, rising

    rising = lax.while_loop(lambda state: state[0] < last, visit, (bits(0), least, bits(0)))[2]
    return least, step, ((rising << 1) | 1) & ~rising


def _sum_of_squares(data: Data) -> Array:
    return masked_sum((data.x - jnp.sum(data.x) / data.n) ** 2, data.mask)


def or_at_zero(equation: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """The optimality condition: the equation, or on the boundary tau**2 = 0 itself."""

    def condition(tau2: Array) -> Array:
        return jnp.where(tau2 > 0, equation(tau2), tau2)

    return condition
