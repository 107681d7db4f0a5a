"""What `fit`, `compare` and `fit_many` say, and what they refuse."""

import json
from decimal import Decimal

import jax
import numpy as np
import pytest
from support import USUAL, G, awkward_sets, cases

import jaxconsensus as jc
from jaxconsensus._methods.registry import METHODS

CONSISTENT = jc.Measurements([1.0, 1.1, 0.9], [1, 1, 1], ["A", "B", "C"])
SCALED_BY_SCATTER = {
    *("modified_birge", "variance_model_average"),
    *("arithmetic_mean", "median", "algorithm_a", "huber"),
}
DETERMINISTIC = cases(name for name, row in METHODS.items() if not row.sampled({}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"uncertainties": [1, 0, 1]}, "'B': the uncertainty is 0"),
        ({"uncertainties": [1, -2, 1]}, "'B': the uncertainty is -2"),
        ({"uncertainties": [1, 1, None]}, "'C': the uncertainty is missing"),
        ({"values": [np.nan, 1, 2]}, "'A': the value is missing or NaN"),
        ({"values": [1, np.inf, 2]}, "'B': the value is inf"),
        ({"uncertainties": [1, 1]}, "3 values but 2 uncertainties"),
        ({"dof": [3, 0, 3]}, "'B': the number of degrees of freedom is 0"),
        ({"included": [0, 0, 0]}, "every result is excluded"),
        ({"correlation": {("A", "Bb"): 0.1}}, "unknown label 'Bb': did you mean 'B'"),
        ({"correlation": {("A", "B"): 0.9, ("A", "C"): 0.9, ("B", "C"): -0.9}}, "not positive def"),
    ],
)
def test_bad_results_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        jc.Measurements(
            **{"values": [1, 2, 3], "uncertainties": [1, 1, 1], "labels": list("ABC")} | changes
        )


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("remel", {}, "did you mean 'reml'"),
        ("reml", {"knap_hartung": True}, "did you mean 'knapp_hartung'"),
        ("birge", {"rule": "codat"}, "did you mean 'codata'"),
        ("reml", {"coverage": 95}, "coverage must be between 0 and 1"),
        ("fixed_effects_average", {"unbiased": 4}, "unbiased=4 needs that many results"),
        ("mixture", {"seed": -1}, "seed must be"),
    ],
)
def test_bad_options_are_named(method, options, message):
    with pytest.raises(ValueError, match=message):
        jc.fit(CONSISTENT, method, **options)


@pytest.mark.parametrize("method", DETERMINISTIC)
@pytest.mark.parametrize("x", [[5.0], [4.0, 6.0], [5.0] * 4], ids=["one", "two", "identical"])
def test_tiny_and_tied_sets_give_the_answer_or_a_reason(method, x):
    data = jc.Measurements(x, np.ones(len(x)))
    scaled_by_scatter = method in SCALED_BY_SCATTER and len(x) == 4
    if len(x) < METHODS[method].least or scaled_by_scatter:
        with pytest.raises(
            ValueError, match="identical" if scaled_by_scatter else "needs at least"
        ):
            jc.fit(data, method)
    else:
        fit = jc.fit(data, method)
        assert fit.value == pytest.approx(5, abs=1e-6) and fit.uncertainty > 0
        assert fit.interval[0] < 5 < fit.interval[1] and "nan" not in str(fit)


def test_surprises_are_put_into_words():
    assert "tau is estimated as 0" in str(jc.fit(CONSISTENT, "reml"))
    assert "floored at 1" in str(jc.fit(CONSISTENT, "birge"))
    assert "freedom are not used" in str(jc.fit(jc.Measurements([1, 2], [1, 1], dof=4), "reml"))


def test_correlations_are_never_dropped_in_silence():
    data = CONSISTENT.with_correlation({("A", "B"): 0.5})
    with pytest.raises(ValueError, match="cannot use correlations"):
        jc.fit(data, "laplace")
    assert "correlations are ignored" in str(jc.fit(data, "laplace", ignore_correlation=True))
    comparison = jc.compare(data, ["weighted_mean", "laplace"])
    assert list(comparison) == ["weighted_mean"] and "Skipped" in str(comparison)


def test_excluding_equals_deleting():
    kept = jc.Measurements(G.values[1:], G.uncertainties[1:])
    fit = jc.fit(G.excluding("NIST-82"), "reml")
    assert fit.value == jc.fit(kept, "reml").value and np.isnan(fit.weights[0])


def test_a_few_more_rows_compile_nothing_and_jax_is_left_alone(compilations):
    jc.fit(CONSISTENT, "reml")
    compilations.clear()
    assert jc.fit(G, "reml", coverage=0.9).concise == "6.67389(26)"
    assert not compilations and not jax.config.jax_enable_x64


