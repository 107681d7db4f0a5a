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
