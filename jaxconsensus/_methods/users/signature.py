"""What a user's function takes, and what to tell its author when it cannot be called."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from inspect import Parameter
from typing import Any, NamedTuple

import jax

from jaxconsensus._methods.shared.inputs import DECLARED_BY_NAME

_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_VARIABLE = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
_NEEDS_A_VALUE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


class Takes(NamedTuple):
    """A method's parameters after x and u.

    Attributes:
        mask_is_third: Whether the mask is passed by position, under whatever name.
        keywords: The others, each with its default or `Parameter.empty`.
    """

    mask_is_third: bool
    keywords: dict[str, Any]

    @property
    def mask(self) -> bool:
        return self.mask_is_third or "mask" in self.keywords


def name_of(function: Any) -> str:
    while isinstance(function, functools.partial) and not hasattr(function, "__name__"):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__))


def parameters_of(function: Callable[..., Any]) -> list[Parameter]:
    """The named ones. A wrapper that takes *args has those of the function that it wraps."""
    with contextlib.suppress(TypeError, ValueError):
        own = inspect.signature(function, follow_wrapped=False).parameters.values()
        if not any(parameter.kind is Parameter.VAR_POSITIONAL for parameter in own):
            return [parameter for parameter in own if parameter.kind not in _VARIABLE]
    with contextlib.suppress(TypeError, ValueError):
        wrapped = inspect.signature(function).parameters.values()
        return [parameter for parameter in wrapped if parameter.kind not in _VARIABLE]
    return []


def wrong_signature(function: Callable[..., Any], wanted: str) -> ValueError:
    names = ", ".join(parameter.name for parameter in parameters_of(function))
    return ValueError(f"{name_of(function)}({names}) has the wrong signature: {wanted}")


def method_parameters(function: Callable[..., Any]) -> Takes:
    parameters = parameters_of(function)
    first, rest = [p.name for p in parameters[:2] if p.kind in _POSITIONAL], parameters[2:]
    if len(first) < 2 or first == ["u", "x"] or set(first) & set(DECLARED_BY_NAME):
        raise wrong_signature(function, "a method takes (x, u) or (x, u, mask), then any options")
    mask_is_third = False
    if rest and rest[0].kind in _POSITIONAL:
        is_named = {p.name for p in rest} & {"mask"} or rest[0].name in (
            *DECLARED_BY_NAME,
            "coverage",
        )
        is_required = rest[0].default is Parameter.empty
        mask_is_third = rest[0].name == "mask" or (is_required and not is_named)
    return Takes(mask_is_third, {p.name: p.default for p in rest[mask_is_third:]})


@contextlib.contextmanager
def explaining_faults(function: Callable[..., Any]) -> Iterator[None]:
    """Around a call of a user's function on JAX's tracers."""
    try:
        yield
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        if isinstance(error, _NEEDS_A_VALUE):
            cause = (
                "it needs the value of an array. Use jax.numpy in place of NumPy, SciPy or "
                f"float(), and jnp.where in place of `if` or x[mask] ({type(error).__name__})"
            )
        elif isinstance(error, ValueError):  # Perhaps its own refusal, which says enough.
            name = name_of(function)
            raise ValueError(str(error) if name in str(error) else f"{name}: {error}") from error
        raise ValueError(f"JAX cannot trace {name_of(function)}: {cause}") from error
