"""A sampled fit in ArviZ's form, with each result's log density at each draw."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxconsensus._measurements.measurements import Measurements
from jaxconsensus._methods.shared.declaration import Arguments, Method, MonteCarlo
from jaxconsensus._runtime.compiled import run
from jaxconsensus.models._laws.law import log_density_in_any_unit


def as_data_tree(
    method: Method,
    data: Measurements,
    sampled: MonteCarlo,
    settings: Arguments,
    *,
    is_correlated: bool,
) -> Any:
    """`settings` are the fit's options and details."""
    try:
        from arviz_base import from_dict
    except ImportError:
        raise ImportError("to_arviz needs arviz-base: pip install arviz-base") from None
    labels, included = np.array(data.labels, object), data.included
    tree = from_dict(
        {"posterior": sampled.draws}, dims=sampled.dimensions, coords={"result": list(labels)}
    )

    x, u, draws = data.deviations[included], data.uncertainties[included], dict(sampled.draws)
    if "sigma" in draws:
        draws["sigma"] = draws["sigma"][..., included]
    words = tuple((name, value) for name, value in settings.items() if isinstance(value, str))
    groups = {"observed_data": {"results": x}}
    if not is_correlated:
        terms = run(_pointwise, (method.function, words), (x, u, draws), about="the log-likelihood")
        groups = {"log_likelihood": {"results": terms}, **groups}
    observed = from_dict(
        groups, dims={"results": ["result"]}, coords={"result": list(labels[included])}
    )
    for group in groups:
        tree[group] = observed[group]
    return tree


def _pointwise(
    static: tuple[Any, tuple[Any, ...]], inputs: tuple[Array, Array, Arguments]
) -> Array:
    """With degrees of freedom, each density is that given the draw's true sigma."""
    (function, words), (x, u, draws) = static, inputs

    def at(draw: Arguments) -> Array:
        law = function._declaration.law_at_draw(draw, dict(words))
        return log_density_in_any_unit(law, x - draw["mu"], draw.get("sigma", u))

    flat = jax.tree.map(lambda leaf: lax.collapse(leaf, 0, 2), draws)
    return jnp.reshape(lax.map(at, flat, batch_size=20), (*draws["mu"].shape, len(x)))
