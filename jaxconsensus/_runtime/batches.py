"""A pure function over many rows: in blocks that fit the cache, on every core."""

import functools
import math
import os
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxconsensus._output.progress import progress
from jaxconsensus._runtime.compiled import run
from jaxconsensus._runtime.effort import FOR_FEW_ROWS, Effort

RowKernel = Callable[[Any, Any, Any], Any]

_BLOCKS_PER_CALL = (1, 16, 256)  # A call costs as much as several blocks of a quick method.
_ALIGNMENT = 64  # bytes
_ACCELERATOR_GAIN = 64  # An accelerator wants wide blocks; it has no small cache to stay in.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def for_this_device(block: int) -> int:
    return block if jax.default_backend() == "cpu" else block * _ACCELERATOR_GAIN


def _in_blocks(static: tuple[RowKernel, Hashable, int], arguments: tuple[Any, Any, Any]) -> Any:
    """The answers for the first `filled` blocks of the rows. The other blocks are never read."""
    (kernel, settings, block), (shared, rows, filled) = static, arguments
    each = functools.partial(kernel, settings, shared)

    @jax.jit
    def of_block(index: jax.Array) -> Any:
        some = jax.tree.map(lambda leaf: leaf[index], rows)
        if block > 1:
            return jax.vmap(each, -1)(some)
        answer = each(jax.tree.map(lambda leaf: leaf[..., 0], some))
        return jax.tree.map(lambda leaf: leaf[None], answer)

    def store(index: jax.Array, answers: Any) -> Any:
        put = functools.partial(jax.lax.dynamic_update_index_in_dim, index=index, axis=0)
        return jax.tree.map(put, answers, of_block(index))

    room = len(jax.tree.leaves(rows)[0])
    blank = jax.tree.map(
        lambda leaf: jnp.zeros((room, *leaf.shape), leaf.dtype), jax.eval_shape(of_block, filled)
    )
    answers = jax.lax.fori_loop(0 * filled, filled, store, blank)
    return jax.tree.map(lambda leaf: jax.lax.collapse(leaf, 0, 2), answers)


def _blocked(rows: np.ndarray, block: int, room: int) -> np.ndarray:
    """By block, with each block's rows on the last axis, so that vector instructions span them.

    The last row fills up its block. The copy is aligned, which spares JAX another.
    """
    buffer = np.empty(room * block * rows[:1].nbytes + _ALIGNMENT, np.uint8)
    shape = room, *rows.shape[1:], block
    blocks = np.ndarray(shape, rows.dtype, buffer, -buffer.ctypes.data % _ALIGNMENT)
    by_row, (whole, rest) = np.moveaxis(blocks, -1, 1), divmod(len(rows), block)
    by_row[:whole] = rows[: whole * block].reshape(whole, block, *rows.shape[1:])
    if rest:
        by_row[whole, :rest], by_row[whole, rest:] = rows[-rest:], rows[-1]
    return blocks


def map_rows(
    kernel: RowKernel,
    settings: Hashable,
    shared: Any,
    rows: Any,
    *,
    block: int,
    about: str,
    effort: Effort = "most",
) -> Any:
    """`kernel(settings, shared, row)` for each row of a pytree of NumPy arrays.

    Calls have only a few shapes, whatever the number of rows, so they seldom compile. `effort` is
    spent only if the rows are many.
    """
    count = len(jax.tree.leaves(rows)[0])
    block = min(for_this_device(block), max(32, 1 << (count - 1).bit_length()))
    room = max(size for size in _BLOCKS_PER_CALL if size // 2 * block < count)
    effort = effort if room == _BLOCKS_PER_CALL[-1] else FOR_FEW_ROWS[effort]
    calls = cores() * math.ceil(count / (cores() * room * block))  # as many for each core
    size = block * math.ceil(count / (calls * block))

    def chunk(first: int) -> Any:
        length = min(size, count - first)
        some = jax.tree.map(lambda leaf: _blocked(leaf[first : first + size], block, room), rows)
        arguments = shared, some, np.uint32(math.ceil(length / block))
        answers = run(_in_blocks, (kernel, settings, block), arguments, about=about, effort=effort)
        advance(length)
        return jax.tree.map(lambda leaf: leaf[:length], answers)

    with progress("fitting", count) as advance:
        pool = ThreadPoolExecutor(cores())
        try:
            chunks = list(pool.map(chunk, range(0, count, size)))
        finally:
            pool.shutdown(cancel_futures=True)
    return jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)
