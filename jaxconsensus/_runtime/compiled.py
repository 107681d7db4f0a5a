"""Running pure functions from the host: in double precision, compiled once, NumPy in and out."""

import contextlib
import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any, Literal

import jax

from jaxconsensus._runtime.cache import cached

Kernel = Callable[[Any, Any], Any]
#: How hard the compiler tries. The least compiles three times as fast, and runs a third as fast.
Effort = Literal["least", "some", "most", "most_for_formulas"]

# XLA's defaults suit large arrays. On short rows these compile and run up to twice as fast, except
# that plain formulas, with no search in them, run faster from the fusion emitters.
_SHORT_ROWS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": ""}
_EFFORTS: dict[Effort, dict[str, Any]] = {
    "least": {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1},
    "some": {"xla_backend_optimization_level": 1, "xla_cpu_prefer_vector_width": 512},
    "most": {"xla_cpu_prefer_vector_width": 512},
    "most_for_formulas": {"xla_cpu_prefer_vector_width": 512, "xla_cpu_use_fusion_emitters": True},
}


def run(kernel: Kernel, static: Hashable, arguments: Any, effort: Effort = "some") -> Any:
    """`kernel(static, arguments)`, where `static` fixes the code and `arguments` holds arrays."""
    with jax.enable_x64(True):
        leaves, structure = jax.tree.flatten(arguments)
        shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
        identity = kernel, static, structure, shapes, effort
        with _lock_for(*identity):  # Threads that want the same program wait for one compilation.
            program = _program(*identity)
        return jax.device_get(program(*leaves))


@functools.lru_cache(maxsize=256)
def _lock_for(*identity: Hashable) -> threading.Lock:
    return threading.Lock()


@functools.cache
def compiler_options(effort: Effort) -> dict[str, Any]:
    """The options for a CPU that the installed XLA knows."""
    known = {}
    wanted = _SHORT_ROWS | _EFFORTS[effort]
    for name, value in wanted.items() if jax.default_backend() == "cpu" else ():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
            known[name] = value
    return known


@functools.lru_cache(maxsize=256)
def _program(
    kernel: Kernel, static: Hashable, structure: Any, shapes: tuple[Any, ...], effort: Effort
) -> Any:
    def function(*leaves: Any) -> Any:
        return kernel(static, jax.tree.unflatten(structure, leaves))

    def build() -> jax.stages.Compiled:
        return jax.jit(function, compiler_options=compiler_options(effort)).lower(*shapes).compile()

    return cached((kernel, static, structure, shapes, effort), build)