def test_digits_beyond_a_double_are_kept():
    data = jc.Measurements(["429228004229873.05(12)", "429228004229873.13(12)"])
    fit = jc.fit(data, "weighted_mean")
    assert fit.concise == "429228004229873.090(85)"
    assert Decimal(fit.to_dict()["offset"]) + round(Decimal(fit.deviation), 9) == Decimal(
        "429228004229873.09"
    )
    with pytest.raises(ValueError, match="cannot resolve"):
        jc.fit(jc.Measurements(data.values, data.uncertainties), "weighted_mean")


@pytest.mark.parametrize(
    ("value", "uncertainty", "text"),
    [
        (6.62607015e-34, 8.1e-42, "6.626070150(81)e-34"),
        (1.23456, 0.0996, "1.23(10)"),
        (-0.0004, 0.21, "0.00(21)"),
        (7062.1, 4.3, "7062.1(43)"),
        (12345.0, 678.0, "12340(680)"),
    ],
)
def test_concise_notation(value, uncertainty, text):
    assert jc.concise(value, uncertainty) == text


@pytest.mark.xdist_group("mixture")
def test_compare_runs_the_usual_methods_in_order():
    seen = []
    comparison = jc.compare(G, on_result=lambda name, _: seen.append(name))
    assert list(comparison) == USUAL == seen[:-1] and not comparison.skipped
    assert comparison.recommended.method == "hierarchical"
    assert comparison.spread == pytest.approx(
        np.std([r.value for r in comparison.values()], ddof=1)
    )
    stored = json.loads(json.dumps(comparison.to_dict(), allow_nan=False))
    assert stored["results"]["reml"]["concise"] == "6.67389(26)"
    assert "6.67389(26)" in comparison._repr_html_()


@pytest.mark.parametrize(
    ("x", "method", "effects"),
    [
        (np.linspace(-1, 1, 15), "dersimonian_laird", None),
        ([0] * 6 + [0.1] * 6 + [-2.5, 2.5, 0], "weighted_median", None),
        (np.linspace(-5, 5, 15), "hierarchical", "gaussian"),
        ([0] * 6 + [0.5] * 6 + [-25, 25, 0], "hierarchical", "laplace"),
        (np.geomspace(0.01, 80, 40), "hierarchical", "skew_t"),
    ],
)
def test_each_leaf_of_the_decision_tree(x, method, effects):
    advice = jc.recommend(jc.Measurements(x, np.ones(len(x))))
    assert (advice.method, advice.options.get("effects")) == (method, effects)


def test_fit_many_isolates_a_bad_row_and_computes_only_what_is_asked():
    x, u = awkward_sets(200, 5, seed=1)
    whole = jc.fit_many(x, u, "reml")
    x[3, 1] = np.nan
    fits = jc.fit_many(x, u, "reml", outputs=["value", "weights"])
    assert (
        np.flatnonzero(fits.status).tolist() == np.flatnonzero(np.isnan(fits.value)).tolist() == [3]
    )
    np.testing.assert_allclose(np.delete(fits.value, 3), np.delete(whole.value, 3), atol=1e-12)
    assert fits.tau is None and list(fits.details) == ["weights"]


@pytest.mark.parametrize("rows", [1, 300, 5_003, 140_011])
def test_fit_many_keeps_the_order_of_many_rows(rows):
    x, u = awkward_sets(rows, 5, seed=7)
    wanted = np.average(x, axis=1, weights=u**-2)
    np.testing.assert_allclose(jc.fit_many(x, u, "weighted_mean").value, wanted, atol=1e-10)
    with pytest.raises(ValueError, match="uncertainties must have the shape"):
        jc.fit_many(x, u[:, :4])


def test_single_precision_is_standardised_first():
    x, u = awkward_sets(200, 5, seed=1)
    x, u = 137.035999 + 1e-8 * x, 1e-8 * u
    double, single = (jc.fit_many(x, u, "reml", precision=p) for p in ("double", "single"))
    gaps = np.abs(single.value - double.value) / double.uncertainty
    assert not np.any(single.status) and 0 < gaps.max() < 1e-3
    with pytest.raises(ValueError, match="float32"):
        jc.fit_many(np.float32(x), u)


def test_fit_many_takes_the_switches_of_fit():
    x, u, r = [[10.1, 10.9, 9.6, 11.0]], [0.3, 0.4, 0.5, 0.3], 0.3 + 0.7 * np.eye(4)
    ignoring = jc.fit_many(
        x, u, dof=[3] * 4, ignore_dof=True, correlation=r, ignore_correlation=True
    )
    assert ignoring.uncertainty == jc.fit_many(x, u, ignore_dof=False).uncertainty
    with pytest.raises(ValueError, match="reml cannot use dof"):
        jc.fit_many(x, u, dof=[3] * 4)


def test_one_pair_among_too_many_results_is_refused_in_words():
    with pytest.raises(ValueError, match="at most 10,000 results, not 30,000"):
        jc.Measurements(np.zeros(30_000), np.ones(30_000), correlation={("1", "2"): 0.5})
