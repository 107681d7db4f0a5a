"""No guess passes for a fact. Each kind has a file in `cases`, and then other forms of it."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from support import OUTSIDE, needs_outside

import jaxconsensus as jc

CASES = Path(__file__).parent / "cases"
X, U = [10.5, 10.9, 10.2], [0.3, 0.4, 0.2]
ROWS = "A,10.5,0.3|B,10.9,0.4|C,10.2,0.2"


def weighted(data):
    return jc.fit(data, "weighted_mean").concise


def reml(data):
    return jc.fit(data, "reml").concise


def is_clean(data):
    found = np.array([data.values[data.included], data.uncertainties[data.included]])
    return found.shape == (2, 3) and np.allclose(found, [X, U], rtol=1e-4, atol=0)


@pytest.mark.parametrize(
    ("name", "options", "method", "right"),
    [
        ("se_of_symbol.csv", {}, weighted, "0.303(71)"),
        ("se_or_limits.csv", {}, reml, "0.781(22)"),
        ("se_or_limits.csv", {"skip_missing": True}, reml, "0.781(22)"),
        ("variances_offered_as_u.csv", {}, reml, "0.23(11)"),
        ("repeated_error_headings.csv", {"columns": {"value": "Best age"}}, reml, "31.15(17)"),
        ("prose_above_table.dat", {"columns": {"value": "PHASE", "label": "LABID"}},
         reml, "41.58(56)"),
        ("plus_for_plus_minus.csv", {}, weighted, "3122(14)"),
        ("signed_shifts.csv", {}, weighted, "5.06(18)"),
        ("minus_first.csv", {}, weighted, "12.54(45)"),
        ("two_arm_means.csv", {"measure": "MD"}, reml, "-1.47(29)"),
        ("covariance_values.csv", {"correlations": CASES / "covariance_matrix.csv"},
         weighted, "10.49(34)"),
    ],
)  # fmt: skip
def test_read_at_once(name, options, method, right):
    data = jc.read(CASES / name, **options)
    assert method(data) == right and data.unit is None


@pytest.mark.parametrize(
    ("name", "cause", "method", "rights"),
    [
        ("budget_only_stat.csv", "'Calib', 'Model' and 'Bkg'", reml, ["50.95(46)"]),
        ("shared_part.csv", "may share that error", weighted, ["10.03(30)"]),
        ("shared_part_unnamed.csv", "shared by all", weighted, ["10.03(30)"]),
        ("two_arm_means.csv", "two arms", reml, ["-1.47(29)"]),
        ("marker_shifts_headings.txt", "'drift'", weighted, ["12.464(62)"]),
        ("err1_err2.csv", "the errors of column 'radius'", weighted, ["1.212(22)"]),
        ("blocks_named_in_comments.csv", "measurands", weighted, ["41.5(13)", "48.4(14)"]),
        ("one_lab_many_levels.csv", "measurands", weighted, ["20.30(20)", "2.040(10)"]),
        ("literal_percent.xlsx", "relative or absolute", weighted, ["1016.4(82)"]),
        ("hidden_row_backslashes.xlsx", "hides or filters out row 3", weighted, ["10.148(84)"]),
        ("error_ppm.csv", "may be relative", weighted, ["1.0000080(40)", "1.0(40)"]),
        ("bad_cell_advice.csv", "row 5", reml, ["4.5251(81)"]),
        ("prose_above_table.dat", "'PHASE'", lambda data: len(data), [3]),
        ("quoted_label_comment.txt", "no headings", lambda data: data.labels[1],
         ["Birch Survey 2004"]),
    ],
)  # fmt: skip
def test_asked_once(choices_of, name, cause, method, rights):
    question, found = choices_of(CASES / name)
    assert cause in str(question) and "--" not in str(question)
    assert set(rights) <= set(map(method, found))


@pytest.mark.parametrize(
    ("name", "options", "right"),
    [
        ("four_summary_rows.csv", {}, "10.98(41)"),
        ("rejected_block.csv", {}, "31.08(13)"),
        ("rejected_block.csv", {"skip_missing": True}, "31.08(13)"),
        ("count_offered_as_u.csv", {}, "0.188 (z ± 0.052)"),
    ],
)
def test_the_only_choice_is_the_right_one(choices_of, name, options, right):
    assert list(map(reml, choices_of(CASES / name, **options)[1])) == [right]


def test_a_count_is_never_offered_as_an_uncertainty(choices_of):
    question, found = choices_of(CASES / "count_offered_as_u.csv", columns={"value": "ri"})
    assert not any("uncertainty" in choice["columns"] for choice in question.choices)
    assert "0.188" in (text := str(jc.fit(found[0]))) and "0.089 to 0.283" in text


def test_quoted_labels_and_comments_are_not_split(choices_of):
    path, columns = CASES / "quoted_label_comment.txt", {"value": 2, "minus": 3, "plus": 4}
    assert {"columns": {"label": 5} | columns} in choices_of(path)[0].choices
    assert reml(jc.read(path, columns=columns)) == "70.2(14)"


def test_what_a_workbook_shows_otherwise(choices_of):
    question, (data,) = choices_of(CASES / "shown_otherwise.xlsx")
    assert "'<15'" in question.doubts[0] and "(Dunmow)" in question.doubts[1]
    assert data.values[data.included].tolist() == [10.2, 10.6, 10.4]


@pytest.mark.parametrize(
    ("name", "cause"),
    [("uncalculated_formulas.xlsx", "has no value"), ("results.yaml", "not read")],
)
@pytest.mark.parametrize("skip_missing", [False, True])
def test_a_file_that_must_be_edited_has_no_choices(choices_of, name, cause, skip_missing):
    question, _ = choices_of(CASES / name, skip_missing=skip_missing)
    assert cause in str(question) and question.choices == []


@pytest.mark.parametrize(
    ("name", "slip", "mend", "right"),
    [
        ("swapped_allele.csv", "the sign of 'Southwold'", np.abs, "0.105(13)"),
        ("phase_wraps.csv", "a full turn", lambda x: x % 360, "179.991(15)"),
    ],
)
def test_a_slip_is_named(name, slip, mend, right):
    with pytest.warns(UserWarning, match=slip):
        data = jc.read(CASES / name)
    assert weighted(jc.Measurements(mend(data.values), data.uncertainties)) == right


@needs_outside
def test_the_top_masses_with_their_correlations(choices_of):
    budget = OUTSIDE / "budgets" / "top_mass_lhc_2024_budget.csv"
    with budget.open() as file:
        (_, _, *sources), *rows = csv.reader(file)
    question, (data, *_) = choices_of(budget)
    assert question.choices[0]["columns"]["part"] == sources
    sizes = {
        (source, row[0]): float(u)
        for row in rows
        for source, u in zip(sources, row[2:], strict=True)
    }
    pairs = {}
    with budget.with_name("top_mass_lhc_2024_correlations.csv").open() as file:
        for source, a, b, r in list(csv.reader(file))[1:]:
            shared = float(r) * sizes[source, a] * sizes[source, b]
            whole = data.uncertainties[data.index(a)] * data.uncertainties[data.index(b)]
            pairs[a, b] = pairs.get((a, b), 0) + shared / whole
    assert weighted(data.with_correlation(pairs)) == "172.51(33)"


def test_link_asks_about_measurands_too():
    path = CASES / "two_lengths_linked.csv"
    with pytest.raises(jc.Question, match="'nominal'.*several measurands") as asked:
        jc.link(path)
    long = next(own for own in asked.value.choices if own.get("where") == {"nominal": "100 mm"})
    rows = {row["label"]: row for row in jc.link(path, **long).unilateral.rows()}
    assert (round(rows["N1"]["difference"]), round(rows["N1"]["expanded"])) == (82, 46)


def test_the_whole_file_decides_the_decimal_mark():
    path = CASES / "thousands_by.csv"
    assert reml(jc.by_measurand(path, "analyte")["Ca"]) == "994(14)"
    assert reml(jc.read(path, where={"analyte": "Ca"})) == "994(14)"


def test_entries_that_are_one_and_entries_that_are_not(saved):
    def sizes(source):
        return {name: len(data) for name, data in jc.by_measurand(source, "level").items()}

    assert sizes(CASES / "levels_1_and_1.0.csv") == {"1": 4, "-1": 2}
    assert sizes(CASES / "levels_superscript.csv") == {"10²": 2, "102": 2}
    assert len(jc.read(CASES / "levels_1_and_1.0.csv", where={"level": 1})) == 4
    assert sizes(saved("level,x,u|2.5,1,1|2.50,1,1|CO₂,1,1|CO2,1,1")) == {"2.5": 2, "CO₂": 2}
    assert len(sizes(saved("level,x,u|1.1,1,1|1.9,1,1|1.10,1,1"))) == 3


def test_where_warns_of_rows_that_differ_only_in_case(saved):
    path = saved("lab,analyte,x,u|A,Lead,1.0,0.1|B,LEAD,1.1,0.1|C,Lead,1.2,0.1|A,Zinc,5,1")
    with pytest.warns(UserWarning, match="'LEAD' are left out"):
        assert jc.read(path, where={"analyte": "Lead"}).notes[0].code == "near_namesakes"


def test_labels(saved):
    scores = jc.scores(jc.read(CASES / "participant_codes.csv"), assigned=10, sigma_pt=0.5)
    assert list(scores["label"][scores["z_verdict"] == "action"]) == ["1"]
    assert jc.read(CASES / "run_as_label.csv").labels == tuple(f"P{i}" for i in range(1, 7))
    assert jc.read(saved("kierros,kuka,x,u|r2,P,1,1|r2,Q,2,1")).labels == ("P", "Q")
    coded = jc.read(saved("tunnus,result|2,10.1|3,10.2|1,13.7"), require_uncertainties=False)
    assert coded.labels == ("#1", "#2", "#3")
    assert jc.read(saved("lab,x,u|2,1.0,1|,1.5,1|3,1.2,1")).labels == ("2", "#2", "3")
    assert "\n#3 " in str(jc.scores([10.1, 10.2, 13.7], assigned=10, sigma_pt=0.5))


def test_the_unit_is_in_the_last_brackets(read_lines):
    data = jc.read(CASES / "unit_two_brackets.csv")
    assert (weighted(data), data.unit) == ("25.4(17)", "pb")
    assert read_lines(f"lab,m(top) (GeV),u|{ROWS}").unit == "GeV"
    assert read_lines(f"lab,d,SE(d)|{ROWS}").unit is None


ALIGNED = "A  10.5  0.3  1999|B  10.9  0.4  2004|C  10.2  0.2  2011"
RECORDS = [{"lab": a, "value": x, "u": u} for a, x, u in zip("ABC", X, U, strict=True)]
READ = [
    *(f"{marker} lab value error year|{ALIGNED}" for marker in ("##", "%", "//", "!", ";", "#:")),
    'lab value u|A 10.5 0.3  # first try|B 10.9 0.4 # see "notes"|C 10.2 0.2',
    "lab,x|A,10.5 ? 0.3|B,10.9 ? 0.4|C,10.2 ? 0.2",
    "lab,x|A,10.5 -0.2 +0.4|B,10.9-0.3/+0.5|C,10.2(-1+3)",
    "lab,x,error|A,10.5,-0.2/+0.4|B,10.9,+0.5/-0.3|C,10.2,0.2",
    "lab,x,err+,err-|A,10.5,0.4,-0.2|B,10.9,-0.3,0.5|C,10.2,0.2,-0.2",
    "lab,x,u|A,10.5¹,0.3|B,10.9,0.4|C,10.2,0.2",
    "lab,a,1s,b,1s,value,1s|A,3.1,0.5,7.7,0.1,10.5,0.3|B,3.2,0.6,7.9,0.1,10.9,0.4|C,3,1,7,1,10.2,0.2",
    "lab,x,u,calib,drift|A,10.5,0.30,0.18,0.24|B,10.9,0.40,0.40,0.00|C,10.2,0.20,0.12,0.16",
    json.dumps(RECORDS),
    json.dumps({"title": "Draft B", "results": RECORDS}, indent=1),
    "|".join(map(json.dumps, RECORDS)),
    json.dumps({own["lab"]: {"value": own["value"], "u": own["u"]} for own in RECORDS}),
    json.dumps({"x": X, "u": U}),
    *(f"{marker} lab value error year|{ALIGNED}" for marker in ("*", "--", "@")),
    # Needless stops
    "lab,x,u,Unit|A,10.5,0.3,ICU|B,10.9,0.4,Ward 3|C,10.2,0.2,ER",
    "lab,x,u|# Beam experiments|A,10.5,0.3|B,10.9,0.4|# Bottle experiments|C,10.2,0.2",
    "lab,x,u,note|A,10.5,0.3,12 participants were excluded|B,10.9,0.4,excluded smokers|C,10.2,0.2,",
    "lab,x,u,Unit|A,10.5,0.3,Cardiology|B,10.9,0.4,Oncology|C,10.2,0.2,Cardiology",
    'lab,x,u,method|A,10.5,0.3,IDMS|B,10.9,0.4,"|C,10.2,0.2,"',
    "lab,x,u,observable|A,10.5,0.3,obs1|B,10.9,0.4,obs2|C,10.2,0.2,obs3",
    "lab,x,u,technique|A,10.5,0.3,beam|B,10.9,0.4,beam|C,10.2,0.2,bottle",
    "Page 1|lab,x,u|A,10.5,0.3|B,10.9,0.4||Page 2|lab,x,u|C,10.2,0.2",
    "# method: beam|lab,x,u|A,10.5,0.3|B,10.9,0.4|# method: bottle|lab,x,u|C,10.2,0.2",
    "lab,x,u|A,10.5,0.3|B,10.9,0.4|Lab,Value,u|C,10.2,0.2",
    "lab,x,u|A,10.5,0.3|# rejected|#D,14.0,0.2|B,10.9,0.4|C,10.2,0.2",
]


@pytest.mark.parametrize("text", READ)
def test_other_forms_that_are_read(read_lines, text):
    assert is_clean(read_lines(text))


def test_row_identifiers_are_no_measurands(read_lines):
    rows = (
        f"{lab},{i},{10 + i / 10 + j / 20},0.3" for j, lab in enumerate("ABCDE") for i in (1, 2)
    )
    assert len(read_lines("study,esid,yi,sei|" + "|".join(rows))) == 10


OTHERS = "D,14.1,0.3|E,14.4,0.4"
ASKED = [
    "lab,x,stat,mass,time|A,10.5,0.1,0.2,0.2|B,10.9,0.4,0,0|C,10.2,0.12,0,0.16",
    "lab,x,error,where,Eichung|A,10.5,0.18,Ulm,0.24|B,10.9,0.40,Rome,0.00|C,10.2,0.12,Oslo,0.16",
    "lab,JES,x,stat|A,0.24,10.5,0.18|B,0.32,10.9,0.24|C,0,10.2,0.2",
    "lab,x,stat,syst,PDF|A,10.5,0.1,0.2,-0.2|B,10.9,0.4,0,0|C,10.2,0.12,0,0.16",
    "lab,x,u_a,u_common|A,10.5,0.18,0.24|B,10.9,0.24,0.32|C,10.2,0.12,0.16",
    "star,flux,e1,e2|A,10.5,0.4,-0.2|B,10.9,0.5,-0.3|C,10.2,0.2,-0.2",
    "lab,x,err1,err2|A,10.5,0.4,0.2|B,10.9,0.5,0.3|C,10.2,0.1,0.3",
    "A,10.5,0.4,0.2|B,10.9,0.5,0.3|C,10.2,0.15,0.25",
    "Lab name value error page|A 10.5 0.3 12.1|B 10.9 0.4 17.5|C 10.2 0.2 3.2",
    f"Lead|lab,x,u|{ROWS}||Zinc|lab,x,u|D,10.6,0.3|E,10.4,0.4",
    f"# isotope = 60Co|lab,x,u|{ROWS}|# isotope = 57Co|D,10.6,0.3|E,10.4,0.4",
    f"#: name: 7 TeV|#: scale,1|lab,x,u|{ROWS}||#: name: 8 TeV|#: scale,1|lab,x,u|D,10.6,0.3",
    f"lab,width,u|D,2.1,0.3|E,2.4,0.4|lab,mass,u|{ROWS}",
    f"lab,x,2s|D,10.1,0.6|lab,x,1s|{ROWS}",
    f"lab,x,u|{ROWS}|Not used,,|{OTHERS}",
    f"lab,x,u|{ROWS}||# outliers|A,14.1,0.3|E,14.4,0.4",
    f"lab,x,u|{ROWS}|fe,10.382,0.154|re,10.420,0.185|fe wls,10.382,0.176|re wls,10.420,0.19",
    "lab,x,se,ala,yla|A,10.5,,9.91201,11.08799|B,10.9,0.4,,|C,10.2,0.2,,",
    "lab,x,se,lower,upper|A,10.5,,9.91201,11.08799|B,10.9,0.4,,|C,10.2,0.2,,",
    "lab,x,varianssi|A,10.5,0.09|B,10.9,0.16|C,10.2,0.04",
    "lab,x,u (‰)|A,10.5,28.57143|B,10.9,36.69725|C,10.2,19.60784",
    "lab,x,CV|A,10.5,2.857143|B,10.9,3.669725|C,10.2,1.960784",
    f"lab,x,u|# Electron channel|{ROWS}||# Muon channel|D,10.6,0.3|E,10.4,0.4",
    f"lab,x,u|{ROWS}|The following were excluded,,|{OTHERS}",
    f"lab,x,u|{ROWS}||Discordant grains (excluded),x,u|{OTHERS}",
    f"lab,x,u,note|{ROWS}|D,14.1,0.3,participant withdrew its result",
    "lab,x,error,scale|A,10.5,0.18,0.24|B,10.9,0.24,0.32|C,10.2,0.12,0.16",
    "lab,x,u,bias,homog|A,10.5,0.10,0.20,0.2|B,10.9,0.24,0.32,0|C,10.2,0.12,0.16,0",
    "lab,x,up,down|A,10.5,0.4,-0.2|B,10.9,-0.5,0.3|C,10.2,0.3,-0.1",
    # Several doubts at once
    "analyte,lab,x,U,ok|Pb,A,10.5,0.6,y|Pb,B,10.9,0.8,y|Pb,C,10.2,0.4,y|Pb,D,<1,,y|Pb,E,19,1,n"
    "|Pb,Mean,10.4,0.3,y|Cd,A,1.1,0.2,y",
]


@pytest.mark.parametrize("text", ASKED)
def test_other_forms_are_settled_in_one_round(choices_of, saved, text):
    question, found = choices_of(saved(text))
    assert any(map(is_clean, found)), question
    assert not any(14.1 in data.values[data.included] for data in found), question


def test_one_question_names_every_doubt(choices_of, saved):
    question, _ = choices_of(saved(ASKED[-1]), unit="mg")
    for cause in ("coverage factor", "summary", "'<1'", "which results count", "measurands"):
        assert any(cause in doubt for doubt in question.doubts), question
    assert all(choice["unit"] == "mg" for choice in question.choices)
    assert len(question.descriptions) == len(question.choices)


@pytest.mark.parametrize(
    "text",
    [
        f"lab,x,u|{ROWS}|D,1O.5,0.3",
        "lab,x,U,k|A,10.5,0.6,2|B,10.9,0.8,|C,10.2,0.4,2",
        "lab,x|A,10.5 + 0.3|B,10.9 ± 0.4",
        "lab,x,u,note|A,10.5,0.3,|B,10.9,0.8,k=2|C,10.2,0.2,",
        "lab,A,B,C|value,10.5,10.9,10.2|uncertainty,0.3,0.4,0.2",
        "[a]|value = 10.5|uncertainty = 0.3|[b]|value = 10.9|uncertainty = 0.4",
        "north:|  mass: 50.2|  err: 0.4|south:|  mass: 51.6|  err: 0.7",
        "<?xml version='1.0'?>|<r><x>10.5</x></r>",
    ],
)
def test_no_choice_drops_or_misreads_a_result_that_editing_would_save(choices_of, saved, text):
    assert choices_of(saved(text))[0].choices == []


@pytest.mark.parametrize("label", ["lab", "Experiment"])
def test_a_standard_error_is_whole_for_a_study_but_not_a_laboratory(saved, choices_of, label):
    rest = ",value,se,tilt|A,10.5,0.3,0.4|B,10.9,0.4,0|C,10.2,0.2,0.1"
    assert is_clean(jc.read(saved("study" + rest)))
    question, (added, passed_over) = choices_of(saved(label + rest))
    assert "'tilt'" in str(question) and is_clean(passed_over)
    np.testing.assert_allclose(added.uncertainties, np.hypot(U, [0.4, 0, 0.1]))


def test_a_summary_that_was_rounded_and_then_split_into_parts(saved, choices_of):
    """Eight results with u = 3.52 pool to 1.2445. As 1.24, it splits into 0.74 and 0.99."""
    labs = ["PTB", "NIST", "NMIJ", "LNE", "KRISS", "NPL", "INRIM", "NRC"]
    x = [21.7, 13.7, 28.6, 23.3, 30.8, 24.8, 24.7, 23.9]
    rows = [f"{lab},{value},2.112,2.816" for lab, value in zip(labs, x, strict=True)]
    text = "|".join(["lab,value,stat,syst", *rows, "Yhteensä,23.94,0.74,0.99"])
    question, found = choices_of(saved(text))
    assert "summary" in str(question) and list(found[0].labels) == labs


def test_a_shared_part_gives_the_covariance(read_lines):
    text = "lab,x,stat,scale (%),offset|A,100,1,2,3|B,200,2,2,3|C,150,3,2,0"
    data = read_lines(text.replace("x", "x / g"), columns={"shared": ["scale (%)", "offset"]})
    shared = np.array([[2, 4, 3], [3, 3, 0]])
    covariance = data.correlation * np.outer(data.uncertainties, data.uncertainties)
    np.testing.assert_allclose(covariance, np.diag([1, 4, 9]) + shared.T @ shared)


COVARIANCE = np.array([[0.09, 0.03, 0.0], [0.03, 0.16, -0.02], [0.0, -0.02, 0.04]])


def test_a_covariance_matrix_in_each_form(saved, choices_of):
    rows = [",".join(map(str, row)) for row in COVARIANCE]
    values = {"lab": list("ABC"), "value": X}
    labelled = saved(
        ",A,B,C|" + "|".join(f"{a},{row}" for a, row in zip("ABC", rows, strict=True)), "l.csv"
    )
    inline = "|".join(f"{a},{x},{row}" for a, x, row in zip("ABC", X, rows, strict=True))
    for data in (
        jc.read(values, covariance=COVARIANCE),
        jc.read(values, covariance=labelled),
        jc.read(values, correlations=saved("|".join(rows), "m.csv")),
        jc.read(values | {"u": U}, correlations=labelled),
        jc.read(saved(f"lab,value,A,B,C|{inline}")),
        jc.Measurements(X, covariance=COVARIANCE),
    ):
        assert is_clean(data)
        np.testing.assert_allclose(data.correlation * np.outer(U, U), COVARIANCE, atol=1e-15)
    question, (data,) = choices_of(values | {"u": [0.1, 0.1, 0.1]}, correlations=labelled)
    assert "where the table gives 0.1" in str(question) and is_clean(data)
    with pytest.raises(ValueError, match="not both"):
        jc.Measurements(X, U, covariance=COVARIANCE)


def test_json_keeps_every_digit(saved):
    data = jc.read(saved('[{"value": 429228004229873.05, "u": 0.12}]', "clock.json"))
    assert float(data.offset - 429228004229873) + data.deviations[0] == pytest.approx(0.05)


@needs_outside
@pytest.mark.slow
def test_published_histories_are_not_nagged(tmp_path):
    """Release 94c10b8 stopped at 5 of these tables."""
    tables, headings = {}, ["label", "year", "value", "uncertainty"]
    for path in (OUTSIDE / "histories").glob("*.csv"):
        with path.open(encoding="utf-8") as file:
            for row in csv.DictReader(file):
                own = tables.setdefault((row["collection"], row["quantity"]), [])
                own.append([row[name] for name in headings])
    stops = doubted = 0
    for rows in tables.values():
        with (tmp_path / "in.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([headings, *rows])
        try:
            doubted += jc.read(tmp_path / "in.csv").notes[0].serious
        except jc.Question:
            stops += 1
    assert len(tables) == 2487 and stops <= 5 and doubted < 0.02 * len(tables)
