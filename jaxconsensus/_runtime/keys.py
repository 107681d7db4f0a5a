"""The keys of compiled programs: equal only if the programs are.

A call into this package alone is keyed by its description and the package's source, so a later
process finds the program without tracing it. A user's function can read anything, so a call that
holds one has no description. It is traced, and keyed by the code that results.
"""

import contextlib
import functools
import hashlib
import os
import platform
import re
import subprocess
import sys
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.stages import Lowered
from jax.tree_util import PyTreeDef

from jaxconsensus._runtime import snapshot

_FORMAT = 3
_PACKAGE = __name__.partition(".")[0]
#: Their code is traced into our programs, or works out the constants in them.
_LIBRARIES = ("numpy", "scipy", "optax", "numpyro")
#: Each of JAX's settings is in the key, unless its name says that it only watches or stores.
_WATCHING = ("cache", "log", "traceback", "dump", "explain", "pprint", "disable_jit")


def _source_digest() -> str | None:
    """None if the package was installed without its source."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    try:
        for path in [Path(__file__).with_suffix(".py"), *sorted(root.rglob("*.py"))]:
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    except OSError:
        return None
    return digest.hexdigest()


# Read on import: the files may be upgraded under a process that goes on running the old code.
_SOURCE = _source_digest()


class _Indescribable(Exception):
    pass


def description(call: Hashable) -> str | None:
    """Words that fix a call's program in any process. None if it holds anything of a user's."""
    try:
        return None if _SOURCE is None else _SOURCE + _described(call)
    except _Indescribable:
        return None


def _described(item: Any) -> str:
    if item is None or type(item) in (bool, int, float, str) or isinstance(item, np.generic):
        return f"{type(item).__name__} {item!r}"
    if isinstance(item, np.dtype):
        return item.str
    if isinstance(item, tuple | list):
        return f"{type(item).__name__}({', '.join(map(_described, item))})"
    if isinstance(item, PyTreeDef):
        kind, contents = item.node_data() or (None, None)
        return _described((kind and kind.__name__, contents, item.children()))
    if _is_ours(item):
        return f"{item.__module__}.{item.__qualname__}"
    raise _Indescribable


def _is_ours(function: Any) -> bool:
    """Its name must lead back to it, as a lambda's does not, nor that of a user's wrapper."""
    module = str(getattr(function, "__module__", ""))
    if module.partition(".")[0] != _PACKAGE:
        return False
    found: Any = sys.modules.get(module)
    for name in getattr(function, "__qualname__", "?").split("."):
        found = getattr(found, name, None)
    return found is function


def code(lowered: Lowered, name: str) -> str | None:
    """All that a program computes. None if some of that cannot be seen, as in a Python callback."""
    text = lowered.as_text().replace(name, "program")
    # Newer versions of JAX leave large constants out of the text, and pass them in on each call.
    constants = getattr(getattr(lowered, "_lowering", None), "const_args", None)
    if constants is None or re.search(r"custom_call @\w*callback", text):
        return None
    return f"{text}{snapshot.digest(map(snapshot.as_numpy, constants))}{lowered.out_tree}"


def tracer() -> str:
    """Stands for the code that traces a user's function. Other code may trace it differently."""
    return f"jax {jax.__version__}, jaxconsensus {(_SOURCE or 'without source')[:16]}"


def key(program: str, compiler_options: dict[str, Any]) -> str:
    """The key of a program, given by its description or its code, in these surroundings."""
    settings = {
        name: value
        for name, value in jax.config.values.items()
        if not any(word in name for word in _WATCHING)
    }
    facts = _FORMAT, program, compiler_options, sorted(settings.items()), _surroundings()
    return hashlib.sha256(repr(facts).encode()).hexdigest()


@functools.cache
def _surroundings() -> tuple[Any, ...]:
    return (
        sys.version,
        jax.__version__,
        jaxlib.__version__,
        [_version(library) for library in _LIBRARIES],
        sorted(item for item in os.environ.items() if item[0].startswith("XLA_")),
        [(d.id, d.device_kind, d.client.platform_version) for d in jax.local_devices()],
        platform.system(),
        platform.machine(),
        _processor(),
    )


def _version(library: str) -> str | None:
    """Found without importing the library, which is slow."""
    from importlib import metadata

    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return getattr(__import__(library), "__version__", None)


def _processor() -> list[str]:
    """The model and its exact features, since the machines of a cluster share home folders."""
    wanted = ("vendor_id", "cpu family", "model", "flags", "features", "cpu part", "cpu\t", "isa")
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as file:
        first = list(iter(lambda: file.readline().strip(), ""))
        if found := [line for line in first if line.lower().startswith(wanted)]:
            return found
    with contextlib.suppress(OSError, subprocess.CalledProcessError):
        command = ["/usr/sbin/sysctl", "machdep.cpu.brand_string", "hw.optional"]  # on macOS
        return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).splitlines()
    return [platform.node(), platform.processor()]  # Unknown features: share with no other machine.
