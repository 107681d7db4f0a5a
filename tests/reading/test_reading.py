"""Files as people save them: the same numbers, or a message that names the cause."""

import contextlib
import random
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
import uncertainties
from support import OUTSIDE, needs_outside, outside

import jaxconsensus as jc
from jaxconsensus._measurements.numbers import parse
from jaxconsensus._reading.read import as_measurements

COLUMNS = {"label": ["PTB", "NMIJ", "Métas"], "value": [10.5, -20.25, 8.0], "u": [0.3, 0.45, 0.2]}
CLEAN = "label,value,u\nPTB,10.5,0.3\nNMIJ,-20.25,0.45\nMétas,8.0,0.2\n"
BODY = CLEAN.partition("\n")[2]


def assert_clean(data):
    assert data.labels == tuple(COLUMNS["label"])
    np.testing.assert_allclose([data.values, data.uncertainties], [COLUMNS["value"], COLUMNS["u"]])


VARIANTS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "byte order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "title and comments": "Key comparison, 2024\n\n# draft\n"
    + CLEAN.replace("NMIJ", "\nNMIJ")
    + "\n\n",
    "meta-analysis": "Study,yi,sei\n" + BODY,
    "decision tree": "Laboratory,MeasuredValues,StdUnc\n" + BODY,
    "no headings": BODY,
    "unicode minus": CLEAN.replace("-", "−"),
    "units": "Lab,Result / mg,u (mg)\n" + BODY,
    "reordered": ",SE,note,LAB,Value\n1,0.3,ok,PTB,10.5\n2,0.45,,NMIJ,-20.25\n3,0.2,,Métas,8\n",
    "variance": "study,yi,vi\nPTB,10.5,0.09\nNMIJ,-20.25,0.2025\nMétas,8,0.04\n",
    "expanded": "lab,x,U,k\nPTB,10.5,0.6,2\nNMIJ,-20.25,1.35,3\nMétas,8,0.4,2\n",
    "k in the heading": "lab,x,U (k=2)\nPTB,10.5,0.6\nNMIJ,-20.25,0.9\nMétas,8,0.4\n",
    "relative": "lab,x,u_rel (%)\nPTB,10.5,2.857142857\nNMIJ,-20.25,2.222222222\nMétas,8,2.5\n",
    "concise": "lab,value\nPTB,10.5(3)\nNMIJ,-2.025(45)e1\nMétas,8.0 ± 0.2\n",
    "ncb": "NICOB version=1.3\nlablabels=PTB, NMIJ, Métas\n"
    "mean=10.5, -20.25, 8\nse=0.3, 0.45, 0.2\ndf=\n",
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_give_the_same_results(read, name):
    data = read(VARIANTS[name])
    assert_clean(data)
    assert any(note.code == "columns" and "as value" in note for note in data.notes)


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        ("lab,x,U\n" + BODY, "no coverage factor", {"k": 1}),
        (
            "lab,x,value,u\nPTB,0,10.5,0.3\nNMIJ,0,-20.25,0.45\nMétas,0,8,0.2",
            "'x' and 'value' could each",
            {"columns": {"value": "value"}},
        ),
        (
            "lab,mass,spread\n" + BODY,
            "none of .* is recognised as the value",
            {"columns": {"label": 1, "value": 2, "uncertainty": 3}},
        ),
        (
            "lab;x;u\nPTB;10,500;3e-1\nNMIJ;-20,250;45e-2\nMétas;8;2e-1",
            "decimals or thousands",
            {"decimal": ","},
        ),
    ],
)
def test_what_is_ambiguous_is_asked_about(read, content, message, remedy):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert_clean(read(content, **remedy))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.45", "0"), r"row 3 \(NMIJ\), column 'u'.*positive"),
        ("x,u\n1.5,1e-320\n1.9,0.4\n1.2,0.2", "positive and finite"),
        (CLEAN.replace("0.45", ""), r"row 3 \(NMIJ\), column 'u'.*missing"),
        (CLEAN.replace("10.5", "n.d."), r"row 2 \(PTB\), column 'value'.*not a number"),
        (CLEAN.replace("10.5", "10,5"), "row 2 has more cells"),
        (CLEAN + "Mean,1,1\n", "row 5.*summary"),
        ("lab,x (g),u (mg)\n" + BODY, "one unit"),
        ("", "empty"),
        (b"\x89PNG\0\1\2\3" * 9, "results.csv"),
        (b"PK\x03\x04broken", "cannot be opened"),
    ],
)
def test_errors_name_the_place(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_inclusion_degrees_of_freedom_and_asymmetric_errors(read):
    data = read("lab,x,minus,plus,dof,include\nA,1,-0.1,0.3,4,yes\nB,2,0.2,0.2,inf,no\n")
    assert data.included.tolist() == [True, False] and data.dof.tolist() == [4, np.inf]
    assert data.uncertainties_minus.tolist() == [0.1, 0.2] and data.uncertainties_plus[0] == 0.3
    data = read("A,1,0.1,5\n-B,2,0.2,9\n")
    assert data.labels == ("A", "B") and data.included.tolist() == [True, False]


@pytest.mark.parametrize(
    "content",
    [
        "first,second,r\nPTB,Métas,0.25\n",
        "Métas;PTB;0,25\n",
        ",Métas,PTB,NMIJ\nMétas,1,0.25,0\nPTB,0.25,1,0\nNMIJ,0,0,1\n",
        "1,0,0.25\n0,1,0\n0.25,0,1\n",
    ],
)
def test_correlations_as_pairs_or_a_matrix(read, content):
    matrix = read(CLEAN, correlations=content).correlation
    assert matrix.tolist() == [[1, 0, 0.25], [0, 1, 0], [0.25, 0, 1]]


def test_frames_and_uncertainties_numbers():
    frame = pd.DataFrame(COLUMNS)
    for source in frame, frame.set_index("label"), pl.DataFrame(COLUMNS), COLUMNS:
        assert_clean(as_measurements(source))
    shared = uncertainties.ufloat(0, 3)
    data = as_measurements([shared + uncertainties.ufloat(x, 4) for x in (1, 2)])
    np.testing.assert_allclose([*data.uncertainties, data.correlation[0, 1]], [5, 5, 9 / 25])


def test_limits(read, tmp_path):
    with pytest.raises(ValueError, match="limit of 50 MB"):
        read(b" " * 50_000_001)
    with pytest.raises(ValueError, match="100,000"):
        read("x,u\n" + "1,1\n" * 100_001)
    with pytest.raises(ValueError, match="16,384 columns"):
        read("1," * 20_000)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/worksheets/sheet1.xml", b" " * 50_000_001)
    with pytest.raises(ValueError, match="unpacks to more than 50 MB"):
        jc.read(tmp_path / "big.xlsx")


@pytest.mark.parametrize(
    ("text", "value", "error"),
    [
        ("6.67430(15)", "6.67430", "0.00015"),
        ("6.626 070 09(12)e-34", "6.62607009e-34", "1.2e-41"),
        ("6.626 070 09(12) × 10⁻³⁴", "6.62607009e-34", "1.2e-41"),
        ("−10,5 +/- 0,3", "-10.5", "0.3"),
        ("(1.5 ± 0.2)e3", "1500", "200"),
        ("12.3(1.4)", "12.3", "1.4"),
        ("429228004229873.05(12)", "429228004229873.05", "0.12"),
    ],
)
def test_numbers_as_people_write_them(text, value, error):
    assert parse(text) == (Decimal(value), Decimal(error), Decimal(error))


def test_concise_notation_reads_back():
    rng = random.Random(8)
    for _ in range(2000):
        u = 10 ** rng.uniform(-40, 20)
        x = u * rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 9)
        value, error, _ = map(float, parse(jc.concise(x, u)))
        assert abs(value - x) <= 0.0501 * u and abs(error - u) <= 0.0501 * u


