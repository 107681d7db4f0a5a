"""The forms in which results come. In most tests they are 10.5(3), 10.9(4) and 10.2(2)."""

import numpy as np
import pytest
from scipy import stats

import jaxconsensus as jc

X, U = [10.5, 10.9, 10.2], [0.3, 0.4, 0.2]
ROWS = "A,10.5,0.3|B,10.9,0.4|C,10.2,0.2"
DOUBLED = "A,10.5,0.6|B,10.9,0.8|C,10.2,0.4"
LIMITS = "A,10.5,9.91201,11.08799|B,10.9,10.11601,11.68399|C,10.2,9.80801,10.59199"
PARTS = "A,10.5,0.18,0.24|B,10.9,0.24,0.32|C,10.2,0.12,0.16"
PLAIN = f"lab,value,u|{ROWS}"


def beside(heading, *cells, table=PLAIN):
    """The table with one more column."""
    return "|".join(
        f"{row},{cell}" for row, cell in zip(table.split("|"), (heading, *cells), strict=True)
    )


def is_clean(data):
    found = np.array([data.values[data.included], data.uncertainties[data.included]])
    return found.shape == (2, 3) and np.allclose(found, [X, U], rtol=2e-5, atol=0)


def assert_clean(data):
    assert is_clean(data), (data.values, data.uncertainties, data.notes)


