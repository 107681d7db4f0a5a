"""Running units of work here or on a Dask cluster. Each is yielded once, when it is finished."""

import concurrent.futures
import functools
import itertools
import threading
import uuid
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax

from jaxconsensus._runtime.batches import cores
from jaxconsensus._studies.plan import Cell

_REMEMBERED = 256
_known: dict[str, Cell] = {}
_lock = threading.Lock()


class Unit(NamedTuple):
    cell: int
    start: int
    stop: int


def locally(cells: list[Cell], units: list[Unit]) -> Iterator[tuple[Unit, list[float]]]:
    """A single CPU device is kept busy by a thread for each core."""
    threads = cores() if jax.default_backend() == "cpu" and jax.local_device_count() == 1 else 1
    pool = concurrent.futures.ThreadPoolExecutor(threads)
    # Neighbouring units belong to different cells, so that the threads compile different code.
    units = sorted(units, key=lambda unit: (unit.cell // (4 * threads), unit.start, unit.cell))
    try:
        futures = {
            pool.submit(cells[unit.cell].sums, unit.start, unit.stop): unit for unit in units
        }
        for future in concurrent.futures.as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _on_worker(token: str, cell: Cell, start: int, stop: int) -> list[float]:
    """Each task unpickles its own copy of a user's scenario. Keeping the first saves compiling."""
    with _lock:
        known = _known.setdefault(token, cell)
        for stale in list(itertools.islice(_known, max(0, len(_known) - _REMEMBERED))):
            del _known[stale]
    return known.sums(start, stop)


def on_cluster(
    client: Any, cells: list[Cell], units: list[Unit]
) -> Iterator[tuple[Unit, list[float]]]:
    """Dask runs again whatever a lost worker held."""
    from distributed import as_completed

    token = uuid.uuid4().hex
    tasks = [functools.partial(_on_worker, f"{token}-{i}", cell) for i, cell in enumerate(cells)]
    futures = {
        client.submit(tasks[cell], start, stop, key=f"study-{token}-{cell}-{start}"): Unit(
            cell, start, stop
        )
        for cell, start, stop in units
    }
    try:
        for future in as_completed(list(futures), loop=client.loop):
            yield futures[future], future.result()
    finally:
        client.cancel(list(futures))
