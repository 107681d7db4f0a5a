"""A sweep and a forecast of G, beside `fit_many` on the same number of like data sets.

python experiments/benchmarks/planning.py [METHOD ...]
"""

import sys
from typing import Any

import numpy as np
from peers import heading, in_turns, ratio, timed, with_peak_memory

import jaxconsensus as jc

G = jc.datasets.load("newton_g_2019")
#: By method: its options, a sweep's cells and a forecast's draws.
CASES: dict[str, tuple[dict[str, Any], int, int]] = {
    "weighted_mean": ({}, 10**6, 10**6),
    "reml": ({}, 10**6, 10**6),
    "hierarchical": ({}, 10**6, 10**5),
    "subset_average": ({}, 10**5, 10**5),
    "robust": ({}, 10**5, 10**5),
    "mixture": ({"exact": True}, 10**4, 10**4),
}
SWEEP = """
import numpy as np, jaxconsensus as jc
axes = {{("value", "BIPM-14"): np.linspace(6.672, 6.677, {rows} // 1000)}}
axes["uncertainty", "JILA-10"] = np.geomspace(1e-4, 1e-2, 1000)
table = jc.sweep(jc.datasets.load("newton_g_2019"), "reml", axes)
print(sum(column.nbytes for column in table.values()) / 1e6)
"""


def report(what: str, rows: int, ours: Any, plain: Any) -> None:
    """Both compile first. Quick ones take more turns."""
    ours()
    rounds = 9 if timed(plain)[0] < 5 else 1
    (seconds, _), (plain_seconds, _) = in_turns([ours, plain], rounds=rounds)
    rates = f"{rows / seconds:,.0f} against {rows / plain_seconds:,.0f} fits a second"
    ratio(f"{what} of {rows:,}: {rates}", plain_seconds / seconds, least=0.7)


def sweep(method: str, options: dict[str, Any], cells: int) -> None:
    values, sizes = np.linspace(6.672, 6.677, cells // 1000), np.geomspace(1e-4, 1e-2, 1000)
    axes = {("value", "BIPM-14"): values, ("uncertainty", "JILA-10"): sizes}
    x, u = np.tile(G.values, (cells, 1)), np.tile(G.uncertainties, (cells, 1))
    x[:, G.index("BIPM-14")] = np.repeat(values, len(sizes))
    u[:, G.index("JILA-10")] = np.tile(sizes, len(values))
    report(
        "a sweep",
        cells,
        lambda: jc.sweep(G, method, axes, **options),
        lambda: jc.fit_many(x, u, method, **options),
    )


def forecast(method: str, options: dict[str, Any], draws: int) -> None:
    """`fit_many` is given its new results, and computes the same two outputs."""
    now, u = jc.fit(G, method, **options), np.append(G.uncertainties, 1e-4)
    spread = np.linalg.norm([now.uncertainty, now.tau or 0, u[-1]])
    new = np.random.default_rng(0).normal(now.value, spread, draws)
    x = np.column_stack([np.tile(G.values, (draws, 1)), new])
    report(
        "a forecast",
        draws,
        lambda: jc.forecast(G, method, uncertainty=u[-1], draws=draws, **options),
        lambda: jc.fit_many(x, u, method, outputs=("value", "uncertainty"), **options),
    )


def memory() -> None:
    heading("A sweep's memory")
    for rows in 10**6, 10**6, 10**7:  # The first run compiles.
        printed, peak = with_peak_memory(SWEEP.format(rows=rows))
        print(f"{rows:,} cells: a table of {float(printed):.0f} MB, and a peak of {peak:.0f} MB")


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        settings, in_a_sweep, in_a_forecast = CASES[name]
        heading(name)
        sweep(name, settings, in_a_sweep)
        forecast(name, settings, in_a_forecast)
    if not sys.argv[1:]:
        memory()
