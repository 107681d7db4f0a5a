"""Fit the four constants of `robust` with optax, by the derivatives of its posterior.

The loss is the interval score on the fitted half of the histories, plus that on `jc.scenarios`.
Their sizes, uncertainties and faults are drawn at random, so no cell of the method study is fitted.
Penalties hold the coverage, the error and the width to the limits below, and a weaker one draws the
histories' coverage towards 95 %.

The posteriors are the costly part. So each round fits every set once, with its derivatives, and
optax then descends the loss of those linearised answers. It takes about seven minutes on two cores.
"""

from collections.abc import Callable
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
#: How far each round may move the constants' logarithms. The last only reports.
REACHES = 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05, 0
STEPS = 500  # of Adam, in each round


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
    details = {"slopes": slopes}
    return jc.Estimate(fit.value, fit.uncertainty, fit.interval, fit.tau, fit.status, details)


class Source:
    """Some cases, with the rivals' answers to them."""

    def __init__(self, cases: Cases) -> None:
        self.cases = cases
        self.unit = cases.fit("birge").uncertainty  # A score's unit must not depend on the target.
        self.reml_value = cases.fit("reml").value

    def linearised(self, logs: Array) -> Callable[[Array], Array]:
        """From a step in the logarithms to the value and the ends, by row."""
        fits = self.cases.fit(with_slopes, logs=logs, outputs=["value", "interval", "slopes"])
        return lambda step: (
            np.stack([fits.value, *fits.interval]) + (fits.details["slopes"] @ step).T
        )

    def ends(self, answers: Array) -> tuple[Array, Array]:
        return histories.with_target_uncertainty(answers, self.cases.target_uncertainty, 0.95)

    def score(self, answers: Array) -> Array:
        return jnp.mean(histories.interval_score(*self.ends(answers), 0.95) / self.unit)

    def held(self, answers: Array) -> Array:
        """Whether each interval holds its target, smoothed so that it has a slope."""
        lower, upper = self.ends(answers)
        return jax.nn.sigmoid(jnp.minimum(-lower, upper) / (upper - lower) / 0.02)

    def by_scenario(self, answers: Array) -> Array:
        """The coverages, and the RMSEs over REML's."""
        columns = jnp.stack([self.held(answers), answers[0] ** 2, self.reml_value**2])
        coverage, ours, remls = jnp.mean(columns.reshape(3, SCENARIOS, -1), axis=2)
        return jnp.stack([coverage, jnp.sqrt(ours / remls)])


def median_width(lower: Any, upper: Any) -> Array:
    """The mean of the middle tenth, whose slope is steadier than the median's."""
    widths = jnp.sort(upper - lower)
    return jnp.mean(widths[round(0.45 * len(widths)) : round(0.55 * len(widths))])


def loss(
    sources: list[Source], answers: list[Array], rivals_width: Array
) -> tuple[Array, dict[str, Array]]:
    """The histories come first. Of the scenarios' figures, it gives the worst."""
    (real, *made_up), (on_history, *on_scenarios) = sources, answers
    pairs = list(zip(made_up, on_scenarios, strict=True))
    score = real.score(on_history) + sum(s.score(each) for s, each in pairs) / len(pairs)
    coverage, rmse = jnp.hstack([s.by_scenario(each) for s, each in pairs])
    held, width = jnp.mean(real.held(on_history)), median_width(*on_history[1:]) / rivals_width
    excesses = jnp.hstack([LEAST_COVERAGE - coverage, rmse - MOST_RMSE, width - MOST_WIDTH])
    penalty = jnp.sum((jnp.maximum(excesses, 0) / 0.005) ** 2) + ((0.95 - held) / 0.025) ** 2
    figures = {"held": held, "width": width, "coverage": coverage.min(), "RMSE": rmse.max()}
    return score + penalty, {"score": score} | figures


def best_step(objective: Callable[[Array], Array], reach: float) -> Array:
    optimiser = optax.adam(optax.cosine_decay_schedule(reach / 20, STEPS))
    step, slope = jnp.zeros(len(NAMES)), jax.jit(jax.grad(objective))
    state = optimiser.init(step)
    for _ in range(STEPS):
        updates, state = optimiser.update(slope(step), state)
        step = jnp.clip(optax.apply_updates(step, updates), -reach, reach)
    return step


def calibrate() -> None:
    sources = [Source(from_history()), *(Source(simulated(*size)) for size in SIZES)]
    rivals_width = median_width(*sources[0].cases.fit("hierarchical").interval)
    logs = jnp.log(jnp.array(START))
    for reach in REACHES:
        models = [source.linearised(logs) for source in sources]

        def at(step: Array, models: list = models) -> tuple[Array, dict[str, Array]]:
            return loss(sources, [model(step) for model in models], rivals_width)

        shown = dict(zip(NAMES, jnp.exp(logs), strict=True)) | at(0 * logs)[1]
        print(*(f"{name}={number:.4g}" for name, number in shown.items()), flush=True)
        if reach:
            logs += best_step(lambda step: at(step)[0], reach)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    calibrate()
