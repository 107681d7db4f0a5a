"""A study's speed and memory, the cost of a gradient, and the accuracy of single precision."""

from functools import partial

import jax
import numpy as np
from peers import data_sets, heading, in_turns, ratio, with_peak_memory

import jaxconsensus as jc


def memory() -> None:
    code = "import jaxconsensus as jc; jc.study('additive', 'reml', {{'n': [16]}}, replicates={})"
    few, many = (with_peak_memory(code.format(count))[1] for count in (10**6, 10**7))
    print(
        f"REML at n = 16 peaks at {few:.0f} MB for 1 million replicates, "
        f"{many:.0f} MB for 10 million"
    )
    ratio("peak in GB", many / 1024, most=1.5)
    ratio("growth", many / few, most=1.1)


def speed(rows: int = 1_000_000) -> None:
    with jax.enable_x64(True):
        draw = jax.jit(jax.vmap(partial(jc.scenarios.additive, n=16)))
        x, u = jax.device_get(draw(jax.random.split(jax.random.key(0), rows)))
    studying = partial(jc.study, "additive", "reml", {"n": [16]}, replicates=rows)
    fitting = partial(jc.fit_many, x, u, "reml")
    study, bulk = (rows / seconds for seconds, _ in in_turns([studying, fitting], rounds=9))
    print(f"A study makes {study:,.0f} fits/s, and fit_many {bulk:,.0f}")
    ratio("share of fit_many's rate", study / bulk, least=0.5)


def gradient(method: str, rows: int) -> None:
    def value(x: jax.Array, u: jax.Array) -> jax.Array:
        return getattr(jc, method)(x, u).value

    with jax.enable_x64(True):
        data = jax.device_put(data_sets(rows, 100))
        works = []
        for function in (value, jax.grad(value, (0, 1))):
            for_each_row = jax.jit(partial(jax.lax.map, lambda row, f=function: f(*row)))
            works.append(partial(for_each_row, data))
        (fitting, _), (differentiating, _) = in_turns(works, rounds=15)
    ratio(f"{method}: a gradient in 200 inputs, in fits", differentiating / fitting, most=5)


def single_precision(method: str, rows: int) -> None:
    x, u = data_sets(rows, 16)
    x, u = 6.626e-34 + 1e-41 * x, 1e-41 * u
    double, single = jc.fit_many(x, u, method), jc.fit_many(x, u, method, precision="single")
    gaps = (
        np.abs([single.value - double.value, single.uncertainty - double.uncertainty])
        / double.uncertainty
    )
    print(
        f"  {method}: at most {np.nanmax(gaps):.1g} u; "
        f"{np.count_nonzero(single.status)} of {rows:,} flagged"
    )


if __name__ == "__main__":
    heading("Studies")
    memory()
    speed()
    print("Gradients at n = 100, where central differences cost 400 fits")
    for name, count in {"reml": 2000, "hierarchical": 100, "subset_average": 100}.items():
        gradient(name, count)
    print("Single against double precision, in value and uncertainty")
    for name, count in {
        "dersimonian_laird": 10**5,
        "reml": 10**5,
        "hierarchical": 1000,
        "subset_average": 1000,
    }.items():
        single_precision(name, count)
