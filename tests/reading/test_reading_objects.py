"""Python objects keep their meaning: masks, nulls, correlations, and the width of their numbers."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from uncertainties import correlation_matrix, ufloat

import jaxconsensus as jc

MASKED = np.ma.masked_equal([10.1, 10.3, -999, 10.2], -999)
U = np.full(4, 0.1)
PLANCK = np.array([6.626070133, 6.626070059, 6.626069934], np.float32), [6e-8, 1.65e-7, 8.9e-8]
BIG = 2**32 + np.array([10, 12, 17])


def weighted_mean(data):
    return jc.fit(data, "weighted_mean")


@pytest.mark.parametrize(
    "make",
    [
        lambda: jc.Measurements(MASKED, U),
        lambda: jc.Measurements(list(MASKED), U, dof=[4, 5, 6, 7], correlation=np.eye(4)),
        lambda: jc.Measurements(MASKED.filled(5), np.ma.array(U, mask=MASKED.mask)),
        lambda: {"value": MASKED, "u": U},
    ],
)
def test_a_masked_result_is_left_out_and_named(make):
    result = weighted_mean(make())
    assert result.concise == "10.200(58)" and any("masked" in note for note in result.notes)


def test_masks_in_bulk_and_in_the_pure_functions():
    rows = np.ma.stack([MASKED, MASKED.filled(10.6)])
    for values in rows, list(rows):
        fits = jc.fit_many(values, U, "weighted_mean")
        np.testing.assert_allclose(
            [fits.value, fits.uncertainty], [[10.2, 10.3], [0.1 / 3**0.5, 0.05]]
        )
    estimate = jc.weighted_mean(MASKED, U, mask=[False, True, True, True])
    assert estimate.status == 0 and estimate.value == pytest.approx(10.25)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, u: jc.models.gaussian_log_evidence(x, u, factor=2.0),
        lambda x, u: jc.models.variance_log_evidence(x, u, "additive", 1.0),
        lambda x, u: jc.models.subset_log_evidence(x, u),
    ],
)
def test_masks_and_large_integers_in_the_likelihoods(function):
    expected = function(MASKED.compressed(), U[:3])
    np.testing.assert_allclose(function(MASKED, U), expected, rtol=1e-5, equal_nan=False)
    assert np.isnan(function(BIG, np.ones(3, int)))


def test_large_integers_are_flagged_in_single_precision_and_right_in_double():
    assert jc.weighted_mean(BIG[:2], np.array([1, 1])).status == jc.Status.PRECISION_LOST
    assert jc.weighted_mean(BIG.tolist(), [2**31] * 3).value == pytest.approx(2**32)
    assert weighted_mean(jc.Measurements(BIG[:2], [1, 1])).value == 2**32 + 11
    assert jc.fit_many([BIG[:2]], [1, 1], "weighted_mean").value[0] == 2**32 + 11
    beyond_a_double = pl.DataFrame({"value": [2**60 + 1, 2**60 + 3], "u": [1, 1]})
    result = weighted_mean(beyond_a_double)
    assert float(result.data.offset - 2**60) + result.deviation == pytest.approx(2)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"value": pd.array([10.1, 10.3, None, 10.2], "Float64"), "u": U}),
        pd.DataFrame({"value": [10.1, 10.3, 9.0, 10.2], "u": [0.1, 0.1, np.nan, 0.1]}),
        pl.DataFrame({"value": [10.1, 10.3, None, 10.2], "u": U}),
    ],
)
def test_a_null_is_a_missing_number(frame):
    with pytest.raises(
        ValueError, match="row 3.* is missing.*skip_missing=True in jaxconsensus.read"
    ):
        weighted_mean(frame)
    assert weighted_mean(jc.read(frame, skip_missing=True)).concise == "10.200(58)"


def test_a_null_flag_is_neither_yes_nor_no():
    frame = pl.DataFrame({"value": [1.0, 2.0], "u": [1.0, 1.0], "include": [True, None]})
    with pytest.raises(ValueError, match="expected yes or no"):
        jc.read(frame)


@pytest.mark.parametrize("holder", [list, lambda x: {"value": x}, lambda x: pd.DataFrame({"x": x})])
def test_shared_errors_are_correlations(holder):
    shared = ufloat(0, 0.5)
    numbers = [ufloat(value, 0.1) + shared for value in (10.1, 10.2, 10.0, 10.15)]
    result = weighted_mean(holder(numbers))
    assert result.concise == "10.11(50)"
    np.testing.assert_allclose(result.data.correlation, correlation_matrix(numbers))


@pytest.mark.parametrize(
    "make",
    [
        jc.Measurements,
        lambda x, u: jc.Measurements(list(x), u),
        lambda x, u: {"value": x, "u": u},
        lambda x, u: pd.DataFrame({"value": x, "u": u}),
        lambda x, u: pl.DataFrame({"value": x, "u": u}),
    ],
)
def test_narrow_floats_are_refused_only_if_they_have_lost_digits(make):
    with pytest.raises(ValueError, match="narrower than float64"):
        weighted_mean(make(*PLANCK))
    assert (
        weighted_mean(make(MASKED.compressed().astype(np.float32), U[:3])).concise == "10.200(58)"
    )


def test_series_in_different_orders_are_refused():
    x = pd.Series([1.0, 2.0], index=["A", "B"])
    with pytest.raises(ValueError, match="different orders"):
        jc.Measurements(x, x[::-1] / 10)


def test_a_fit_of_a_frame_says_how_it_was_read():
    frame = pd.DataFrame({"lab": ["A", "B"], "x": [1.0, 2.0], "se": 0.5, "site": ["Ulm", "Rome"]})
    notes = jc.read(frame).notes
    assert "'x' as value" in notes[0] and notes[1] == "Not used: column 'site'."
    assert set(notes) <= set(weighted_mean(frame).notes)
    answers = [function(frame) for function in (weighted_mean, jc.consistency, jc.recommend)]
    answers += [jc.compare(frame, ["birge"]), jc.leave_one_out(frame, "weighted_mean")]
    for answer in answers:
        assert " ".join(str(answer).split()).count("Not used: column 'site'.") == 1
