"""The notes on a fit are true."""

import numpy as np
import pytest
from scipy import stats

import jaxconsensus as jc
from jaxconsensus._numerics.special import chi2_tail_on_host

X, U = [0.3, -2.9, 4.4, 1.7, 0.8, -1.1], [1.0, 0.7, 1.6, 1.15, 0.9, 1.2]


def warns_of_few(data, method, **options):
    return any("interval is too short" in note for note in jc.fit(data, method, **options).notes)


@pytest.mark.parametrize("method", ["dersimonian_laird", "mandel_paule", "reml"])
def test_an_interval_from_five_results_is_called_too_short(method):
    six = jc.Measurements(X, U)
    assert warns_of_few(six.excluding("6"), method) and not warns_of_few(six, method)


def test_the_remedies_do_not_carry_that_note():
    five = jc.Measurements(X[:5], U[:5])
    assert not warns_of_few(five, "reml", knapp_hartung=True)
    assert not warns_of_few(five, "hierarchical")


def test_a_tau_of_zero_is_judged_with_the_correlations():
    """Left out, the correlation would make these results look consistent."""
    data = jc.Measurements([0, 0.02, -0.02, 1.0, -1.0], [0.1, 0.1, 0.1, 0.7, 0.7])
    assert "explain the scatter" in jc.fit(data, "reml").notes[0]
    tied = data.with_correlation({("4", "5"): 0.65})
    result, p = jc.fit(tied, "reml"), jc.consistency(tied).p_value
    assert result.tau == 0 and p < 0.05 and f"(p = {p:.2g})" in result.notes[0]


@pytest.mark.parametrize("dof", [1, 2, 7, 100, 99_999])
def test_the_chi_square_tail_behind_that_note(dof):
    for p in 0.999, 0.5, 0.05, 1e-12:
        found = chi2_tail_on_host(stats.chi2.isf(p, dof), dof=dof)
        np.testing.assert_allclose(found, p, rtol=1e-6)


E = [10.1, 10.9, 9.6, 11.0], [0.3, 0.4, 0.5, 0.3]


@pytest.mark.slow
def test_degrees_of_freedom_change_the_prior_with_a_word():
    data = jc.Measurements(*E, dof=[1e6] * 4)
    assert "the prior on tau is half-Cauchy" in jc.fit(data, "hierarchical").notes[0]
    assert not jc.fit(data, "hierarchical", prior="half_cauchy").notes


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("hierarchical", {"sigma_scale": 5}),
        ("birge", {"alpha": 0.1}),
        ("robust", {"dark_ratio": 1, "prior_scale": 1}),
    ],
)
def test_an_option_with_no_effect_is_noted(method, options):
    idle, *others = options
    assert f"{idle} has no effect" in jc.fit(jc.Measurements(*E), method, **options).notes[-1]
    rest = jc.fit(jc.Measurements(*E), method, **{name: options[name] for name in others})
    assert "no effect" not in " ".join(rest.notes)


@pytest.mark.slow
def test_the_pure_function_and_fit_many_warn_of_it():
    with pytest.warns(UserWarning, match="sigma_scale has no effect"):
        jc.hierarchical(*E, sigma_scale=5)
    with pytest.warns(UserWarning, match="alpha has no effect"):
        jc.fit_many([E[0]], E[1], "birge", alpha=0.1)


def test_prior_scale_holds_robusts_prior_against_a_result_with_no_weight():
    three = jc.Measurements([0, 0.05, 0.3], [0.1, 0.12, 2])
    four = jc.Measurements([0, 0.05, 0.3, 0], [0.1, 0.12, 2, 20_000])
    assert [jc.fit(data, "robust").concise for data in (three, four)] == ["0.02(15)", "0.02(35)"]
    assert "prior_scale would be 0.035" in jc.fit(four, "robust").notes[1]
    assert len(jc.fit(three, "robust").notes) == 1
    assert jc.fit(four, "robust", prior_scale=0.29 * 0.12).concise == "0.02(15)"
