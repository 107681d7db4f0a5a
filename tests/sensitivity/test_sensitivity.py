"""Derivatives for people, the what-ifs, the bootstrap and the degrees of equivalence."""

import numpy as np
import pytest
from scipy import stats
from support import G, assert_printed, cases, differences

import jaxconsensus as jc
from jaxconsensus._methods.registry import METHODS

X, U = np.array([0.3, -2.9, 4.4, 1.7, -0.8, 7.2]), np.array([1.0, 0.7, 1.6, 1.15, 0.85, 2.1])
DATA = jc.Measurements(X, U, list("ABCDEF"))


def reml(x, u, **extras):
    fit = jc.fit(jc.Measurements(x, u, **extras), "reml")
    return np.array([fit.value, fit.uncertainty, fit.tau])


def test_the_weighted_means_derivatives_are_its_weights():
    budget = jc.sensitivity(DATA, "weighted_mean")
    np.testing.assert_allclose(budget.d_values, U**-2 / np.sum(U**-2))
    assert budget.of_tau is None and list(budget.table()["label"]) == list("BEADCF")


def test_derivatives_agree_with_finite_differences():
    r = 0.3 ** np.abs(np.subtract.outer(range(6), range(6)))
    extras = {"included": [1, 1, 0, 1, 1, 1], "correlation": r}
    budget = jc.sensitivity(jc.Measurements(X, U, **extras), "reml")
    parts = budget, budget.of_uncertainty, budget.of_tau
    wanted = differences(lambda p: reml(*np.split(p, 2), **extras), np.append(X, U), 1e-5)
    np.testing.assert_allclose(
        [[*d.d_values, *d.d_uncertainties] for d in parts], wanted, atol=1e-7
    )
    pair = np.zeros((6, 6))
    pair[1, 4] = pair[4, 1] = 1
    wanted = differences(
        lambda t: reml(X, U, **extras | {"correlation": r + t * pair}), np.zeros(1), 1e-5
    )
    np.testing.assert_allclose([d.d_correlations[1, 4] for d in parts], wanted[:, 0], atol=1e-7)
    assert budget.d_values.sum() == pytest.approx(1) and "d_value/dr" in str(budget)


def rows(table):
    return np.column_stack([table["value"], table["uncertainty"], table["tau"]])


def test_leave_one_out_and_cumulative_equal_separate_fits():
    table = jc.leave_one_out(DATA, "reml")
    np.testing.assert_allclose(
        rows(table), [reml(np.delete(X, i), np.delete(U, i)) for i in range(6)]
    )
    np.testing.assert_allclose(table["shift"], table["value"] - reml(X, U)[0])
    table = jc.cumulative(DATA, "reml")
    np.testing.assert_allclose(rows(table)[1:], [reml(X[:n], U[:n]) for n in range(2, 7)])
    assert np.isnan(table["value"][0]) and "1 of 6 fits failed" in str(table)


def test_sweeps_and_the_planning_map_equal_separate_fits():
    table = jc.sweep(DATA, "reml", "value", [0, 9], label="F")
    np.testing.assert_allclose(rows(table), [reml([*X[:5], at], U) for at in (0, 9)])
    table = jc.sweep(DATA, "reml", "uncertainty", [0.1, 9], label="F")
    np.testing.assert_allclose(rows(table), [reml(X, [*U[:5], at]) for at in (0.1, 9)])
    table = jc.planning_map(DATA, "reml", [0, 9], [0.1, 1, 5])
    wanted = [reml([*X, x], [*U, u]) for x in (0, 9) for u in (0.1, 1, 5)]
    np.testing.assert_allclose(rows(table), wanted)


@pytest.mark.xdist_group("hierarchical")
@pytest.mark.slow
def test_a_sweep_of_a_priors_scale():
    table = jc.sweep(G, "hierarchical", "prior_scale", [1e-4, 1e-2], prior="half_cauchy")
    fit = jc.fit(G, "hierarchical", prior="half_cauchy", prior_scale=1e-2)
    assert table["tau"][0] < table["tau"][1] == pytest.approx(fit.tau)


