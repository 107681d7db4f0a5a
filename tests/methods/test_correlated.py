"""Correlated results in the non-Gaussian methods: both routes, against brute force."""

import functools
import itertools
import warnings

import jax
import numpy as np
import pytest
import reference_correlated as brute
from support import (
    HARD,
    G,
    assert_lowers_for_cuda,
    cases,
    differences,
    headline,
    needs_outside,
    top_masses,
)

import jaxconsensus as jc

METHODS = ["subset_average", "fixed_effects_average", "robust", "mixture", "variance_model_average"]
EACH = cases(METHODS, slow=METHODS[1:])
CODATA = jc.datasets.load("newton_g_2019", correlations=True)
U = [1, 1.2, 0.8, 1.5, 1, 0.9]


def results(x, pairs):
    return jc.Measurements(
        x, U, labels=list("ABCDEF"), correlation={tuple(k): r for k, r in pairs.items()}
    )


BLOCKS = {
    "an outlier": results([0, 14, -0.8, 1.1, -0.2, 0.6], {"AB": 0.6, "CD": 0.3}),
    "r = 0.99": results([0, 1.3, -0.8, 1.1, 2.2, 0.6], {"AB": 0.99, "EF": 0.99}),
    "negative r": results([2.5, 1.8, -0.8, 1.1, -0.2, 0.6], {"AB": -0.9, "CE": -0.4}),
    "a triple": results(
        [0, 5, -0.8, 1.1, -0.2, 0.6], {"AB": 0.7, "BC": 0.5, "AC": -0.1, "EF": 0.4}
    ),
}
DENSE = results(
    [0, 9, -0.8, 1.1, -0.2, 0.6], dict.fromkeys(itertools.combinations("ABCDEF", 2), 0.3)
)


def covariance(data):
    return data.correlation * np.outer(data.uncertainties, data.uncertainties)


def errors(fit):
    return np.array(
        [
            fit.monte_carlo_error,
            fit.monte_carlo_errors["uncertainty"],
            *fit.monte_carlo_errors["interval"],
        ]
    )


def assert_within_errors(fit, wanted, other_errors=0):
    assert not fit.warnings and np.all(errors(fit) < 0.12 * fit.uncertainty)
    assert np.all(np.abs(headline(fit) - wanted) < 4 * np.hypot(errors(fit), other_errors))


@functools.cache
def by_brute_force(method, name):
    """The headline and the log-evidence."""
    data = BLOCKS[name]
    grid = brute.Grid(data.values, 481)
    heights = getattr(brute, method)(data.values, covariance(data), grid)
    median, lower, upper, low, high = grid.quantiles(heights, [0.5, 0.025, 0.975, 0.16, 0.84])
    value, uncertainty = grid.moments(heights)
    if method == "variance_model_average":
        value, uncertainty = median, (high - low) / 2
    if method == "robust":
        lower, upper = median + 1.6 * (np.array([lower, upper]) - median)
        value, uncertainty = median, (upper - lower) / 3.919928
    return np.array([value, uncertainty, lower, upper]), grid.log_evidence(heights)


