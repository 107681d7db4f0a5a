"""What a comparison's pilot needs: verdicts that can be followed, against criteria of their own."""

import csv
import html
import json
import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import ROOT, G

import jaxconsensus as jc
from jaxconsensus._cli.main import main

CASES = Path(__file__).parent / "cases"
FIVE = CASES / "passes_at_k2.csv"
pytestmark = pytest.mark.xdist_group("mixture")  # That worker has every method compiled.


@pytest.fixture
def run(capsys):
    def run(*arguments, status=0):
        assert main(list(map(str, arguments))) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "--json" in arguments else out

    return run


def column(record, name):
    return [row[name] for row in record["rows"]]


def test_en_needs_no_coverage_factor(run):
    path = CASES / "expanded_without_k.csv"
    found = run("scores", path, "--assigned", 10, "--assigned-expanded", 0.1, "--json")
    d = found["rows"][2]
    assert (d["En"], d["En_verdict"]) == (pytest.approx(0.9 / np.hypot(0.2, 0.1)), "action")
    assert d["zeta"] is None and not any("No uncertainty" in note for note in found["notes"])
    for data in jc.read(path, skip_missing=True), pd.read_csv(path):
        table = jc.scores(data, assigned=10, assigned_uncertainty=0.05)
        assert list(table["En"]) == pytest.approx(column(found, "En"))
    with pytest.raises(ValueError, match="none is given for 'D'"):
        jc.fit(jc.read(path, skip_missing=True))
    assert run("fit", path, "--skip-missing", "--json")["labels"] == ["A", "B", "E"]
    assert "--no-require-uncertainties" in run("fit", path, status=2)


def test_equal_replicates_are_scored(run, choices_of, read_lines):
    path = CASES / "equal_replicates.csv"
    found = run("scores", path, "--assigned", 10, "--sigma-pt", 0.5, "--json")
    assert column(found, "z") == pytest.approx([0.2, 0.8, -0.5, 1.9])
    assert None not in column(run("scores", path, "--json"), "z")
    assert choices_of(path)[1][0].labels == tuple("ABCD")
    in_rows = read_lines("lab,x|A,1|A,1|B,2|B,3|C,4|D,1|D,2", require_uncertainties=False)
    np.testing.assert_allclose(in_rows.uncertainties, [np.nan, 0.5, np.nan, 0.5])


def test_one_size_cannot_serve_several_measurands(run):
    path = CASES / "one_sigma_for_all.csv"
    assert "one sigma_pt cannot" in run(
        "scores", path, "--by", "analyte", "--sigma-pt", 10, status=2
    )
    each, assigned = jc.by_measurand(path, "analyte"), {"lead": 1250, "cadmium": 1.1}
    with pytest.raises(ValueError, match="one assigned_uncertainty cannot"):
        each.scores(assigned=assigned, assigned_uncertainty=5)
    found = each.scores(assigned=assigned, sigma_pt="10 %")
    assert [own.sigma_pt for own in found.values()] == pytest.approx([125, 0.11])


@pytest.mark.parametrize("heading", ["sigma_pt", "σ_pt", "SDPA", "target sd", "sigma"])
def test_criteria_from_columns(heading, run, saved):
    rows = "A,Pb,101,2,100,5|B,Pb,89,3,100,5|A,Cd,1.1,0.1,1.0,20 %|B,Cd,0.7,0.1,,"
    path = saved(f"lab,analyte,value,u,X_pt,{heading}|{rows}")
    flags = ["--by", "analyte", "--assigned", "X_pt", "--sigma-pt", heading, "--json"]
    found = run("scores", path, *flags)["measurands"]
    assert column(found["Pb"], "z") + column(found["Cd"], "z") == pytest.approx(
        [0.2, -2.2, 0.5, -1.5]
    )
    frame = pd.read_csv(path)[:2].drop(columns="analyte")
    assert list(jc.scores(frame, assigned="X_pt", sigma_pt=heading)["z"]) == pytest.approx(
        [0.2, -2.2]
    )


@pytest.mark.parametrize("heading", ["sigma_pt", "σ_pt", "σpt", "SDPA"])
def test_a_column_of_sigma_pt_is_not_the_results_uncertainty(heading, saved):
    rows = "A,Pb,101,2,5|B,Pb,89,3,5|A,Cd,1.1,0.1,0.2|B,Cd,0.7,0.1,0.2"
    each = jc.by_measurand(saved(f"lab,analyte,value,u,{heading}|{rows}"), "analyte")
    assert [own.sigma_pt for own in each.scores(sigma_pt=heading).values()] == [5, 0.2]
    np.testing.assert_array_equal(each["Pb"].uncertainties, [2, 3])


