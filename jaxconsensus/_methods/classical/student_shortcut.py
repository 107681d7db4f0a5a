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
_FARTHEST = 1e3  # times the least uncertainty. Single precision resolves no greater spread.


def quick_peaks(problem: Problem, factor: Array) -> tuple[Peak, Array]:
    """Those of `peaks`, of which only the highest is exact; and whether they can be trusted."""
    narrow = in_precision(problem, jnp.float32)
    climbs = jax.vmap(narrow.climb, (0, None, None, None))
    rough = in_precision(climbs(starts_of(narrow), *narrow.box(), jnp.bool_(True)), factor.dtype)
    winner = jnp.argmax(rough.height)
    best = problem.climb(rough.point[winner], *problem.box(), jnp.bool_(False))

    spread = best.point[1]
    sd = jnp.sqrt(weigh(problem.data, jnp.sinh(spread) ** 2).variance)
    # As tau vanishes, so does the meaning of dof.
    weights = jnp.stack([1 / sd, jnp.ones_like(sd), jnp.minimum(spread, 1)])
    is_other = jnp.max(jnp.abs(rough.point - best.point) * weights, axis=1) > _SAME_PLACE
    below = jnp.where(is_other, best.height - rough.height, jnp.inf)
    is_clear = jnp.all((below > _DOUBT) & (jnp.abs(below - factor**2 / 2) > _DOUBT))
    others = rough._replace(height=best.height - below)
    found = jax.tree.map(lambda each, exact: each.at[winner].set(exact), others, best)
    return found, is_clear & (problem.data.reach() < _FARTHEST)


def quick_end(end: ProfileEnd) -> tuple[Array, Array]:
    """As `ProfileEnd.found`."""
    narrow = in_precision(end, jnp.float32)
    rough = in_precision(narrow.search(narrow.start(), jnp.bool_(True)), end.sd.dtype)
    return end.answer(end.search(rough, jnp.bool_(False)))