@pytest.mark.parametrize("name", cases(BLOCKS, slow=["a triple"]))
@pytest.mark.parametrize("method", EACH)
def test_both_routes_agree_with_brute_force(method, name):
    exact, sampled = (jc.fit(BLOCKS[name], method, **o) for o in ({}, {"route": "sampled"}))
    assert (exact.route, sampled.route) == ("exact", "sampled")
    assert_within_errors(sampled, headline(exact))
    if name == "a triple" and method in ("robust", "variance_model_average"):
        return  # Their brute force would take hours. The table has a triple for robust.
    wanted, log_evidence = by_brute_force(method, name)
    np.testing.assert_allclose(headline(exact), wanted, atol=2e-4 * exact.uncertainty, rtol=0)
    assert exact.log_evidence == pytest.approx(log_evidence, abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", cases(METHODS))
def test_both_routes_give_the_same_details(method):
    exact, sampled = (jc.fit(BLOCKS["a triple"], method, route=r) for r in ("exact", "sampled"))
    assert abs(sampled.log_evidence - exact.log_evidence) < 4 * sampled.log_evidence_error < 0.08
    for name in exact.details:
        if name.startswith(
            ("probability", "membership", "mode", "shades", "effective", "quantiles")
        ):
            np.testing.assert_allclose(
                sampled.details[name], exact.details[name], rtol=0.06, atol=0.03
            )
    for name, hypothesis in exact.details.get("hypotheses", {}).items():
        for detail in "best_lambda", "quantiles", "quantiles_at_best_lambda":
            np.testing.assert_allclose(
                sampled.hypotheses[name][detail], hypothesis[detail], rtol=0.15, atol=0.1
            )


TABLE = {
    "subset_average": [(6.6742415, 0.0000648), (173.211, 1.010), (172.534, 0.371)],
    "mixture": [(6.6740859, 0.0002348), (173.181, 1.028), (172.592, 0.374)],
    "robust": [(6.6739141, 0.0004333), (173.227, 1.583), (172.551, 0.560)],
    "fixed_effects_average": [(6.6742676, 0.0000584)],
}


@pytest.mark.slow
@pytest.mark.parametrize("method", cases(TABLE))
def test_g_with_codatas_correlations(method):
    fit, wanted = jc.fit(CODATA, method), TABLE[method][0]
    np.testing.assert_allclose(headline(fit)[:2], wanted, rtol=0, atol=0.002 * wanted[1])
    assert fit.route == fit.to_dict()["route"] == "exact" and "library's own rule" in str(fit)


@needs_outside
@pytest.mark.slow
@pytest.mark.parametrize("method", cases(list(TABLE)[:3]))
def test_the_top_masses(method):
    for year, wanted in zip(("2013", "2024"), TABLE[method][1:], strict=True):
        fit = jc.fit(top_masses(f"lhc_{year}"), method)
        np.testing.assert_allclose(headline(fit)[:2], wanted, rtol=0, atol=0.03 * wanted[1])
        assert fit.route == "sampled" and not fit.warnings


@pytest.mark.parametrize("method", EACH)
def test_the_identity_gives_the_independent_answer(method):
    plain = BLOCKS["an outlier"].with_correlation(None)
    data, exactly = (
        plain.with_correlation(np.eye(6)),
        {"exact": True} if method == "mixture" else {},
    )
    assert jc.fit(data, method).to_dict() == jc.fit(plain, method).to_dict()
    wanted, exact = jc.fit(plain, method, **exactly), jc.fit(data, method, route="exact")
    np.testing.assert_allclose(headline(exact), headline(wanted), atol=1e-5 * wanted.uncertainty)
    assert (exact.tau or 0) == pytest.approx(wanted.tau or 0, rel=2e-3)
    for name in exact.details.keys() - {"route", "integration_error", "hypotheses"}:
        np.testing.assert_allclose(
            exact.details[name], wanted.details[name], rtol=2e-3, atol=1e-5, err_msg=name
        )
    assert_within_errors(jc.fit(data, method, route="sampled"), headline(wanted))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options", "dof"),
    [
        ("hierarchical", {"effects": "laplace"}, None),
        ("hierarchical", {"effects": "skew_t"}, None),
        ("hierarchical", {}, [3, 5, np.inf, 12, 4, 30]),
        ("hierarchical", {"effects": "laplace"}, 4),
        ("mixture", {}, [3, 5, np.inf, 12, 4, 30]),
        ("mixture", {"shades": 0}, 3),
        ("mixture", {"shades": 4}, None),
    ],
)
def test_a_faint_correlation_agrees_with_nuts(method, options, dof):
    data = jc.Measurements([0, 7, -0.8, 1.1, -2.2, 0.6], U, dof=dof)
    ours = jc.fit(data.with_correlation({("1", "2"): 1e-9}), method, **options)
    nuts = jc.fit(data, method, **options)
    assert ours.route == "sampled" and ours.details.keys() == {
        "route",
        *nuts.details,
        *(["log_evidence", "log_evidence_error"] * (method == "mixture")),
    }
    assert_within_errors(ours, headline(nuts), errors(nuts))
    assert ours.tau == pytest.approx(nuts.tau, rel=0.06)
    for name in nuts.details.keys() & {"shrunken_values", "shrunken_uncertainties", "membership"}:
        np.testing.assert_allclose(ours.details[name], nuts.details[name], atol=0.1)
    for name in [name for name, draws in nuts.draws.items() if name != "mu" and draws.size]:
        medians = [np.median(fit.draws[name], axis=(0, 1)) for fit in (ours, nuts)]
        np.testing.assert_allclose(*medians, rtol=0.12, atol=0.2, err_msg=name)
    assert np.all(
        np.isfinite(jc.degrees_of_equivalence(ours.data, method, **options).unilateral["expanded"])
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", list(BLOCKS)[:3])
def test_laplace_effects_against_brute_force(name):
    wanted, log_evidence = by_brute_force("laplace_effects", name)
    data = BLOCKS[name]
    assert_within_errors(jc.fit(data, "hierarchical", effects="laplace"), wanted)
    found = jc.compare_models(data, [("hierarchical", {"effects": "laplace"})])
    assert found.table()["log_evidence"][0] == pytest.approx(log_evidence, abs=2e-4)


@pytest.mark.slow
def test_exact_degrees_of_freedom_and_one_shade_are_the_gaussian_model():
    wanted = jc.fit(DENSE, "hierarchical", prior="half_cauchy")
    nearly = jc.Measurements(DENSE.values, U, dof=1e7, correlation=DENSE.correlation)
    fit = jc.fit(nearly, "hierarchical")
    assert_within_errors(fit, headline(wanted))
    for name in "shrunken_values", "shrunken_uncertainties":
        np.testing.assert_allclose(fit.details[name], wanted.details[name], atol=0.02)
    np.testing.assert_allclose(headline(jc.fit(DENSE, "mixture", shades=1)), headline(wanted), 1e-6)
    assert_within_errors(jc.fit(DENSE, "mixture", shades=1, route="sampled"), headline(wanted))
    assert jc.fit(DENSE, "mixture", shades=0).value == pytest.approx(
        jc.fit(DENSE, "weighted_mean").value
    )


@pytest.mark.slow
def test_dense_fixed_effects_against_their_list_of_subsets():
    fit, listed = jc.fit(DENSE, "fixed_effects_average"), jc.subsets(DENSE, "fixed_effects_average")
    assert abs(fit.value - listed["probability"] @ listed["mean"]) < 4 * fit.monte_carlo_error
    unbiased = [
        listed["probability"] @ [k not in out for out in listed["left_out"]] for k in "ABCDEF"
    ]
    np.testing.assert_allclose(fit.probability_unbiased, unbiased, atol=0.03)


@pytest.mark.parametrize("gap", [8, 40, 1000])
@pytest.mark.parametrize("method", EACH)
def test_two_camps_are_weighed_rightly_or_there_is_a_warning(method, gap):
    data = results(
        np.array([0, 0.5, -0.8, 1.1, -0.2, 0.6]) + gap * (np.arange(6) > 2), {"AB": 0.6, "DE": 0.5}
    )
    with warnings.catch_warnings(action="ignore"):
        exact, sampled = jc.fit(data, method), jc.fit(data, method, route="sampled")
    allowed = 4 * errors(sampled) + exact.integration_error  # One subset may have all the weight.
    if not sampled.status & jc.Status.POOR_SAMPLING:
        assert np.all(np.abs(headline(sampled) - headline(exact)) < allowed)


@pytest.mark.slow
@pytest.mark.parametrize("method", cases(METHODS))
def test_exact_derivatives_in_the_values_and_in_every_correlation(method):
    data = BLOCKS["negative r"]
    found = jc.sensitivity(data, method)

    def answer(x=data.values, u=data.uncertainties, r=data.correlation):
        return headline(jc.fit(jc.Measurements(x, u, correlation=r), method))[:2]

    parts = found, found.of_uncertainty
    np.testing.assert_allclose(
        [p.d_values for p in parts], differences(answer, data.values, 1e-3), atol=2e-4
    )
    by_u = differences(lambda u: answer(u=u), data.uncertainties + 0, 1e-3)
    smooth = [1, 2, 3, 5]  # The median uncertainty has a kink at the two that are equal.
    np.testing.assert_allclose(
        [p.d_uncertainties[smooth] for p in parts], by_u[:, smooth], atol=2e-4
    )
    for i, j in (
        (0, 1),
        (1, 3),
        (3, 5),
    ):  # within a block, from a block to a lone result, between two
        pair = np.zeros((6, 6))
        pair[i, j] = pair[j, i] = 1
        wanted = differences(
            lambda t, pair=pair: answer(r=data.correlation + t * pair), np.zeros(1), 1e-3
        )
        np.testing.assert_allclose([p.d_correlations[i, j] for p in parts], wanted[:, 0], atol=2e-4)

    noisy = jc.sensitivity(data, method, route="sampled", draws=2000)
    assert noisy.d_values.sum() == pytest.approx(1, abs=1e-6)
    for name in "d_values", "d_uncertainties", "d_correlations":
        np.testing.assert_allclose(getattr(noisy, name), getattr(found, name), atol=0.05)


@pytest.mark.xdist_group("subset_average")
def test_units_order_and_exclusion_do_not_matter():
    data, order = BLOCKS["an outlier"], [3, 0, 5, 2, 4, 1]
    wanted = jc.fit(data, "subset_average")
    matrix = np.full((7, 7), 0.1)
    matrix[:6, :6], matrix[6, 6] = data.correlation[np.ix_(order, order)], 1
    x, u = np.append(data.values[order], 50), np.append(data.uncertainties[order], 1)
    moved = jc.Measurements(
        3e-30 + 1e-34 * x, 1e-34 * u, correlation=matrix, included=[1] * 6 + [0]
    )
    fit = jc.fit(moved, "subset_average")
    np.testing.assert_allclose(
        [(fit.value - 3e-30) / 1e-34, fit.uncertainty / 1e-34], headline(wanted)[:2], 1e-7
    )


@pytest.mark.slow
def test_the_pure_function_chooses_its_route():
    x, u, r = DENSE.values, DENSE.uncertainties, BLOCKS["an outlier"].correlation

    def fit(r, **options):
        return jc.subset_average(x, u, correlation=r, **options)

    with jax.enable_x64(True):
        exact = fit(r)
        assert "draws" not in exact.details and "draws" in jax.eval_shape(fit, r).details
        both = jax.jit(jax.vmap(functools.partial(fit, route="exact")))(
            np.stack([r, DENSE.correlation])
        )
        wanted = float(exact.value)
        assert both.value[0] == pytest.approx(wanted)
        assert list(both.status) == [0, jc.Status.INTEGRATION_FAILED]
        assert jax.grad(lambda r: fit(r).value)(r)[0, 1] == pytest.approx(
            jc.sensitivity(DENSE.with_correlation(r), "subset_average").d_correlations[0, 1] / 2,
            rel=1e-4,
        )
    assert fit(r).value == pytest.approx(wanted, abs=1e-3)  # in single precision
    assert fit(r, route="sampled").value == pytest.approx(wanted, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["exact", "sampled"])
def test_both_routes_lower_for_cuda(route):
    data = BLOCKS["a triple"]
    assert_lowers_for_cuda(
        lambda x: jc.robust(x, U, correlation=data.correlation, route=route).value, data.values
    )


@pytest.mark.slow
def test_a_large_common_error_is_noted():
    def with_common_error(x):
        return jc.Measurements(x, covariance=100 + np.eye(5))

    with pytest.warns(UserWarning, match="below an error of about 10"):
        fit = jc.fit(with_common_error([0, 0.2, -0.2, 0.1, -0.1]), "variance_model_average")
    assert fit.uncertainty == pytest.approx(2.3, abs=0.06)
    fit = jc.fit(with_common_error([0, 0.5, -0.5, 0.2, 6]), "robust")
    np.testing.assert_allclose(headline(fit)[:2], [1.4, 16.3], atol=0.15)
    assert "large_common_error" in [note.code for note in fit.notes]
    assert "large_common_error" not in [note.code for note in jc.fit(DENSE, "robust").notes]


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("robust", {"route": "exact"}, "blocks of up to 3.*route='sampled'"),
        ("mixture", {"exact": True}, "blocks of up to 3"),
        ("mixture", {"exact": True, "route": "sampled"}, "contradicts"),
        ("mixture", {"route": "exact", "shades": 3}, "at most 2 shades"),
        ("robust", {"route": "blocks"}, "unknown route"),
        ("median", {}, "median cannot use correlations"),
        ("student_t", {}, "student_t cannot use correlations"),
    ],
)
def test_refusals(method, options, message):
    with pytest.raises(ValueError, match=message):
        jc.fit(DENSE, method, **options)


