"""Every option of every method: its meaning, its range, and whether it fixes the compiled code."""

import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxconsensus._measurements.names import unknown


class Option(NamedTuple):
    """`valid` works on arrays, so one test serves a number now and a traced number later."""

    kind: type
    help: str
    requirement: str = ""
    valid: Callable[[Any], Any] = lambda _: True
    static: bool = False
    words: tuple[str, ...] = ()
    vector: bool = False
    length: bool = False  # Whether it is in the results' unit.


def _switch(text: str) -> Option:
    return Option(bool, text, "True or False", static=True)


def _choice(text: str, *words: str) -> Option:
    return Option(str, text, "one of " + ", ".join(words), static=True, words=words)


def _fraction(text: str) -> Option:
    return Option(float, text, "between 0 and 1", lambda p: (p > 0) & (p < 1))


def _length(text: str) -> Option:
    return Option(float, text, "positive and finite", lambda s: (s > 0) & (s < np.inf), length=True)


def _count(text: str, least: int) -> Option:
    return Option(int, text, f"a whole number, at least {least}", lambda n: n >= least, True)


OPTIONS = {
    "coverage": _fraction("probability of the interval"),
    "rule": _choice("how the factor is found", "moment", "ml", "critical", "codata"),
    "floor": _switch("keep the factor from falling below 1"),
    "alpha": _fraction("significance level of the critical rule"),
    "knapp_hartung": _switch("widen the uncertainty by Knapp and Hartung's rule"),
    "effect_dof": Option(
        float, "fix the effects' degrees of freedom", "at least 1", lambda dof: dof >= 1
    ),
    "weights": Option(
        float,
        "each result's weight in the pool",
        "finite and not negative",
        lambda w: True,  # Masked weights may be anything, so the method checks them.
        vector=True,
    ),
    "prior": _choice("prior on tau", "reference", "half_cauchy", "uniform"),
    "prior_scale": _length("median of the half-Cauchy prior on tau (default: mad)"),
    "effects": _choice("distribution of the laboratory effects", "gaussian", "laplace", "skew_t"),
    "unbiased": Option(
        int,
        "how many results are unbiased (default: n // 2 + 1)",
        "a whole number, at least 1",
        lambda k: (k >= 1) & (k % 1 == 0),
    ),
    "reference_scale": _length("u0, the unit of lambda (default: the median uncertainty)"),
    "trust": Option(
        float,
        "prior probability of trusting a result",
        "from 0 to 1",
        lambda p: (p >= 0) & (p <= 1),
    ),
    "prior_range": _length("prior range of a mean, for the test of one mean against many"),
    "resolution": _count("multiplies the number of quadrature panels", 1),
    "shades": _count("number of clusters, or auto", 0)._replace(words=("auto",)),
    "max_shades": _count("most clusters that shades=auto tries (default: n, up to 16)", 1),
    "prior_medians": _length("prior median of each shade")._replace(vector=True),
    "sigma_scale": _length("prior median of the true uncertainties (default: the median u)"),
    "chains": _count("number of Markov chains", 2),
    "draws": _count("draws kept from each chain", 20),
    "warmup": _count("transitions that tune each chain", 20),
    "target_accept": _fraction("the sampler's target acceptance rate"),
}


def check(name: str, value: Any) -> None:
    """Refuse an option's value, unless it is traced and so not yet known."""
    option = OPTIONS[name]
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return
    if isinstance(value, str):
        if value in option.words:
            return
        if option.kind is str:
            raise unknown(name, value, option.words)
        good = False
    elif option.kind is str:
        good = name == "prior" and callable(value)
    elif option.kind is bool:
        good = isinstance(value, bool | np.bool_)
    elif option.static:
        good = isinstance(value, numbers.Integral) and option.valid(value)
    else:
        array = np.asarray(value)
        good = array.dtype.kind in "iuf" and bool(np.all(option.valid(array)))
    if not good:
        raise ValueError(f"{name} must be {option.requirement}, not {value!r}")
