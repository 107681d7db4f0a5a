"""One piece of the work of `gpu.py`. It prints each of its rows as a line of JSON."""

import argparse
import contextlib
import fcntl
import json
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

N = 16
MOST_ROWS = 2**20
FEWEST_ON_A_GPU = 2**15  # Fewer leave most of it idle.
TIMES_THE_CPU = 32  # A GPU is given so many more rows.
COMPARED_ROWS = 64
EXACT = "exact mixture"
GRADIENTS = ["value", "uncertainty", "d_values", "d_uncertainties"]
CORRELATION = 0.3 ** np.abs(np.subtract.outer(range(N), range(N)))


class Work(NamedTuple):
    """`rate` is roughly the fits a second on two cores. It only sets the number of rows."""

    method: str
    rate: float
    options: dict[str, Any] = {}
    is_study: bool = False

    @property
    def precisions(self) -> list[str]:
        """A tolerance chooses for itself."""
        return ["double"] if "tolerance" in self.options else ["double", "single"]


LOOSE = {"tolerance": 1e-3}
WORK = {
    "reml": Work("reml", 1e6),
    "robust to 1e-3": Work("robust", 4e4, LOOSE),
    "gradients of reml": Work("reml", 5e5, {"outputs": GRADIENTS}),
    "study of reml": Work("reml", 1e6, is_study=True),
    "robust": Work("robust", 1e4),
    "exact mixture to 1e-3": Work("mixture", 5e3, LOOSE | {"exact": True}),
    "hierarchical": Work("hierarchical", 6e4),
    "subset_average": Work("subset_average", 6e4),
    "correlated reml": Work("reml", 1e5, {"correlation": CORRELATION}),
    "gradients of robust to 1e-3": Work("robust", 1e4, LOOSE | {"outputs": GRADIENTS}),
    "study of robust to 1e-3": Work("robust", 4e4, LOOSE, is_study=True),
    "weighted_mean": Work("weighted_mean", 1e7),
    "dersimonian_laird": Work("dersimonian_laird", 5e6),
    "fixed_effects_average to 1e-3": Work("fixed_effects_average", 4e4, LOOSE),
    "variance_model_average to 1e-3": Work("variance_model_average", 2e3, LOOSE),
    "student_t to 1e-3": Work("student_t", 2e3, LOOSE),
}


class Timer(NamedTuple):
    """No worker compiles or computes while another is timed. The locks are files in `folder`."""

    folder: Path

    @contextlib.contextmanager
    def turn(self, kind: int) -> Iterator[None]:
        with (self.folder / "turn").open("w") as lock:
            with (self.folder / "queue").open("w") as queue:
                fcntl.flock(queue, fcntl.LOCK_EX)
                fcntl.flock(lock, kind)
            yield

    def first(self, call: Callable[[], Any]) -> tuple[float, Any]:
        """The seconds of a call that compiles, and its answer."""
        with self.turn(fcntl.LOCK_SH):
            return _timed(call)

    def later(self, call: Callable[[], Any]) -> float:
        with self.turn(fcntl.LOCK_EX):
            return min(_timed(call)[0] for _ in range(2))


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    answer = call()
    return time.perf_counter() - start, answer


def calling(work: Work, rows: int, precision: str, arrays: str, device: Any) -> Callable[[], Any]:
    """A call on that device, which waits for its answer."""
    import jax
    from peers import usual_sets

    import jaxconsensus as jc

    options: dict[str, Any] = work.options | {"precision": precision}
    call: Callable[[], Any]
    if work.is_study:
        call = partial(jc.study, "additive", work.method, {"n": [N]}, replicates=rows, **options)
    else:
        x, u = usual_sets(rows, N)
        if arrays == "device":
            with jax.enable_x64(True):
                x, u = jax.device_put((x, u), device)
        call = partial(jc.fit_many, x, u, work.method, **options)

    def placed() -> Any:
        with jax.default_device(device):
            return jax.block_until_ready(call())

    return placed


