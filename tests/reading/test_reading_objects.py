"""Python objects keep their meaning: masks, nulls, correlations, and the width of their numbers."""

import jax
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


@pytest.mark.parametrize(
    ("function", "right"),
    [
        (lambda x, u: jc.weighted_mean(x, u).value, 1 + 2e-10),
        (
            lambda x, u: jc.models.gaussian_log_likelihood(x, u, 1 + 2e-10),
            -1 - np.log(2e-20 * np.pi),
        ),
    ],
)
def test_arrays_that_a_single_precision_program_holds_keep_their_digits(function, right):
    x, u = 1 + np.array([1e-10, 3e-10]), np.full(2, 1e-10)
    holder = jax.jit(lambda shift: shift + x + u)
    assert holder(0.0).dtype == np.float32
    with jax.enable_x64(True):
        assert float(function(x, u)) - 1 == pytest.approx(right - 1, rel=1e-5, abs=0)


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
        ValueError, match="(?s)row 3.* is missing.*jaxconsensus.read.*skip_missing=True"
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
    assert "'x' as value" in notes[0] and notes[1] == "Not used for the results: column 'site'."
    assert set(notes) <= set(weighted_mean(frame).notes)
    answers = [function(frame) for function in (weighted_mean, jc.consistency, jc.recommend)]
    answers += [jc.compare(frame, ["birge"]), jc.leave_one_out(frame, "weighted_mean")]
    for answer in answers:
        assert " ".join(str(answer).split()).count("Not used for the results: column 'site'.") == 1


KILOMETRES, METRES = [7.214, 7.221, 7.209, 7.218], [3, 6, 5, 8]


@pytest.fixture(scope="module", params=["pint", "astropy"])
def quantity(request):
    """Makes a quantity from numbers and the name of a unit."""
    if request.param == "pint":
        import pint

        return pint.UnitRegistry().Quantity
    from astropy import units

    return lambda numbers, unit: units.Quantity(numbers, unit.replace("degC", "deg_C"))


def test_quantities_are_converted_to_the_values_unit(quantity):
    x, u = quantity(np.array(KILOMETRES), "km"), quantity(np.array(METRES, float), "m")
    mixed = [x[0], x[1].to("m"), *x[2:]]
    for source in (
        jc.Measurements(x, u),
        jc.Measurements(mixed, list(u)),
        jc.Measurements(x.to("m"), u, unit="km"),
        jc.Measurements(x, covariance=quantity(np.diag(np.square(METRES)), "m**2")),
        {"u": u, "value": x},
        {"value": mixed, "variance": u**2},
    ):
        result = weighted_mean(source)
        assert (result.concise, result.data.unit) == ("7.2143(23)", "km")


def test_an_uncertainty_takes_no_offset(quantity):
    x, u = quantity(np.array([293.15, 294.15]), "K"), quantity(np.array([0.5, 0.25]), "degC")
    np.testing.assert_allclose(jc.Measurements(x, u).uncertainties, [0.5, 0.25])


def test_differences_of_logarithmic_quantities(quantity):
    is_pints = hasattr(quantity(1, "m"), "magnitude")
    level, difference = ("dBm", "dB") if is_pints else ("mag(AB)", "mag")
    if not is_pints:
        from astropy.units import Magnitude as quantity
    x, u = quantity(np.array([7.2, 7.3]), level), quantity(np.array([0.03, 0.06]), difference)
    assert weighted_mean(jc.Measurements(x, u)).concise == "7.220(27)"


def test_quantities_that_do_not_fit_are_refused(quantity):
    x, u = quantity(np.array(KILOMETRES), "km"), quantity(np.array(METRES, float), "m")
    for make, cause in (
        (lambda: jc.Measurements(x, quantity(np.ones(4), "s")), "cannot be converted"),
        (lambda: jc.read({"x": x, "u": quantity(np.ones(4), "s")}), "one unit"),
        (lambda: jc.Measurements([x[0], 7.2], [1, 1]), "some have none"),
        (lambda: jc.weighted_mean(x, u), "one unit"),
        (lambda: jc.fit_many(x[None], u, "weighted_mean"), "one unit"),
    ):
        with pytest.raises(ValueError, match=cause):
            make()


