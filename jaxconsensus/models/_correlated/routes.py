"""The choice between the two routes, and a likelihood or an evidence by whichever serves."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxconsensus.models._correlated import blocks
from jaxconsensus.models._correlated.blocks import LARGEST_BLOCK, Place, blocks_of, within_two_steps
from jaxconsensus.models._correlated.families import BoundScale, Family
from jaxconsensus.models._correlated.importance import log_likelihood_by_sampling
from jaxconsensus.models._correlated.sampled import Run, sampled
from jaxconsensus.models._correlated.summed import FINER, bounded_by_blocks, fineness_at, summed
from jaxconsensus.models._data import Data
from jaxconsensus.models._integrals.many_shades import USUAL_MAX_ERROR
from jaxconsensus.models._laws.law import Density

SHORT_RUN = Run(draws=60)  # It only guides the importance sampler.
_AGREEMENT = 1e-3  # of two rules for a likelihood. The finer one's error is far smaller.
_Estimated = tuple[Array, Array]  # a logarithm, and its Monte Carlo error


def has_small_blocks(correlation: Any, mask: Any = None) -> bool | None:
    """Whether the exact route serves every matrix of a stack. None if they are not known yet."""
    if correlation is None:
        return True
    if isinstance(correlation, jax.core.Tracer):
        correlation = lax.stop_gradient(correlation)  # Under `grad` alone, its value is known.
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(correlation)):
        return None
    linked = np.asarray(correlation) != 0
    is_known = not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(mask))
    if is_known and np.shape(mask)[-1:] == linked.shape[-1:]:
        used = np.any(np.reshape(mask, (-1, linked.shape[-1])), axis=0)
        linked = linked & used & used[:, None]
    if linked.ndim < 2 or np.max(np.sum(linked, axis=-1)) > LARGEST_BLOCK:
        return False
    return bool(np.max(np.sum(within_two_steps(linked), axis=-1)) <= LARGEST_BLOCK)


def _by_either(
    data: Data,
    is_exact: bool | None,
    exactly: Callable[[], _Estimated],
    by_sampling: Callable[[], _Estimated],
) -> _Estimated:
    if is_exact is None:
        return lax.cond(blocks_of(data).are_small, exactly, by_sampling)
    return exactly() if is_exact else by_sampling()


def can_be_summed(data: Data, law: Density) -> bool:
    return all(part.dimensions <= 1 for part in blocks_of(data).parts_of(law))


def log_likelihood(
    data: Data, law: Density, residuals: Array, is_exact: bool | None, resolution: int
) -> Array:
    """In standard units, or NaN. `is_exact` is from `has_small_blocks`."""
    data = data._replace(x=residuals)

    def exactly() -> _Estimated:
        zero, fineness = data.cast(0), 1.3 * fineness_at(resolution) / law.thinning[-1]
        at = functools.partial(
            blocks.log_likelihood, blocks_of(data), law, Place(zero, zero, zero[None])
        )
        value = at(FINER * fineness)
        is_close = jnp.abs(lax.stop_gradient(value - at(fineness))) < _AGREEMENT
        return value, jnp.where(is_close, zero, jnp.inf)

    by_sampling = functools.partial(log_likelihood_by_sampling, data, law, resolution)
    found = _by_either(data, can_be_summed(data, law) and is_exact, exactly, by_sampling)
    return if_close(*found)


def if_close(value: Array, error: Array, max_error: Any = USUAL_MAX_ERROR) -> Array:
    """Or else NaN. A product makes the derivatives NaN too."""
    return value * jnp.where(error <= max_error, 1, jnp.nan).astype(value.dtype)


def log_evidence(
    data: Data, family: Family, is_exact: bool | None, resolution: int, seed: int = 0
) -> _Estimated:
    """In the caller's units, and its Monte Carlo error. See `if_close` for a limit on that."""
    if family.nodes(data, resolution) is None or not can_be_summed(data, family.some_law(data)):
        is_exact = False
    run = SHORT_RUN._replace(key=jax.random.key(seed))
    value, error = _by_either(
        data,
        is_exact,
        lambda: summed(data, family, resolution).log_evidence(),
        lambda: sampled(data, family, run, resolution).log_evidence(),
    )
    return data.log_density(value, family.with_density(data) - 1), error


def bounded_log_evidence(
    data: Data, units: Array, is_exact: bool | None, resolution: int
) -> _Estimated:
    """As `log_evidence`, for a bounded hypothesis over lambda."""
    return _by_either(
        data,
        is_exact,
        lambda: (bounded_by_blocks(data, units, resolution).mu.log_evidence(data), data.cast(0)),
        lambda: log_evidence(data, BoundScale(units), False, resolution),
    )
