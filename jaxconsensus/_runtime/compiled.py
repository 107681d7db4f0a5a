"""Running pure functions from the host: in double precision, compiled once, NumPy in and out.

A program is looked for in memory, then on disk, and is compiled only if both fail. JAX's own
persistent cache is looked up by the lowered code, so a later process would still import optax and
NumPyro, trace and lower. Ours is looked up by the call, and skips all of that.
"""

import atexit
import contextlib
import ctypes
import functools
import pickle
import threading
import uuid
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled, Lowered

from jaxconsensus._numerics.collector import collector_paused
from jaxconsensus._numerics.guards import full_precision
from jaxconsensus._output.progress import compiling
from jaxconsensus._runtime import cache, keys, placement, settings
from jaxconsensus._runtime.effort import Effort, compiler_options, wanted_options

Kernel = Callable[[Any, Any], Any]


def run(
    kernel: Kernel,
    static: Hashable,
    arguments: Any,
    *,
    about: str,
    effort: Effort = "some",
    on_every_device: bool = False,
    to_host: bool = True,
) -> Any:
    """`kernel(static, arguments)`, where `static` fixes the code and `arguments` holds arrays.

    Args:
        about: What to call the program if the user must wait for it.
        on_every_device: Whether the kernel spreads itself over the devices in use. Any other
            kernel is small work: see `placement.suited_to`.
        to_host: Whether to return NumPy arrays.
    """
    place = placement.suited_to(arguments, is_small=not on_every_device)
    with place, jax.enable_x64(True), jax.disable_jit(False):
        program, leaves = _program_for(kernel, static, arguments, effort, on_every_device)
        answers = program.run(leaves, about)
        return _on_host(answers) if to_host else answers


def footprint(
    kernel: Kernel,
    static: Hashable,
    arguments: Any,
    *,
    about: str,
    effort: Effort = "some",
    on_every_device: bool = False,
) -> int:
    """The bytes of scratch and of outputs that the same `run` would need on each device.

    Only the arguments' shapes and types are read.
    """
    with jax.enable_x64(True), jax.disable_jit(False):
        program, _ = _program_for(kernel, static, arguments, effort, on_every_device)
        memory = program.memory(about)
    return memory.temp_size_in_bytes + memory.output_size_in_bytes


def _program_for(
    kernel: Kernel, static: Hashable, arguments: Any, effort: Effort, on_every_device: bool
) -> tuple["_Program", list[Any]]:
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    signature = _Signature(kernel, static, structure, shapes, effort, on_every_device)
    with _lock:
        return _program(signature, tuple(settings.live().values())), leaves


class _Signature(NamedTuple):
    kernel: Kernel
    static: Hashable
    structure: Any
    shapes: tuple[tuple[tuple[int, ...], np.dtype], ...]
    effort: Effort
    on_every_device: bool


class _Program:
    """One signature's executable. Threads that want it wait for one compilation."""

    def __init__(self, signature: _Signature) -> None:
        self.signature = signature
        self.loaded: Compiled | None = None
        self.compiled: Compiled | None = None
        self.lock = threading.Lock()

    def run(self, leaves: list[Any], about: str) -> Any:
        with self.lock:
            if not (self.loaded or self.compiled):
                self._obtain(about, may_load=True)
        if self.loaded and not self.compiled:
            # If the fault is not the entry's, it recurs below.
            with contextlib.suppress(Exception):
                return _call(self.loaded, leaves)
            with self.lock:
                if not self.compiled:
                    self._obtain(about, may_load=False)
        assert self.compiled
        return _call(self.compiled, leaves)

    def memory(self, about: str) -> Any:
        with self.lock:
            if not (self.loaded or self.compiled):
                self._obtain(about, may_load=True)
            if self.loaded and not self.compiled:
                with contextlib.suppress(Exception):  # A stored program may not know.
                    if known := self.loaded.memory_analysis():
                        return known
                self._obtain(about, may_load=False)
        assert self.compiled
        return self.compiled.memory_analysis()

    def _obtain(self, about: str, *, may_load: bool) -> None:
        folder, effort = cache.folder(), self.signature.effort
        name = "program"
        if folder and jax.config.values["jax_compilation_cache_dir"]:
            # An executable out of JAX's cache can be stored, but not run again. This name misses.
            name += uuid.uuid4().hex
        lower = functools.cache(functools.partial(self._lower, name))

        key, description = None, keys.description(self.signature)
        if folder and (words := description or keys.code(lower(), name)):
            key = keys.key(words, wanted_options(effort))
        if may_load and folder and key and (stored := cache.load(folder, key)):
            with contextlib.suppress(Exception):  # Whatever is wrong with it, it is built again.
                self.loaded = self._deserialised(stored)
                return

        with compiling(about, kept_in=folder if key else None):
            # A user's function might itself wait for another thread's program, so it takes no turn.
            with _turn_to_trace if description else contextlib.nullcontext():
                lowered = lower()
            users_code = "" if description else lowered.as_text()
            executable = lowered.compile(compiler_options(effort, users_code))
        if folder and key:
            # Stored before it runs, because a program that has sorted no longer can be.
            with contextlib.suppress(Exception):
                cache.store(folder, key, pickle.dumps(serialize(executable)))
        self.compiled = executable

    def _lower(self, name: str) -> Lowered:
        kernel, static, structure, shapes, *_ = self.signature

        def function(*leaves: Any) -> Any:
            with full_precision():
                return kernel(static, jax.tree.unflatten(structure, leaves))

        function.__name__ = name
        with collector_paused():
            return jax.jit(function).lower(*(jax.ShapeDtypeStruct(*shape) for shape in shapes))

    def _deserialised(self, stored: bytes) -> Compiled:
        if b"lapack" in stored:  # JAX binds LAPACK when it first lowers a call to it.
            jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2))
        devices = placement.in_use()[: None if self.signature.on_every_device else 1]
        code, inputs, outputs = pickle.loads(stored)
        return deserialize_and_load(code, inputs, outputs, devices[0].client, devices)


_lock = threading.Lock()
# Tracing needs the interpreter, so threads that share it all finish late, while other cores idle.
_turn_to_trace = threading.Lock()


@functools.lru_cache(maxsize=256)
def _program(signature: _Signature, live_settings: Hashable) -> _Program:
    return _Program(signature)


@atexit.register
def _keep_programs() -> None:
    """Freeing compiled code would add half a second to a script that is about to end anyway."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(_program))


def _call(executable: Compiled, leaves: list[Any]) -> Any:
    """JAX's arrays are moved to where the program wants them. It waits, so that a fault shows."""
    if any(isinstance(leaf, jax.Array) for leaf in leaves):
        places = zip(leaves, executable.input_shardings[0], strict=True)
        leaves = [leaf if at is None else jax.device_put(leaf, at) for leaf, at in places]
    answers = executable(*leaves)
    for leaf in jax.tree.leaves(answers):
        leaf.block_until_ready()
    return answers


def _on_host(arrays: Any) -> Any:
    """As `jax.device_get`, which on a CPU takes longer than a classical fit."""
    if placement.platform() != "cpu":
        return jax.device_get(arrays)
    return jax.tree.map(np.asarray, arrays)
