"""The Student-t search, with its rough stage in single precision.

Only the highest rough peak is then climbed exactly. A row is flagged where the rough heights leave
any doubt about which peak that is, or about which peaks lie within the interval.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxconsensus._methods.classical.student_search import Problem, ProfileEnd, starts_of
from jaxconsensus._numerics.ascent import Peak
from jaxconsensus._numerics.guards import in_precision
from jaxconsensus.models._gaussian.weighted import weigh

_DOUBT = 0.02  # in the log-likelihood. A rough climb may stop short on a flat ridge.
_SAME_PLACE = 0.03  # in standard errors of mu, in asinh(tau) and in 1 / dof
_LEAST_SPREAD, _LEAST_TAIL = 0.3, 0.01  # asinh(tau), and 1 / dof
_FALLING = 0.1  # a slope in 1 / dof that holds a peak firmly at the Gaussian limit
_FARTHEST = 1e3  # times the least uncertainty. Single precision resolves no greater spread.


def quick_peaks(problem: Problem, factor: Array) -> tuple[Peak, Array]:
    """Those of `peaks`, of which only the highest is exact; and whether they can be trusted."""
    narrow = in_precision(problem, jnp.float32)
    climbs = jax.vmap(narrow.climb, (0, None, None, None))
    rough = in_precision(climbs(starts_of(narrow), *narrow.box(), jnp.bool_(True)), factor.dtype)
    winner = jnp.argmax(rough.height)
    best = problem.climb(rough.point[winner], *problem.box(), jnp.bool_(False))

    _, spread, tail = best.point
    sd = jnp.sqrt(weigh(problem.data, jnp.sinh(spread) ** 2).variance)
    distances = jnp.abs(rough.point - best.point).at[:, 0].divide(sd)
    is_other = jnp.max(distances, axis=1) > _SAME_PLACE
    below = jnp.where(is_other, best.height - rough.height, jnp.inf)
    is_clear = jnp.all((below > _DOUBT) & (jnp.abs(below - factor**2 / 2) > _DOUBT))
    # Near tau = 0, and where dof only just leaves its limit, peaks hide within the rough error.
    is_clear &= (spread > _LEAST_SPREAD) & ((tail > _LEAST_TAIL) | (best.gradient[2] < -_FALLING))
    others = rough._replace(height=best.height - below)
    found = jax.tree.map(lambda each, exact: each.at[winner].set(exact), others, best)
    return found, is_clear & (problem.data.reach() < _FARTHEST)


def quick_end(end: ProfileEnd) -> tuple[Array, Array]:
    """As `ProfileEnd.found`."""
    narrow = in_precision(end, jnp.float32)
    rough = in_precision(narrow.search(narrow.start(), jnp.bool_(True)), end.sd.dtype)
    return end.answer(end.search(rough, jnp.bool_(False)))
