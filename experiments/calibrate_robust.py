"""Fit the four constants of `robust` with optax, by the derivatives of its posterior.

The loss is the interval score on the fitted half of the histories, plus that on `jc.scenarios`.
Their sizes, uncertainties and faults are drawn at random, so no cell of the method study is fitted.
Penalties hold the coverage, the error and the width to the limits below.
"""

import argparse
from typing import Any, NamedTuple

import histories
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

import jaxconsensus as jc

NAMES = "outlier_share", "outlier_width", "dark_ratio", "widening"
START = 0.1, 3.0, 1.0, 1.0
LEAST_COVERAGE = 0.94  # in each scenario, with few results and with many
MOST_RMSE = 1.05  # likewise, over REML's
MOST_WIDTH = 0.82  # the median on the histories, over that of `hierarchical`
#: The fewest and the most results, and how many sets each scenario gives.
SIZES = (3, 6, 1500), (7, 24, 300)
SCENARIOS = 6


class Cases(NamedTuple):
    """Sets whose target is 0, a row each."""

    x: Any
    u: Any
    mask: Any
    target_uncertainty: Any

    def fit(self, method: Any, **options: Any) -> jc.Estimate:
        fits = jc.fit_many(self.x, self.u, method, mask=self.mask, **options)
        assert not np.any(np.isnan(fits.value)), "a fit failed"
        return fits


def from_history() -> Cases:
    fitted, _ = histories.halves(histories.load())
    return Cases(*histories.padded(fitted), np.array([h.target_uncertainty for h in fitted]))


def simulated(fewest: int, most: int, count: int) -> Cases:
    """The scenarios follow one another, with `count` rows each."""

    def one(key: Array, scenario: Array) -> tuple[Array, Array, Array]:
        keys = iter(jax.random.split(key, 16))

        def between(least: float, greatest: float) -> Array:
            return least * (greatest / least) ** jax.random.uniform(next(keys))

        u = between(1, 30) ** jax.random.uniform(next(keys), (most,), minval=-0.5, maxval=0.5)
        key = next(keys)
        drawn = [
            jc.scenarios.consistent(key, u=u),
            jc.scenarios.multiplicative(key, factor=between(1.3, 4), u=u),
            jc.scenarios.additive(key, tau=between(0.7, 6), u=u),
            jc.scenarios.heavy_tailed(key, tau=between(0.5, 4), dof=between(2, 8), u=u),
            jc.scenarios.outliers(key, share=between(0.03, 0.25), size=between(3, 30), u=u),
            jc.scenarios.shades(key, light=between(0.1, 1), dark=between(2, 10), u=u),
        ]
        x = jnp.stack([x for x, _ in drawn])[scenario]
        return x, u, jnp.arange(most) < jnp.floor(between(fewest, most + 1))

    keys = jax.random.split(jax.random.key(most), SCENARIOS * count)
    x, u, mask = map(np.asarray, jax.vmap(one)(keys, jnp.repeat(jnp.arange(SCENARIOS), count)))
    return Cases(x, u, mask, np.zeros(len(x)))


@jc.declare(options={"logs": jc.Option(float, vector=True)})
def with_slopes(x: Array, u: Array, mask: Array, *, logs: Array) -> jc.Estimate:
    """`robust`, and the derivatives of its value and interval by the constants' logarithms."""

    def answers(logs: Array) -> tuple[Array, jc.Estimate]:
        fit = jc.robust(x, u, mask, **dict(zip(NAMES, jnp.exp(logs), strict=True)))
        return jnp.stack([fit.value, *fit.interval]), fit

    slopes, fit = jax.jacfwd(answers, has_aux=True)(logs)
    return fit._replace(details={"slopes": slopes}, posterior=None)


class Source:
    """Some cases, with the rivals' answers to them."""

    def __init__(self, cases: Cases) -> None:
        self.cases = cases
        self.unit = cases.fit("birge").uncertainty  # A score's unit must not depend on the target.
        self.reml_value = cases.fit("reml").value

    def answers(self, logs: Array) -> Array:
        """The value and the ends, by row. Their derivatives are those that the bulk fit gives."""
        here = np.asarray(jax.lax.stop_gradient(logs))
        fits = self.cases.fit(with_slopes, logs=here, outputs=["value", "interval", "slopes"])
        return np.stack([fits.value, *fits.interval]) + (fits.details["slopes"] @ (logs - here)).T

    def score(self, answers: Array) -> Array:
        ends = histories.with_target_uncertainty(*answers, self.cases.target_uncertainty, 0.95)
        return jnp.mean(histories.interval_score(*ends, 0.95) / self.unit)

    def by_scenario(self, answers: Array) -> tuple[Array, Array]:
        """The coverage, smoothed so that it has a slope, and the RMSE over REML's."""
        value, lower, upper = answers.reshape(3, SCENARIOS, -1)
        margin = jnp.minimum(-lower, upper) / (upper - lower)
        reml_squares = np.mean(self.reml_value.reshape(SCENARIOS, -1) ** 2, axis=1)
        coverage = jnp.mean(jax.nn.sigmoid(margin / 0.02), axis=1)
        return coverage, jnp.sqrt(jnp.mean(value**2, axis=1) / reml_squares)


def median_width(lower: Any, upper: Any) -> Array:
    """The mean of the middle tenth, whose slope is steadier than the median's."""
    widths = jnp.sort(upper - lower)
    return jnp.mean(widths[round(0.45 * len(widths)) : round(0.55 * len(widths))])


def calibrate(steps: int) -> None:
    real, made_up = Source(from_history()), [Source(simulated(*size)) for size in SIZES]
    rivals_width = median_width(*real.cases.fit("hierarchical").interval)

    def loss(logs: Array) -> tuple[Array, dict[str, Array]]:
        answers = real.answers(logs)
        score, width = real.score(answers), median_width(*answers[1:]) / rivals_width
        measures = []
        for source in made_up:
            answers = source.answers(logs)
            score += source.score(answers) / len(made_up)
            measures.append(source.by_scenario(answers))
        coverage, rmse = jnp.concatenate(jnp.array(measures), axis=1)
        excesses = jnp.hstack([LEAST_COVERAGE - coverage, rmse - MOST_RMSE, width - MOST_WIDTH])
        penalty = jnp.sum((jnp.maximum(excesses, 0) / 0.01) ** 2)
        figures = {"score": score, "coverage": coverage.min(), "RMSE": rmse.max(), "width": width}
        return jnp.log(score + penalty), figures

    logs = jnp.log(jnp.array(START))
    optimiser = optax.adam(optax.cosine_decay_schedule(0.15, steps), b1=0.6, b2=0.9)
    state = optimiser.init(logs)
    for step in range(steps):
        gradient, figures = jax.grad(loss, has_aux=True)(logs)
        shown = dict(zip(NAMES, jnp.exp(logs), strict=True)) | figures
        print(step, *(f"{name}={number:.4g}" for name, number in shown.items()), flush=True)
        updates, state = optimiser.update(gradient, state)
        logs += updates


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=60)
    jax.config.update("jax_enable_x64", True)
    calibrate(parser.parse_args().steps)
