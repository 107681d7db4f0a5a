"""The exact Bayesian methods beside enumeration, bayesian_average and JAGS."""

import contextlib
import io
from functools import partial
from typing import Any

import bayesian_average
import numpy as np
from peers import data_sets, effective_size, heading, jags, ratio, timed, with_peak_memory

import jaxconsensus as jc

G = jc.datasets.load("newton_g_2019")


def per_fit(
    data: jc.Measurements, method: str, rows: int, **options: Any
) -> tuple[float, jc.Estimate]:
    """The seconds for each fit in a batch of copies."""
    work = partial(
        jc.fit_many, np.tile(data.values, (rows, 1)), data.uncertainties, method, **options
    )
    work()
    seconds, fits = timed(work, 3)
    return seconds / rows, fits


def one_fit(data: jc.Measurements, method: str, **options: Any) -> tuple[float, jc.Result]:
    """The seconds for a compiled fit with all its details."""

    def work() -> dict[str, Any]:
        return jc.fit(data, method, **options).details

    work()
    return timed(work, 5)[0], jc.fit(data, method, **options)


def beside_enumeration() -> None:
    x, u = data_sets(1, 20)
    data = jc.Measurements(x[0], u[0])
    jc.subsets(data, best=1)
    listing, table = timed(lambda: jc.subsets(data, best=1))
    alone, fit = one_fit(data, "subset_average")
    batched, _ = per_fit(data, "subset_average", 2048)
    print(
        f"subset_average at n = 20: {1e3 * alone:.2f} ms alone, {1e3 * batched:.2f} ms in a batch"
    )
    print(f"  enumerating its subsets takes {listing:.1f} s")
    ratio("times enumeration, alone", listing / alone, least=1000)
    ratio("times enumeration, in a batch", listing / batched, least=1000)
    total = table["log_evidence"][0] - np.log(table["probability"][0] * 2**20)
    np.testing.assert_allclose(fit.log_evidence, total, atol=1e-6)


def beside_bayesian_average() -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        theirs, (mode, width) = timed(
            lambda: bayesian_average.average(list(G.values), list(G.uncertainties), mode="cons")
        )
    mode, width = float(mode), float(width)
    alone, fit = one_fit(G, "subset_average", trust=0.0)
    batched, _ = per_fit(G, "subset_average", 2048, trust=0.0)
    print(f"Sivia's average of G: {1e3 * alone:.2f} ms alone, {1e3 * batched:.2f} ms in a batch")
    print(
        f"  bayesian_average takes {theirs:.2f} s; "
        f"the modes differ by {abs(fit.mode - mode) / width:.1g} u"
    )
    ratio("times bayesian_average, alone", theirs / alone, least=1000)
    ratio("times bayesian_average, in a batch", theirs / batched, least=1000)
    np.testing.assert_allclose(fit.mode, mode, atol=0.01 * width)


def beside_jags() -> None:
    _, pilot = jags(G.values, G.uncertainties, 1, 40_000)
    count = int(10_000 * pilot.size / effective_size(pilot))
    runs = [jags(G.values, G.uncertainties, 1, count) for _ in range(3)]
    theirs, draws = float(np.median([run[0] for run in runs])), runs[0][1]
    ours, fits = per_fit(G, "hierarchical", 8192, prior="half_cauchy")
    print(
        f"hierarchical: {1 / ours:,.0f} fits/s; "
        f"JAGS takes {theirs:.2f} s for {effective_size(draws):,.0f} effective draws"
    )
    ratio("answers in the time of that run", theirs / ours, least=1000)
    np.testing.assert_allclose(fits.value[0], draws.mean(), atol=0.04 * draws.std())
    mana = jc.datasets.load("planck_2012_mana")
    alone, _ = one_fit(mana, "variance_model_average")
    batched, _ = per_fit(mana, "variance_model_average", 16)
    print(f"variance_model_average at n = 17: {alone:.3f} s alone, {batched:.3f} s in a batch")
    ratio("share of that run's time, alone", alone / theirs, most=1)
    ratio("share of that run's time, in a batch", batched / theirs, most=1)


def growth(method: str) -> None:
    cells = []
    for n in (10, 100, 1000):
        seconds, peak = with_peak_memory(
            f"""import jaxconsensus as jc, peers
data = jc.Measurements(*(part[0] for part in peers.data_sets(1, {n})))
jc.fit(data, {method!r}).details
print(peers.timed(lambda: jc.fit(data, {method!r}).details)[0])"""
        )
        cells.append(f"n = {n:,}: {1e3 * float(seconds):,.0f} ms, {peak:,.0f} MB")
    print(f"{method}: {'; '.join(cells)}")
    ratio("peak in GB at n = 1,000", peak / 1024, most=2)


if __name__ == "__main__":
    heading("Exact Bayesian methods")
    beside_enumeration()
    beside_bayesian_average()
    beside_jags()
    for name in (
        "hierarchical",
        "subset_average",
        "fixed_effects_average",
        "variance_model_average",
    ):
        growth(name)