def agreement(work: Work, found: Any, on_cpu: Any) -> dict[str, float]:
    """The largest difference on the rows that both have, and the number of fits that failed."""
    if work.is_study:
        gap = max(abs(found[name][0] - on_cpu[name][0]) for name in ("bias", "rmse", "width"))
        return {"difference_in_u": gap / on_cpu["rmse"][0], "failed": int(found["failed"][0])}
    count, unit = len(on_cpu.value), on_cpu.uncertainty
    pairs = [(found.value, on_cpu.value), (found.uncertainty, unit)]
    gaps = [np.abs(np.asarray(ours)[:count] - theirs) / unit for ours, theirs in pairs]
    # A derivative has no unit.
    gaps += [np.abs(np.asarray(found.details[k])[:count] - v) for k, v in on_cpu.details.items()]
    return {
        "difference_in_u": float(max(map(np.nanmax, gaps))),
        "failed": int(np.count_nonzero(np.asarray(found.status))),
    }


def measured(work: Work, timer: Timer, seconds: float, *, reload: bool) -> Iterator[dict[str, Any]]:
    """A row for each precision and kind of array, beside the CPU in double precision."""
    import jax

    device, cpu = jax.devices()[0], jax.devices("cpu")[0]
    rows = cpu_rows = min(max(int(work.rate * seconds), 8), MOST_ROWS)
    if device != cpu:
        rows = min(max(TIMES_THE_CPU * cpu_rows, FEWEST_ON_A_GPU), MOST_ROWS)
    note = f"{device.device_kind}, JAX {jax.__version__}"
    if reload:
        yield _reloaded(calling(work, rows, "double", "NumPy", device), timer) | {"rows": rows}
        return
    if work.is_study:  # Its table depends on the number of replicates.
        cpu_rows = rows = min(rows, 4 * cpu_rows)
    on_cpu = calling(work, cpu_rows, "double", "NumPy", cpu)
    _, right = timer.first(on_cpu)
    cpu_rate = cpu_rows / timer.later(on_cpu)
    for precision in work.precisions:
        for arrays in ["drawn"] if work.is_study else ["NumPy", "device"]:
            row: dict[str, Any] = {"precision": precision, "arrays": arrays, "rows": rows}
            try:
                call = calling(work, rows, precision, arrays, device)
                row["first_call_s"], found = timer.first(call)
                rate = rows / timer.later(call)
                row |= {
                    "per_second": rate,
                    "cpu_per_second": cpu_rate,
                    "times_cpu": rate / cpu_rate,
                }
                yield row | agreement(work, found, right) | {"note": note}
            except Exception as error:
                yield row | {"note": f"FAILED: {type(error).__name__}: {error}"[:300]}


def compared(method: str) -> Iterator[dict[str, Any]]:
    """A row for each precision, of how far the device's answers are from the CPU's."""
    import jax

    options = {"exact": True} if method == EXACT else {}
    work = Work("mixture" if method == EXACT else method, rate=0, options=options)
    right = calling(work, COMPARED_ROWS, "double", "NumPy", jax.devices("cpu")[0])()
    for precision in work.precisions:
        found = calling(work, COMPARED_ROWS, precision, "device", jax.devices()[0])()
        note = f"{np.count_nonzero(right.status)} failed on the CPU"
        row = {"precision": precision, "rows": COMPARED_ROWS, "note": note}
        yield row | agreement(work, found, right)


def _reloaded(call: Callable[[], Any], timer: Timer) -> dict[str, Any]:
    """A first call in a new process, whose programs are in the cache."""
    import jax

    events: list[str] = []

    def listen(event: str, duration_secs: float, **_: Any) -> None:
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    seconds, _ = timer.first(call)
    count = sum(name.endswith("backend_compile_duration") for name in events)
    note = f"reloaded from the cache, with {count} compilations"
    return {"precision": "double", "arrays": "NumPy", "first_call_s": seconds, "note": note}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work")
    parser.add_argument("--folder", type=Path, required=True)
    parser.add_argument("--seconds", type=float, required=True)
    parser.add_argument("--reload", action="store_true")
    parser.add_argument("--agreement", action="store_true")
    given = parser.parse_args()
    if given.agreement:
        found = compared(given.work)
    else:
        found = measured(WORK[given.work], Timer(given.folder), given.seconds, reload=given.reload)
    for each in found:
        print(json.dumps(each), flush=True)
