"""`fit_many` beside PyMARE and metafor, and `robust` beside REML, on the same data in one run."""

from functools import partial

import numpy as np
from peers import data_sets, heading, in_turns, ratio, rscript, timed
from pymare.estimators import DerSimonianLaird, VarianceBasedLikelihoodEstimator

import jaxconsensus as jc

ROWS, METAFOR_ROWS = 100_000, 300


def beside_peers(
    method: str, peer: DerSimonianLaird, metafor: str, least: float, rounds: int
) -> None:
    x, u = data_sets(ROWS, 16)
    first, _ = timed(lambda: jc.fit_many(x, u, method))
    y, v = x.T.copy(), (u**2).T.copy()
    works = [lambda: jc.fit_many(x, u, method), lambda: peer.fit(y=y, v=v, X=np.ones((16, 1)))]
    (ours, fits), (theirs, fitted) = in_turns(works, rounds)
    out = rscript(
        f"""library(metafor)
        fit <- function(i) coef(rma(x[i, ], sei = u[i, ], method = "{metafor}",
                                    control = list(threshold = 1e-9, stepadj = 0.5, maxiter = 999)))
        seconds <- system.time(values <- sapply(1:nrow(x), fit))[["elapsed"]]
        out <- c(seconds, values)""",
        x=x[:METAFOR_ROWS],
        u=u[:METAFOR_ROWS],
    )
    rates = ROWS / ours, ROWS / theirs, METAFOR_ROWS / out[0]
    print(f"{method}: {rates[0]:,.0f} fits/s ({first:.1f} s for the first call, which compiles)")
    print(f"  PyMARE {rates[1]:,.0f} fits/s, metafor {rates[2]:,.0f} fits/s")
    ratio("times PyMARE", rates[0] / rates[1], least=least)
    for name, values in (("PyMARE", fitted.params_["fe_params"][0]), ("metafor", out[1:])):
        gaps = np.abs(values - fits.value[: len(values)]) / fits.uncertainty[: len(values)]
        print(f"  {name} is at most {gaps.max():.1g} u off; over 1e-4 u in {sum(gaps > 1e-4)} sets")
        if not np.mean(gaps < 1e-4) > 0.99:  # A peer may stop at the lower of two maxima.
            raise SystemExit(f"{method} disagrees with {name}")


def robust_beside_reml(rows: int = 4096) -> None:
    x, u = data_sets(10 * ROWS, 16)
    works = [lambda: jc.fit_many(x, u, "reml"), lambda: jc.fit_many(x[:rows], u[:rows], "robust")]
    in_turns(works, rounds=1)  # compiles
    (reml, _), (robust, _) = in_turns(works, rounds=9)
    print(f"robust: {rows / robust:,.0f} fits/s, REML {len(x) / reml:,.0f}")
    ratio("cost in REML fits", robust / rows / (reml / len(x)), most=650)


def cost_per_result(method: str) -> None:
    costs = []
    for n in (10, 100, 1_000, 10_000):
        work = partial(jc.fit_many, *data_sets(2_000_000 // n, n), method)
        work()
        costs.append(f"{timed(work, 3)[0] / 2e6 * 1e9:.0f} ns at n = {n:,}")
    print(f"{method}, time for each result: {', '.join(costs)}")


if __name__ == "__main__":
    heading(f"{ROWS:,} data sets of 16 results")
    beside_peers("reml", VarianceBasedLikelihoodEstimator(method="reml"), "REML", 12, rounds=5)
    beside_peers("dersimonian_laird", DerSimonianLaird(), "DL", 4, rounds=41)
    robust_beside_reml()
    cost_per_result("reml")