def test_a_route_without_correlations_is_noted():
    assert "route has no effect" in str(jc.fit(G, "subset_average", route="sampled"))


@pytest.mark.xdist_group("subset_average")
@pytest.mark.slow
def test_an_exact_route_that_fails_gives_way_to_the_sampler(monkeypatch):
    x = np.array([0, 1e4, -0.8, 1.1, -0.2, 0.6])
    data = results(x, {"AB": 0.99999, "BC": 0.5, "AC": 0.5})
    monkeypatch.setattr("jaxconsensus._methods.shared.refinement._FINEST", 1)
    fit = jc.fit(data, "subset_average")
    assert fit.route == "sampled" and "missed its tolerance" in str(fit)
    with pytest.raises(ValueError, match="raise `resolution`"):
        jc.fit(data, "subset_average", route="exact")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["outlier", "two camps", "wide range", "three"])
@pytest.mark.parametrize("method", cases(["subset_average", "robust", "variance_model_average"]))
def test_a_far_result_in_a_block_stays_on_the_exact_route(method, name):
    plain = jc.Measurements(*HARD[name])
    pair = plain.labels[0], plain.labels[-1]
    assert jc.fit(plain.with_correlation({pair: 0.7}), method).route == "exact"
    faint, wanted = jc.fit(plain.with_correlation({pair: 1e-9}), method), jc.fit(plain, method)
    np.testing.assert_allclose(headline(faint), headline(wanted), atol=1e-4 * wanted.uncertainty)