READ = [
    *(
        f"lab,value,{name}|{ROWS}"
        for name in ("±", "+/-", "1σ", "±1 sigma", "S.E.", "u (68 %)", "MU")
    ),
    *(
        f"lab,value,{name}|{DOUBLED}"
        for name in ("2σ", "2SE", "±2s", "2 s.d.", "k=2", "unc (two sigma)")
    ),
    f"lab,Age (Ma),Age (Ma) ± 2σ|{DOUBLED}",
    f"Expanded uncertainties use k = 2|lab,value,U|{DOUBLED}",
    f"lab,value,U|{DOUBLED}|Note: the coverage factor is 2.",
    f"lab,value,uncertainty|,mg,k=2|{DOUBLED}",
    f"lab,value,u|,-,-|{ROWS}",
    f"```csv|{PLAIN}|```",
    f"lab,value,u|,(mg),(mg)|{ROWS}",
    f"lab,value,u|unit,1e-3 g,1e-3 g|{ROWS}",
    "lab,value ± U (k=2)|A,10.5 ± 0.6|B,10.9 ± 0.8|C,10.2 ± 0.4",
    "lab,value,k|A,10.5 ± 0.6,2|B,10.9 ± 1.2,3|C,10.2 ± 0.2,1",
    "lab,value,unc (last digits)|A,10.50,30|B,10.9,4|C,10.200,200",
    "lab,m / g,u(m)/m|A,10.5,0.02857143|B,10.9,0.03669725|C,10.2,0.01960784",
    "lab,x,Δx/x (%)|A,10.5,2.857143|B,10.9,3.669725|C,10.2,1.960784",
    "Relative uncertainties in %|lab,x,u_r|A,10.5,2.857143|B,10.9,3.669725|C,10.2,1.960784",
    *(
        f"lab,value,{name}|A,10.5,0.09|B,10.9,0.16|C,10.2,0.04"
        for name in ("u^2", "σ²", "SE squared")
    ),
    *(f"lab,value,{name}|{ROWS}" for name in ("u_G", "u (mg/kg)", "u (km/s/Mpc)", "u / °C")),
    "lab,mean,s,n|A,10.5,0.6,4|B,10.9,1.2,9|C,10.2,0.8,16",
    # Confidence limits
    f"study,MD,95% CI lower,95% CI upper|{LIMITS}",
    f"study,mean,2.5%,97.5%|{LIMITS}",
    f"study,mean,95% CI,|{LIMITS}",
    f"study,mean,95% CI,|,,lower,upper|{LIMITS}",
    f"Means with 95 % confidence intervals|study,mean,lcl,ucl|{LIMITS}",
    beside("conf.level", 0.95, 0.95, 0.95, table=f"term,estimate,conf.low,conf.high|{LIMITS}"),
    "study,mean,95% CI|A,10.5,9.91201–11.08799|B,10.9,10.11601–11.68399|C,10.2,9.80801–10.59199",
    "study,mean,±95% CI|A,10.5,0.58799|B,10.9,0.78399|C,10.2,0.39199",
    "study;effect|A;10,5 (90% CI 10,00654 to 10,99346)|B;10,9 (95% CI 10,11601 to 11,68399)"
    "|C;10,2 (99% CI 9,68483 to 10,71517)",
    # Parts
    f"lab,value,stat,syst|{PARTS}",
    f"lab,value,Type A,Type B|{PARTS}",
    f"lab,value,u,u_sys|{PARTS}",
    beside("total", 0.3, 0.4, 0.2, table=f"lab,value,stat,sys|{PARTS}"),
    beside("u", 0.3, 0.4, 0.2, table=f"lab,value,u_repeat,u_calib|{PARTS}"),
    "lab,x,stat,sys1,sys2|A,10.5,0.1,0.2,0.2|B,10.9,0.4,0,0|C,10.2,0.12,0,0.16",
    "lab,x,syst|A,10.5 ± 0.18,0.24|B,10.9 ± 0.24,0.32|C,10.2 ± 0.12,0.16",
    r"lab,x|A,10.50(18)(24)|B,$10.9 \pm 0.24 \pm 0.32$|C,10.2 ± 0.12 (stat.) ± 0.16 (syst.)",
    # Two statements that agree, and one that fills the other's gaps
    beside("U", 0.6, 0.8, 0.4),
    beside("variance", 0.09, 0.16, 0.04),
    "lab,x,u,U (k=2)|A,10.5,0.3,|B,10.9,,0.8|C,10.2,0.2,0.4",
    "lab,x,u,lower CI,upper CI|A,10.5,0.3,9.9,11.1|B,10.9,0.4,10.1,11.7|C,10.2,0.2,9.8,10.6",
    # Footnotes and their marks
    "lab,x,u|A,10.5*,0.3|B,10.9,0.4†|C,10.2ᵃ,0.2|* Submitted late, by post|† estimated",
    "lab,x,u|A,10.5 a,0.3|B,10.9,0.4|C,10.2,0.2|a) new balance",
    f"{PLAIN}|Heterogeneity: chi2 = 2.6, df = 2",
    "lab,m_top|A,10.5 ± 0.18 ± 0.24|B,10.9 ± 0.4|C,10.2 ± 0.2|Uncertainties are standard.",
    "A\t10.5(3)|B\t10.9(4)|C\t10.2(2)||Uncertainties are standard uncertainties.",
    "Table 3: Results||Lab 1\t10.5\t0.3|Lab 2\t10.9\t0.4|Lab 3\t10.2\t0.2",
    "id\tmass\tStd. Error|Lab 1\t10.5\t0.3|Lab 2\t10.9\t0.4|Lab 3\t10.2\t0.2",
    # What is harmless
    "A,10.5,0.3,beam|B,10.9,0.4,bottle|C,10.2,0.2,beam",
    f"# error in run 3 mended|{PLAIN}",
    beside("temperature,u(temperature)", "20.1,0.5", "20.3,0.5", "19.9,0.1"),
    beside("D,U", "0.1,0.5", "0.5,0.7", "-0.2,0.1"),
    beside("lower,upper", "5,15", "5,15", "5,15"),
    beside("sd,n", "0.4,5", "0.5,3", "0.2,9"),
    beside("k", 12, 3, 7, table=f"review,estimate,se|{ROWS}"),
    beside("country", "PT", "MT", "GT"),
    beside("accredited", "yes", "no", "yes"),
    beside("comment", "not an outlier", "", "purity 95 %"),
    f"Standard uncertainties (k = 1); outliers beyond 3σ were removed|{PLAIN}",
    f"# U = 2 u was divided by k = 2 to give standard uncertainties|{PLAIN}",
    f"Reference value,10.4,0.1||{PLAIN}",
    "lab,year,x,u|A,2001,10.5,0.3|A,2009,10.9,0.4|B,2009,10.2,0.2",
    "lab,x,u|A,10.5,0.3||Second round|B,10.9,0.4|C,10.2,0.2",
    *(f"lab,{name},u|{ROWS}" for name in ("weight", "count", "Cl", "mu", "temperature", "level")),
    *(f"lab,x ({unit}),u ({unit})|{ROWS}" for unit in ("V", "uA", "pm", "Ci", "-", "u", "at%")),
]


@pytest.mark.parametrize("text", READ)
def test_forms_that_are_read(read_lines, text):
    assert_clean(read_lines(text))