def test_a_round_with_sigma_pt_and_no_uncertainties(run, saved):
    path = saved("lab,value,sigma_pt|A,101,5|B,89,5")
    found = run("scores", path, "--assigned", "100", "--sigma-pt", "sigma_pt", "--json")
    assert column(found, "z") == pytest.approx([0.2, -2.2])
    assert not any(row.get("zeta") for row in found["rows"])


def test_sigma_pt_may_be_the_uncertainty_of_a_momentum(saved):
    data = jc.read(saved("experiment,pt,sigma_pt|A,10.1,0.5|B,8.9,0.7"))
    np.testing.assert_array_equal(data.uncertainties, [0.5, 0.7])


@pytest.mark.parametrize(
    ("unit", "heading", "entry", "wanted"),
    [
        ("mg/kg", "sigma_pt (%)", "10", 5),
        ("mg/kg", "sigma_pt", "10%", 5),
        ("mg/kg", "sigma_pt / %", "10 %", 5),
        ("mg/kg", "sigma_pt (mg/kg)", "10", 10),
        ("%", "sigma_pt rel (%)", "10", 5),
        ("%", "sigma_pt", "10", 10),
        ("%", "sigma_pt (%)", "10", "may be relative"),
        ("mg/kg", "sigma_pt (µg/kg)", "10", "is in μg/kg, and the values are in mg/kg"),
        ("mg/kg", "relative sigma_pt", "0.1", "is relative"),
    ],
)
def test_the_unit_of_a_column_of_sigma_pt(unit, heading, entry, wanted, saved):
    path = saved(f"lab,value ({unit}),u,{heading}|A,51,1,{entry}|B,48,2,{entry}")
    if isinstance(wanted, str):
        with pytest.raises(ValueError, match=wanted):
            jc.scores(jc.read(path), assigned=50, sigma_pt=heading)
    else:
        assert jc.scores(jc.read(path), assigned=50, sigma_pt=heading).sigma_pt == pytest.approx(
            wanted
        )


def test_a_cell_that_a_workbook_shows_in_per_cent_is_a_share(tmp_path):
    book = openpyxl.Workbook()
    for row in ("lab", "value", "u", "sigma_pt"), ("A", 51, 1, 0.07), ("B", 48, 2, 0.07):
        book.active.append(row)
    book.active["D2"].number_format = book.active["D3"].number_format = "0%"
    book.save(path := tmp_path / "pt.xlsx")
    assert jc.scores(jc.read(path), assigned=50, sigma_pt="sigma_pt").sigma_pt == pytest.approx(3.5)


def test_per_cents_serve_as_a_moderator_but_not_as_an_assigned_value(saved):
    path = saved("lab,value,u,humidity|A,1,0.1,20 %|B,2,0.1,40 %|C,3,0.1,60 %")
    assert jc.adjust(jc.read(path), ["humidity"]).values[1] == pytest.approx(0.05)
    path = saved("lab,value,u,X_pt|A,1,0.1,20 %|B,2,0.1,")
    with pytest.raises(ValueError, match="is in %, and the values are in no stated unit"):
        jc.scores(jc.read(path), assigned="X_pt", sigma_pt=1)


def test_a_column_must_have_one_entry():
    data = jc.Measurements([1, 2], [1, 1], spare_columns={"s": [0.1, 0.2]})
    with pytest.raises(ValueError, match="column 's' has 0.1, 0.2"):
        jc.scores(data, assigned=1, sigma_pt="s")


@pytest.mark.parametrize(
    ("value", "unit", "percent"),
    [
        *((1, unit, 16.0) for unit in ("mg/kg", "µg/g", "ppm", "mg kg^-1", "mg/kg dry weight")),
        *((1, unit, 4.0) for unit in ("%", "g/100 g")),
        (1, "g/kg", 5.66),
        (50, "ug/kg", 22),
        (25, "%", 2),
    ],
)
def test_horwitz(value, unit, percent):
    """His own form is 2 ** (1 - log10(c) / 2) per cent."""
    data = jc.Measurements([value], [0.1], unit=unit)
    found = jc.scores(data, assigned=value, sigma_pt="Horwitz").sigma_pt
    assert 100 * found / value == pytest.approx(percent, rel=1e-3)


@pytest.mark.parametrize(("value", "unit"), [(1, "mg/L"), (1, None), (120, "%"), (-1, "ppm")])
def test_horwitz_needs_a_mass_fraction(value, unit):
    with pytest.raises(ValueError, match="needs a mass fraction"):
        jc.scores(jc.Measurements([value], [0.1], unit=unit), assigned=value, sigma_pt="horwitz")


