"""All subsets beside metafor's gosh, gradients in bulk, and users' methods beside ours.

gosh fits a sample of the subsets, unless the argument is "all". That adds six minutes.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import stats
from peers import data_sets, heading, in_turns, ratio, rscript, timed

import jaxconsensus as jc

GRADIENT_ROWS = dict.fromkeys(jc.METHODS, 100_000) | {
    "student_t": 500,
    "hierarchical": 20_000,
    "fixed_effects_average": 2000,
    "variance_model_average": 100,
    "subset_average": 20_000,
    "mixture": 4,
    "weighted_median": 100,
    "robust": 2000,
}


def beside_gosh(count: int) -> None:
    data = jc.datasets.load("newton_g_2019")
    first, _ = timed(lambda: jc.all_subsets(data, "reml"))
    seconds, table = timed(lambda: jc.all_subsets(data, "reml"), repeats=9)
    unit = np.median(data.uncertainties)  # metafor's tolerances are absolute.
    out = rscript(
        f"""library(metafor)
        set.seed(1)
        fit <- rma(x[, 1], sei = u[, 1], method = "REML")
        seconds <- system.time(g <- gosh(fit, subsets = {count}, progbar = FALSE))[["elapsed"]]
        values <- ifelse(is.na(g$res$estimate), NaN, g$res$estimate)
        out <- c(seconds, g$incl %*% 2^(0:15), values)""",
        x=(data.values - data.values[0]) / unit,
        u=data.uncertainties / unit,
    )
    codes, values = out[1:].reshape(2, -1)
    ours, theirs = len(table["size"]) / seconds, len(codes) / out[0]
    print(f"65,535 subsets of G by REML: {seconds:.3f} s ({first:.1f} s with compilation)")
    print(f"  {ours:,.0f} subsets/s; gosh {theirs:,.0f} subsets/s on {len(codes):,}")
    ratio("times gosh", ours / theirs, least=1000)

    by_code = np.argsort(sum(table[f"has {label}"] << i for i, label in enumerate(data.labels)))
    rows = by_code[codes.astype(int) - 1]
    gaps = (
        np.abs(data.values[0] + unit * values - table["value"][rows]) / table["uncertainty"][rows]
    )
    apart = np.flatnonzero(gaps > 1e-3)
    print(f"  gosh failed in {np.sum(np.isnan(gaps))}, and is over 1e-3 u off in {len(apart)}")
    if len(apart) > 0.01 * len(gaps):  # A peer may stop at the lower of two maxima.
        raise SystemExit("all_subsets disagrees with gosh")


def bulk_gradients(method: str, rows: int, **options: Any) -> None:
    fitting = partial(jc.fit_many, *data_sets(rows, 16), method, **options)
    gradients = ["value", "d_values", "d_uncertainties"]
    works = [fitting, partial(fitting, outputs=["value"]), partial(fitting, outputs=gradients)]
    in_turns(works, rounds=1)
    usual, value, both = (seconds for seconds, _ in in_turns(works, rounds=11))
    name = " ".join([method, *options])
    ratio(f"{name} ({both / value:.1f} times its value alone)", both / usual, most=4)


def moments(x: Array, u: Array, mask: Array) -> tuple[Array, Array]:
    w = mask / u**2
    chi2 = jnp.sum(w * (x - jnp.sum(w * x) / jnp.sum(w)) ** 2)
    tau2 = jnp.maximum(0, (chi2 - jnp.sum(mask) + 1) / (jnp.sum(w) - jnp.sum(w**2) / jnp.sum(w)))
    w = mask / (u**2 + tau2)
    return jnp.sum(w * x) / jnp.sum(w), jnp.sum(w) ** -0.5


def a_users_study(rows: int = 2_000_000) -> None:
    study = partial(jc.study, "additive", grid={"n": [16]}, replicates=rows)
    works = [partial(study, "dersimonian_laird"), partial(study, moments)]
    (ours, table), (theirs, their_table) = in_turns(works, rounds=9)
    print(f"A study of DerSimonian-Laird: {rows / ours:,.0f} fits/s, a copy {rows / theirs:,.0f}")
    ratio("share of the built-in's rate", ours / theirs, least=0.5)
    if not np.isclose(table["rmse"][0], their_table["rmse"][0], rtol=1e-9):
        raise SystemExit("the copy disagrees with dersimonian_laird")


def trusted_or_doubted(residual: Array, u: Array) -> Array:
    q = (residual / u) ** 2 / 2
    return jnp.log((jnp.exp(-q) - jnp.expm1(-q) / (2 * q)) / (2 * u * jnp.sqrt(2 * jnp.pi)))


def gaussian(residual: Array, u: Array, tau: Array) -> Array:
    return stats.norm.logpdf(residual, scale=jnp.sqrt(u**2 + tau**2))


def a_density(density: Callable[..., Array], method: str, rows: int) -> None:
    fitting = partial(jc.fit_many, *data_sets(rows, 16))
    works = [partial(fitting, method), partial(fitting, jc.from_density(density))]
    (ours, fits), (theirs, rebuilt) = in_turns(works, rounds=5)
    gap = np.max(np.abs(fits.value - rebuilt.value) / fits.uncertainty)
    print(
        f"  {method}: {rows / theirs:,.0f} fits/s, {theirs / ours:.1f} times ours, {gap:.0g} u off"
    )


if __name__ == "__main__":
    heading("The research instrument")
    beside_gosh(2**16 - 1 if sys.argv[1:] == ["all"] else 3000)
    print("The value with its gradients at n = 16, in the time of a usual fit_many")
    for name, count in GRADIENT_ROWS.items():
        bulk_gradients(name, count)
    bulk_gradients("mixture", 200, exact=True)
    a_users_study()
    print("from_density at n = 16, and its time beside the built-in method's")
    a_density(trusted_or_doubted, "subset_average", 20_000)
    a_density(gaussian, "hierarchical", 100)
