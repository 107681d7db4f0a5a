"""Inputs that release 35bdeff got wrong or refused. The numbers in `cases` are made up."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import jaxconsensus as jc
from jaxconsensus._cli.main import main

CASES = Path(__file__).parent / "cases"


@pytest.fixture
def fit(capsys):
    """The command's status, and all that it prints as one line."""

    def run(path, flags="", method="weighted_mean"):
        status = main(["fit", str(CASES / path), "--method", method, *shlex.split(flags)])
        return status, " ".join("".join(capsys.readouterr()).split())

    return run


@pytest.mark.parametrize(
    ("name", "right", "dof"),
    [
        ("k_column_ignored.csv", "2.9344(99)", None),
        ("stat_syst.csv", "172.92(31)", None),
        ("mean_std_count.csv", "23.52(11)", [8, 3, 15, 3]),
        ("mean_sd_cells.csv", "25.66(37)", [39, 54, 31]),
        ("qualifier_as_unit.csv", "249.30(38)", None),
        ("weight_as_value.csv", "0.27(10)", None),
        ("oe_v.csv", "-0.22(12)", None),
        ("confidence_limits.csv", "5.98(44)", None),
        ("plus_minus_cells.csv", "0.680(79)", None),
        ("merged_dof.xlsx", "2.400(58)", [4, 4, 4]),
    ],
)
def test_read_without_flags(name, right, dof):
    data = jc.read(CASES / name)
    assert jc.fit(data, "weighted_mean").concise == right and data.unit is None
    assert dof == (None if data.dof is None else data.dof.tolist())


ASKED = [
    ("title_says_k2.csv", "expanded (k = 2)", "--k 2", "10.45(22)"),
    ("summary_overall.csv", "summary", "--ignore-row 6", "0.27(10)"),
    ("two_measurands.csv", "several measurands", "--where analyte=Pb", "23.41(22)"),
    ("kcrv_flag.csv", "which results count", "--include-column KCRV", "7064.1(42)"),
    ("year_first.csv", "years", "--value-column 2 --uncertainty-column 3", "10971.0(48)"),
    ("missing_cells.csv", "'<0.5'", "--skip-missing", "10.53(21)"),
    ("ensdf_last_digits.txt", "last digits", "--last-digits", "1.024(51)"),
]


@pytest.mark.parametrize(("name", "cause", "flags", "right"), ASKED)
def test_asked_about_and_then_right(fit, name, cause, flags, right):
    status, text = fit(name)
    assert status and cause in text and flags.split()[0] in text
    status, text = fit(name, flags)
    assert status == 0 and f"value {right}" in text


def test_named_columns_lose_no_study(fit):
    text = fit("plus_minus_cells.csv", "--value-column 2 --uncertainty-column 3")[1]
    assert "on 3 results value 0.680(79)" in text


def test_excluded_rows_without_numbers_are_listed(fit):
    text = fit("missing_cells.csv", "--exclude B --exclude C")[1]
    assert "Not used: row 3 (B), where '<0.5'" in text and "row 4 (C), where 'n.a.'" in text


@pytest.mark.parametrize("name", ["odds_ratio_se.csv", "risk_ratio_limits.csv"])
def test_ratios_are_pooled_as_logarithms(fit, name):
    status, text = fit(name)
    assert status and "--ratio" in text
    text = fit(name, "--ratio", "reml")[1]
    assert "value 1.00 " in text and "0.29 to 3.42" in text


@pytest.mark.parametrize(
    ("name", "cause", "remedy", "labels"),
    [
        ("filtered.xlsx", "filters out rows 4, 5", {"hidden_rows": "skip"}, "AB"),
        ("error_row.xlsx", "row 3.*#REF!", {"skip_missing": True}, "AC"),
        ("error_dof.xlsx", r"row 3 \(B\).*#DIV/0!", {"exclude": "B"}, "AC"),
    ],
)
def test_what_a_workbook_hides(name, cause, remedy, labels):
    with pytest.raises(ValueError, match=cause):
        jc.read(CASES / name)
    assert jc.read(CASES / name, **remedy).labels == tuple(labels)


def test_settings_are_named_with_flags_that_work(fit):
    text = fit("settings.ncb")[1]
    for flags in ("--coverage 0.99", "--knapp-hartung", "--method linear_pool --weights 1,5,1"):
        assert f"for which give {flags}" in text
    assert "99 % interval" in fit("settings.ncb", "--coverage 0.99 --knapp-hartung", "reml")[1]
    text = fit("settings.ncb", "--weights 1,5,1 --json", "linear_pool")[1]
    answer = json.JSONDecoder().raw_decode(text)[0]
    assert answer["value"] == pytest.approx((1 * 1 + 5 * 2) / 6)
    assert any("coverage=0.99" in note for note in answer["notes"])


def test_the_note_on_a_tau_of_zero_is_true():
    data = jc.read(CASES / "tau_zero_note.csv")
    result = jc.fit(data, "reml")
    assert result.tau == 0 and "explain the scatter" not in str(result)
    assert (
        f"fail the test of consistency (p = {jc.consistency(data).p_value:.2g})" in result.notes[0]
    )
    assert "explain the scatter" in jc.fit(data.excluding("D"), "reml").notes[0]


@pytest.mark.parametrize(
    ("text", "value", "sides"),
    [
        ("lab,x,u|A,10.5*,0.3", 10.5, [0.3]),
        ("lab,x,u|,mg,mg|A,10.5,0.3", 10.5, [0.3]),
        ("lab,x,u|A,10.5,0.3|* sent late", 10.5, [0.3]),
        ("lab,x|A,172.7 ± 0.25 ± 0.41", 172.7, [np.hypot(0.25, 0.41)]),
        ("lab,x|A,12.2(+10-3)", 12.2, [0.3, 1.0]),
        *((f"lab,x,{heading}|A,10.5,0.3", 10.5, [0.3]) for heading in ("±", "1σ")),
        *((f"lab,x,{heading}|A,10.5,0.6", 10.5, [0.3]) for heading in ("2σ", "2SE")),
        ("NICOB version=1.4|lablabels=A,|mean=10.5,|se=0.3,", 10.5, [0.3]),
    ],
)
def test_ordinary_forms(read_lines, text, value, sides):
    data = read_lines(text)
    found = data.uncertainties
    if data.uncertainties_plus is not None:
        found = [*data.uncertainties_minus, *data.uncertainties_plus]
    np.testing.assert_allclose([*data.values, *found], [value, *sides])


def test_excluding_a_laboratory_that_appears_twice(fit, tmp_path):
    (path := tmp_path / "twice.csv").write_text("lab,x,u\nA,1,1\nB,5,3\nA,2,1\nC,5,4\n")
    assert "2 of 4 results value 5.0(24)" in fit(path, "--exclude A")[1]
    assert jc.read(path).excluding("A").included.tolist() == [False, True, False, True]
