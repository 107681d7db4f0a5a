"""The scores of a proficiency test."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from support import OUTSIDE, needs_outside, outside

import jaxconsensus as jc
from jaxconsensus._cli.main import main

TABLE = "lab,value,U,k|A,10.6,0.8,2|B,9.1,0.9,3|=C,10.75,0.4,2|D,10.0,,"


def test_each_score_and_its_verdict(read_lines):
    data = read_lines(TABLE, require_uncertainties=False)
    table = jc.scores(data, assigned="10.00(30)", assigned_k=4, sigma_pt="3 %")
    d = np.array([0.6, -0.9, 0.75, 0])
    np.testing.assert_allclose(table["z"], d / 0.3)
    np.testing.assert_allclose(table["z_prime"], d / 0.3 / 2**0.5)
    np.testing.assert_allclose(table["zeta"], d / np.hypot([0.4, 0.3, 0.2, np.nan], 0.3))
    np.testing.assert_allclose(table["En"], d / np.hypot([0.8, 0.9, 0.4, np.nan], 1.2))
    assert list(table["z_verdict"]) == ["pass", "action", "warning", "pass"]  # 2 and 3 exactly
    assert list(table["En_verdict"]) == ["pass"] * 3 + [None] and table.preferred == "z_prime"
    stored = json.loads(json.dumps(pickle.loads(pickle.dumps(table)).to_dict(), allow_nan=False))
    assert stored["assigned"] == 10 and "\n'=C," in table.to_csv()


def test_against_the_consensus():
    values = [10.2, 9.9, 10.1, 9.7, 10.0, 10.4, 14.0]
    table, robust = jc.scores(values), jc.fit(values, "algorithm_a")
    np.testing.assert_allclose(
        table["z"], (values - np.array(robust.value)) / robust.standard_deviation
    )
    assert table.assigned_uncertainty == robust.uncertainty and np.all(np.isnan(table["zeta"]))
    assert jc.scores(values, "median", sigma_pt=0.1)["z"][0] == pytest.approx(1)


def test_digits_and_ratios():
    clocks = jc.Measurements(["429228004229873.05(12)", "429228004229873.13(12)"])
    table = jc.scores(clocks, assigned="429228004229873.01", sigma_pt=0.04)
    assert table["z"] == pytest.approx([1, 3]) and "only z" in str(table)
    ratios = jc.Measurements([0.5, 2], [0.1, 0.1], ratio=True)
    assert jc.scores(ratios, assigned=1, sigma_pt=np.log(2))["z"] == pytest.approx([-1, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma_pt": 0}, "sigma_pt must be positive"),
        ({"sigma_pt": "wide"}, "sigma_pt must be positive"),
        ({"assigned": np.nan}, "one finite value"),
        ({"assigned": 1, "assigned_uncertainty": -1}, "assigned_uncertainty must be"),
        ({"assigned": 1, "method": "median"}, "not both"),
        ({"assigned_uncertainty": 1}, "belongs to an assigned value"),
        ({"method": "median"}, "give sigma_pt=.* So many values are equal"),
    ],
)
def test_bad_criteria(options, message):
    data = [1.0] * 9 + [2.0] if options == {"method": "median"} else [1.0, 2.0, 4.0]
    with pytest.raises(ValueError, match=message):
        jc.scores(data, **options)


def test_the_command_and_the_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text(TABLE.replace("|", "\n"))
    given = ["--assigned", "10", "--assigned-expanded", "0.6", "--sigma-pt", "0.3"]
    assert main(["scores", "in.csv", *given, "-o", "out.csv", "--plot", "out.svg"]) == 0
    assert pd.read_csv("out.csv").zeta[0] == pytest.approx(1.2)
    assert "-3.00 action" in capsys.readouterr().out and (tmp_path / "out.svg").exists()
    assert main(["report", "in.csv", "--method", "median", *given, "-o", "out.html"]) == 0
    page = (tmp_path / "out.html").read_text("utf-8")
    assert "<h2>Scores" in page and "<td>-3.00 action</td>" in page and "sigma_pt=" in page


@needs_outside
def test_isos_mercury():
    data, published = outside("iso13528_mercury.csv"), pd.read_csv(OUTSIDE / "iso13528_mercury.csv")
    table = jc.scores(data, assigned=0.044, assigned_uncertainty=0.0041, sigma_pt=0.0066)
    for name in ("z", "z_prime", "zeta", "En"):
        np.testing.assert_allclose(table[name], published[name], atol=0.005)
