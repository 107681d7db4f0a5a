"""Compiled programs on disk, for the commands.

JAX's own persistent cache is looked up by the lowered program, so a later process still imports
optax and NumPyro, traces and lowers. This one is looked up by the call, and skips all of that.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled

from jaxconsensus._output.atomic import write_atomically

_FORMAT = 1
_folder: Path | None = None


def keep_programs_in(folder: Path) -> None:
    """Use the folder for the rest of this process. It holds code, so others may not write to it."""
    global _folder
    folder.mkdir(0o700, parents=True, exist_ok=True)
    facts = folder.stat()
    if os.name != "posix" or (facts.st_uid == os.getuid() and not facts.st_mode & 0o022):
        _folder = folder
    else:
        print(f"The cache is off, because others can write to {folder}.", file=sys.stderr)


def cached(identity: Hashable, build: Callable[[], Compiled]) -> Compiled:
    """The stored program with this identity, or else a new one. A damaged entry is built again."""
    if _folder is None:
        return build()
    path = _folder / _digest(_surroundings() + _portable(identity).encode()).hex()
    with contextlib.suppress(OSError, jax.errors.JaxRuntimeError):
        content = path.read_bytes()
        if content[:32] == _digest(content[32:]):
            return _loaded(content[32:])
    program = build()
    # Stored now, because a program that has sorted can no longer be. Failing is only slower.
    with contextlib.suppress(OSError, ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
        stored = pickle.dumps(serialize(program))
        write_atomically(path, _digest(stored) + stored)
    return program


def _loaded(stored: bytes) -> Compiled:
    if b"lapack" in stored:  # JAX binds LAPACK when it first lowers a call to it.
        jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2))
    code, inputs, outputs = pickle.loads(stored)
    return deserialize_and_load(code, inputs, outputs, execution_devices=jax.local_devices()[:1])


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


def _portable(item: Any) -> str:
    """A description that is the same in every process: functions go by name, not by address."""
    if isinstance(item, tuple):
        return f"({', '.join(map(_portable, item))})"
    return getattr(item, "__qualname__", None) or repr(item)


@functools.cache
def _surroundings() -> bytes:
    """What else a program depends on: this package's code, the compiler and the processor."""
    sources = b"".join(f.read_bytes() for f in sorted(Path(__file__).parents[1].rglob("*.py")))
    device = jax.local_devices()[0]
    facts = (
        _FORMAT,
        sys.version,
        jax.__version__,
        jaxlib.__version__,
        sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_"))),
        device.device_kind,
        device.client.platform_version,
        platform.machine(),
        np.show_config(mode="dicts")["SIMD Extensions"],
    )
    return _digest(sources + repr(facts).encode())
