"""The built-in methods by name, which `fit`, `compare`, the studies and the commands read."""

from collections.abc import Callable

from jaxconsensus._measurements.names import unknown
from jaxconsensus._methods.shared.declaration import Method, declaration_of
from jaxconsensus._methods.shared.estimate import Estimate

#: Filled by the package's `__init__`, which lists the methods that it exports.
METHODS: dict[str, Method] = {}


def register(*functions: Callable[..., Estimate]) -> tuple[str, ...]:
    """Returns the names, in the order in which `compare` shows them."""
    for function in functions:
        method = declaration_of(function)
        assert method is not None, f"{function.__name__} needs @estimator"
        METHODS[method.name] = method
    return tuple(METHODS)


def method_named(name: str | Callable[..., Estimate]) -> Method:
    """A declared function's own declaration, or else the built-in method of that name."""
    if method := declaration_of(name):
        return method
    key = getattr(name, "__name__", name)
    if not isinstance(key, str) or key not in METHODS:
        raise unknown("method", key, METHODS)
    return METHODS[key]
