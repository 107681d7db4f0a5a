"""How long a new process takes, beside the latest release and an Rscript that fits with metafor."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from peers import CHECKOUT, LATEST, heading, in_turns, python_environment, ratio, unpacked_release

FILE = CHECKOUT / "data" / "newton_g_2019.csv"
SAMPLED = CHECKOUT / "data" / "planck_2012_toman.csv"  # The model that it calls for is sampled.
METAFOR = f"""suppressMessages(library(metafor)); d <- read.csv("{FILE}", comment.char = "#")
print(rma(d$value, sei = d$uncertainty))"""
OPENING = f"import jaxconsensus as jc; data = jc.read({str(FILE)!r})\n"
COUNTING = """import jax; events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
{}
print(sum(event.endswith("backend_compile_duration") for event in events))"""
SCRIPTS = {
    "fit": "print(jc.fit(data, 'hierarchical'))",
    "fit_many": "jc.fit_many([data.values] * 1000, data.uncertainties, 'reml')",
    "study": "print(jc.study('additive', 'reml'))",
}


def python(package: Path, cache: Path, *words: str, cold: bool = False) -> Callable[[], str]:
    """A run of Python with that copy of the package. A cold one starts from an empty cache."""
    environment = python_environment(package) | {"JAXCONSENSUS_CACHE": str(cache)}

    def work() -> str:
        if cold:
            shutil.rmtree(cache, ignore_errors=True)
        command = [sys.executable, "-P", *words]
        return subprocess.check_output(
            command, env=environment, text=True, stderr=subprocess.DEVNULL
        )

    return work


def rscript() -> bytes:
    return subprocess.check_output(["Rscript", "-e", METAFOR])


def beside_rivals(
    title: str, sides: list[tuple[Path, Path]], words: list[str], *, rounds: int, cold: bool = False
) -> tuple[float, float]:
    """Our time as a share of the release's, and as a multiple of R's."""
    works = [python(package, cache, *words, cold=cold) for package, cache in sides]
    ours, theirs, peer = (seconds for seconds, _ in in_turns([*works, rscript], rounds))
    print(f"{title}: {ours:.2f} s; {LATEST} {theirs:.2f} s; Rscript {peer:.2f} s", flush=True)
    return ours / theirs, ours / peer


if __name__ == "__main__":
    heading("New processes")
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    with tempfile.TemporaryDirectory() as folder, unpacked_release(LATEST) as release:
        sides = [(CHECKOUT, Path(folder, "ours")), (release, Path(folder, "theirs"))]
        for side in sides:  # An installed package has its bytecode.
            python(*side, "-c", "import jaxconsensus, optax, numpyro")()
        fit, compare = (["-m", "jaxconsensus", name, str(FILE)] for name in ("fit", "compare"))

        beside_rivals("First fit command", sides, fit, rounds=3, cold=True)
        beside_rivals("Later fit command", sides, fit, rounds=5)
        share, _ = beside_rivals("First compare command", sides, compare, rounds=3, cold=True)
        ratio("share of the release's time", share, most=0.7)
        beside_rivals("Later compare command", sides, compare, rounds=5)
        for file in (FILE, SAMPLED):
            script = ["-c", f"import jaxconsensus as jc; print(jc.compare(jc.read({str(file)!r})))"]
            title = f"compare script on {file.stem}"
            share, _ = beside_rivals(f"First {title}", sides, script, rounds=1, cold=True)
            ratio("share of the release's time", share, most=0.7)
            _, times_r = beside_rivals(f"Repeated {title}", sides, script, rounds=5)
            ratio("times Rscript", times_r, most=2.5)

        for name, code in SCRIPTS.items():
            script = ["-c", COUNTING.format(OPENING + code)]
            first, second = (int(python(*sides[0], *script)().split()[-1]) for _ in range(2))
            beside_rivals(f"Repeated {name} script", sides, script, rounds=3)
            print(f"  compilations: {first} on the first run, {second} on the second")
