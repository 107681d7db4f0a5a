"""Adjustments under the laws that doubt single results."""

import csv
import pickle
import re
import runpy
import shutil
from decimal import Decimal

import jax.numpy as jnp
import numpy as np
import pytest
import reference_correlated as brute
from scipy import integrate, optimize, special
from support import OUTSIDE, ROOT, cases, needs_outside

import jaxconsensus as jc

LAWS = cases(["subset_average", "robust", "mixture"], slow=["robust", "mixture"])
X, U = np.array([0, 9, -0.8, 1.1, -0.2, 0.6]), np.array([1, 1.2, 0.8, 1.5, 1, 0.9])
DATA = jc.Measurements(X, U, labels=list("ABCDEF"), correlation={("A", "B"): 0.6, ("C", "D"): -0.5})
LINE = {"level": np.ones(6), "slope": np.arange(6.0)}


@pytest.mark.slow
@pytest.mark.parametrize("data", [DATA, DATA.with_correlation(None)], ids=["correlated", "plain"])
@pytest.mark.parametrize("dark", LAWS)
def test_one_unknown_is_the_method_of_that_name(dark, data):
    found = jc.adjust(data, np.ones((6, 1)), dark, draws=2000)
    wanted = jc.fit(data, dark, **({"exact": True} if dark == "mixture" else {}))
    assert abs(found.values[0] - wanted.value) < 4 * found.sampling["monte_carlo_errors"][0]
    assert found.uncertainties[0] == pytest.approx(wanted.uncertainty, rel=0.03)
    assert found.tau == pytest.approx(wanted.tau or 0, rel=0.06)
    if dark != "mixture":
        chances = wanted.probability_outlier if dark == "robust" else 1 - wanted.probability_trusted
        np.testing.assert_allclose(found.probability_wrong, chances, atol=0.02)


@pytest.mark.slow
def test_a_line_against_a_grid_over_both_unknowns():
    axes = np.sinh(np.linspace(-4, 4, 61)), 0.3 * np.sinh(np.linspace(-4, 4, 61))
    stated = DATA.correlation * np.outer(U, U)
    heights = np.array(
        [
            brute.likelihood(X - b * LINE["slope"], stated, lambda _, u: brute.doubted(u), axes[0])
            for b in axes[1]
        ]
    )
    p = (heights * np.outer(*[np.gradient(axes[0])] * 2)).ravel()
    points = np.reshape(np.meshgrid(*axes), (2, -1))
    found = jc.adjust(DATA, LINE, "subset_average", draws=2000)
    assert np.all(
        np.abs(found.values - points @ p / p.sum()) < 4 * found.sampling["monte_carlo_errors"]
    )
    np.testing.assert_allclose(found.covariance, np.cov(points, aweights=p, ddof=0), rtol=0.08)
    assert "Probably wrong: B (1.00)." in str(found) and "probability_wrong" in str(
        found.residual_table()
    )
    assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()
    np.testing.assert_allclose(found.gain @ np.transpose(list(LINE.values())), np.eye(2), atol=1e-9)


def triangle(dark, outlier=75, **options):
    """Three angles, measured thrice each; and a length, once."""
    x = np.array([59.9, 60.1, 60, 50.1, 49.8, outlier, 70, 70.2, 69.9, 5, 0]) * 1e-20
    data = jc.Measurements(x, np.full(11, 2e-21), included=[1] * 10 + [0])
    design = np.eye(4)[[0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3]]
    return jc.adjust(data, design, dark, restraints=([1, 1, 1, 0], 180e-20), **options)


@pytest.mark.slow
@pytest.mark.parametrize("dark", LAWS)
def test_restraints_exclusions_and_a_result_that_nothing_checks(dark):
    found = triangle(dark)
    assert sum(found.values[:3]) == pytest.approx(180e-20, rel=1e-12, abs=0)
    np.testing.assert_allclose(found.values / 1e-20, [60, 50, 70, 5], atol=0.15)
    assert np.all(found.uncertainties[:3] < 3e-21) and found.uncertainties[3] > 2e-21
    if dark != "mixture":  # Its unchecked result takes a share of the outlier's shade.
        assert found.uncertainties[3] < 1e-20
    assert found.probability_wrong[5] > 0.99 and np.isnan(found.probability_wrong[10])
    assert found.residuals[10] == pytest.approx(-5e-20, rel=1e-3, abs=0)
    assert "No other result can check '10'" in str(found)


