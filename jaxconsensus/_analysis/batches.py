"""A pure function over many rows: in blocks that fit the cache, on every core."""

import functools
import os
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxconsensus._analysis.compiled import Effort, run
from jaxconsensus._analysis.progress import progress

RowKernel = Callable[[Any, Any, Any], Any]

_BLOCKS_PER_CALL = 32
_ALIGNMENT = 64  # bytes
_ACCELERATOR_GAIN = 64  # An accelerator wants wide blocks; it has no small cache to stay in.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def for_this_device(block: int) -> int:
    return block if jax.default_backend() == "cpu" else block * _ACCELERATOR_GAIN


def _in_blocks(static: tuple[RowKernel, Hashable, int], arguments: tuple[Any, Any]) -> Any:
    (kernel, settings, block), (shared, rows) = static, arguments
    each = functools.partial(kernel, settings, shared)
    if block == 1:
        return jax.lax.map(each, jax.tree.map(lambda leaf: leaf[..., 0], rows))
    answers = jax.lax.map(jax.vmap(each, -1), rows)
    return jax.tree.map(lambda leaf: jax.lax.collapse(leaf, 0, 2), answers)


def _blocked(rows: np.ndarray, block: int) -> np.ndarray:
    """By block, with each block's rows on the last axis, so that vector instructions span them.

    The copy is aligned, which spares JAX another.
    """
    moved = np.moveaxis(rows.reshape(-1, block, *rows.shape[1:]), 1, -1)
    buffer = np.empty(rows.nbytes + _ALIGNMENT, np.uint8)
    aligned = np.ndarray(moved.shape, rows.dtype, buffer, -buffer.ctypes.data % _ALIGNMENT)
    aligned[...] = moved
    return aligned


def map_rows(kernel: RowKernel, settings: Hashable, shared: Any, rows: Any, block: int) -> Any:
    """`kernel(settings, shared, row)` for each row of a pytree of NumPy arrays.

    Calls have only a few shapes, whatever the number of rows, so they seldom compile.
    """
    count = len(jax.tree.leaves(rows)[0])
    block = min(for_this_device(block), max(32, 1 << (count - 1).bit_length()))
    size = block * (_BLOCKS_PER_CALL if count >= 2 * _BLOCKS_PER_CALL * block else 1)

    effort: Effort = "most" if size > block else "some"

    def chunk(first: int) -> Any:
        chosen: Any = slice(first, first + size)
        if first + size > count:
            chosen = np.minimum(np.arange(first, first + size), count - 1)
        some = jax.tree.map(lambda leaf: _blocked(leaf[chosen], block), rows)
        answers = run(_in_blocks, (kernel, settings, block), (shared, some), effort)
        advance(min(size, count - first))
        return answers

    with progress("fitting", count) as advance:
        pool = ThreadPoolExecutor(cores())
        try:
            chunks = list(pool.map(chunk, range(0, count, size)))
        finally:
            pool.shutdown(cancel_futures=True)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *chunks)
