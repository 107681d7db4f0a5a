"""Adjustments beside metafor, and the report on many measurands.

Name any of "trend", "large" and "report". By default all three run, in about ten minutes.
"""

import os
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from peers import data_sets, heading, ratio, rscript, timed, with_peak_memory

import jaxconsensus as jc

_REPORT = """import time, jaxconsensus as jc
measurands = jc.by_measurand({table!r}, "analyte")
start = time.perf_counter()
assert not measurands.report({page!r})
print(time.perf_counter() - start)"""


def trend() -> None:
    rows, for_metafor, years = 100_000, 500, np.linspace(-1, 1, 16)
    heading(f"A REML trend in {rows:,} data sets of 16 results")
    x, u = data_sets(rows, len(years))
    x, design = x + 0.5 * years, np.stack([np.ones_like(years), years], axis=1)
    first, _ = timed(lambda: jc.adjust_many(x, u, design, "reml"))
    seconds, fits = timed(lambda: jc.adjust_many(x, u, design, "reml"), repeats=5)
    out = rscript(
        """suppressMessages(library(metafor))
        slope <- function(i) tryCatch(
          rma(x[i, ], sei = u[i, ], mods = years, method = "REML")$beta[2], error = function(e) NA)
        seconds <- system.time(slopes <- sapply(1:nrow(x), slope))[["elapsed"]]
        out <- c(seconds, slopes)""",
        x=x[:for_metafor],
        u=u[:for_metafor],
        years=years,
    )
    ours, theirs = rows / seconds, for_metafor / out[0]
    gaps = np.abs(fits.values[:for_metafor, 1] - out[1:]) / fits.uncertainties[:for_metafor, 1]
    print(f"  {ours:,.0f} fits a second, after a first call of {first:.1f} s; metafor {theirs:.0f}")
    print(f"  failed: {np.count_nonzero(fits.status)}; in metafor {np.sum(np.isnan(gaps))}")
    ratio("times metafor's rate", ours / theirs, least=1000)
    ratio("largest gap between the slopes, in u", np.nanmax(gaps), most=1e-3)


def large() -> None:
    n, unknowns, random = 1000, 100, np.random.default_rng(0)
    heading(f"{n:,} correlated inputs and {unknowns} unknowns")
    design, u = random.normal(size=(n, unknowns)), np.exp(random.uniform(-1, 1, n))
    correlation = 0.6 ** np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    errors = u * (np.linalg.cholesky(correlation) @ random.normal(size=n))
    x = design @ random.normal(size=unknowns) + errors + random.normal(size=n)
    for dark, arguments in {None: 'method = "EE"', "reml": "random = ~ 1 | id"}.items():

        def ours(dark: Any = dark) -> jc.Adjustment:
            return jc.adjust(jc.Measurements(x, u, correlation=correlation), design, dark)

        (first, _), (later, fit) = timed(ours), timed(ours, repeats=3)
        out = rscript(
            f"""suppressMessages(library(metafor))
            id <- 1:nrow(x); dimnames(V) <- NULL
            seconds <- system.time(
              fit <- rma.mv(x[, 1], V, mods = A, intercept = FALSE, {arguments}))[["elapsed"]]
            out <- c(seconds, fit$beta)""",
            x=x,
            V=correlation * np.outer(u, u),
            A=design,
        )
        print(f"  dark={dark}: {later:.2f} s, or {first:.2f} s at first; rma.mv {out[0]:.2f} s")
        ratio("share of rma.mv's time", later / out[0], most=1)
        ratio("the same, with compilation", first / out[0], most=1)
        gaps = np.abs(fit.values - out[1:]) / fit.uncertainties
        ratio("largest gap between the unknowns, in u", np.max(gaps), most=1e-3)


def report() -> None:
    """Each report has a new process, which finds its compiled code in a cache.

    A measurand for which the Decision Tree picks a sampler costs more, whatever their number. So
    the hundred are first the ten over again, at other values, and then all different.
    """
    heading("The default report on measurands of 8 to 16 results")
    x, u = data_sets(100, 16)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["JAXCONSENSUS_CACHE"] = str(Path(folder, "cache"))
        table, page = Path(folder, "table.csv"), Path(folder, "page.html")

        def measured(what: str, data_set_numbers: Iterable[int]) -> tuple[float, float]:
            rows = (
                f"M{place},L{i},{100 + place + x[j, i]:.3f},{u[j, i]:.3f}\n"
                for place, j in enumerate(data_set_numbers)
                for i in range(8 + j % 9)
            )
            table.write_text("analyte,lab,value,u\n" + "".join(rows))
            printed, memory = with_peak_memory(_REPORT.format(table=str(table), page=str(page)))
            size = f"{memory:.0f} MB of memory, a page of {page.stat().st_size / 1e6:.1f} MB"
            print(f"  {what}: {float(printed):.1f} s, {size}", flush=True)
            return float(printed), memory

        measured("20, with compilation", range(20))
        few = measured("10", range(10))
        for what, numbers in {
            "100 like them": [*range(10)] * 10,
            "100 different": range(100),
        }.items():
            seconds, memory = measured(what, numbers)
            ratio("time over that of 10", seconds / few[0], most=15)
            ratio("peak memory over that of 10", memory / few[1], most=1.2)


if __name__ == "__main__":
    PARTS = {"trend": trend, "large": large, "report": report}
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
