"""The mixture's evidence beside the sampler's scan, `compare_models`, and optax's climbs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.scipy import stats
from peers import data_sets, heading, in_turns, ratio, timed

import jaxconsensus as jc

G = jc.datasets.load("newton_g_2019")


def over_the_number_of_shades() -> None:
    def of_count(k: jax.Array) -> tuple[jax.Array, jax.Array]:
        x, u = G.values, G.uncertainties
        return jc.models.mixture_log_evidence(x, u, k, max_shades=16, return_error=True)

    with jax.enable_x64(True):
        mapped = partial(jax.vmap(of_count), jnp.arange(1, 17))
        works: list[Callable[[], Any]] = [mapped, partial(jc.fit, G, "mixture", shades="auto")]
        (first, _), (first_scan, _) = in_turns(works, rounds=1)
        (ours, (found, errors)), (scan, fit) = in_turns(works, rounds=3)
    print(f"K = 1 to 16: {ours:.2f} s, or {first:.0f} s with compilation")
    print(f"  shades='auto': {scan:.1f} s, or {first_scan:.0f} s")
    ratio("times as fast", scan / ours, least=20)
    gaps = np.abs(np.array(found) - fit.looic["log_evidence"][1:])
    print(f"  errors up to {np.array(errors).max():.3f}; from the bridge, up to {gaps.max():.3f}")
    print(f"  K = 1, 2, 4, 8, 16: {np.array(found)[[0, 1, 3, 7, 15]].round(3)}")


def the_usual_models() -> None:
    first, _ = timed(lambda: jc.compare_models(G))
    later, _ = timed(lambda: jc.compare_models(G), repeats=3)
    print(f"compare_models on G: {later:.2f} s, or {first:.0f} s with compilation")


def gaussian(residual: jax.Array, u: jax.Array, tau: jax.Array) -> jax.Array:
    return stats.norm.logpdf(residual, scale=jnp.hypot(u, tau))


def climbs() -> None:
    own, lbfgs = jc.from_density(gaussian, inference="maximum_likelihood"), optax.lbfgs()
    for name, rows, method, options in (
        ("reml", 50_000, "reml", {"optimizer": lbfgs}),
        ("student_t", 64, "student_t", {"optimizer": lbfgs}),
        ("maximum_likelihood", 500, own, {}),
    ):
        fitting = partial(jc.fit_many, *data_sets(rows, 16))
        works = [partial(fitting, name), partial(fitting, method, **options)]  # type: ignore[arg-type]
        in_turns(works, rounds=1)
        (ours, usual), (theirs, fits) = in_turns(works, rounds=3)
        gap = np.nanmax(np.abs(fits.value - usual.value) / usual.uncertainty)
        print(
            f"{name} by L-BFGS{' from a density' * (method is own)}: {rows / theirs:,.0f} fits/s, "
            f"{theirs / ours:,.0f} times the usual time, {gap:.0g} u off, "
            f"{np.count_nonzero(fits.status)} flagged"
        )


if __name__ == "__main__":
    heading("Evidences and optimisers")
    over_the_number_of_shades()
    the_usual_models()
    climbs()
