"""Bulk fits, gradients and a study on a GPU, beside the same machine's CPU, within a set time.

It runs from a checkout, with no install and no network:

    python experiments/benchmarks/gpu.py --minutes 8 --output gpu.csv

The most important work comes first, and each row is written as soon as it is measured. Every
piece of work has a process of its own, so that one which fails or hangs does not stop the rest.
With no GPU, the CPU stands in for it. `--agreement` times nothing, and compares the answers of
every method on the two devices.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from gpu_work import EXACT, WORK

HERE = Path(__file__).resolve().parent
#: Each column's width on the screen.
COLUMNS = {
    "work": 34,
    "precision": 10,
    "arrays": 7,
    "rows": 10,
    "first_call_s": 13,
    "per_second": 13,
    "cpu_per_second": 15,
    "times_cpu": 10,
    "difference_in_u": 16,
    "failed": 7,
    "note": 0,
}
LONGEST = 240  # seconds for one piece of work
CORES_FOR_A_PROCESS, MOST_PROCESSES = 4, 4


class Table:
    """On the screen and in a CSV file, both of which are always up to date."""

    def __init__(self, path: Path) -> None:
        self.path, self.lock, self.failures = path, threading.Lock(), 0
        path.write_text("")
        self.add({name: name for name in COLUMNS})

    def add(self, row: dict[str, Any]) -> None:
        cells = [row.get(name, "") for name in COLUMNS]
        with self.lock, self.path.open("a", newline="", encoding="utf-8") as file:
            self.failures += str(row.get("note")).startswith("FAILED")
            csv.writer(file).writerow(cells)
            shown = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
            print("".join(map(str.ljust, shown, COLUMNS.values())).rstrip(), flush=True)


def rows_of(words: list[str], environment: dict[str, str], seconds: float) -> Iterator[dict]:
    """Those that a worker prints before it ends, fails or runs out of time."""
    command = [sys.executable, str(HERE / "gpu_work.py"), *words]
    with tempfile.TemporaryFile("w+") as errors:
        worker = subprocess.Popen(
            command, env=environment, stdout=subprocess.PIPE, stderr=errors, text=True
        )
        timer = threading.Timer(seconds, worker.kill)
        timer.start()
        with worker:
            yield from (json.loads(line) for line in worker.stdout or () if line.startswith("{"))
        is_late = timer.finished.is_set()
        timer.cancel()
        if is_late:
            yield {"note": f"out of time after {seconds:.0f} s"}
        elif worker.returncode:
            errors.seek(0)
            last = errors.read().strip().rpartition("\n")[2]
            yield {"note": f"FAILED with status {worker.returncode}: {last}"}


def every_method() -> list[str]:
    sys.path.insert(0, str(HERE.parents[1]))
    import jaxconsensus as jc

    return [EXACT, *jc.METHODS]


def measure(
    names: list[str], table: Table, *, minutes: float, seconds_each: float, timed: bool
) -> None:
    """Several workers compile at once, but they take turns to be timed."""
    deadline = time.monotonic() + 60 * minutes
    cores = os.cpu_count() or 1
    processes = min(max(cores // CORES_FOR_A_PROCESS, 1), MOST_PROCESSES) if timed else cores
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(processes) as pool:
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join([str(HERE.parents[1]), os.getenv("PYTHONPATH", "")]),
            "JAXCONSENSUS_CACHE": str(Path(folder, "cache")),
            "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
            "XLA_PYTHON_CLIENT_MEM_FRACTION": str(0.9 / processes),
        }

        def run(name: str, *more: str) -> None:
            if (left := min(deadline - time.monotonic(), LONGEST)) < 1:
                return table.add({"work": name, "note": "not begun: out of time"})
            words = [name, "--folder", folder, "--seconds", str(seconds_each), *more]
            for row in rows_of(words, environment, left):
                table.add({"work": name} | row)

        def run_and_reload(name: str) -> None:
            run(name)
            if name == names[0]:
                run(name, "--reload")

        list(pool.map(run_and_reload if timed else lambda name: run(name, "--agreement"), names))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("work", nargs="*", help=f"by default all, in this order: {', '.join(WORK)}")
    parser.add_argument("--minutes", type=float, default=8, help="the time limit of the whole run")
    parser.add_argument("--seconds", type=float, default=0.5, help="about the longest timed call")
    parser.add_argument("--output", type=Path, default=Path("gpu.csv"))
    parser.add_argument("--agreement", action="store_true", help="the work is then methods' names")
    given = parser.parse_args()
    found = Table(given.output)
    measure(
        given.work or (every_method() if given.agreement else list(WORK)),
        found,
        minutes=given.minutes,
        seconds_each=given.seconds,
        timed=not given.agreement,
    )
    sys.exit(found.failures > 0)