def test_the_digits_show_why_a_verdict_was_given():
    text = str(jc.scores([12.004, 7.0004, 12, 11.996, 13.001], assigned=10, sigma_pt=1))
    cells = [line.split(None, 2)[2] for line in text.splitlines()[2:7]]
    assert cells == ["2.004 warning", "-2.9996 warning", "2.00", "1.996", "3.001 action"]
    assert "0.178  0.175" in str(jc.degrees_of_equivalence(jc.read(FIVE), "weighted_mean"))
    just_fails = jc.consistency(jc.Measurements([0, 2.7724], [1, 1]))
    assert "inconsistent" in str(just_fails) and "p = 0.04995" in str(just_fails)


def test_the_coverage_factor_is_stated_and_can_be_chosen(run, tmp_path):
    command = ["equivalence", FIVE, "--method", "weighted_mean"]
    assert "k = 1.96" in run(*command) and "exceeds its U95 for E." in run(*command)
    assert "k = 2," in run("equivalence", FIVE, "--method", "power_moderated_mean", "--bilateral")
    text = run(*command, "--coverage-factor", 2, "-o", tmp_path / "d.csv")
    assert "k = 2," in text and "for no laboratory" in text
    for row in csv.DictReader((tmp_path / "d.csv").read_text().splitlines()):
        assert float(row["expanded"]) == pytest.approx(0.2 * 0.8**0.5)
        assert row["coverage_factor"] == "2.0"
    simulated = jc.degrees_of_equivalence(jc.read(FIVE), replicates=200, coverage_factor=3)
    linked = jc.link(CASES / "regional_link.csv", coverage_factor=3)
    for table in simulated.unilateral, simulated.bilateral, linked.unilateral, linked.bilateral:
        np.testing.assert_allclose(table["expanded"], 3 * table["uncertainty"])
        assert "U(k=3)" in str(table) and "k = 3," in str(table)
    assert re.search(
        r"k = \d\.\d\d to", str(jc.degrees_of_equivalence(jc.read(FIVE), replicates=200))
    )
    scores = jc.scores(jc.read(FIVE), assigned="10.0(1)", sigma_pt=1, coverage_factor=3)
    np.testing.assert_allclose(scores["En"], scores["zeta"] / 3)
    assert "positive number" in run(*command, "--coverage-factor", 0, status=2)


def test_a_users_method_keeps_its_own_coverage_factor():
    def widened(x, u, mask, coverage_factor=1.0):
        return (mask * x).sum() / mask.sum(), coverage_factor * u[0]

    table = jc.scores(jc.read(FIVE), widened, coverage_factor=5, sigma_pt=1)
    assert table.assigned_uncertainty == pytest.approx(0.5)


@pytest.mark.parametrize("alone", [False, True])
@pytest.mark.parametrize("r", [0, 0.3])
def test_the_weighted_means_degrees_against_their_covariance(r, alone):
    x, u = np.array([1.0, 3.0, 2.0, 5.0, 0.0]), np.array([1, 0.5, 2, 1.5, 0.7])
    matrix = r ** np.abs(np.subtract.outer(range(5), range(5)))
    data = jc.Measurements(x, u, list("ABCDE"), correlation=matrix if r else None).excluding("B")
    covariance, gains = matrix * np.outer(u, u), np.eye(5)
    for i in range(5):
        rest = [j for j in (0, 2, 3, 4) if not (alone and j == i)]
        weights = np.linalg.inv(covariance[np.ix_(rest, rest)]).sum(0)
        gains[i, rest] -= weights / weights.sum()
    degrees = jc.degrees_of_equivalence(data, "weighted_mean", leave_one_out=alone)
    for table, own in (degrees.unilateral, gains), (degrees.bilateral, gains[:, None] - gains):
        own = own.reshape(-1, 5)
        np.testing.assert_allclose(table["difference"], own @ x, atol=1e-12)
        np.testing.assert_allclose(table["uncertainty"] ** 2, np.sum(own @ covariance * own, 1))


def test_no_digit_of_a_degree_is_lost_to_uncertainties_that_differ_widely():
    data = jc.Measurements([0, 0, 0, 0], [1e-9, 1, 2e-9, 1e-9], list("ABCD")).including_only(
        "A", "B"
    )
    assert jc.degrees_of_equivalence(data, "weighted_mean").unilateral["uncertainty"][
        0
    ] == pytest.approx(1e-18)
    apart = data.including_only("B").with_correlation({("C", "D"): 0.25})
    pairs = jc.degrees_of_equivalence(apart, "weighted_mean").bilateral
    np.testing.assert_allclose(pairs["uncertainty"].reshape(4, 4)[2, 3], 2e-9, rtol=1e-9)


