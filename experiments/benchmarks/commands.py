"""Whole commands, from a cold cache and a warm one, beside an Rscript that fits with metafor."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from peers import heading, ratio, timed

FILE = Path(__file__).parents[2] / "data" / "newton_g_2019.csv"
METAFOR = f"""suppressMessages(library(metafor)); d <- read.csv("{FILE}", comment.char = "#")
print(rma(d$value, sei = d$uncertainty))"""


def seconds(command: list[str | Path], repeats: int = 1) -> float:
    return timed(partial(subprocess.run, command, check=True, capture_output=True), repeats)[0]


if __name__ == "__main__":
    heading("Commands")
    ours: list[str | Path] = [sys.executable, "-m", "jaxconsensus"]
    with tempfile.TemporaryDirectory() as folder:
        os.environ["JAXCONSENSUS_CACHE"] = folder
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
        for words, most in ((["fit"], 2), (["compare", "--no-sampling"], 2.5)):
            first = seconds([*ours, *words, FILE])
            again, peer = seconds([*ours, *words, FILE], 5), seconds(["Rscript", "-e", METAFOR], 5)
            print(
                f"{' '.join(words)}: {first:.1f} s at first, then {again:.2f} s; "
                f"Rscript {peer:.2f} s"
            )
            ratio("times Rscript", again / peer, most=most)
        (longer := Path(folder, "longer.csv")).write_text(
            FILE.read_text() + "A,6.674,0.001\nB,6.675,0.001\n"
        )
        print(f"  on a file with two more rows: {seconds([*ours, *words, longer]):.2f} s")
        first, again = (seconds([*ours, "compare", FILE]) for _ in range(2))
        print(f"compare with the mixture too: {first:.0f} s more at first, then {again:.1f} s")
