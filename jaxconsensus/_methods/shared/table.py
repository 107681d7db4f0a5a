"""The table of methods, which `fit`, `compare`, the studies, the commands and the tests read."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jax import Array

from jaxconsensus._measurements.names import unknown
from jaxconsensus._methods import multiplicative, random_effects
from jaxconsensus._methods.fixed_effects_average import fixed_effects_average
from jaxconsensus._methods.hierarchical import hierarchical, is_sampled
from jaxconsensus._methods.laplace import laplace
from jaxconsensus._methods.linear_pool import linear_pool
from jaxconsensus._methods.mixture import mixture
from jaxconsensus._methods.pdg import pdg
from jaxconsensus._methods.shared import dark_effects as dark
from jaxconsensus._methods.shared.estimate import Estimate
from jaxconsensus._methods.shared.options import OPTIONS
from jaxconsensus._methods.student_t import student_t
from jaxconsensus._methods.subset_average import subset_average
from jaxconsensus._methods.variance_model_average import variance_model_average


class Method(NamedTuple):
    """One row. The inputs and options that a method takes are read from its signature."""

    function: Callable[..., Estimate]
    least: int  # results
    draw: Callable[[Array, dark.Fitted], dark.Draw]
    block: int  # How many fits of 16 results to vectorise, so that they stay in the cache.
    bayesian: bool = False
    sampled: Callable[[Mapping[str, Any]], bool] = lambda arguments: False
    closed_form: bool = False

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def defaults(self) -> dict[str, Any]:
        """Every argument after x and u."""
        return _defaults(self.function)

    @property
    def options(self) -> list[str]:
        return [name for name in self.defaults if name in OPTIONS]

    @property
    def summary(self) -> str:
        return (self.function.__doc__ or "").partition("\n")[0]


@functools.cache
def _defaults(function: Callable[..., Estimate]) -> dict[str, Any]:
    parameters = list(inspect.signature(function).parameters.values())[2:]
    return {parameter.name: parameter.default for parameter in parameters}


METHODS = {
    method.name: method
    for method in (
        Method(multiplicative.weighted_mean, 1, dark.none, 256, closed_form=True),
        Method(multiplicative.birge, 2, dark.factor, 256, closed_form=True),
        Method(multiplicative.modified_birge, 2, dark.factor, 256),
        Method(pdg, 1, dark.factor, 256),
        Method(random_effects.dersimonian_laird, 2, dark.gaussian, 256, closed_form=True),
        Method(random_effects.mandel_paule, 2, dark.gaussian, 128),
        Method(random_effects.maximum_likelihood, 2, dark.gaussian, 128),
        Method(random_effects.reml, 2, dark.gaussian, 128),
        Method(student_t, 2, dark.student, 1),
        Method(laplace, 2, dark.laplace, 256),
        Method(linear_pool, 1, dark.pooled, 64),
        Method(hierarchical, 2, dark.hierarchical, 8, True, is_sampled),
        Method(fixed_effects_average, 1, dark.none, 4, True),
        Method(variance_model_average, 3, dark.variance_model, 1, True),
        Method(subset_average, 2, dark.doubted, 8, True),
        Method(mixture, 3, dark.mixture, 1, True, lambda arguments: True),
    )
}


def method_named(name: str | Callable[..., Estimate]) -> Method:
    """A row, by the method's name or by its function."""
    key = getattr(name, "__name__", name)
    if not isinstance(key, str) or key not in METHODS:
        raise unknown("method", key, METHODS)
    return METHODS[key]
