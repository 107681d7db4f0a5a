"""Every kind of answer in every format, read back by a program that is not ours."""

import base64
import csv
import html
import json
import os
import pickle
import re
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from answers import ANSWERS, DATA, LABELLED, LABELS, MEAN, QUICK, TYPESET, UNIT, answer
from markdown_it import MarkdownIt

import jaxconsensus as jc
from jaxconsensus._output.document import Document
from jaxconsensus._output.units import typeset

pytestmark = pytest.mark.xdist_group("formats")
each_answer = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in ANSWERS]
)


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


@pytest.fixture
def saved_as(tmp_path):
    def saved_as(item, suffix, **options):
        item.save(path := tmp_path / f"answer.{suffix}", **options)
        return path

    return saved_as


def numbers_in(item):
    if isinstance(item, dict | list):
        entries = item.values() if isinstance(item, dict) else item
        return set().union(*map(numbers_in, entries))
    return {item} if isinstance(item, int | float) and not isinstance(item, bool) else set()


def cells_of(path):
    return [c for sheet in openpyxl.load_workbook(path) for row in sheet.rows for c in row]


def assert_keeps_text(page, name):
    text = html.unescape(re.sub(r"<[^>]*>", "\n", page))
    assert "<b>" not in page and jc.__version__ in text
    assert name not in LABELLED or set(LABELS) <= set(text.splitlines())


def test_the_table_of_cases_has_every_class_of_answer():
    kinds = {item for item in map(vars(jc).get, jc.__all__) if hasattr(item, "save")}
    wanted = "Result Comparison Consistency Recommendation Requirement Equivalence Scores Table"
    wanted += " Sensitivity UncertaintyBudget Adjustment Linkage ByMeasurand Bootstrap Estimate"
    wanted += " ModelComparison Fragility CorrelationRange Regression LeastSquares"
    assert {kind.__name__ for kind in kinds} == set(wanted.split())
    for kind in kinds:  # None lays itself out.
        assert not {"to_dict", "_repr_html_", "__str__"} & vars(kind).keys()


@each_answer
def test_the_workbook_has_the_numbers_of_the_json(name, saved_as):
    found = answer(name)
    record = json.loads(saved_as(found, "json").read_text("utf-8"))
    assert record == (found if isinstance(found, Document) else found.table()).to_dict()
    assert record["about"]["jaxconsensus"] == jc.__version__ and record["about"]["format"] == 1
    cells = cells_of(saved_as(found, "xlsx"))
    numbers = {cell.value for cell in cells if cell.data_type == "n" and cell.value is not None}
    assert (numbers or name in ("requirement", "check_method")) and numbers <= numbers_in(record)
    assert numbers_in(record.get("rows")) | numbers_in(record.get("value")) <= numbers
    texts = {cell.value for cell in cells if cell.data_type == "s"}
    assert f"jaxconsensus {jc.__version__}" in texts and "f" not in {c.data_type for c in cells}
    assert name not in LABELLED or set(LABELS) <= texts
    assert name in ("plain table", "fit_many") or record["about"]["method"] in texts
    assert record["about"]["unit"] != UNIT or TYPESET in texts


@each_answer
def test_markdown_and_csv_read_back(name, saved_as):
    source = saved_as(answer(name), "md").read_text("utf-8")
    page = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(source)
    assert_keeps_text(page, name)
    assert "<table>" in page and "|" not in re.sub(r"a\|b|result \|", "", page)
    heading, *rows = csv.reader(saved_as(answer(name), "csv").read_text("utf-8").splitlines())
    assert rows and {len(row) for row in rows} == {len(heading)}
    assert not any(cell.startswith("=") for row in rows for cell in row)


@each_answer
def test_the_page_the_notebook_and_the_pickle(name, saved_as):
    found = answer(name)
    page = saved_as(found, "html").read_text("utf-8")
    assert_keeps_text(page, name)
    assert "no figure" not in page and UNIT not in re.sub("<code>.*</code>", "", page)
    if isinstance(found, Document):
        assert "<table>" in found._repr_html_() and "<b>" not in found._repr_html_()
        assert str(pickle.loads(pickle.dumps(found))) == str(found)