def test_degrees_from_an_assigned_value():
    data = jc.Measurements([10.5, 9.0], [0.3, 0.4], correlation=[[1, 0.5], [0.5, 1]])
    degrees = jc.degrees_of_equivalence(data, assigned="10.0(4)")
    np.testing.assert_allclose(degrees.unilateral["difference"], [0.5, -1])
    np.testing.assert_allclose(degrees.unilateral["expanded"], [1, 0.8 * 2**0.5])
    np.testing.assert_allclose(degrees.bilateral["uncertainty"], [0, 0.13**0.5, 0.13**0.5, 0])
    with pytest.raises(ValueError, match="so leave_one_out has no use"):
        jc.degrees_of_equivalence(data, assigned=10, leave_one_out=True)


@pytest.mark.slow
def test_the_whole_report_follows_an_assigned_value(run, tmp_path):
    command = ["report", FIVE, "--method", "algorithm_a", "--scores", "--assigned", 9.5, "-o"]
    for name in ("r.html", "r.json"):
        run(*command, tmp_path / name, "--no-sampling")
    page, found = (
        (tmp_path / "r.html").read_text("utf-8"),
        json.loads((tmp_path / "r.json").read_text()),
    )
    assert '<span class="value">9.5</span>' in page and "Read this before" in page
    assert found["value"] == 9.5 and found["method"] == "assigned value"
    for part in ("scores", "equivalence"):
        assert column(found[part], "difference") == pytest.approx([0.5, 0.55, 0.47, 0.52, 0.732])


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "--method weighted_mean",
        "--method birge --rule codata --seed 3 --leave-one-out "
        "--exclude BIPM-01 --coverage-factor 2",
        "--assigned 6.6743 --assigned-uncertainty 1e-4 --k 2",
    ],
)
def test_the_reports_hint_repeats_its_analysis(flags, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = ROOT / "data" / "newton_g_2019.csv"
    for name in ("r.html", "r.json"):
        run("report", path, *flags.split(), "--no-sampling", "-o", name)
    hint = re.search("<code>jaxconsensus (.*)</code>", Path("r.html").read_text("utf-8"))[1]
    run(*shlex.split(html.unescape(hint)))
    wanted = pd.DataFrame(json.loads(Path("r.json").read_text())["equivalence"]["bilateral"])
    pd.testing.assert_frame_equal(pd.read_csv("bilateral.csv"), wanted)


@pytest.mark.slow
def test_the_hint_in_python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = jc.report(G, method="weighted_mean", sampled=False)
    exec(
        html.unescape(re.search("<code>(.*bilateral.*)</code>", page)[1]),
        {"jaxconsensus": jc, "data": G},
    )
    u = G.uncertainties
    assert pd.read_csv("bilateral.csv")["uncertainty"][1] == pytest.approx(np.hypot(u[0], u[1]))


@pytest.mark.slow
def test_a_report_takes_any_answer_and_says_why_its_method_was_used(tmp_path):
    data = jc.read(FIVE)
    fit = jc.fit(data, "birge", coverage=0.9)
    page = jc.report(fit, tmp_path / "r.xlsx", sampled=False)
    assert f'"value">{fit.concise}<' in page and "birge (coverage=0.9)" in page
    assert all(words in page for words in ("fit that was given", "fit uses reml", "advises robust"))
    assert "Degrees of equivalence" in openpyxl.load_workbook(tmp_path / "r.xlsx").sheetnames
    line = jc.adjust(data, {"level": [1] * 5})
    assert line.concise[0] in jc.report(line) and "Method: least squares." in jc.report(line)
    assert "Method: birge." in jc.report(jc.uncertainty_budget(fit))
    for answer in fit, line:
        with pytest.raises(ValueError, match="already"):
            jc.report(answer, method="reml")
    results = jc.Table({"value": data.values, "u": data.uncertainties})
    assert "Decision Tree" in jc.report(results, sampled=False)


def test_the_bootstrap_keeps_the_notes_of_its_fit():
    data = jc.Measurements([10.1, 10.9, 9.6, 11.0], [0.3, 0.4, 0.5, 0.3])
    notes = jc.fit(data).notes
    assert any(note.startswith("From only 4") for note in notes)
    assert set(notes) <= set(jc.bootstrap(data, replicates=100).notes)
