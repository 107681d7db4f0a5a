"""JAX's settings that a program may change between two calls, and that change what they compute."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import jax

T = TypeVar("T")

#: A `with` block sets each of these for its own thread alone.
_OF_A_THREAD = (
    "jax_default_device",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
)
_OF_THE_PROCESS = ("jax_high_dynamic_range_gumbel", "jax_random_seed_offset")


def live() -> dict[str, Any]:
    return {name: getattr(jax.config, name, None) for name in _OF_A_THREAD + _OF_THE_PROCESS}


@contextlib.contextmanager
def applied(wanted: Mapping[str, Any]) -> Iterator[None]:
    """Sets those that a thread can have for itself."""
    now = live()
    with contextlib.ExitStack() as stack:
        for name in wanted.keys() & _OF_A_THREAD:
            if wanted[name] != now[name]:
                stack.enter_context(getattr(jax, name.removeprefix("jax_"))(wanted[name]))
        yield


class Threads(ThreadPoolExecutor):
    """Each task runs with the settings of the thread that submits it."""

    def submit(self, function: Callable[..., T], /, *arguments: Any, **named: Any) -> Future[T]:
        return super().submit(_run_with, live(), partial(function, *arguments, **named))


def _run_with(wanted: Mapping[str, Any], task: Callable[[], T]) -> T:
    with applied(wanted):
        return task()
