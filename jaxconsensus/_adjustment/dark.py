"""The dark uncertainty of an adjustment, by the rules of the one-value methods of the same names.

The searches work on the diagonalised system, and their derivatives come from the system itself.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple, get_args

import jax.numpy as jnp
from jax import Array, lax

from jaxconsensus._numerics.ascent import score_step
from jaxconsensus._numerics.derivatives import implicit
from jaxconsensus._numerics.guards import epsilon, in_any_row
from jaxconsensus._numerics.roots import newton
from jaxconsensus._numerics.status import Status, flag
from jaxconsensus.models._gaussian.dark_variance import or_at_zero
from jaxconsensus.models._gaussian.linear import LinearFit, Slopes, System, fit_linear, slopes

Dark = Literal["birge", "codata", "dersimonian_laird", "mandel_paule", "maximum_likelihood", "reml"]
RULES: tuple[str, ...] = get_args(Dark)
#: These multiply every uncertainty. The others add tau to each.
FACTORS = ("birge", "codata")

_SCAN_STEP = 0.5  # In log(tau**2 + the least variance). The score's features are wider than 1.
_MOST_CELLS = 400
_COARSEST_ERROR = 1e-3  # relative, from rounding


def dark_variance(system: System, stated: LinearFit, dof: Array, rule: str) -> tuple[Array, Array]:
    """tau**2, and its status. `stated` is the fit with no dark uncertainty."""
    eps = epsilon(system.x)
    if rule == "dersimonian_laird":
        at_zero = slopes(system, stated)
        tau2 = jnp.where(stated.chi2 > dof, (stated.chi2 - dof) / at_zero.trace_p, 0)
        return tau2, _precision(system, tau2, at_zero)
    simple = lax.stop_gradient(system).diagonalised()
    # Beyond this tau**2, the rounding of any computed eigenvalues would count.
    highest = _COARSEST_ERROR / eps / jnp.max(simple.dark)
    if rule == "mandel_paule":
        ceiling = jnp.inf if system.is_diagonal else highest
        condition = _excess(system, dof)
        tau2, converged = implicit(or_at_zero(condition), lambda: _matching(simple, dof, ceiling))
    else:
        restricted = rule == "reml"
        floor = 0.0 if system.is_diagonal else fit_linear(simple, highest * _COARSEST_ERROR).chi2
        condition = _score(system, restricted)
        tau2, converged = implicit(
            or_at_zero(condition), lambda: _most_likely(simple, restricted, floor)
        )
    found = slopes(simple, fit_linear(simple, lax.stop_gradient(tau2)))
    return tau2, _precision(system, tau2, found) | flag(~converged, Status.NOT_CONVERGED)


def _precision(system: System, tau2: Array, found: Slopes) -> Array:
    """The unknowns may absorb all the dark effects, or so nearly that only rounding is left."""
    eps = epsilon(tau2)
    status = flag(~(_COARSEST_ERROR * found.trace_p > eps * found.trace_w), Status.UNDETERMINED)
    if system.is_diagonal:
        return status
    is_coarse = eps * tau2 * jnp.max(system.dark) > _COARSEST_ERROR**2
    return status | flag(is_coarse, Status.PRECISION_LOST)


def _excess(system: System, dof: Array) -> Callable[[Array], Array]:
    return lambda tau2: 1 - dof / (fit_linear(system, tau2).chi2 + epsilon(tau2) ** 2)


def _matching(system: System, dof: Array, ceiling: Array | float) -> tuple[Array, Array]:
    """The tau**2 at which chi2 falls to `dof`. Scatter within laboratories may prevent that."""
    zero, excess = jnp.zeros_like(dof), _excess(system, dof)
    squares = fit_linear(system).residuals ** 2
    enough = jnp.sum(jnp.where(squares > 0, squares / system.dark, 0)) / dof
    upper = jnp.minimum(2 * enough, ceiling)
    is_needed, is_possible = excess(zero) > 0, excess(upper) < 0
    tau2, converged = newton(
        excess,
        zero,
        upper,
        zero,
        scale=1 / jnp.max(system.dark),
        last_step=epsilon(zero) ** 0.5,
        skip=~(is_needed & is_possible),
    )
    return tau2, converged & (is_possible | ~is_needed)


def _score_of(found: Slopes, restricted: bool) -> Array:
    """Has the sign of the likelihood's slope. It stays finite where the fit is perfect."""
    expected = found.trace_p if restricted else found.trace_w
    return 1 - expected / (found.observed + epsilon(expected) ** 3 * found.trace_w)


