"""What the benchmarks share: timing, reporting, and the R programs that they are compared with."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

os.environ.setdefault("JAXCONSENSUS_CACHE", "")  # A first call is meant to include compilation.

CHECKOUT = Path(__file__).resolve().parents[2]
RELEASE, LATEST = "35bdeff", "94c10b8"

_SERVER = """import sys, numpy as np, jaxconsensus as jc
from peers import data_sets, usual_sets
g = jc.datasets.load("newton_g_2019")
r = 0.3 ** np.abs(np.subtract.outer(range(16), range(16)))
x, u = data_sets(100_000, 16)
for line in sys.stdin:
    exec(line)
    print(flush=True)"""
_MIXTURE = """model {
  mu ~ dnorm(0, 1e-6)
  for (k in 1:K) { tau[k] ~ dt(0, 1 / medians[k]^2, 1) T(0,) }
  for (i in 1:n) {
    %s
    x[i] ~ dnorm(mu, 1 / (u[i]^2 + tau[%s]^2))
  }
}"""
_MEMBERSHIPS = "p[i, 1:K] ~ ddirch(rep(1, K)); z[i] ~ dcat(p[i, 1:K])"


def data_sets(rows: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(0)
    u = np.exp(random.uniform(-1, 1, (rows, n)))
    return random.normal(0, np.hypot(u, 1)), u


def usual_sets(rows: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Uncertainties from 0.1 to 1, and effects of 0.5 t(3). Fewer rows are the first of more."""
    streams = np.random.default_rng(0).spawn(3)
    u = 10 ** streams[0].uniform(-1, 0, (rows, n))
    return u * streams[1].normal(size=u.shape) + 0.5 * streams[2].standard_t(3, u.shape), u


def in_turns(works: Sequence[Callable[[], Any]], rounds: int) -> list[tuple[float, Any]]:
    """Each work's median time in seconds, and its last answer.

    Rivals take turns, so that a machine's changing speed falls on both.
    """
    times, answers = np.empty((len(works), rounds)), [None] * len(works)
    for turn in range(rounds):
        for index, work in enumerate(works):
            start = time.perf_counter()
            answers[index] = jax.block_until_ready(work())
            times[index, turn] = time.perf_counter() - start
    return list(zip(np.median(times, axis=1).tolist(), answers, strict=True))


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time in seconds, and the last answer."""
    return in_turns([work], repeats)[0]


def ratio(what: str, value: float, *, least: float = 0, most: float = np.inf) -> None:
    target = f"at least {least:g}" if least else f"at most {most:g}"
    print(f"  {what}: {value:,.3g} ({target}: {'met' if least <= value <= most else 'MISSED'})")


def heading(title: str) -> None:
    print(f"{title}, on {jax.devices()[0].device_kind} with JAX {jax.__version__}", flush=True)


def memory_now() -> float:
    """In MB. Like the peak, it is read from Linux's /proc."""
    return float(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]) / 1024


def with_peak_memory(code: str, package: Path = CHECKOUT) -> tuple[str, float]:
    """What a new Python process prints, and its peak memory in MB."""
    peak = "\nprint([s.split()[1] for s in open('/proc/self/status') if 'VmHWM' in s][0])"
    command = [sys.executable, "-c", code + peak]
    output = subprocess.check_output(
        command, text=True, cwd=Path(__file__).parent, env=python_environment(package)
    ).splitlines()
    return "\n".join(output[:-1]), float(output[-1]) / 1024


@contextlib.contextmanager
def unpacked_release(commit: str = RELEASE) -> Iterator[Path]:
    """A temporary copy of a release, from git."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=CHECKOUT)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def python_environment(package: Path) -> dict[str, str]:
    """For a process that imports the package from that folder, and keeps its bytecode."""
    return os.environ | {"PYTHONPATH": str(package), "PYTHONDONTWRITEBYTECODE": ""}


def server(package: Path) -> subprocess.Popen[str]:
    """A process with that version of the package, which runs the lines that `execute` sends."""
    return subprocess.Popen(
        [sys.executable, "-c", _SERVER],
        cwd=Path(__file__).parent,
        env=python_environment(package),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    )


def execute(code: str, *processes: subprocess.Popen[str]) -> None:
    for process in processes:
        print(code, file=process.stdin, flush=True)
    for process in processes:
        if not (process.stdout and process.stdout.readline()):
            raise SystemExit(f"this failed: {code}")


def rscript(code: str, **arrays: np.ndarray) -> np.ndarray:
    """Run R with the arrays as matrices, and return the numbers that it leaves in `out`."""
    with tempfile.TemporaryDirectory() as folder:
        for name, array in arrays.items():
            np.savetxt(Path(folder, name), array)
            code = f"{name} <- as.matrix(read.table('{name}'))\n{code}"
        Path(folder, "run.R").write_text(f"{code}\nwriteBin(as.numeric(out), 'out')")
        subprocess.run(["Rscript", "run.R"], cwd=folder, check=True, capture_output=True)
        return np.fromfile(Path(folder, "out"))


def effective_size(draws: np.ndarray) -> float:
    """ArviZ's estimate, which judges both samplers."""
    from arviz_stats.base import array_stats

    return float(array_stats.ess(np.asarray(draws), method="mean"))


def jags(x: np.ndarray, u: np.ndarray, shades: int, draws: int) -> tuple[float, np.ndarray]:
    """The seconds that JAGS takes on the paper's mixture, burn-in included, and its draws of mu."""
    centre, scale = np.median(x), np.median(u)
    mad = 1.4826 * np.median(np.abs(x - centre)) / scale
    model = _MIXTURE % ((_MEMBERSHIPS, "z[i]") if shades > 1 else ("", "1"))
    out = rscript(
        f"""library(rjags)
        data <- list(x = x[, 1], u = u[, 1], medians = medians[, 1], n = nrow(x), K = {shades})
        seeds <- lapply(1:4, function(i) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = i))
        seconds <- system.time({{
          model <- jags.model(textConnection("{model}"), data, seeds, 4, 500, quiet = TRUE)
          mu <- coda.samples(model, "mu", {draws // 4}, progress.bar = "none")
        }})[["elapsed"]]
        out <- c(seconds, unlist(mu))""",
        x=(x - centre) / scale,
        u=u / scale,
        medians=np.linspace(1, mad, shades) if shades > 1 else np.array([mad]),
    )
    return out[0], centre + scale * out[1:].reshape(4, -1)
