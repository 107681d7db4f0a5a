"""`decision_tree` against NIST's figures and JAGS, and the weighted median against NumPy."""

import json
import pickle

import numpy as np
import pytest
from support import assert_printed, needs_outside, outside

import jaxconsensus as jc
from jaxconsensus._cli.main import main

pytestmark = pytest.mark.xdist_group("decision tree")
FLAT = jc.Measurements([10, 10.01, 10, 9.99, 10.01, 10, 10.3, 13], [0.03] * 6 + [0.5, 1.2])
SKEWED = jc.Measurements(
    [10.1, 9.7, 10.4, 10.0, 11.2, 12.9, 17.5],
    [0.3, 0.4, 0.25, 0.5, 0.35, 0.6, 0.45],
    dof=[5, 12, 30, 8, 4, 20, 10],
)
Z95 = 1.959964


def assert_expanded(degrees, column, figures, error):
    """`error` is the relative standard error of the two simulations together."""
    wanted = np.array(figures.split(), float)
    np.testing.assert_allclose(degrees.unilateral[column], wanted, rtol=3 * error)


@needs_outside
@pytest.mark.slow
def test_the_gaussian_leaf_on_pcb_28():
    degrees = jc.degrees_of_equivalence(outside("pcb28.csv"), "decision_tree")
    fit, errors = degrees.result, degrees.result.monte_carlo_errors
    assert (fit.method, fit.leaf, degrees.without_dark) == (
        "decision_tree",
        "gaussian",
        "laboratory",
    )
    assert_printed([fit.value, fit.uncertainty], "33.62 0.55", error=fit.monte_carlo_error)
    assert_printed(fit.tau, "1.48", error=errors["tau"])
    assert_printed(fit.interval, "32.54 34.72", error=errors["interval"])
    assert_expanded(degrees, "expanded", "4.086 4.003 3.933 3.77 3.69 3.679", 0.013)


@needs_outside
@pytest.mark.slow
def test_the_gaussian_leaf_on_arsenic():
    data = outside("arsenic_kudzu.csv")
    fit = jc.fit(data, "decision_tree")
    assert_printed(jc.consistency(data).chi2, "8.95")
    assert_printed([fit.value, fit.uncertainty], "0.9194 0.0118", error=fit.monte_carlo_error)


@pytest.mark.slow
@needs_outside
def test_the_adaptive_weighted_average_on_pcb_28():
    """1,000 replicates, which is NIST's default, leave 3 % of error in a U95."""
    data, options = outside("pcb28.csv"), {"leaf": "dersimonian_laird"}
    five = jc.degrees_of_equivalence(data.excluding("NMIJ"), "decision_tree", **options)
    assert_printed([five.result.value, five.result.uncertainty], "33.97 0.8639")
    assert_expanded(five, "expanded", "3.912 3.458 3.448 3.481 4.053 3.460", 0.08 / 3)
    assert_expanded(
        five, "expanded_without_dark", "1.839 1.201 1.510 0.5967 0.9253 0.705", 0.08 / 3
    )
    six = jc.degrees_of_equivalence(data, "decision_tree", **options)
    assert_expanded(six, "expanded_without_dark", "1.97 1.23 1.52 0.59 0.69 0.65", 0.015)


