"""Every quicker route on 10,000 hard sets, against the adaptive rule with twice its panels.

No row may be outside its tolerance without a flag.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import jax.numpy as jnp
import numpy as np
from jax.scipy import stats
from peers import heading, timed
from quadrature import hard_sets

import jaxconsensus as jc
from jaxconsensus._fitting import bulk
from jaxconsensus._runtime import compiled

USUAL = 1e-6
FINER = {"resolution": 2}
#: The method, its options, and those of the reference. Details too turn off every quicker route.
CASES: dict[str, tuple[Any, dict[str, Any], dict[str, Any]]] = {
    "robust": ("robust", {}, FINER),
    "subset_average": ("subset_average", {}, FINER),
    "fixed_effects_average": ("fixed_effects_average", {}, FINER),
    "exact_mixture": ("mixture", {"exact": True}, FINER),
    "variance_model_average": ("variance_model_average", {}, FINER),
    "student_t": ("student_t", {}, {}),
    "density": (jc.from_density(lambda r, u: stats.cauchy.logpdf(r, scale=u)), {}, FINER),
    "density_with_tau": (
        jc.from_density(lambda r, u, tau: stats.norm.logpdf(r, scale=jnp.hypot(u, tau))),
        {},
        FINER,
    ),
    "correlated_reml": ("reml", {"correlation": 0.9}, {"outputs": [*bulk.HEADLINE, "chi2"]}),
    "correlated_hierarchical": (
        "hierarchical",
        {"correlation": 0.9},
        {"outputs": [*bulk.HEADLINE, "integration_error"]},
    ),
}


def harder_sets(count: int, n: int) -> dict[str, np.ndarray]:
    """`hard_sets`, of which a fifth gain a narrow mode and another fifth lose some results.

    A narrow mode is one to four results that agree, and are 10 to 10,000 times as precise.
    """
    (x, u), random = hard_sets(count, n), np.random.default_rng(n + 1)
    kind, places = random.integers(5, size=(count, 1)), np.arange(n)
    is_narrow = (kind == 0) & (places < random.integers(1, 5, (count, 1)))
    fine = np.median(u, axis=1, keepdims=True) * 10 ** random.uniform(-4, -1, (count, 1))
    x = np.where(is_narrow, x[:, :1] + fine * random.normal(size=x.shape), x)
    ranks = random.permuted(np.tile(places, (count, 1)), axis=1)
    mask = (kind != 1) | (ranks < random.integers(5, n + 1, (count, 1)))
    return {"values": x, "uncertainties": np.where(is_narrow, fine, u), "mask": mask}


def errors(found: jc.Estimate, right: jc.Estimate, tolerance: float) -> np.ndarray:
    """Each row's worst, as a share of what the manual allows it."""
    ours, theirs = (np.array([e.value, e.uncertainty, *e.interval]) for e in (found, right))
    allowed = tolerance * right.uncertainty
    shares = np.max(np.abs(ours - theirs), axis=0) / allowed
    if right.tau is None:
        return shares
    allowed = np.maximum(allowed, max(10 * tolerance, 1e-3) * right.tau)
    return np.maximum(shares, np.abs(found.tau - right.tau) / allowed)


def watched(work: Callable[[], jc.Estimate]) -> tuple[jc.Estimate, int, float]:
    """The fits, how many took the usual route, and the seconds that were not spent compiling."""
    waits, obtain = [], compiled._Program._obtain

    def timed_obtain(*arguments: Any, **named: Any) -> None:
        waits.append(timed(partial(obtain, *arguments, **named))[0])

    with (
        mock.patch.object(compiled._Program, "_obtain", timed_obtain),
        mock.patch.object(bulk, "map_rows", wraps=bulk.map_rows) as passes,
    ):
        seconds, found = timed(work)
    jobs_and_rows = [call.args[1::2] for call in passes.call_args_list]
    usual = [len(rows["x"]) for job, rows in jobs_and_rows if not job.call.is_quicker_route]
    return found, max(usual, default=0), seconds - sum(waits)


def check(name: str, sets: dict[str, np.ndarray], tolerances: list[float]) -> int:
    """Prints a line for each tolerance, and returns the number of rows outside them."""
    method, options, of_reference = CASES[name]
    count, n = sets["mask"].shape
    if "correlation" in options:
        lags = np.abs(np.subtract.outer(range(n), range(n)))
        options, tolerances = {"correlation": options["correlation"] ** lags}, [USUAL]
    if name in ("student_t", "variance_model_average"):  # These have one route by default.
        tolerances = [tolerance for tolerance in tolerances if tolerance > USUAL]
    fitting = partial(jc.fit_many, **sets, method=method, **options)
    right, outside = fitting(**of_reference), 0
    for tolerance in tolerances:
        found, adaptive, seconds = watched(partial(fitting, tolerance=tolerance))
        shares = errors(found, right, tolerance)[(found.status == 0) & (right.status == 0)]
        outside += (missed := int(np.sum(shares > 1)))
        print(
            f"{name:24}{tolerance:>10g}{missed:>9}{np.max(shares):>8.2g}"
            f"{np.count_nonzero(found.status):>9}{adaptive / count:>10.1%}{count / seconds:>9,.0f}",
            flush=True,
        )
    return outside


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--sets", type=int, default=10_000)
    parser.add_argument("--results", type=int, default=16)
    parser.add_argument("--tolerances", type=float, nargs="+", default=[USUAL, 1e-4, 1e-3, 0.1])
    given = parser.parse_args()
    heading(f"{given.sets:,} hard sets of {given.results} results")
    print(f"{'':24} tolerance  outside   worst  flagged  adaptive   fits/s")
    sets = harder_sets(given.sets, given.results)
    if sum([check(name, sets, given.tolerances) for name in given.cases or CASES]):
        raise SystemExit("Some rows are outside their tolerance, and have no flag.")
