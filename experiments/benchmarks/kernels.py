"""The kernels and loops that `fit` compiles for each method, beside release 35bdeff."""

import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from peers import CHECKOUT, RELEASE, heading, python_environment, unpacked_release

SCRIPT = """import os, sys, jaxconsensus as jc
data = jc.datasets.load("newton_g_2019")
for method in jc.METHODS:
    fit = jc.fit(data, method)
    print(method, *os.listdir(sys.argv[1]))
    fit.details
    print("details", *os.listdir(sys.argv[1]))"""


def counts(package: Path) -> list[tuple[str, int, int]]:
    """The kernels and loops that each step adds, read from the code that XLA writes out."""
    with tempfile.TemporaryDirectory() as folder:
        flags = {"XLA_FLAGS": f"--xla_dump_to={folder} --xla_dump_emitter_re=none"}
        environment = python_environment(package) | flags | {"JAXCONSENSUS_CACHE": ""}
        command = [sys.executable, "-P", "-c", SCRIPT, folder]
        lines = subprocess.check_output(command, env=environment, stderr=subprocess.DEVNULL)
        rows, seen = [], set[str]()
        for step, *names in map(str.split, lines.decode().splitlines()):
            new = [name for name in set(names) - seen if name.endswith("after_optimizations.txt")]
            seen.update(names)
            code = "".join(Path(folder, name).read_text() for name in new)
            kernels, loops = (len(re.findall(rf" {kind}\(", code)) for kind in ("fusion", "while"))
            rows.append((step, kernels, loops))
        return rows


if __name__ == "__main__":
    heading("Fused kernels (and loops)")
    with unpacked_release() as release, ThreadPoolExecutor() as pool:
        ours, theirs = pool.map(counts, (CHECKOUT, release))
    print(f"{'':24}{'headline':12}{'details':12}{RELEASE}")
    released = {row[0]: row for row in theirs}
    for fit, details in zip(ours[::2], ours[1::2], strict=True):
        steps = fit, details, released.get(fit[0], ("", 0, 0))
        print(f"{fit[0]:24}" + "".join(f"{f'{k} ({loops})':12}" for _, k, loops in steps))
