"""Every measurand of a table at once."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import jaxconsensus as jc
from jaxconsensus._cli.flags import spelling
from jaxconsensus._cli.main import main
from jaxconsensus._messages.remedies import spelt_by

TEXT = """lab,analyte,value,u,unit
A,Pb,23.1,0.4,mg/kg
B,Pb,24.6,0.3,mg/kg
C,Pb,23.3,0.5,mg/kg
A,=Cd,0.51,0.02,g/kg
B,=Cd,0.47,0.01,g/kg
C,=Cd,0.55,0.03,g/kg
D,=Cd,0.50,0.03,g/kg
A,Hg,<0.1,0.1,mg/kg
B,Hg,0.3,0.1,mg/kg
A,Zn,80,2,mg/kg
"""
TABLE = pd.read_csv(io.StringIO(TEXT))


def test_each_is_read_as_where_would_read_it_and_failures_are_kept_apart():
    measurands = jc.by_measurand(TABLE, "analyte", exclude="D")
    fits = pickle.loads(pickle.dumps(measurands.fit("reml")))
    assert list(fits) == ["Pb", "=Cd"] and list(fits.failed) == ["Hg", "Zn"]
    assert "'<0.1'" in fits.failed["Hg"] and "at least 2 results" in fits.failed["Zn"]
    for name, fit in fits.items():
        alone = jc.fit(jc.read(TABLE, where={"analyte": name}, exclude="D"), "reml")
        assert (fit.value, fit.tau, fit.data.unit) == (alone.value, alone.tau, alone.data.unit)
    assert list(fits.table()["n"]) == [3, 3] and "\n'=Cd,3," in fits.table().to_csv()
    assert "Failed: Zn" in str(fits) and "=Cd: Excluded: D." in str(fits)
    with pytest.raises(ValueError, match="^unknown method 'remel'"):
        measurands.fit("remel")
    with pytest.raises(ValueError, match="expected one measurand"):
        jc.fit(measurands)


def test_measurands_share_compiled_code(compilations):
    random = np.random.default_rng(0)
    sets = {n: jc.Measurements(random.normal(size=n), np.ones(n)) for n in range(3, 20)}
    jc.fit(sets[3], "mandel_paule")
    compilations.clear()
    assert len(jc.Measurands(sets).fit("mandel_paule")) == 17 and not compilations


@pytest.mark.parametrize(
    ("text", "by", "names"),
    [
        ("analyte,x,u|Pb,1,1|,2,1|,3,1|Cd,4,1|,5,1", "analyte", {"Pb": 3, "Cd": 2}),
        ("x,u|# Pb|1,1|2,1|# Cd|4,1", "section", {"Pb": 2, "Cd": 1}),
        ("element,level,x,u|Pb,1,1,1|Pb,2,2,1|Pb,1,4,1", ["element", 2], {"Pb 1": 2, "Pb 2": 1}),
        ("lab,item,x|A,1,1.1|A,1,1.2|A,2,5.1|A,2,5.3|B,1,1.4|B,1,1.3", "item", {"1": 2, "2": 1}),
    ],
)
def test_ways_to_name_a_measurand(text, by, names, tmp_path):
    (tmp_path / "in.csv").write_text(text.replace("|", "\n"))
    measurands = jc.by_measurand(tmp_path / "in.csv", by)
    assert {name: len(data) for name, data in measurands.items()} == names


def test_no_row_is_dropped_and_no_name_split_without_a_word():
    table = {"analyte": ["Pb", "Pb", "", "pb"], "x": [1, 2, 3, 4], "u": [1] * 4}
    with pytest.warns(UserWarning, match="differ only in case"):
        fits = jc.by_measurand(table, "analyte").fit("weighted_mean")
    assert fits.failed == {"(unnamed)": "no measurand is named in row 3"}
    assert "'Pb' and 'pb' differ only in case" in str(fits)


def test_scores_take_their_criteria_by_name():
    measurands = jc.by_measurand(TABLE[:7], "analyte")
    table = measurands.scores(assigned={"Pb": 23, "=Cd": 0.5}, sigma_pt="10 %").table()
    np.testing.assert_allclose(table["z"][[1, 4]], [1.6 / 2.3, -0.6])
    with pytest.raises(ValueError, match="cannot serve several measurands"):
        measurands.scores(assigned=23)


@pytest.mark.xdist_group("mixture")
def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text(TEXT)
    lead = jc.read("in.csv", where={"analyte": "Pb"})
    mean = jc.fit(lead, "weighted_mean")
    given = ["in.csv", "--by", "analyte", "--method", "weighted_mean"]

    assert main(["fit", *given, "--json"]) == 2
    printed = capsys.readouterr()
    assert json.loads(printed.out)["measurands"]["Pb"]["value"] == mean.value
    assert printed.err == "jaxconsensus: error: no answer for Hg; the rest are done\n"

    given.append("--skip-missing")
    assert main(["compare", *given, "-o", "out.csv"]) == 0
    assert "== Zn ==" in capsys.readouterr().out and pd.read_csv("out.csv").value[3] == 80
    assert main(["equivalence", *given, "--bilateral", "-o", "out.csv"]) == 0
    wanted = jc.degrees_of_equivalence(lead, "weighted_mean").bilateral["expanded"]
    np.testing.assert_allclose(pd.read_csv("out.csv").query("measurand == 'Pb'").expanded, wanted)

    assert main(["report", *given[:-1], "--no-sampling", "-o", "out.html"]) == 2
    page = (tmp_path / "out.html").read_text("utf-8")
    marks = [">Hg: row 9", "<h2>Summary", mean.concise, "<h1>Pb", "<h1>=Cd", "<h1>Zn", "</html>"]
    assert [page.index(mark) for mark in marks] == sorted(page.index(mark) for mark in marks)
    with spelt_by(spelling):  # The command's page names flags.
        alone = jc.report(lead, method="weighted_mean", sampled=False)
    footer = alone.index('<p class="note">Method: ')
    assert alone[alone.index("<h2>Consistency") : footer] in page