@pytest.mark.slow
@needs("pdflatex")
@needs("pdftotext")
@each_answer
def test_the_latex_compiles(name, saved_as, tmp_path):
    command = [
        "pdflatex",
        "-halt-on-error",
        "-interaction=nonstopmode",
        saved_as(answer(name), "tex"),
    ]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True).stdout.decode("latin-1")
    assert "Output written" in log and "Overfull" not in log, log[-1500:]
    text = subprocess.check_output(["pdftotext", tmp_path / "answer.pdf", "-"], text=True)
    text = re.sub(r"\s", "", text).replace("[U+4E2D][U+56FD][U+8BA1][U+91CF][U+9662]", LABELS[5])
    assert name not in LABELLED or all(label.replace(" ", "") in text for label in LABELS)


@pytest.mark.slow
@needs("pdflatex")
def test_any_character_compiles(saved_as, tmp_path):
    blocks = [range(0x20, 0x520), range(0x1E00, 0x2300), range(0x3040, 0x3100), [0xD55C, 0x1F600]]
    characters = "".join(chr(code) for block in blocks for code in block) + "國立臺灣"
    table = jc.Table({"label": re.findall(".{1,8}", characters, re.S)})
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", saved_as(table, "tex")]
    assert not subprocess.run(command, cwd=tmp_path, capture_output=True).returncode


@pytest.mark.slow
@needs("soffice")
def test_libreoffice_opens_every_workbook(tmp_path):
    for name in ANSWERS:
        answer(name).save(tmp_path / f"{name}.xlsx")
    command = ["soffice", f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}", "--headless"]
    command += ["--convert-to", "xlsx", "--outdir", "again", *tmp_path.glob("*.xlsx")]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    for name in ANSWERS:
        ours, theirs = (
            [c.value for c in cells_of(folder / f"{name}.xlsx") if c.value is not None]
            for folder in (tmp_path, tmp_path / "again")
        )
        flags = {"=TRUE()": True, "=FALSE()": False}
        wanted = [pytest.approx(c, rel=1e-14, abs=0) if type(c) is float else c for c in ours]
        assert [flags.get(cell, cell) for cell in theirs] == wanted, name


def test_a_table_of_adjustments_has_only_what_was_computed():
    fits = jc.adjust_many([[1.0, 3.0], [2.0, 6.0]], [1.0, 1.0], [[1], [1]], outputs="chi2")
    assert list(fits.table()) == ["row", "chi2", "status"]
    np.testing.assert_allclose(fits.table()["chi2"], [2, 8])


def test_a_workbook_shows_the_digits_that_the_uncertainty_warrants(saved_as):
    book = openpyxl.load_workbook(saved_as(answer("fit"), "xlsx"))
    summary = {row[0].value: row[1:] for row in book["Summary"].rows}
    assert (
        answer("fit").concise == "6.674213(76)" and summary["Options"][0].value == "coverage=0.95"
    )
    formats = [summary[name][0].number_format for name in ("value", "uncertainty", "interval")]
    assert formats == ["0.000000"] * 3
    assert [row[1].number_format for row in book["Results"].rows][1:3] == ["0.00000", "0.000000"]
    planck = jc.fit(["6.62607012(12)e-34"], MEAN)
    cells = cells_of(saved_as(planck, "xlsx"))
    assert {c.number_format for c in cells if c.value == planck.value} == {"0.00000000E+00"}
    scores = jc.scores([12.004, 11], assigned=10, sigma_pt=1)
    sheet = openpyxl.load_workbook(saved_as(scores, "xlsx"))["Scores"]
    assert [sheet[place].number_format for place in ("D2", "D3")] == ["0.000", "0.00"]