def test_row_brm_bootstrap():
    found = jc.bootstrap(G, "birge", rule="ml")
    errors = found.monte_carlo_error * np.array([1, 4, 4])
    assert_printed([found.uncertainty, *found.interval], "0.00013 6.67403 6.67455", error=errors)
    assert_printed(found.factor_interval, "2.2 4.6", error=0.012)
    exact = found.result.factor * np.sqrt(stats.chi2.ppf([0.025, 0.975], 15) / 16)
    np.testing.assert_allclose(found.factor_interval, exact, atol=0.05)


@pytest.mark.slow
def test_degrees_of_freedom_widen_the_bootstrap():
    exact, vague = (
        jc.bootstrap(jc.Measurements(X, U, dof=d), "weighted_mean") for d in (np.inf, 2)
    )
    assert exact.uncertainty == pytest.approx(
        exact.result.uncertainty, abs=4 * exact.monte_carlo_error
    )
    assert vague.uncertainty > exact.uncertainty + 10 * exact.monte_carlo_error


def test_the_weighted_means_degrees_of_equivalence_are_exact():
    data = DATA.excluding("F")
    variance, sign = 1 / np.sum(U[:5] ** -2), np.array([-1] * 5 + [1])
    degrees = jc.degrees_of_equivalence(data, "weighted_mean")
    np.testing.assert_allclose(degrees.unilateral["uncertainty"], np.sqrt(U**2 + sign * variance))
    np.testing.assert_allclose(degrees.bilateral["expanded"][1], 1.959964 * np.hypot(U[0], U[1]))
    apart = jc.degrees_of_equivalence(data, "weighted_mean", leave_one_out=True).unilateral
    others = jc.fit(data.excluding("A"), "weighted_mean")
    assert apart["difference"][0] == pytest.approx(X[0] - others.value)
    assert apart["uncertainty"][0] == pytest.approx(np.hypot(U[0], others.uncertainty))


@pytest.mark.xdist_group("hierarchical")
def test_a_posteriors_degrees_of_equivalence():
    degrees = jc.degrees_of_equivalence(G, "hierarchical")
    table, fit = degrees.unilateral, degrees.result
    stated, dark = (np.hypot(G.uncertainties, sd) for sd in (fit.uncertainty, fit.predictive.std()))
    np.testing.assert_allclose(table["uncertainty_without_dark"], stated, rtol=0.025)
    np.testing.assert_allclose(table["uncertainty"], dark, rtol=0.025)


@pytest.mark.parametrize("method", cases(METHODS, slow=set(METHODS) - {"weighted_mean", "birge"}))
def test_every_method_has_degrees_of_equivalence(method):
    degrees = jc.degrees_of_equivalence(DATA.excluding("C"), method, replicates=100)
    np.testing.assert_allclose(
        degrees.unilateral["difference"], X - degrees.result.value, atol=1e-12
    )
    d, widths = (degrees.bilateral[name].reshape(6, 6) for name in ("difference", "expanded"))
    assert np.array_equal(d, -d.T) and np.array_equal(widths, widths.T)
    assert np.all(widths + np.eye(6) > 0) and np.all(degrees.unilateral["expanded"] > 0)


def test_excluded_results_touch_neither_the_consensus_nor_its_bootstrap():
    wild = jc.Measurements([1e6, *X], [1e-3, *U], included=[0, *[1] * 6])
    alone, beside = (jc.bootstrap(data, "dersimonian_laird") for data in (DATA, wild))
    assert (alone.value, alone.interval) == (beside.value, beside.interval)
    alone, beside = (
        jc.degrees_of_equivalence(d, "dersimonian_laird").unilateral for d in (DATA, wild)
    )
    np.testing.assert_allclose(alone["expanded"], beside["expanded"][1:])
