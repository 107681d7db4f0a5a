"""The built-in methods by name, which `fit`, `compare`, the studies and the commands read."""

from collections.abc import Callable
from typing import Any

import jax

from jaxconsensus._measurements.names import unknown
from jaxconsensus._methods.shared.declaration import Chooser, Method, declaration_of
from jaxconsensus._methods.shared.estimate import Estimate
from jaxconsensus._methods.users.adapter import Adapter

MethodName = str | Callable[..., Any]
_Jitted: Any = type(jax.jit(abs))

#: Filled by the package's `__init__`, which lists the methods that it exports.
METHODS: dict[str, Method] = {}
CHOOSERS: dict[str, Chooser] = {}


def register(*functions: Callable[..., Estimate]) -> tuple[str, ...]:
    """Returns the names, in the order in which `compare` shows them."""
    for function in functions:
        method = declaration_of(function)
        assert method is not None, f"{function.__name__} needs @estimator"
        METHODS[method.name] = method
    return tuple(METHODS)


def register_chooser(chooser: Chooser) -> None:
    CHOOSERS[chooser.name] = chooser


def chooser_named(method: MethodName) -> Chooser | None:
    return CHOOSERS.get(method) if isinstance(method, str) else None


def method_named(method: MethodName) -> Method:
    """A built-in method by its name or its function, or the declaration of a user's function."""
    if isinstance(method, _Jitted) and declaration_of(getattr(method, "__wrapped__", None)):
        method = method.__wrapped__
    if declared := declaration_of(method):
        return declared
    if callable(method):
        return Adapter(method)._declaration
    if chooser_named(method):
        raise ValueError(
            f"{method} chooses a method for one set of results, and is no pure function: use it "
            "with fit, or name the method that it chooses"
        )
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, [*METHODS, *CHOOSERS])
    return METHODS[method]
