"""Running units of work here or on a Dask cluster. Each is yielded once, when it is finished."""

import concurrent.futures
import functools
import itertools
import threading
import uuid
from collections.abc import Iterator
from typing import Any, NamedTuple

from jaxconsensus._runtime import placement
from jaxconsensus._runtime.placement import Work
from jaxconsensus._studies.cell import Cell

_REMEMBERED = 256
_known: dict[str, Cell] = {}
_lock = threading.Lock()


class Unit(NamedTuple):
    cell: int
    start: int
    stop: int


def locally(cells: list[Cell], units: list[Unit]) -> Iterator[tuple[Unit, list[float]]]:
    threads = placement.plan(placement.here(), Work(rows=1, block=1)).at_once
    pool = concurrent.futures.ThreadPoolExecutor(threads)
    # Neighbouring units belong to different cells, so that the threads compile different code.
    units = sorted(units, key=lambda unit: (unit.cell // (4 * threads), unit.start, unit.cell))
    try:
        futures = {
            pool.submit(
                placement.in_this_setting(cells[unit.cell].sums), unit.start, unit.stop
            ): unit
            for unit in units
        }
        for future in concurrent.futures.as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _on_worker(token: str, cell: Cell, start: int, stop: int) -> list[float]:
    """Each task unpickles its own copy of a user's scenario. Keeping the first saves compiling.

    Cells that differ only in their numbers have one token.
    """
    with _lock:
        known = _known.setdefault(token, cell)
        for stale in list(itertools.islice(_known, max(0, len(_known) - _REMEMBERED))):
            del _known[stale]
    return cell._replace(design=known.design, job=known.job).sums(start, stop)


def on_cluster(
    client: Any, cells: list[Cell], units: list[Unit]
) -> Iterator[tuple[Unit, list[float]]]:
    """Dask runs again whatever a lost worker held."""
    from distributed import as_completed

    token = uuid.uuid4().hex
    programs = {(cell.design, cell.job): i for i, cell in enumerate(cells)}
    tasks = [
        functools.partial(_on_worker, f"{token}-{programs[cell.design, cell.job]}", cell)
        for cell in cells
    ]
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
