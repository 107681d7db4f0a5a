"""The time to read a table of 100,000 results, in turns with the release, and how it grows."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import peers

ROWS = 100_000
RELEASE = "94c10b8"

#: By name, the headings, and a row from its number, its value and its uncertainty.
FORMS: dict[str, tuple[str, Callable[[int, float, float], str]]] = {
    "three columns": ("lab,value,u", lambda i, x, u: f"L{i},{x:.4f},{u:.4f}"),
    "with three more": (
        "lab,value,u,dof,year,method",
        lambda i, x, u: f"L{i},{x:.4f},{u:.4f},{4 + i % 20},{1990 + i % 30},m{i % 3}",
    ),
    "decimal commas": ("lab;value;u", lambda i, x, u: f"L{i};{x:.4f};{u:.4f}".replace(".", ",")),
    "10.512(34)": ("lab,value", lambda i, x, u: f"L{i},{x:.3f}({1000 * u:.0f})"),
}

_TIMER = """
import sys, time, jaxconsensus
read, start = jaxconsensus.read, time.perf_counter()
try:
    data = read(sys.argv[1])
    answer = data.values.sum(), data.uncertainties.sum()
except ValueError:
    answer = ()
print(time.perf_counter() - start, *answer)
"""


def write(path: Path, form: str, rows: int) -> Path:
    (x,), (u,) = peers.data_sets(rows=1, n=rows)
    headings, row = FORMS[form]
    path.write_text("\n".join([headings, *map(row, range(rows), 50 + x, u)]))
    return path


def reading_times(*jobs: tuple[Path, Path]) -> list[tuple[float, list[float]]]:
    """For each package and file, the median time within `read`, and the sums of what was read."""
    runs: list[list[list[float]]] = [[] for _ in jobs]
    for _ in range(3):
        for own, (package, path) in zip(runs, jobs, strict=True):
            command = [sys.executable, "-c", _TIMER, str(path)]
            environment = peers.python_environment(package)
            output = subprocess.check_output(command, env=environment, cwd=path.parent)
            own.append(list(map(float, output.split())))
    return [(float(np.median([run[0] for run in own])), own[0][1:]) for own in runs]


def main() -> None:
    peers.heading(f"Reading {ROWS:,} rows")
    with peers.unpacked_release(RELEASE) as release, tempfile.TemporaryDirectory() as folder:
        for form in FORMS:
            whole = write(Path(folder, "whole.csv"), form, ROWS)
            tenth = write(Path(folder, "tenth.csv"), form, ROWS // 10)
            (ours, sums), (theirs, their_sums), (short, _) = reading_times(
                (peers.CHECKOUT, whole), (release, whole), (peers.CHECKOUT, tenth)
            )
            assert sums and sums == their_sums
            print(f"{form}: {ours:.2f} s, against {theirs:.2f} s")
            peers.ratio(f"times the time of {RELEASE}", ours / theirs, most=1.3)
            peers.ratio("times the time of a tenth of the rows", ours / short, most=15)

        for rows in (ROWS + 1, 3 * ROWS):
            path = write(Path(folder, "long.csv"), "three columns", rows)
            (ours, sums), (theirs, _) = reading_times((peers.CHECKOUT, path), (release, path))
            assert not sums
            print(f"refusing {rows:,} rows: {ours:.2f} s, against {theirs:.2f} s")


if __name__ == "__main__":
    main()
