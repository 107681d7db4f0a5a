"""A user's function as what it computes now, not as what it is called or where it lives."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend import core


class Snapshot:
    """A function that equals an earlier snapshot of itself only if it still computes the same.

    `jax.jit` knows a static function by its identity, and so keeps the globals and attributes that
    it read when it was first traced. Pass a new snapshot on each call instead.
    """

    def __init__(
        self, function: Callable[..., Any], *, use: Callable[..., Any], examples: tuple[Any, ...]
    ) -> None:
        """`use` calls the function as the program will, given arrays shaped as the examples."""
        self.function = function
        # A new lambda has no trace to remember.
        traced = jax.make_jaxpr(lambda *arrays: use(*arrays))(*examples)
        self.constants = [as_numpy(constant) for constant in _constants(traced)]
        self.digests = hashlib.sha256(str(traced).encode()).hexdigest(), digest(self.constants)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)

    def __hash__(self) -> int:
        return hash(self.digests)

    def __eq__(self, other: object) -> bool:
        # The trace shows neither custom derivatives nor callbacks, so the function must match too.
        return (
            isinstance(other, Snapshot)
            and self.digests == other.digests
            and self.function == other.function
            and self._is_intact()
            and other._is_intact()
        )

    def _is_intact(self) -> bool:
        """Traces and programs may share a user's array, and be spoilt when it changes in place."""
        return digest(self.constants) == self.digests[1]


def _constants(item: Any) -> Iterator[Any]:
    """Every number in a trace, which its text may round or leave out."""
    if isinstance(item, tuple | list):
        for part in item:
            yield from _constants(part)
    elif isinstance(item, core.Literal):
        yield item.val
    elif isinstance(item, core.Jaxpr | core.ClosedJaxpr):
        yield from getattr(item, "consts", ())
        jaxpr = getattr(item, "jaxpr", item)
        yield from _constants(jaxpr.outvars)
        for equation in jaxpr.eqns:
            yield from _constants([*equation.invars, *equation.params.values()])


def as_numpy(constant: Any) -> np.ndarray:
    """A view of its memory, where that is possible."""
    if isinstance(constant, jax.core.Tracer):  # Its value is unknown, so it equals no other.
        return np.random.default_rng().random(2)
    if isinstance(constant, jax.Array) and jax.dtypes.issubdtype(
        constant.dtype, jax.dtypes.prng_key
    ):
        constant = jax.random.key_data(constant)
    return np.asarray(constant)


def digest(arrays: Iterable[np.ndarray]) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()