def mutated(rng, text):
    characters = list(text)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(characters))
        characters[at : at + rng.randint(0, 2)] = rng.choice(
            ["", *'0123456789.,e+-−±()/%= \n"#;\t×⁻³', "inf", "e999"]
        )
    return "".join(characters)


@pytest.mark.parametrize("files", [500, pytest.param(3000, marks=pytest.mark.slow)])
def test_fuzzed_input_ends_in_a_result_or_a_value_error(read, files):
    rng, outcomes = random.Random(9), []
    for _ in range(20_000):
        with contextlib.suppress(ValueError):
            outcomes.append(
                parse(
                    mutated(rng, rng.choice(["6.674 30(15)e-11", "(10,5 ± 0,3)", "1.0 +0.2 -0.1"]))
                )
            )
    assert 1000 < len(outcomes) < 19_000 and all(o.value.is_finite() for o in outcomes)
    texts = [text for text in VARIANTS.values() if isinstance(text, str)] + [VARIANTS["ncb"]] * 15
    for _ in range(files):
        with contextlib.suppress(ValueError):
            data = read(mutated(rng, rng.choice(texts)))
            assert np.all(np.isfinite(data.values)) and np.all(data.uncertainties > 0)


@needs_outside
def test_the_nist_programs_own_files():
    for ncb, csv in {
        "pcb": "pcb28",
        "gauge": "gauge_blocks",
        "triple": "water_triple_point",
    }.items():
        first, second = outside(f"{ncb}.ncb"), outside(f"{csv}.csv")
        np.testing.assert_array_equal(
            [first.values, first.uncertainties], [second.values, second.uncertainties]
        )
    assert jc.read(OUTSIDE / "decision_tree_example.csv").dof[0] == 10


def test_every_data_set_has_its_source_and_unit():
    assert len(jc.datasets.names()) == 5
    assert all(data.source and data.unit for data in map(jc.datasets.load, jc.datasets.names()))


def test_a_number_in_brackets_is_asked_about():
    with pytest.raises(ValueError, match="negative number"):
        jc.Measurements(["(12.5)", "13.1"], [0.3, 0.4])