def test_awkward_text_in_a_workbook(saved_as):
    texts = ["<r>x</r>", "_x0041_", "007", "TRUE", " a ", "http://a.b", "{=A1}"]
    table = jc.Table({"text": texts}, "'[a]:*?/\\" + "long " * 9)
    found = pd.read_excel(saved_as(table, "xlsx"), dtype=object, engine="calamine")
    assert list(found["text"][: len(texts)]) == texts
    with pytest.raises(ValueError, match="32,767 characters"):
        saved_as(jc.Table({"text": ["a" * 40_000]}), "xlsx")
    with pytest.raises(ValueError, match="2,000,000 of 1: save it as .csv"):
        saved_as(jc.Table({"x": np.zeros(2_000_000)}), "xlsx")


@pytest.mark.slow
def test_a_file_has_the_rows_that_a_terminal_leaves_out(saved_as):
    table = answer("sweep")
    assert "50 more rows are not shown" in str(table)
    last = jc.concise(table["value"][-1], table["uncertainty"][-1])
    for suffix in ("md", "tex", "html"):
        assert last in saved_as(table, suffix).read_text("utf-8") and last not in str(table)


def test_csv_stays_plain_unless_it_is_for_excel(saved_as):
    table = jc.Table({"label": ["Müller"], "x": [np.nan]})
    assert saved_as(table, "csv").read_text("utf-8") == table.to_csv() == "label,x\nMüller,nan\n"
    assert saved_as(table, "CSV", excel=True).read_bytes() == "label,x\nMüller,\n".encode(
        "utf-8-sig"
    )
    assert saved_as(table, "tsv").read_text("utf-8") == "label\tx\nMüller\tnan\n"
    assert saved_as(table, "dat").read_text("utf-8") == table.to_csv()
    with pytest.raises(ValueError, match="excel=True is for a CSV file"):
        saved_as(table, "xlsx", excel=True)


@pytest.mark.parametrize(
    ("suffix", "remedy"),
    [("pdf", "pdflatex"), ("DOCX", ".html"), ("ods", ".xlsx"), ("png", "plot")],
)
def test_another_format_is_refused_with_a_remedy(suffix, remedy, tmp_path):
    for write in answer("fit").save, lambda path: jc.report(DATA, path):
        with pytest.raises(ValueError, match=remedy):
            write(tmp_path / f"a.{suffix}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", ["xlsx", "tex", "md", "csv", "json", "html"])
def test_a_failed_write_leaves_the_old_file(suffix, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / f"a.{suffix}").write_text("precious")
    found = answer("consistency")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=path.name):
        found.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "precious"


@pytest.mark.parametrize(
    ("unit", "printed"),
    [
        (UNIT, TYPESET),
        ("m3 kg-1 s-2", "m³ kg⁻¹ s⁻²"),
        ("m ** 3 / kg", "m³ / kg"),
        ("2.5e3 GeV/c^{2}", "2.5 × 10³ GeV/c²"),
        ("10^-34 J s", "10⁻³⁴ J s"),
        *((unit, unit) for unit in ("mol CO2", "Bq Cs-137", "mol N2", "Hz^0.5", "m^(1/2)", "$g$")),
    ],
)
def test_units_are_typeset(unit, printed):
    assert typeset(unit) == printed


def test_the_unit_is_typeset_on_a_page_in_its_plot_and_in_latex(saved_as):
    page = saved_as(answer("fit"), "html").read_text("utf-8")
    assert f"6.674213(76) × {TYPESET}" in page
    assert TYPESET in base64.b64decode(re.search(r'base64,([^"]+)"', page)[1]).decode()
    source = saved_as(answer("fit"), "tex").read_text("utf-8")
    assert "10$^{-11}$ m$^{3}$ kg$^{-1}$ s$^{-2}$" in source and r"\input" not in source


def test_wide_characters_keep_a_terminals_columns_straight():
    assert str(jc.Table({"a": ["中国", "abc"], "b": [1, 2]})).splitlines()[1:] == [
        "中国  1",
        "abc   2",
    ]