ASKED = [
    # Uncertainties that may not be standard
    (f"lab,value,uncertainty (expanded)|{DOUBLED}", "no coverage factor", {"k": 2}),
    (f"lab,value,u (kaksinkertainen)|{DOUBLED}", "neither a known qualifier nor a unit",
     {"columns": {"uncertainty": 3}, "k": 2}),
    (f"lab,value (k=2),u|{DOUBLED}", "heading of column 'value", {"k": 2}),
    (f"lab,value,u|{DOUBLED}|Alle Unsicherheiten mit k = 2", "row 5 says", {"k": 2}),
    (f"# errors are 2 sigma|lab,value,error|{DOUBLED}", "row 1 says", {"k": 2}),
    (f"Coverage factor,2||lab,value,u|{DOUBLED}", "row 1 says", {"k": 2}),
    (f"{PLAIN}|The reference value has an expanded uncertainty of 0.3", r"ignore_rows=\[5\]|k=1",
     {"ignore_rows": 5}),
    (beside("k", 2, 2, 2, table=f"lab,x,u|{DOUBLED}"), "gives coverage factors",
     {"columns": {"k": "k"}}),
    (beside("kerroin", 2, 2, 2, table=f"lab,x,u|{DOUBLED}"), "like a coverage factor",
     {"columns": {"k": 4}}),
    (beside("note", "k=2", "k=2", "k=2", table=f"lab,x,u|{DOUBLED}"), "'note', says 'k=2'",
     {"k": 2}),
    (f"study,mean,lower,upper|{LIMITS}", "their level is not stated", {"level": 95}),
    ("Uncertainties are relative, in %|lab,x,u|A,10.5,2.857143|B,10.9,3.669725|C,10.2,1.960784",
     "row 1 says", {"columns": {"relative": "u"}}),
    ("Uncertainty in the last digit|lab,x,u|A,10.5,3|B,10.9,4|C,10.2,2", "row 1 says",
     {"last_digits": True}),
    ("lab,x,u|A,10.500,300|B,10.900,400|C,10.200,200", "dwarf the scatter", {"last_digits": True}),
    ("lab,mean (SE)|A,10.5(3)|B,10.9(4)|C,10.2(2)", "brackets", {"last_digits": True}),
    (f"lab,value,doubled error|{DOUBLED}", "'doubled' is not understood",
     {"columns": {"uncertainty": 3}, "k": 2}),
    (f"lab,value,log error|{ROWS}", "look like ratios", {"ratio": False}),
    (f"lab,value,u (FWHM)|{ROWS}", "neither a known qualifier nor a unit", None),
    (f"lab,value,u|{DOUBLED}|Errors correspond to two standard deviations", "row 5 says", {"k": 2}),
    (f"lab,value,u|{DOUBLED}|The uncertainties must be halved", "row 5 says", {"k": 2}),
    (beside("error type", "SE", "SD", "95% CI"), "'error type' says", {"ignore_columns": 4}),
    (beside("yksikkö", "mg/L", "g/L", "mg/L"), "mix units", {"ignore_columns": 4}),
    ("lab,x,CV|A,10.5,2.857|B,10.9,3.67|C,10.2,1.96", "may be in per cent", None),
    ("lab,x,u_rel|A,10.5,0.3|B,10.52,0.4|C,10.47,0.2", "may be in per cent", None),
    ("lab,mean,variance,n|A,10.5,0.36,4|B,10.9,1.44,9|C,10.2,0.64,16", "may count",
     {"columns": {"count": "n"}}),
    # Columns that state the uncertainty, or a part of it
    (beside("U (k=2)", 0.6, 0.4, 0.4), r"row 3 \(B\).* disagree", {"ignore_columns": "U (k=2)"}),
    (beside("total", 0.6, 0.8, 0.4, table=f"lab,x,stat,syst|{PARTS}"), "disagree",
     {"ignore_columns": 5}),
    ("lab,x,u,syst|A,10.5,0.24,0.18|B,10.9,0.32,0.24|C,10.2,0.16,0.12", "may or may not include",
     {"columns": {"part": "u"}}),
    (f"lab,x,u,muu|{PARTS}", "may be a part", {"columns": {"part": ["u", "muu"]}}),
    (f"lab,x,u,u_drift|{PARTS}", "disagree", {"columns": {"part": "u_drift"}}),
    ("lab,mean,sd,lukumäärä|A,10.5,0.6,4|B,10.9,1.2,9|C,10.2,0.8,16", "may count",
     {"columns": {"count": 4}}),
    (beside("correction", 0.2, 0, -0.1), "would not be applied", {"ignore_columns": "correction"}),
    # Values
    ("lab,tulos,u,paino|A,10.5 g,0.3,26.2|B,10.9 g,0.4,14.8|C,10.2 g,0.2,59.0", "weights",
     None),
    ("lab,paino,u|A,26.2,0.3|B,14.8,0.4|C,59.0,0.2", "weights", None),
    ("10.51,0.3,1,175|10.92,0.4,2,96", "column 1 is no label", None),
    ("A,10.4,10.6,10.5|B,10.8,11.0,10.9", "replicate", None),
    (f"Hazard ratios|{PLAIN}", "look like ratios", {"ratio": False}),
    # Rows that are no results
    (f"{PLAIN}|Random effects model,10.4,0.2", "row 5.*summary", {"ignore_rows": [5]}),
    (f"{PLAIN}|Yhteensä,10.382,0.154", "equals the weighted mean", {"exclude": "Yhteensä"}),
    (f"{PLAIN}|,10.38,0.15", "equals the weighted mean", {"ignore_rows": 5}),
    (beside("status", "in", "in", "in", "out", table=f"{PLAIN}|D,11,1"), "which results count",
     {"columns": {"include": 4}}),
    (f"lab,x,u|Kaikki,10.382,0.154|{ROWS}", "row 2.*weighted mean", {"ignore_rows": 2}),
    (f"{PLAIN}|Keskiarvo,10.533,0.203", "equals the mean", {"ignore_rows": 5}),
    (f"{PLAIN}|FE,10.382,0.154|RE,10.412,0.185", "row 5.*summary", {"ignore_rows": [5, 6]}),
    (PLAIN.replace("C,", "Total,"), "keep=.'Total'", {"keep": "Total"}),
    (f"{PLAIN}|D,14.0*,0.2|* not included in the mean", r"row 5 \(D\).*excluded", {"exclude": "D"}),
    (f"{PLAIN}|D†,14.0,0.2|† withdrawn", "may be meant to be excluded", {"exclude": "D"}),
    (f"{PLAIN}|D,14.0,0.2||D was rejected as an outlier.", "may be meant to be excluded",
     {"exclude": "D"}),
    (beside("status", "ok", "ok", "ok", "Retracted", table=f"{PLAIN}|D,11,1"), "'Retracted'",
     {"exclude": "D"}),
    (beside("Outlier?", "", "", "", "x", table=f"{PLAIN}|D,11,1"), "which results count",
     {"columns": {"exclude": 4}}),
    (beside("mukana", 1, 1, 1, 0, table=f"{PLAIN}|D,19,0.3"), "which results count",
     {"columns": {"include": 4}}),
    # Rows without a number
    (f"{PLAIN}|D,≤ 0.5,|E,n.d.,|F,11.0,—", "skip_missing=True", {"skip_missing": True}),
    (f"{PLAIN}|D,,", r"row 5 \(D\).*missing", {"exclude": "D"}),
    (f"{PLAIN}|D,-999,0.3", "code for a missing value", {"skip_missing": True}),
    (beside("sign", "", "", "", "<", table=f"{PLAIN}|D,9,1"), "as a bound", {"skip_missing": True}),
    # Several measurands
    (beside("Element", "Pb", "Pb", "Pb", "Cd", table=f"{PLAIN}|D,11,1"), "several measurands",
     {"where": {"element": "pb"}}),
    (beside("T", 20.0, 20.0, 20.0, 25, 25, 25, table=f"{PLAIN}|A,10.4,0.3|B,10.8,0.4|C,10.5,0.2"),
     "in step with the labels", {"where": {"T": 20}}),
    (beside("näyte", *"aaabb", table=f"{PLAIN}|D,51,0.3|E,52,0.4"), "far apart",
     {"where": {"näyte": "a"}}),
    (beside("item", "Pb", "", "", "Cd", "", "", table=f"{PLAIN}|A,5,0.3|B,5.2,0.4|C,5.1,0.2"),
     "several measurands", {"where": {"item": "Pb"}}),
    (f"lab,x,u|Pb,,|{ROWS}|Cd,,|A,5.0,0.3|B,5.2,0.4", "sections", {"where": {"section": "Pb"}}),
    (f"Pb|{PLAIN}||Cd|lab,value,u|A,5.0,0.3|B,5.2,0.4", "sections", {"where": {"section": "Pb"}}),
    (f"{PLAIN}||A,5.0,0.3|B,5.2,0.4|C,5.1,0.2", "sections", {"where": {"section": 1}}),
    (f"{PLAIN}|A,51.0,0.3|B,51.2,0.4|C,51.1,0.2", "labels repeat from row 5",
     {"ignore_rows": [5, 6, 7]}),
    ("lab,Pb,u_Pb,Cd,u_Cd|A,10.5,0.3,5,1|B,10.9,0.4,6,1|C,10.2,0.2,4,2", "'Pb' and 'Cd' could each",
     {"columns": {"value": "Pb"}}),
]  # fmt: skip
#: Here the remedy overrules what the table plainly says, so only the user can give it.
NOT_OFFERED = [
    f"lab,value,u|{DOUBLED}|The uncertainties must be halved",
    beside("error type", "SE", "SD", "95% CI"),
]


