"""Ratios are pooled as logarithms, and are reported as ratios."""

import re

import numpy as np
import pytest
from matplotlib import pyplot

import jaxconsensus as jc

X, U = np.array([0.41, 0.2, 0.26, 0.8, 1.01, 0.63]), [0.57, 0.44, 0.64, 0.23, 0.06, 0.27]
RATIOS, LOGS = jc.Measurements(X, U, ratio=True), jc.Measurements(np.log(X), U)


def assert_is_exp(ratios, logarithms):
    np.testing.assert_allclose(ratios, np.exp(logarithms), rtol=1e-9)


def test_the_weighted_mean_is_geometric():
    result = jc.fit(jc.Measurements([0.5, 8.0], [0.2, 0.2], ratio=True), "weighted_mean")
    half = 1.959964 * 0.2 / 2**0.5
    assert result.interval == pytest.approx(2 * np.exp([-half, half]))
    assert result.concise == "2.00 (ln ± 0.14)" and "1.52 to 2.64" in str(result)


@pytest.mark.parametrize("method", ["reml", "hierarchical"])
def test_a_fit_is_that_of_the_logarithms(method):
    ratio, log = jc.fit(RATIOS, method), jc.fit(LOGS, method)
    for name in "value", "interval", "prediction_interval":
        assert_is_exp(getattr(ratio, name), getattr(log, name))
        assert_is_exp(ratio.to_dict()[name], log.to_dict()[name])
    assert (ratio.uncertainty, ratio.tau) == (log.uncertainty, log.tau)
    printed = re.search(r"prediction interval +(\S+) to (\S+)", str(ratio)).groups()
    np.testing.assert_allclose(list(map(float, printed)), ratio.prediction_interval, rtol=0.05)


def test_tables_give_ratios():
    for column in "value", "lower", "upper":
        assert_is_exp(*(jc.leave_one_out(data, "reml")[column] for data in (RATIOS, LOGS)))
    swept = jc.sweep(RATIOS, "reml", "value", [0.5, 2], label="1")
    assert_is_exp(
        swept["value"], jc.sweep(LOGS, "reml", "value", np.log([0.5, 2]), label="1")["value"]
    )
    assert_is_exp(*(jc.subsets(data, best=3)["mean"] for data in (RATIOS, LOGS)))
    assert_is_exp(
        *(jc.bootstrap(data, "birge", replicates=100).interval for data in (RATIOS, LOGS))
    )
    degrees = jc.degrees_of_equivalence(RATIOS, "weighted_mean")
    np.testing.assert_allclose(degrees.unilateral["ratio"], X / degrees.result.value)


def test_the_plot_has_ratios_on_a_logarithmic_axis():
    ax = jc.plots.results(jc.fit(RATIOS, "reml"))
    drawn = np.concatenate([np.asarray(line.get_xdata(), float) for line in ax.lines])
    assert ax.get_xscale() == "log" and ax.get_xlabel() == "ratio"
    assert all(np.any(np.isclose(drawn, x)) for x in X)
    pyplot.close(ax.figure)


def test_a_ratio_must_be_positive(read_lines):
    with pytest.raises(ValueError, match="ratio is -1; it must be positive"):
        jc.Measurements([2, -1], [1, 1], ratio=True)
    with pytest.raises(ValueError, match=r"row 3 \(B\).*ratio must be positive"):
        read_lines("study,OR,SE|A,2,0.3|B,0,0.3", ratio=True)
