"""Running pure functions from the host: in double precision, compiled once, NumPy in and out.

A command can also keep the traced programs on disk. JAX's persistent cache spares a later process
the compilation; this spares it the tracing, and the imports that tracing needs.
"""

import contextlib
import functools
import hashlib
import threading
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, Literal

import jax

from jaxconsensus._analysis.atomic import write_atomically
from jaxconsensus._methods.estimate import Estimate
from jaxconsensus._methods.mixture import Run
from jaxconsensus._methods.replicates import Replicate
from jaxconsensus._numerics.nuts import Chains
from jaxconsensus._numerics.posterior import Normals, Pieces, Posterior
from jaxconsensus.models._data import Data

Kernel = Callable[[Any, Any], Any]
#: How hard the compiler tries. The least compiles three times as fast, and runs a third as fast.
Effort = Literal["least", "some", "most"]

# XLA's defaults suit large arrays. On short rows these compile and run up to twice as fast.
_SHORT_ROWS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": ""}
_EFFORTS: dict[Effort, dict[str, Any]] = {
    "least": {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1},
    "some": {"xla_backend_optimization_level": 1},
    "most": {"xla_cpu_prefer_vector_width": 512},
}

_folder: Path | None = None


def keep_programs_in(folder: Path) -> None:
    """Cache compiled code on disk for the rest of this process. It changes JAX's configuration."""
    global _folder
    if _folder is None:
        for kind in (Estimate, Posterior, Normals, Pieces, Data, Chains, Run, Replicate):
            jax.export.register_namedtuple_serialization(kind, serialized_name=kind.__name__)
    _folder = folder
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(folder / "compiled"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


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

    def compiled(function: Callable[..., Any]) -> Any:
        return jax.jit(function, compiler_options=compiler_options(effort)).lower(*shapes).compile()

    if _folder is None:
        return compiled(function)
    identity = _portable(
        (kernel, static, structure, shapes, jax.__version__, jax.default_backend())
    )
    path = _folder / "traced" / hashlib.sha256(_sources() + identity.encode()).hexdigest()
    try:
        digest, stored = (content := path.read_bytes())[:32], content[32:]
    except OSError:
        digest = stored = b""
    if hashlib.sha256(stored).digest() != digest:
        stored = bytes(jax.export.export(jax.jit(function))(*shapes).serialize())
        with contextlib.suppress(OSError):  # A cache that cannot be written is only slower.
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, hashlib.sha256(stored).digest() + stored)
    return compiled(jax.export.deserialize(bytearray(stored)).call)


def _portable(item: Any) -> str:
    """A description that is the same in every process: functions go by name, not by address."""
    if isinstance(item, tuple):
        return f"({', '.join(map(_portable, item))})"
    return getattr(item, "__qualname__", None) or repr(item)


@functools.cache
def _sources() -> bytes:
    """A digest of the package's code, so that a changed method is never served from the cache."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()