@pytest.mark.parametrize(("text", "message", "remedy"), ASKED, ids=[case[0] for case in ASKED])
def test_what_could_change_the_answer_is_asked_about(read_lines, text, message, remedy):
    with pytest.raises(jc.Question, match=message) as asked:
        read_lines(text)
    found = [read_lines(text, **choice) for choice in asked.value.choices]
    if remedy:
        assert_clean(read_lines(text, **remedy))
        assert any(map(is_clean, found)) or text in NOT_OFFERED, asked.value


def test_all_that_is_not_used_is_named(read_lines):
    text = (
        "Draft B|# uncertainties as reported|lab,x,u,site|A,10.5*,0.3,Ulm|#Z,9,1,|B,<1,,Rome|* late"
    )
    notes = " ".join(read_lines(text, skip_missing=True).notes)
    for name in ("'Draft B'", "as reported", "column 'site'", "'#Z'", "(B)", "'<1'", "'* late'"):
        assert name in notes
    assert "No heading names the value" in read_lines(f"lab,mass,u|{ROWS}").notes[1]


def test_correlations_may_name_a_row_that_is_left_out(read_lines):
    pairs = {"first": ["A", "A"], "second": ["B", "D"], "r": [0.5, 0.1]}
    data = read_lines(f"{PLAIN}|D,<1,", skip_missing=True, correlations=pairs)
    assert data.correlation.tolist() == [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]
    with pytest.raises(ValueError, match="unknown label 'D'"):
        read_lines(PLAIN, correlations=pairs)


