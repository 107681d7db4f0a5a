"""A pure function over many rows, in the calls and blocks that `placement.plan` chooses."""

import functools
import math
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import PartitionSpec

from jaxconsensus._output.progress import progress
from jaxconsensus._runtime import placement
from jaxconsensus._runtime.compiled import footprint, run
from jaxconsensus._runtime.effort import FOR_FEW_ROWS, Effort
from jaxconsensus._runtime.placement import Plan, Work

RowKernel = Callable[[Any, Any, Any], Any]

_ALIGNMENT = 64  # bytes


def in_blocks(static: tuple[RowKernel, Hashable], arguments: tuple[Any, Any, Array]) -> Any:
    """The answers for the first `filled` blocks of the rows. The other blocks are never read.

    The rows' axes are the turn, the device, the row's own, and the place in the block.
    """
    (kernel, settings), (shared, rows, filled) = static, arguments
    room, devices, *_, block = jax.tree.leaves(rows)[0].shape

    def on_device(shared: Any, rows: Any, filled: Array) -> Any:
        each = functools.partial(kernel, settings, shared)

        @jax.jit
        def of_block(turn: Array) -> Any:
            some = jax.tree.map(lambda leaf: leaf[turn, 0], rows)
            if block > 1:
                return jax.tree.map(lambda leaf: leaf[None], jax.vmap(each, -1)(some))
            answer = each(jax.tree.map(lambda leaf: leaf[..., 0], some))
            return jax.tree.map(lambda leaf: leaf[None, None], answer)

        def store(turn: Array, answers: Any) -> Any:
            put = functools.partial(lax.dynamic_update_index_in_dim, index=turn, axis=0)
            return jax.tree.map(put, answers, of_block(turn))

        if room == 1:
            return jax.tree.map(lambda leaf: leaf[None], of_block(0 * filled))
        shapes = jax.eval_shape(of_block, filled)
        blank = jax.tree.map(lambda leaf: jnp.zeros((room, *leaf.shape), leaf.dtype), shapes)
        if devices > 1:
            filled = (
                filled + devices - 1 - lax.axis_index("devices").astype(filled.dtype)
            ) // devices
        return lax.fori_loop(0 * filled, filled, store, blank)

    if devices == 1:
        return on_device(shared, rows, filled)
    whole, split = PartitionSpec(), PartitionSpec(None, "devices")
    specs: dict[str, Any] = {"in_specs": (whole, split, whole), "out_specs": split}
    return jax.shard_map(on_device, mesh=placement.mesh(), check_vma=False, **specs)(*arguments)


def _blocked(rows: np.ndarray, first: int, plan: Plan, devices: int) -> np.ndarray:
    """One call's rows. Those of a block go last, so that vector instructions span them.

    The last row fills up its block, and a block for each device. The copy is aligned, which spares
    JAX another.
    """
    rows, block = rows[first : first + plan.size], plan.block
    buffer = np.empty(plan.room * devices * block * rows[:1].nbytes + _ALIGNMENT, np.uint8)
    shape = plan.room * devices, *rows.shape[1:], block
    blocks = np.ndarray(shape, rows.dtype, buffer, -buffer.ctypes.data % _ALIGNMENT)
    by_row, (whole, rest) = np.moveaxis(blocks, -1, 1), divmod(len(rows), block)
    by_row[:whole] = rows[: whole * block].reshape(whole, block, *rows.shape[1:])
    by_row[whole : max(whole + bool(rest), devices)] = rows[-1]
    if rest:
        by_row[whole, :rest] = rows[-rest:]
    return blocks.reshape(plan.room, devices, *shape[1:])


@functools.partial(jax.jit, static_argnums=(2, 3))
def _blocked_on_device(rows: Array, first: int, plan: Plan, devices: int) -> Array:
    indices = first + jnp.arange(plan.room * devices * plan.block).reshape(plan.room, devices, -1)
    return jnp.moveaxis(jnp.take(rows, indices, axis=0, mode="clip"), 2, -1)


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
    """`kernel(settings, shared, row)` for each row of a pytree of arrays, on all the devices.

    If any of the rows are in a JAX array, they and the answers stay off the host. `block` is the
    number that suits a CPU, and `effort` is spent only if the rows are many.
    """
    leaves, devices = jax.tree.leaves(rows), placement.here()
    count, on_host = len(leaves[0]), not any(isinstance(leaf, Array) for leaf in leaves)
    program: dict[str, Any] = {"about": about, "on_every_device": devices.count > 1}

    def arguments_of(first: int, plan: Plan) -> tuple[Any, Any, Any]:
        def blocked(leaf: Any) -> Any:
            arrange: Any = _blocked_on_device if isinstance(leaf, Array) else _blocked
            return arrange(leaf, first, plan, devices.count)

        filled = np.uint32(math.ceil(min(plan.size, count - first) / plan.block))
        with jax.enable_x64(True):
            return shared, jax.tree.map(blocked, rows), filled

    def footprint_of(block: int) -> int:
        arguments = arguments_of(0, Plan(block, room=1, size=devices.count * block, at_once=1))
        return footprint(
            in_blocks, (kernel, settings), arguments, effort=FOR_FEW_ROWS[effort], **program
        )

    work = Work(count, block, row_bytes=sum(leaf.nbytes for leaf in leaves) / count)
    plan = placement.measured_plan(devices, work, footprint_of)
    program["effort"] = effort if plan.is_long else FOR_FEW_ROWS[effort]

    def call(first: int) -> Any:
        length = min(plan.size, count - first)
        answers = run(
            in_blocks, (kernel, settings), arguments_of(first, plan), to_host=on_host, **program
        )
        advance(length)
        with jax.enable_x64(True):
            return jax.tree.map(lambda leaf: _rows_of(leaf, length), answers)

    with progress("fitting", count) as advance:
        pool = ThreadPoolExecutor(plan.at_once)
        try:
            parts = list(pool.map(placement.in_this_setting(call), range(0, count, plan.size)))
        finally:
            pool.shutdown(cancel_futures=True)
    with jax.enable_x64(True):
        join = np.concatenate if on_host else jnp.concatenate
        return jax.tree.map(lambda *pieces: join(pieces), *parts)


def _rows_of(blocks: Any, length: int) -> Any:
    return blocks.reshape(math.prod(blocks.shape[:3]), *blocks.shape[3:])[:length]
