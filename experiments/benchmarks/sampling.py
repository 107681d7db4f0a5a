"""The mixture beside JAGS, on the G data: effective draws of mu for each second."""

import warnings

import numpy as np
from peers import effective_size, heading, jags, memory_now, ratio, timed

import jaxconsensus as jc

G = jc.datasets.load("newton_g_2019")


def two_shades() -> None:
    first, _ = timed(lambda: jc.fit(G, "mixture"))
    seconds, fit = timed(lambda: jc.fit(G, "mixture", seed=1), 3)
    theirs, draws = jags(G.values, G.uncertainties, 2, 40_000)
    size, their_rate = effective_size(fit.draws["mu"]), effective_size(draws) / theirs
    print(
        f"K = 2: {size / seconds:,.0f}/s, "
        f"or {size / first:,.0f}/s with compilation ({first:.0f} s); JAGS {their_rate:,.0f}/s"
    )
    ratio("times JAGS", size / seconds / their_rate, least=3)
    np.testing.assert_allclose(fit.value, draws.mean(), atol=0.06 * fit.uncertainty)


def scan() -> None:
    """Our time includes LOOIC and the evidences, which JAGS is not asked for."""
    first, _ = timed(lambda: jc.fit(G, "mixture", shades="auto"))
    seconds, fit = timed(lambda: jc.fit(G, "mixture", shades="auto", seed=1))
    sizes = fit.looic["effective_sample_size"][1:]
    runs = [jags(G.values, G.uncertainties, k, 8000) for k in range(1, 17)]
    theirs = sum(
        size * time / effective_size(draws) for size, (time, draws) in zip(sizes, runs, strict=True)
    )
    total = sizes.sum()
    print(
        f"K = 1 to 16: {total / seconds:,.0f}/s, "
        f"or {total / first:,.0f}/s with compilation ({first:.0f} s); "
        f"JAGS {total / theirs:,.0f}/s for as many draws at each K"
    )
    ratio("times JAGS", theirs / seconds, least=3)


def many_fits() -> None:
    sizes = []
    with warnings.catch_warnings(action="ignore", category=jc.SamplingWarning):  # Short runs.
        for seed in range(220):
            jc.fit(G, "mixture", seed=seed, draws=100, warmup=40, target_accept=0.97)
            sizes.append(memory_now())
    print(f"Memory after 20 fits is {sizes[19]:,.0f} MB, and after 200 more {sizes[-1]:,.0f} MB")
    ratio("growth", sizes[-1] / sizes[19], most=1.02)


def more_shades() -> None:
    """The answers that JAGS gives on a long run."""
    for shades, value, uncertainty in ((4, 6.67411, 0.00021), (8, 6.67414, 0.00019)):
        fit = jc.fit(G, "mixture", shades=shades)
        print(f"K = {shades}: {fit.concise}, against {jc.concise(value, uncertainty)}")
        errors = np.array([fit.monte_carlo_error, fit.monte_carlo_errors["uncertainty"]])
        gaps = np.abs([fit.value - value, fit.uncertainty - uncertainty])
        np.testing.assert_array_less(gaps, 5e-6 + 4 * errors)


if __name__ == "__main__":
    heading("The mixture")
    two_shades()
    scan()
    many_fits()
    more_shades()