@pytest.mark.parametrize("kind", ["Table", "QTable"])
def test_astropy_tables(kind):
    from astropy import table

    units = {"value": "km", "error": "m"}
    source = getattr(table, kind)(
        {"lab": list("ABCD"), "value": KILOMETRES, "error": METRES}, units=units
    )
    result = weighted_mean(source)
    assert (result.concise, result.data.unit, result.data.labels[0]) == ("7.2143(23)", "km", "A")


class Unknown:
    """Like a gvar or a GTC number, it prints as 8.41(32) and hides what it shares with others."""

    def __init__(self, mean):
        self.mean, self.sdev = mean, 0.32

    def __str__(self):
        return f"{self.mean}(32)"

    def __float__(self):
        return self.mean


@pytest.mark.parametrize("holder", [list, lambda x: {"value": x}, lambda x: pd.DataFrame({"g": x})])
def test_an_unknown_object_is_never_read_through_its_text(holder):
    with pytest.raises(ValueError, match="type Unknown is not read"):
        weighted_mean(holder([Unknown(mean) for mean in (8.41, 8.52, 8.37, 8.60)]))


LINE = pd.DataFrame({"y": [2.1, 3.9, 6.2, 7.9], "u": 0.2}, index=list("ABCD"))
DESIGN = pd.DataFrame({"one": 1.0, "slope": [3.0, 0, 1, 2]}, index=list("DABC"))


@pytest.mark.parametrize(
    ("data", "design"),
    [
        (jc.Measurements(list(LINE.y), [0.2] * 4, list("ABCD")), DESIGN),
        (jc.Measurements(LINE.y.sort_values(ascending=False), [0.2] * 4), DESIGN),
        (LINE, dict(DESIGN.items())),
        (LINE.reset_index(drop=True), DESIGN.set_axis([3, 0, 1, 2])),
    ],
)
def test_an_index_puts_a_design_in_the_results_order(data, design):
    assert jc.adjust(data, design).concise[1] == "1.970(89)"


def test_indexes_label_and_order_other_arguments():
    data = jc.Measurements(LINE.y, [2.0] * 4)
    assert data.labels == tuple("ABCD") and data.index("C") == data.index("3") == 2
    matrix = pd.DataFrame(np.eye(4), index=list("DABC"), columns=list("DABC"))
    matrix.loc["A", "D"] = matrix.loc["D", "A"] = 0.5
    for given in matrix, matrix.sort_index():
        assert data.with_correlation(given).correlation[0].tolist() == [1, 0, 0, 0.5]
    weights = pd.Series([1.0, 0, 0, 0], index=list("DABC"))
    assert jc.fit(data, "linear_pool", weights=weights).value == pytest.approx(7.9)
    coded = pd.DataFrame({"lab": [7, 3], "x": [1.0, 1.1], "u": 0.1}).set_index("lab")
    assert jc.read(coded).labels == ("7", "3")


def test_an_index_that_cannot_be_matched_is_not_passed_over():
    data = jc.Measurements(list(LINE.y), [0.2] * 4, list("ABCD"))
    with pytest.raises(ValueError, match="another order"):
        jc.adjust(data, DESIGN.set_axis(list("XABC")))
    with pytest.raises(ValueError, match="different orders"):
        jc.Measurements(LINE.y[::-1], [0.2] * 4, list("ABCD"))
    with pytest.warns(UserWarning, match="out of order"):
        jc.adjust(data, DESIGN.set_axis([3, 0, 1, 2]))


def test_a_list_of_records():
    records = [{"lab": "A", "x": 1.0, "u": 0.1}, {"u": 0.1, "x": 1.2, "lab": "B"}]
    assert weighted_mean(records).concise == "1.100(71)"