#: From 10**6 iterations of JAGS 4.3 on the tree's models: the mean, the standard deviation, the
#: interval's half-width and tau; and U95 with and without tau. The skew-t's mean is shifted.
JAGS = {
    "laplace": (
        [10.931, 0.7007, 1.3855, 2.369],
        "5.932 5.938 5.938 6.006 5.932 6.01 5.99",
        "1.576 1.624 1.473 1.768 1.65 1.867 1.701",
    ),
    "skew_t": (
        [10.4586, 0.4999, 1.0404, 0.6227],
        "2.474 2.502 2.419 2.58 2.538 2.64 2.546",
        "1.465 1.541 1.358 1.684 1.589 1.804 1.619",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("leaf", JAGS)
def test_the_other_hierarchical_leaves_against_jags(leaf):
    degrees = jc.degrees_of_equivalence(SKEWED, "decision_tree", leaf=leaf)
    fit, errors = degrees.result, degrees.result.monte_carlo_errors
    found = [fit.value, fit.uncertainty, fit.interval[1] - fit.value, fit.tau]
    allowed = [fit.monte_carlo_error, errors["uncertainty"], errors["interval"][0], errors["tau"]]
    assert np.all(np.abs(np.subtract(found, JAGS[leaf][0])) < 4 * np.array(allowed))
    assert fit.value == pytest.approx(np.mean(fit.interval), rel=1e-12) and not fit.warnings
    assert_expanded(degrees, "expanded", JAGS[leaf][1], 0.013)
    assert_expanded(degrees, "expanded_without_dark", JAGS[leaf][2], 0.013)


@pytest.mark.slow
def test_the_skew_t_leaf_reports_nists_shifted_mean():
    x = "10 10.02 9.98 10.05 10.01 9.99 10.03 10.08 10.15 10.3 10.5 10.9 11.4 12.2 10.04 10.1"
    fit = jc.fit(jc.Measurements(list(map(float, x.split())), [0.03] * 16), "decision_tree")
    assert fit.leaf == "skew_t" and "skew_shift" in [note.code for note in fit.notes]
    assert_printed(fit.value, "10.042", error=fit.monte_carlo_error)
    assert_printed(fit.uncertainty, "0.022", error=fit.monte_carlo_errors["uncertainty"])
    assert_printed(fit.value - fit.shift, "9.993", error=fit.monte_carlo_error)


def test_the_weighted_median_leaf():
    """NIST's program gives 9.995, by its routine's fault, with an uncertainty of 0.012."""
    degrees = jc.degrees_of_equivalence(FLAT, "decision_tree")
    fit = degrees.result
    assert (fit.leaf, fit.value, fit.tau) == ("weighted_median", 10, 0)
    assert_printed(fit.uncertainty, "0.012", error=0.015 * 0.012)
    misses = np.random.default_rng(0).choice(fit.bootstrap_values, (10**5, 1)) - fit.value
    noise = np.random.default_rng(1).normal(0, FLAT.uncertainties, (10**5, 8))
    wanted = np.quantile(np.abs(noise - misses), 0.95, axis=0)
    np.testing.assert_allclose(degrees.unilateral["expanded"], wanted, rtol=0.025)
    assert jc.recommend(FLAT).method == "weighted_median"
    assert jc.bootstrap(FLAT, "weighted_median").uncertainty == pytest.approx(misses.std(), 0.05)


@pytest.mark.parametrize(
    ("x", "u", "median"),
    [
        ([3, 1, 2], [1, 1, 1], 2),
        ([4, 1, 2, 8], [0.3] * 4, 3),
        ([1, 2, 3], [1, 1, 0.5], 3),
        ([1, 2, 7], [1, 1, 0.5**0.5], 4.5),
    ],
)
def test_the_weighted_median(x, u, median):
    assert jc.fit(jc.Measurements(x, u), "weighted_median").value == pytest.approx(median, 1e-14)


@pytest.mark.parametrize(
    ("n", "dof"), [(14, None), (15, None), pytest.param(9, 2.0, marks=pytest.mark.slow)]
)
def test_its_bootstrap_against_numpy(n, dof):
    random, count = np.random.default_rng(n), 100_000
    x, u = random.normal(size=n), random.uniform(0.7, 1.4, n)
    if n >= 15:
        picks = random.integers(n, size=(count, n))
        values, sd = x[picks], u[picks]
    else:
        sd = u * (np.ones((count, n)) if dof is None else 6 / random.chisquare(6, (count, n)))
        values = random.laplace(x, sd / np.sqrt(2))
    medians = np.quantile(values, 0.5, axis=1, weights=sd**-2, method="inverted_cdf")
    fit = jc.fit(jc.Measurements(x, u, dof=dof), "weighted_median")
    assert fit.resampled == (n >= 15)
    distances = np.abs(medians - fit.value)
    checks = (
        (distances, fit.uncertainty, 0.6827),
        (medians, fit.interval[0], 0.025),
        (medians, fit.interval[1], 0.975),
    )
    for draws, quantile, p in checks:
        error = 4 * np.sqrt(p * (1 - p) / 5000)
        assert (
            np.mean(draws < quantile - 1e-9) - error < p < np.mean(draws < quantile + 1e-9) + error
        )


def test_resampling_gives_way_where_it_would_leave_no_uncertainty():
    fit = jc.fit(jc.Measurements([*np.linspace(-2, 2, 14), *[0] * 9], [1] * 23), "weighted_median")
    assert not fit.resampled and fit.uncertainty > 0.1


@pytest.mark.slow
def test_the_uncertainty_of_the_median_scales_with_the_results():
    """Euler's identity holds for each replicate's slope, and so for the mean of its neighbours."""
    slopes = jc.sensitivity(FLAT, "weighted_median")
    of_u = slopes.of_uncertainty
    total = of_u.d_values @ (FLAT.values - 10) + of_u.d_uncertainties @ FLAT.uncertainties
    assert total == pytest.approx(slopes.result.uncertainty, rel=0.01)
    assert np.all(of_u.d_uncertainties[:6] > 0) and "Monte Carlo" in str(slopes)


def test_both_meanings_of_without_dark():
    """With equal uncertainties, the refit is the plain mean, whatever tau is."""
    data = jc.Measurements([-6.0, -3, 0, 1, 4, 7], np.ones(6))
    own, everyones = (
        jc.degrees_of_equivalence(data, "dersimonian_laird", nist=False, without_dark=meaning)
        for meaning in (None, "everywhere")
    )
    for degrees, dark in (own, own.result.tau**2 / 6), (everyones, 0):
        found = degrees.unilateral["expanded_without_dark"]
        np.testing.assert_allclose(found, Z95 * np.sqrt(5 / 6 + dark), rtol=0.025)
        assert f"without_dark={degrees.without_dark}" in " ".join(degrees.unilateral.notes)
    assert (own.without_dark, everyones.without_dark) == ("laboratory", "everywhere")
    np.testing.assert_array_equal(own.unilateral["expanded"], everyones.unilateral["expanded"])
    with pytest.raises(ValueError, match="from its posterior"):
        jc.degrees_of_equivalence(data, "hierarchical", without_dark="everywhere")
    with pytest.raises(ValueError, match="did you mean 'everywhere'"):
        jc.degrees_of_equivalence(data, without_dark="every")


def test_the_result_can_be_stored_and_repeated():
    fit = jc.fit(FLAT, "decision_tree", draws=50)
    assert "no use for draws" in str(fit) and json.dumps(fit.to_dict())
    for other in pickle.loads(pickle.dumps(fit)), jc.fit(FLAT, fit.method, **fit.options):
        assert other.to_dict() == fit.to_dict()
    compared = jc.compare(FLAT, ["birge", "decision_tree"], sampled=False)
    assert compared["decision_tree"].uncertainty == fit.uncertainty


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.fit(FLAT, "decision_tree", leaf="gauss"), "did you mean 'gaussian'"),
        (lambda: jc.fit(FLAT, "decision_tree", effects="laplace"), "unknown decision_tree option"),
        (lambda: jc.fit(FLAT, "decisiontree"), "did you mean 'decision_tree'"),
        (lambda: jc.fit(jc.Measurements([1, 2], [1, 1]), "decision_tree"), "at least 3 results"),
        (
            lambda: jc.fit(jc.datasets.load("planck_2015_bich"), "decision_tree"),
            "decision_tree cannot use correlations",
        ),
        (lambda: jc.fit_many([[1, 2, 3]], [1, 1, 1], "decision_tree"), "no pure function"),
        (lambda: jc.bootstrap(SKEWED, "decision_tree"), "decision_tree is Bayesian"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
def test_the_commands(tmp_path, capsys):
    (tmp_path / "in.csv").write_text("lab,value,u\nA,1,1\nB,2,1\nC,2.6,1\nD,1.5,1\n")
    given = [str(tmp_path / "in.csv"), "--method", "decision_tree"]
    assert main(["equivalence", *given]) == 0
    assert "without_dark=everywhere" in capsys.readouterr().out
    assert main(["equivalence", *given, "--without-dark", "laboratory"]) == 0
    assert "without_dark=laboratory" in capsys.readouterr().out
    assert main(["fit", *given, "--leaf", "weighted_median", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == 1.75