def test_a_mistyped_number_is_never_skipped(read_lines):
    with pytest.raises(ValueError, match="'1O.5' is not a number"):
        read_lines(f"{PLAIN}|D,1O.5,0.3", skip_missing=True)


REPLICATES = {"A": [10.1, 10.4, 10.9], "B": [11.0, 10.7], "C": [10.3, 10.0, 10.2]}


@pytest.mark.parametrize(
    "text",
    [
        "lab,Messung 1,Messung 2,Messung 3|A,10.1,10.4,10.9|B,11.0,,10.7|C,10.3,10.0,10.2",
        "lab,1,2,3|A,10.1,10.4,10.9|B,11.0,10.7,|C,10.3,10.0,10.2",
        "lab,run,x|A,1,10.1|B,1,11.0|C,1,10.3|A,2,10.4|B,2,10.7|C,2,10.0|A,3,10.9|C,3,10.2",
        "lab,result|A,10.1|,10.4|,10.9|B,11.0|,10.7|C,10.3|,10.0|,10.2",
        "lab,x,use|A,10.1,1|A,10.4,1|A,10.9,1|B,11.0,1|B,99,0|B,10.7,1|C,10.3,1|C,10.0,1|C,10.2,1",
        "lab,mean,SD,n|A,10.466667,0.404145,3|B,10.85,0.212132,2|C,10.166667,0.152753,3",
        "lab,mean ± SD,n|A,10.466667 ± 0.404145,3|B,10.85 ± 0.212132,2|C,10.166667 ± 0.152753,3",
        "lab,mean,RSD (%),n|A,10.466667,3.86126,3|B,10.85,1.95513,2|C,10.166667,1.50248,3",
    ],
)
def test_replicates_give_degrees_of_freedom(read_lines, text):
    data = read_lines(text)
    assert data.labels == tuple(REPLICATES) and data.dof.tolist() == [2, 1, 2]
    expected = [[np.mean(x), stats.sem(x)] for x in REPLICATES.values()]
    np.testing.assert_allclose(np.c_[data.values, data.uncertainties], expected, rtol=1e-5)


