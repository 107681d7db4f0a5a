"""Moderators, their tests and predictions, and the spare columns that they come from."""

import json
import pickle
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import OUTSIDE, assert_printed, needs_outside

import jaxconsensus as jc
from jaxconsensus._cli.main import main

METAFOR = json.loads(Path(__file__).with_name("metafor_bcg.json").read_text())
RULES = {"EE": None, "DL": "dersimonian_laird", "PM": "mandel_paule", "REML": "reml"}
RULES["ML"] = "maximum_likelihood"
#: How each BCG trial allocated its patients (Colditz and others 1994).
ALLOCATION = ["random"] * 4 + ["alternate"] * 2 + ["random"] * 3 + ["systematic"] * 4

X = np.array([10.1, 11.9, 9.2, 12.8, 10.9, 14.6, 11.1, 12.7])
U = np.array([0.3, 0.5, 0.4, 0.2, 0.6, 0.3, 0.25, 0.45])
YEAR, KIND = np.array([1990, 1993, 1995, 2001, 2004, 2010, 2015, 2019.0]), [*"babcacbc"]
DATA = jc.Measurements(X, U, [*"ABCDEFGH"], spare_columns={"year": YEAR, "kind": KIND})
DESIGN = np.column_stack([np.ones(8), YEAR, *(np.array(KIND) == level for level in "bc")])
CSV = "lab,value,u,year,kind\n" + "\n".join(
    f"{a},{x},{u},{y:.0f},{k}" for a, x, u, y, k in zip(DATA.labels, X, U, YEAR, KIND, strict=True)
)
pytestmark = pytest.mark.xdist_group("adjustment")


def metafor_cases():
    cases = [case for case in METAFOR if case != "source"]
    return [pytest.param(case, marks=[pytest.mark.slow] * (case != "REML adhoc")) for case in cases]


@needs_outside
@pytest.mark.parametrize("case", metafor_cases())
def test_against_metafor(case):
    wanted, (rule, test) = METAFOR[case], case.split()
    data = jc.read(OUTSIDE / "metadat_bcg.csv").with_columns({"alloc": ALLOCATION})
    options = {"dark": RULES[rule], "knapp_hartung": test == "adhoc"}
    fit = jc.adjust(data, ["ablat", "alloc", "year"], **options)
    at = fit.predict({"ablat": [10, 60], "alloc": ["random", "systematic"], "year": [1970, 1950]})
    groups = jc.adjust(data, ["alloc"], **options).subgroups("alloc")
    in_units_of = {
        "uncertainties": {"values": fit.values, "lower": fit.intervals[:, 0]},
        "predicted_u": {"predicted": at["value"], "predicted_upper": at["upper"]},
        "subgroups_u": {"subgroups": groups["value"], "subgroups_lower": groups["lower"]},
    }
    if rule != "EE":
        in_units_of["predicted_u"]["prediction_upper"] = at["prediction_upper"]
        assert fit.explained == pytest.approx(wanted["explained"][0], abs=1e-8)
    for unit, found in in_units_of.items():
        for name, numbers in found.items():
            np.testing.assert_allclose((numbers - wanted[name]) / wanted[unit], 0, atol=1e-7)
    tests, egger = fit.moderator_tests(), jc.egger_test(data, **options)
    for name, numbers in {
        "uncertainties": fit.uncertainties,
        "predicted_u": at["uncertainty"],
        "subgroups_u": groups["uncertainty"],
        "p_values": fit.p_values,
        "tau2": [fit.tau**2],
        "tests": tests["statistic"],
        "tests_p": tests["p_value"],
        "egger": [egger[name][0] for name in ("statistic", "p_value", "limit")],
    }.items():
        np.testing.assert_allclose(numbers, wanted[name], rtol=1e-7, err_msg=name)


@needs_outside
def test_the_gums_thermometer(capsys):
    path = OUTSIDE / "gum_thermometer.csv"
    data = jc.read(path, columns={"value": "correction"}, ignore_columns="reading")
    line = jc.adjust(data, ["reading"], reference={"reading": 20})
    assert line.concise == ("-0.1712(29)", "0.00218(67)")
    assert_printed([line.correlation[0, 1], line.scatter], "-0.930 0.0035")
    at_30 = jc.adjust(data, ["reading"]).predict({"reading": 30})
    assert_printed([at_30["value"][0], at_30["uncertainty"][0]], "-0.1494 0.0041")
    flags = "--value-column correction --moderator reading --reference reading=20"
    assert main(["adjust", str(path), *flags.split()]) == 0
    assert "-0.1712(29)" in capsys.readouterr().out


