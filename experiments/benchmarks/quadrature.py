"""The quadrature methods on hard data sets, and on 1,000 results beside release 35bdeff.

The argument `flags` or `large` chooses one of the two parts.
"""

import sys
from functools import partial
from typing import Any

import numpy as np
from peers import (
    CHECKOUT,
    RELEASE,
    execute,
    heading,
    in_turns,
    ratio,
    server,
    unpacked_release,
    with_peak_memory,
)

import jaxconsensus as jc

SIZES, SETS = (3, 5, 8, 12, 16), 2000
VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "hierarchical": ("hierarchical", {}),
    "hierarchical, half-Cauchy": ("hierarchical", {"prior": "half_cauchy"}),
    "subset_average": ("subset_average", {}),
    "fixed_effects_average": ("fixed_effects_average", {}),
    "student_t": ("student_t", {}),
    "variance_model_average": ("variance_model_average", {}),
    "exact mixture, K = 1": ("mixture", {"exact": True, "shades": 1}),
    "exact mixture, K = 2": ("mixture", {"exact": True}),
}
_ROUNDS = {"hierarchical": 501, "subset_average": 501, "fixed_effects_average": 15}
_LARGE_DATA = (
    "import jaxconsensus as jc, peers; "
    "data = jc.Measurements(*(part[0] for part in peers.data_sets(1, 1000)))"
)
_LARGE_FIT = "jc.fit(data, {!r}, **{}).details"


def hard_sets(count: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Uncertainties that differ up to 1,000-fold, with any dark uncertainty.

    A third of the sets have two camps, and a third have outliers, from 3 to 3,000 u away.
    """
    random = np.random.default_rng(n)
    u = 10 ** (random.uniform(0, 1, (count, n)) * random.choice([0.3, 1.5, 3], (count, 1)))
    x = random.normal(0, np.hypot(u, random.choice([0, 1, 10], (count, 1))))
    gap = np.median(u, axis=1, keepdims=True) * 10 ** random.uniform(0.5, 3.5, (count, 1))
    camps = np.arange(n) < n // 2
    outliers = (random.random((count, n)) < 0.15) * random.normal(size=(count, n))
    return x + gap * np.choose(random.integers(3, size=(count, 1)), [0, camps, outliers]), u


def flags() -> None:
    heading(f"Flags left in {len(SIZES) * SETS:,} hard sets")
    for label, (method, options) in (VARIANTS | {"robust": ("robust", {})}).items():
        status = np.concatenate(
            [jc.fit_many(*hard_sets(SETS, n), method, **options).status for n in SIZES]
        )
        # An infinite variance is a fact about the posterior, and no failure.
        failures = status & ~int(jc.Status.INFINITE_VARIANCE)
        ratio(label, int(np.count_nonzero(failures)), most=0)
        sys.stdout.flush()


def large() -> None:
    heading(f"One fit of 1,000 results with its details, and that of {RELEASE}")
    with unpacked_release() as release, server(CHECKOUT) as ours, server(release) as theirs:
        execute(_LARGE_DATA, ours, theirs)
        for label, (method, options) in VARIANTS.items():
            sampled = {name: value for name, value in options.items() if name != "exact"}
            our_fit, their_fit = (_LARGE_FIT.format(method, given) for given in (options, sampled))
            works = [partial(execute, our_fit, ours), partial(execute, their_fit, theirs)]
            in_turns(works, rounds=1)  # compiles
            (now, _), (then, _) = in_turns(works, rounds=_ROUNDS.get(method, 3))
            _, peak = with_peak_memory(f"{_LARGE_DATA}; {our_fit}")
            _, their_peak = with_peak_memory(f"{_LARGE_DATA}; {their_fit}", release)
            print(f"{label}: {now:.3g} s, {peak:.0f} MB; and {then:.3g} s, {their_peak:.0f} MB")
            ratio("share of the time", now / then, most=1)
            ratio("share of the peak memory", peak / their_peak, most=1)
            sys.stdout.flush()


if __name__ == "__main__":
    for part in sys.argv[1:] or ["flags", "large"]:
        {"flags": flags, "large": large}[part]()