def _score(system: System, restricted: bool) -> Callable[[Array], Array]:
    return lambda tau2: _score_of(slopes(system, fit_linear(system, tau2)), restricted)


class _Scan(NamedTuple):
    """At the upper end of a cell. Cell 0 is the point tau = 0."""

    cell: Array
    is_rising: Array
    holds_peak: Array
    is_over: Array


class _Summit(NamedTuple):
    tau2: Array
    height: Array
    converged: Array


def _most_likely(system: System, restricted: bool, floor: Array | float) -> tuple[Array, Array]:
    """The global maximum: the score is scanned upwards, and each peak is climbed as it is met.

    `floor` is the part of chi2 that no tau can remove. tau**2 times the observed slope is at most
    the rest of chi2, which falls, while tau**2 times the expected one rises. Once they have
    crossed, no peak can follow.
    """
    least = 1 / jnp.max(system.dark)

    def end_of(cell: Array) -> Array:
        return least * jnp.expm1(_SCAN_STEP * jnp.maximum(cell, 0).astype(least.dtype))

    def visit(scan: _Scan) -> _Scan:
        tau2 = end_of(scan.cell + 1)
        fit = fit_linear(system, tau2)
        found = slopes(system, fit)
        is_rising = _score_of(found, restricted) > 0
        may_rise = fit.chi2 - floor > tau2 * (found.trace_p if restricted else found.trace_w)
        is_over = ~may_rise | (scan.cell >= _MOST_CELLS)
        return _Scan(scan.cell + 1, is_rising, scan.is_rising & ~is_rising, is_over)

    def height(tau2: Array) -> Array:
        fit = fit_linear(system, tau2)
        plain = -(fit.chi2 + jnp.sum(jnp.log(system.variances(tau2)))) / 2
        if not restricted:
            return plain
        return plain + jnp.sum(jnp.log(jnp.abs(jnp.diag(fit.basis.transform))))

    def climb(scan: _Scan, best: _Summit) -> _Summit:
        lower, upper = end_of(scan.cell - 1), end_of(scan.cell)
        tau2, converged = newton(
            _score(system, restricted),
            lower,
            upper,
            (lower + upper) / 2,
            scale=least,
            last_step=epsilon(least) ** 0.4,
            step=score_step,
            skip=~scan.holds_peak | (scan.cell == 0),
        )
        reached = height(tau2)
        is_better = scan.holds_peak & (reached >= best.height)
        return _Summit(
            jnp.where(is_better, tau2, best.tau2),
            jnp.where(is_better, reached, best.height),
            best.converged & converged,
        )

    def to_next_peak(state: tuple[_Scan, _Summit]) -> tuple[_Scan, _Summit]:
        scan, best = state
        scan = scan._replace(holds_peak=jnp.bool_(False))
        scan = lax.while_loop(lambda scan: ~(scan.holds_peak | scan.is_over), visit, scan)
        return scan, lax.cond(in_any_row(scan.holds_peak), climb, lambda *_: best, scan, best)

    yes, no = jnp.bool_(True), jnp.bool_(False)
    start = (
        _Scan(cell=jnp.int32(-1), is_rising=yes, holds_peak=no, is_over=no),
        _Summit(tau2=jnp.zeros_like(least), height=jnp.full_like(least, -jnp.inf), converged=yes),
    )
    scan, best = lax.while_loop(lambda state: ~state[0].is_over, to_next_peak, start)
    return best.tau2, best.converged & ~scan.is_rising
