"""The classical methods against the plain reference, on awkward seeded sets."""

import numpy as np
import pytest
import reference
from scipy import optimize, stats
from support import G, awkward_sets

import jaxconsensus as jc

MULTIPLICATIVE = ["weighted_mean", "birge", "modified_birge"]
RANDOM_EFFECTS = list(reference.TAUS)


def assert_agrees(fits, wanted):
    value, uncertainty = np.transpose(wanted)
    assert not np.any(fits.status)
    np.testing.assert_allclose((fits.value - value) / uncertainty, 0, atol=2e-6)
    np.testing.assert_allclose(fits.uncertainty / uncertainty, 1, atol=2e-6)


@pytest.mark.parametrize(
    "method", [*MULTIPLICATIVE, *RANDOM_EFFECTS, "pdg", "laplace", "linear_pool"]
)
def test_awkward_sets(method):
    x, u = awkward_sets(200, 5, seed=1)
    wanted = [reference.classical(method, *row) for row in zip(x, u, strict=True)]
    assert_agrees(jc.fit_many(x, u, method), wanted)


@pytest.mark.parametrize("method", ["maximum_likelihood", "reml"])
def test_the_higher_of_two_maxima_wins(method):
    x, u = awkward_sets(600, 5, seed=2)
    peaks = [
        reference.likelihood_peaks(*row, restricted=method == "reml")
        for row in zip(x, u, strict=True)
    ]
    twice = [i for i, found in enumerate(peaks) if len(found) > 1]
    assert {peaks[i][0] > peaks[i][1] for i in twice} == {True, False}
    fits = jc.fit_many(x, u, method)
    np.testing.assert_allclose(fits.tau[twice], [peaks[i][0] for i in twice], rtol=1e-5)


@pytest.mark.parametrize("method", ["modified_birge", *RANDOM_EFFECTS])
def test_correlated_sets(method):
    x, u = awkward_sets(30, 5, seed=3)
    factors = np.random.default_rng(3).normal(size=(30, 5, 9))
    r = np.array([np.corrcoef(rows) for rows in factors])
    wanted = [reference.classical(method, *row) for row in zip(x, u, r, strict=True)]
    assert_agrees(jc.fit_many(x, u, method, correlation=r), wanted)


def test_tau_interval_prediction_interval_and_weights():
    x, u, fit = 1e3 * (G.values - 6.674), 1e3 * G.uncertainties, jc.fit(G, "reml")
    limits = [reference.matching_tau(x, u, target=stats.chi2.ppf(p, 15)) for p in (0.975, 0.025)]
    np.testing.assert_allclose(fit.tau_interval, 1e-3 * np.array(limits), rtol=1e-8)
    wanted = stats.norm.interval(0.95, fit.value, np.hypot(fit.uncertainty, fit.tau))
    np.testing.assert_allclose(fit.prediction_interval, wanted, rtol=1e-12)
    np.testing.assert_allclose(fit.weights, fit.uncertainty**2 / (G.uncertainties**2 + fit.tau**2))


def test_linear_pool_with_degrees_of_freedom_and_weights():
    x, u, dof, w = np.array([[0, 3, 4], [1, 2, 0.5], [3, 8, 1e12], [1, 2, 1]])
    fit = jc.fit(jc.Measurements(x, u, dof=dof), "linear_pool", weights=w)
    below = [w @ stats.t.cdf(end, dof, x, u * np.sqrt(1 - 2 / dof)) / 4 for end in fit.interval]
    np.testing.assert_allclose([fit.value, *below], [2.5, 0.025, 0.975], atol=1e-9)


@pytest.mark.xdist_group("student_t")
@pytest.mark.parametrize(
    "x",
    [
        [0.1, -0.6, 0.9, 0.4, -1.3, 2.2, 30],
        [-9, -8.2, -9.5, 7.5, 8.1, 9, 8.4],
        [-3, 5, 1, 0, 14, 2, -1],
    ],
    ids=["outlier", "two camps", "scattered"],
)
def test_student_t_finds_the_global_maximum_and_the_profile_interval(x):
    x, u = np.array(x, float), np.array([1, 0.6, 1.4, 0.9, 0.5, 1.1, 0.8])
    fit = jc.fit(jc.Measurements(x, u), "student_t")

    def highest(starts, lowest=-50, greatest=50):
        def depth(p):
            return -reference.student_log_likelihood(x, u, p[0], np.exp(p[1]), 1 / p[2])

        box = [(lowest, greatest), (-3, 4), (1e-5, 1)]
        points = [(mu, *rest) for mu in starts for rest in ((-1, 0.9), (2, 0.05))]
        return max(-optimize.minimize(depth, point, bounds=box).fun for point in points)

    assert fit.log_likelihood == pytest.approx(highest(x), abs=1e-3)
    for end in fit.interval:
        fall = fit.log_likelihood - highest([end], end, end + 1e-9)
        assert 2 * fall == pytest.approx(stats.chi2.ppf(0.95, 1), abs=3e-3)


def test_consistency_statistics():
    found, (mean, s, chi2, _) = jc.consistency(G), reference.weighted(G.values, G.uncertainties)
    wanted = [chi2, stats.chi2.sf(chi2, 15), np.sqrt(chi2 / 15), 1 - 15 / chi2]
    np.testing.assert_allclose(
        [found.chi2, found.p_value, found.birge_ratio, found.i_squared], wanted
    )
    np.testing.assert_allclose(found.residuals, (G.values - mean) / G.uncertainties, atol=1e-9)
    adjusted = (G.values - mean) / np.sqrt(G.uncertainties**2 - s**2)
    np.testing.assert_allclose(found.adjusted_residuals, adjusted, atol=1e-9)
    assert "inconsistent" in str(found)


def test_student_t_converges_where_its_likelihood_is_flat_in_the_degrees_of_freedom():
    x = [0.019552116952974194, -0.7027632063778605, -5.5087833781429705]
    assert jc.fit(jc.Measurements(x, [0.5, 1, 2]), "student_t").status == 0