def test_replicates_that_cannot_be_used(read_lines):
    for text, message in {
        "lab,x|A,1.0|A,1.2|B,2.0|B,2.2|C,3": r"\(C\).*at least two replicates",
        "lab,x,mitta|A,1.0,0.1|A,1.2,0.2|B,2.0,0.1|B,2.2,0.1": "'mitta' may be the uncertainty",
        "lab,s1,s2|A,1.0,5.1|B,1.1,5.0|C,0.9,5.2": "too steadily",
        "lab,run,x|A,1,1.0|A,2,1.2|A,mean,1.1|B,1,2.0|B,2,2.2|B,mean,2.1": "summary",
    }.items():
        with pytest.raises(ValueError, match=message):
            read_lines(text)


def test_replicates_keep_every_digit(read_lines):
    data = read_lines("lab,x1,x2|A,429228004229873.05,429228004229873.15")
    assert float(data.offset - 429228004229873) + data.deviations[0] == pytest.approx(0.1)
    assert data.uncertainties[0] == pytest.approx(0.05)


def test_limits_with_degrees_of_freedom_and_lopsided_ones(read_lines):
    data = read_lines("lab,x,L95,U95,df|A,10.0,9.0,11.0,3|B,0.0,-1.0,3.0,inf")
    t, z = stats.t.ppf(0.975, 3), stats.norm.ppf(0.975)
    sides = data.uncertainties_minus, data.uncertainties_plus
    np.testing.assert_allclose(sides, [[1 / t, 1 / z], [1 / t, 3 / z]], rtol=1e-9)


def test_parts_on_two_sides(read_lines):
    data = read_lines("lab,x,stat+,stat-,syst|A,1.0,0.8,-0.45,0.6")
    np.testing.assert_allclose([data.uncertainties_minus, data.uncertainties_plus], [[0.75], [1]])
    data = read_lines("1.00 +10-3|1.05 9", last_digits=True)
    np.testing.assert_allclose(
        [data.uncertainties_minus, data.uncertainties_plus], [[0.03, 0.09], [0.1, 0.09]]
    )


@pytest.mark.parametrize(
    "text",
    [
        "study,HR (95% CI)|A,0.5 (0.33785–0.73997)|B,2.0 (1.11088–3.60076)",
        "study,tulos,L95,U95|A,0.5,0.33785,0.73997|B,2.0,1.11088,3.60076",
        "study,Odds ratio,SE(log OR)|A,0.5,0.2|B,2.0,0.3",
        "study,measure,estimate,se|A,RR,0.5,0.2|B,RR,2.0,0.3",
        "study,effect,SE (lnRR)|A,0.5,0.2|B,2.0,0.3",
        "study,exp(B),SE|A,0.5,0.2|B,2.0,0.3",
        "study,risk ratio|A,0.5 ± 0.1|B,2.0 ± 0.6",
    ],
)
def test_ratios(read_lines, text):
    with pytest.raises(ValueError, match="ratio=True"):
        read_lines(text)
    data = read_lines(text, ratio=True)
    assert data.unit is None
    expected = [[0.5, 2], np.log([0.5, 2]), [0.2, 0.3]]
    np.testing.assert_allclose(
        [data.values, data.deviations, data.uncertainties], expected, rtol=1e-4
    )


def test_logarithms_of_ratios_are_read_as_they_are(read_lines):
    text = "study,OR,logOR,SE,L95,U95|A,1.65,0.5,0.2,1.11,2.44|B,7.39,2.0,0.3,4.10,13.30"
    data = read_lines(text)
    assert data.values.tolist() == [0.5, 2] and not data.ratio


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"lab": "Z"}}, "unknown lab 'Z'"),
        ({"where": {"labb": "A"}}, "did you mean 'lab'"),
        ({"where": "lab=A"}, "must be a dict"),
        ({"level": 95}, "coverage="),
        ({"level": 0.05}, "such as 95"),
        ({"ignore_rows": 9}, "no row 9"),
        ({"exclude": ["A", "B", "C"]}, "every result is excluded"),
        ({"columns": {"value": 2, "uncertainty": 2}}, "two roles"),
    ],
)
def test_hints_that_do_not_fit(read_lines, options, message):
    with pytest.raises(ValueError, match=message):
        read_lines(PLAIN, **options)