@pytest.mark.slow
@pytest.mark.parametrize("outlier", [75, 1e4, 1e7])
@pytest.mark.parametrize("dark", LAWS)
def test_no_seed_leaves_a_chain_on_the_outlier(dark, outlier):
    found = np.array([triangle(dark, outlier, seed=seed).uncertainties for seed in range(8)])
    assert np.all(found[:, :3] < 2e-21) and found[:, 3].max() < 1.3 * found[:, 3].min()


@pytest.mark.slow
def test_an_unchecked_result_counts_with_its_68_percent_interval():
    def held(width):
        doubted = integrate.quad(lambda t: special.erf(width * t / np.sqrt(2)), 0, 1)[0]
        return (special.erf(width / np.sqrt(2)) + doubted) / 2

    wanted = optimize.brentq(lambda width: held(width) - special.erf(np.sqrt(0.5)), 1, 5)
    assert triangle("subset_average").uncertainties[3] / 2e-21 == pytest.approx(wanted, rel=0.04)


@pytest.mark.slow
def test_a_function_will_do_if_it_is_straight():
    data = jc.Measurements(np.array([2.0, 2.002, 1.999, 2.001, 2.5]), np.full(5, 1e-3))

    def model(unknowns):
        return jnp.exp(unknowns) * jnp.ones(5)

    found = jc.adjust(
        jc.Measurements(data.values[:4], [1e-3] * 4),
        lambda b: model(b)[:4],
        "subset_average",
        start=[1.0],
    )
    assert np.exp(found.values[0]) == pytest.approx(2.0005, abs=1e-4)
    with pytest.raises(ValueError, match="for linear models"):
        jc.adjust(data, model, "subset_average", start=[1.0])


@pytest.mark.slow
def test_a_short_run_warns():
    with pytest.warns(jc.SamplingWarning, match="raise"):
        jc.adjust(DATA, LINE, "subset_average", chains=2, draws=20)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.adjust(DATA, LINE, "robust", trust=0.5), "unknown option"),
        (lambda: jc.adjust(DATA, LINE, "subset_average", trust=2), "trust must be"),
        (lambda: jc.adjust(DATA, LINE, "mixture", shades="auto"), "number of shades"),
        (
            lambda: jc.adjust(DATA, LINE, "robust", laboratories=list("aabbcc")),
            "laboratories share",
        ),
        (lambda: jc.adjust(DATA, np.eye(6), "robust"), "more results than"),
        (lambda: jc.adjust(DATA, LINE, "robst"), "did you mean 'robust'"),
        (lambda: jc.least_squares(X, U, np.ones((6, 1)), dark="robust"), "only adjust"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@needs_outside
@pytest.mark.slow
def test_the_cipms_clocks_with_one_input_moved(tmp_path):
    clocks = runpy.run_path(ROOT / "experiments" / "cipm_clocks.py")["adjust_clocks"]
    with open(OUTSIDE / "cctf2021_inputs.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    stated = clocks(OUTSIDE)
    # Of the inputs that others can check, the one that pulls a frequency furthest.
    is_free = stated.uncertainties > 0
    pulls = stated.gain[is_free] * stated.data.uncertainties / stated.uncertainties[is_free, None]
    moved = int(np.argmax(np.where(stated.leverages < 0.9, np.abs(pulls).max(axis=0), 0)))
    rows[moved]["value"] = str(Decimal(rows[moved]["value"]) + 20 * Decimal(rows[moved]["u"]))
    shutil.copy(OUTSIDE / "cctf2021_correlations.csv", tmp_path)
    with open(tmp_path / "cctf2021_inputs.csv", "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])

    label = rows[moved]["id"]
    found, without = clocks(tmp_path, "subset_average"), clocks(OUTSIDE, "subset_average", label)
    assert re.search(rf"Probably\s+wrong:\s+{label}\s+\([\d.]+\)\.", str(found))
    shifts = np.abs(np.subtract(found.exact_values, without.exact_values).astype(float))
    assert np.all(shifts <= without.uncertainties)
    plain = np.subtract(clocks(tmp_path).exact_values, without.exact_values).astype(float)
    assert np.any(np.abs(plain) > 3 * without.uncertainties)