def test_moderators_follow_an_intercept_in_the_order_given():
    fit, plain = jc.adjust(DATA, ["year", "kind"], "reml"), jc.adjust(DATA, DESIGN, "reml")
    assert fit.names == ("intercept", "year", "kind: b", "kind: c") and isinstance(
        fit, jc.Regression
    )
    np.testing.assert_array_equal(fit.values, plain.values)
    turned = jc.adjust(DATA, ("kind", "year"), "reml", reference={"kind": "c", "year": 2000})
    assert turned.names == ("intercept", "kind: a", "kind: b", "year - 2000")
    there = fit.predict({"year": 2000, "kind": "c"})
    wanted = [there["value"][0], -fit.values[3], fit.values[2] - fit.values[3], fit.values[1]]
    np.testing.assert_allclose(turned.values, wanted)
    assert turned.uncertainties[0] == pytest.approx(there["uncertainty"][0])
    np.testing.assert_allclose(fit.predict()["value"], X - fit.residuals)
    np.testing.assert_allclose(plain.predict(DESIGN)["upper"], fit.predict()["upper"])
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit) and json.dumps(fit.to_dict())
    assert [note.code for note in fit.predict({"year": 2030, "kind": "a"}).notes] == [
        "extrapolated"
    ]


@pytest.mark.parametrize(
    "correlation", [None, pytest.param({("A", "D"): 0.7}, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("shrinking", [1, 0.01])
def test_knapp_hartung_with_an_intercept_alone_is_that_of_fit(correlation, shrinking):
    data = jc.Measurements(shrinking * X, U, DATA.labels, correlation=correlation)
    fit, wanted = (
        f(data, *own, "reml", knapp_hartung=True) for f, own in ((jc.adjust, [[]]), (jc.fit, []))
    )
    found = [*fit.values, *fit.uncertainties, *fit.intervals[0]]
    np.testing.assert_allclose(found, [wanted.value, wanted.uncertainty, *wanted.interval])
    assert shrinking == 1 or fit.knapp_hartung_factor == 1


@pytest.mark.slow
def test_knapp_hartung_with_shared_effects():
    labs = np.array([0, 0, 1, 2, 2, 3, 3, 4])  # Their own results disagree, so the floor is idle.
    fit = jc.adjust(DATA, ["year"], "maximum_likelihood", laboratories=labs, knapp_hartung=True)
    covariance = np.diag(U**2) + fit.tau**2 * (labs[:, None] == labs)
    chi2 = fit.residuals @ np.linalg.solve(covariance, fit.residuals)
    assert fit.knapp_hartung_factor == pytest.approx((chi2 / 6) ** 0.5) and chi2 > 6


@pytest.mark.parametrize(("origin", "unit"), [("0", "1"), ("1e20", "1"), ("0", "1e-40")])
def test_results_with_no_uncertainties_get_ordinary_least_squares(origin, unit):
    values = [Decimal(origin) + Decimal(unit) * Decimal(str(x)) for x in X]
    data = jc.Measurements(values, require_uncertainties=False, spare_columns=DATA.spare_columns)
    fit, line, unit = jc.adjust(data, ["year"]), stats.linregress(YEAR, X), float(unit)
    found = [fit.values[1] / unit, *fit.uncertainties / unit, fit.p_values[1]]
    np.testing.assert_allclose(found, [line.slope, line.intercept_stderr, line.stderr, line.pvalue])
    assert fit.explained == pytest.approx(1 - (1 - line.rvalue**2) * 7 / 6)
    assert np.isnan(fit.p_value) and "ordinary least squares" in str(fit)
    anova = stats.f_oneway(*(X[np.array(KIND) == level] for level in "abc"))
    tests = jc.adjust(data, ["kind"], "reml").moderator_tests()
    np.testing.assert_allclose([tests["statistic"][0], tests["p_value"][0]], anova)


def test_eggers_test_is_a_regression_of_the_scores_on_the_precision():
    line, test = stats.linregress(1 / U, X / U), jc.egger_test(DATA)
    found = [test[name][0] for name in ("slope", "uncertainty", "limit", "limit_uncertainty")]
    np.testing.assert_allclose(
        found, [line.intercept, line.intercept_stderr, line.slope, line.stderr]
    )
    with pytest.raises(jc.NotApplicable, match="uncertainties differ"):
        jc.egger_test(jc.Measurements(X, [1] * 8))


def test_ratios_are_predicted_as_ratios():
    ratios = jc.Measurements(np.exp(X), U, ratio=True, spare_columns=DATA.spare_columns)
    found, logs = (jc.adjust(own, ["kind"], "reml").subgroups("kind") for own in (ratios, DATA))
    np.testing.assert_allclose(np.log(found["prediction_lower"]), logs["prediction_lower"])
    np.testing.assert_allclose(found["uncertainty"], logs["uncertainty"])


def test_a_prediction_far_from_the_origin_is_right_or_refused():
    data = DATA.with_columns({"time": 1.7e9 + YEAR})
    with pytest.raises(ValueError, match="lost to rounding"):
        jc.adjust(data, ["time"]).predict()
    near = jc.adjust(data, ["time"], reference={"time": 1.7e9}).predict()
    np.testing.assert_allclose(near["upper"], jc.adjust(data, ["year"]).predict()["upper"])


def test_a_file_keeps_its_spare_columns(tmp_path):
    (path := tmp_path / "in.csv").write_text(
        "lab;value;u;T;kind;made;odd\nA;1,5;0,2;20,5;x;2001-07-02;1\n"
        "B;n.a.;;3;z;;2\nC;1,7;0,1;NA;;1999-01-01;3*\nD;1,6;0,3;-4;=1+1;2000-01-01;4\n"
    )
    found = jc.read(path, skip_missing=True, ignore_columns=["T", "odd"]).spare_columns
    assert list(found) == ["lab", "T", "kind", "made", "odd"]
    np.testing.assert_array_equal(found["T"], [20.5, np.nan, -4])
    assert list(found["kind"]) == ["x", None, "=1+1"] and list(found["odd"]) == ["1", "3*", "4"]


def test_replicates_keep_an_entry_only_if_they_share_it():
    table = {"lab": [*"AABB"], "value": [1, 1.2, 2, 2.3], "year": [1990, 1990, 2000, 2001]}
    np.testing.assert_array_equal(jc.read(table).spare_columns["year"], [1990, np.nan])


def test_columns_stay_with_their_results():
    masked = jc.Measurements(np.ma.masked_less(X, 10), U, spare_columns={"year": YEAR})
    np.testing.assert_array_equal(masked.spare_columns["year"], YEAR[X > 10])
    shuffled = pd.Series(YEAR, DATA.labels).iloc[::-1]
    np.testing.assert_array_equal(DATA.with_columns({"t": shuffled}).spare_columns["t"], YEAR)
    frame = pd.DataFrame({"lab": DATA.labels, "value": X, "u": U, "k": YEAR / 1000})
    slope = jc.adjust(DATA, ["year"]).values[1]
    assert jc.adjust(frame, ["k"]).values[1] == pytest.approx(1000 * slope)  # no coverage factor
    dates = pd.to_datetime([f"{year:.0f}-01-01" for year in YEAR])
    for given in dates, dates.to_numpy(), [str(date.date()) for date in dates]:
        assert jc.adjust(DATA.with_columns({"t": given}), "t").values[1] == pytest.approx(slope)


def test_a_level_is_one_however_its_letters_are_encoded():
    fit = jc.adjust(DATA.with_columns({"t": ["\xe9", "e\u0301", *"aaa\uff41az"]}), ["t"])
    assert list(fit.subgroups("t")["count"]) == [5, 1, 2]
    assert fit.predict({"t": "e\u0301"})["value"] == fit.subgroups("t")["value"][2]
    assert [note.code for note in fit.notes] == ["lone_levels"]


def test_an_excluded_result_needs_no_moderator():
    data = DATA.with_columns({"year": [None, *YEAR[1:]], "kind": [None, *KIND[1:]]}).excluding("A")
    wanted = jc.adjust(jc.Measurements(X[1:], U[1:]), DESIGN[1:], "reml")
    fit = jc.adjust(data, ["year", "kind"], "reml")
    np.testing.assert_allclose(fit.values, wanted.values)
    assert np.isnan(fit.predict()["value"][0]) and jc.plots.regression(fit).has_data()


@pytest.mark.parametrize(
    ("data", "design", "options", "words"),
    [
        (DATA, ["yaer"], {}, "unknown column 'yaer': did you mean 'year'"),
        (jc.Measurements(X, U), ["year"], {}, "have no spare columns"),
        (DATA.with_columns({"t": {"A": 1}}), ["t"], {}, "'t' is missing for 'B', 'C'"),
        (DATA.with_columns({"t": [*"aabbcc ", None]}), ["t"], {}, "'t' is missing for 'G', 'H'"),
        (DATA.excluding("B", "E"), ["kind"], {}, "no results left at the level 'a'"),
        (DATA.with_columns({"t": [3] * 8}), ["t"], {}, "same for every included result"),
        (DATA.with_columns({"t": [*YEAR[:7], "2019a"]}), ["t"], {}, "'H' has the text '2019a'"),
        (DATA.with_columns({"t": [*"aabbBBaa"]}), ["t"], {}, "which may be one"),
        (DATA.with_columns({"t": 2 * YEAR}), ["year", "t"], {}, "cannot determine 'year', 't'"),
        (DATA, ["year", "year"], {}, "named twice"),
        (DATA, ["kind"], {"reference": {"kind": "d"}}, "unknown level"),
        (DATA, ["kind"], {"categorical": "year"}, "unknown moderator 'year'"),
        (DATA, DESIGN, {"categorical": "year"}, "design that names moderators"),
        (DATA, ["year"], {"coverage": 95}, "between 0 and 1"),
        (DATA, ["year"], {"dark": "robust", "knapp_hartung": True}, "is for least squares"),
        (jc.Measurements([1, 2], require_uncertainties=False), np.eye(2), {}, "must outnumber"),
        (jc.Measurements([2, 2, 2], require_uncertainties=False), [], {}, "no scatter"),
        (jc.Measurements([1, 2, 4], [1, 1, None], require_uncertainties=False), [], {}, "uncert"),
    ],
)
def test_bad_input_gets_its_cause(data, design, options, words):
    with pytest.raises(ValueError, match=words):
        jc.adjust(data, design, **options)


def test_bad_predictions_get_their_cause():
    fit = jc.adjust(DATA, ["year", "kind"])
    for at, words in (
        ({"year": 2000}, "needs an entry for the moderator 'kind'"),
        ({"year": "soon", "kind": "a"}, "takes numbers"),
        ({"year": 2000, "kind": "z"}, "unknown level"),
        ({"year": [1, 2, 3], "kind": [*"ab"]}, "the same number"),
        ([1, 2000, 0, 0], "give a dict"),
    ):
        with pytest.raises(ValueError, match=words):
            fit.predict(at)


def test_a_moderator_may_split_the_results_but_another_measurand_may_not():
    frame = pd.DataFrame({"value": X + 100 * (YEAR > 2002), "u": U, "analyte": 1 * (YEAR > 2002)})
    assert jc.adjust(frame, ["analyte"]).values[1] > 100
    with pytest.raises(jc.Question, match="several measurands"):
        jc.adjust(frame.assign(year=YEAR), ["year"])


def test_the_command(tmp_path, capsys):
    (path := tmp_path / "in.csv").write_text(CSV)
    words = f"adjust {path} --moderator year --moderator kind --dark reml --knapp-hartung".split()
    more = f"--predict year=2020 --predict kind=b -o {tmp_path}/o.csv --plot {tmp_path}/p.png"
    assert main([*words, *more.split(), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    wanted = jc.adjust(DATA, ["year", "kind"], "reml", knapp_hartung=True)
    np.testing.assert_allclose(found["intervals"], wanted.intervals)
    assert found["predictions"] == wanted.predict({"year": 2020, "kind": "b"}).to_dict()["rows"]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "o.csv")["p_value"], wanted.p_values)
    assert (tmp_path / "p.png").stat().st_size > 1000
    assert main(words) == 0 and str(wanted) in capsys.readouterr().out
    assert main([*words, "--moderator", "site"]) == 2
    assert "unknown column 'site'" in capsys.readouterr().err
