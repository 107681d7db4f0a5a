"""What every method returns, and the decorator that makes a function keep the common rules."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec

import jax
import jax.numpy as jnp
from jax import Array

from jaxconsensus._methods.shared.options import OPTIONS, check
from jaxconsensus._numerics.posterior import Posterior
from jaxconsensus._numerics.status import UNDEFINED, Status, flag
from jaxconsensus.models._data import Data

P = ParamSpec("P")

#: Details that hold one number, or one row, for each result.
PER_RESULT = frozenset(
    {
        "weights",
        "counts_in_factor",
        "shrunken_values",
        "shrunken_uncertainties",
        "probability_trusted",
        "probability_unbiased",
        "membership",
        "cluster",
        "effective_uncertainties",
    }
)


class Estimate(NamedTuple):
    """A method's answer, as a pytree of arrays.

    Attributes:
        value: The consensus value.
        uncertainty: Its standard uncertainty.
        interval: The pair (lower, upper).
        tau: The dark uncertainty, or None if the method has none.
        status: `Status` flags; 0 if all is well.
        details: The method's own outputs, by name.
        posterior: The measurand's `Posterior`, or None for a classical method.
    """

    value: Array
    uncertainty: Array
    interval: tuple[Array, Array]
    tau: Array | None
    status: Array
    details: dict[str, Any]
    posterior: Posterior | None = None


def symmetric_interval(data: Data, centre: Array, half_width: Array) -> tuple[Array, Array]:
    return data.location(centre - half_width), data.location(centre + half_width)


def symmetric_estimate(
    data: Data,
    value: Array,
    uncertainty: Array,
    half_width: Array,
    details: dict[str, Any],
    *,
    tau: Array | None = None,
    status: Array | int = 0,
) -> Estimate:
    """An estimate from numbers in standard units. `details` are in the caller's units already."""
    return Estimate(
        data.location(value),
        data.scale * uncertainty,
        symmetric_interval(data, value, half_width),
        None if tau is None else data.scale * tau,
        data.status | status,
        details,
    )


def posterior_estimate(
    posterior: Posterior,
    coverage: Array,
    status: Array,
    details: dict[str, Any],
    tau: Array | None = None,
) -> Estimate:
    """A posterior's mean and standard deviation. The median stands in where there is no mean."""
    lower, median, upper = posterior.quantile(
        0.5 + coverage * jnp.arange(-1, 2).astype(coverage.dtype) / 2
    )
    return Estimate(
        jnp.where(posterior.tail_power > 1, posterior.mean(), median),
        posterior.std(),
        (lower, upper),
        tau,
        status | flag(posterior.tail_power <= 2, Status.INFINITE_VARIANCE),
        {"median": median, **details},
        posterior,
    )


def estimator(function: Callable[P, Estimate]) -> Callable[P, Estimate]:
    """Compile a method, check its options, and blank its numbers where it has none to give."""
    signature = inspect.signature(function)
    options = [name for name in signature.parameters if name in OPTIONS]
    static = [name for name in options if OPTIONS[name].static]

    def run(**arguments: Any) -> Estimate:
        estimate = function(**arguments)  # type: ignore[call-arg]
        status = estimate.status
        for name in options:
            if name not in static and arguments[name] is not None:
                valid = jnp.all(jnp.asarray(OPTIONS[name].valid(arguments[name])))
                status |= flag(~valid, Status.INVALID_OPTION)
        return _blanked(estimate._replace(status=status))

    run.__name__ = run.__qualname__ = function.__name__
    compiled = jax.jit(run, static_argnames=static)

    @functools.wraps(function)
    def method(*args: P.args, **kwargs: P.kwargs) -> Estimate:
        bound = signature.bind(*args, **kwargs)
        bound.apply_defaults()
        arguments = bound.arguments
        for name, value in arguments.items():
            if value is None and signature.parameters[name].default is None:
                continue
            if name in options:
                check(name, value)
            if name not in static and not isinstance(value, Array | float):
                arguments[name] = jnp.asarray(list(value) if isinstance(value, range) else value)
        return compiled(**arguments)

    return method


def _blanked(estimate: Estimate) -> Estimate:
    undefined = estimate.status & int(UNDEFINED) != 0
    finite = jnp.isfinite(estimate.value) & ~jnp.isnan(estimate.uncertainty)
    status = estimate.status | flag(~finite & ~undefined, Status.NOT_CONVERGED)

    def blank(leaf: Array) -> Array:
        if not jnp.issubdtype(leaf.dtype, jnp.floating):
            return leaf
        # A product, not a selection, so that the derivatives are NaN as well and not a silent 0.
        factor = jnp.where(undefined, jnp.nan, 1).astype(leaf.dtype)
        return leaf * factor.reshape(factor.shape + (1,) * (leaf.ndim - factor.ndim))

    return jax.tree.map(blank, estimate._replace(status=status))
