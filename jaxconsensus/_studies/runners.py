"""Running units of work here or on a Dask cluster. Each is yielded once, when it is finished."""

import concurrent.futures
import functools
import itertools
import threading
import uuid
from collections.abc import Iterator
from typing import Any, NamedTuple

from jaxconsensus._runtime import placement, settings
from jaxconsensus._runtime.keys import tracer
from jaxconsensus._runtime.placement import Devices, Work
from jaxconsensus._runtime.snapshot import Snapshot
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
    pool = settings.Threads(threads)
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


def devices_of_workers(client: Any) -> Devices:
    """Those of the first worker that is free."""
    return client.submit(placement.here, pure=False).result()


def _on_worker(
    token: str, traced_by: str, theirs: dict[str, Any], cell: Cell, start: int, stop: int
) -> list[float]:
    """`theirs` are the client's settings of JAX, on which the random numbers depend."""
    with settings.applied(theirs):
        for name, value in settings.live().items():
            if theirs.get(name, value) != value:
                raise ValueError(
                    f"{name} is {theirs[name]} here but {value} on a worker, so the study would "
                    "draw other data there: set it alike on both"
                )
        return _first_copy(token, traced_by, cell).sums(start, stop)


def _first_copy(token: str, traced_by: str, cell: Cell) -> Cell:
    """Each task unpickles its own copy of a user's functions. Keeping the first saves compiling.

    Cells that differ only in their numbers have one token.
    """
    if token not in _known and traced_by == tracer():
        _require_same_functions(cell)
    with _lock:
        known = _known.setdefault(token, cell)
        for stale in list(itertools.islice(_known, max(0, len(_known) - _REMEMBERED))):
            del _known[stale]
    own, reference = cell.own._replace(job=known.own.job), cell.reference
    if reference and known.reference:
        reference = reference._replace(job=known.reference.job)
    return cell._replace(design=known.design, own=own, reference=reference)


def _require_same_functions(cell: Cell) -> None:
    """A worker imports a module's function afresh, without what the client has changed there."""
    design, parameters = cell.design, cell.inputs["parameters"]
    if isinstance(design.scenario, Snapshot):
        design = design._replace(scenario=design.scenario.function).as_it_is_now(parameters)
    own, *reference = (each.as_it_is_now(cell.results) for each in cell.contenders)
    here = cell._replace(design=design, own=own, reference=next(iter(reference), None)).functions()
    for part, fingerprints in cell.functions().items():
        if here[part] != fingerprints:
            raise ValueError(
                f"the {part} {cell.keys[part]!r} computes something else on a worker: pass what "
                "it reads from its module as an argument, or restart the workers"
            )


def on_cluster(
    client: Any, cells: list[Cell], units: list[Unit]
) -> Iterator[tuple[Unit, list[float]]]:
    """Dask runs again whatever a lost worker held."""
    from distributed import as_completed

    token, ours = uuid.uuid4().hex, settings.live()
    del ours["jax_default_device"]
    programs = [(cell.design, *(each.job for each in cell.contenders)) for cell in cells]
    numbers = {program: number for number, program in enumerate(programs)}
    tasks = [
        functools.partial(_on_worker, f"{token}-{numbers[program]}", tracer(), ours, cell)
        for cell, program in zip(cells, programs, strict=True)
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
