"""The command line."""

import csv
import json
import os
import subprocess
import sys

import pytest
from support import ROOT, G

import jaxconsensus as jc
from jaxconsensus._cli.main import main
from jaxconsensus._runtime import compiled

FILE = str(ROOT / "data" / "newton_g_2019.csv")


@pytest.fixture
def run(capsys, monkeypatch):
    monkeypatch.setenv("JAXCONSENSUS_CACHE", "")
    return lambda *arguments: (main(list(map(str, arguments))), *capsys.readouterr())


def test_compare(run):
    status, out, _ = run("compare", FILE, "--method", "reml", "--method", "birge")
    assert status == 0 and "'value' as value" in out and "inconsistent" in out
    assert "6.67389(26)" in out and "6.67429(14)" in out
    assert list(json.loads(run("compare", FILE, "--method", "reml", "--json")[1])["results"]) == [
        "reml"
    ]


def test_fit_with_options_exclusions_and_correlations(run):
    out = run("fit", FILE, "--exclude", "BIPM-01", "--coverage", "0.9", "--json")[1]
    assert json.loads(out) == jc.fit(G.excluding("BIPM-01"), "reml", coverage=0.9).to_dict()
    pairs = ROOT / "data" / "codata_2018_g_correlations.csv"
    out = run("fit", FILE, "--method", "birge", "--rule", "codata", "--correlations", pairs)[1]
    assert "6.67430(15)" in out


@pytest.mark.parametrize("command", ["sensitivity", "equivalence", "bootstrap"])
def test_the_other_commands_print_text_and_json(run, command):
    assert "weighted_mean" in run(command, FILE, "--method", "weighted_mean")[1]
    assert json.loads(run(command, FILE, "--method", "weighted_mean", "--json")[1])


def test_labels_stay_text_in_csv(run, tmp_path):
    (tmp_path / "in.csv").write_text("lab,x,u\n=1+1,1,1\nTR&D-96,-2,1\n")
    run("equivalence", tmp_path / "in.csv", "--method", "weighted_mean", "-o", tmp_path / "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [(r["label"], r["difference"]) for r in rows] == [("'=1+1", "1.5"), ("TR&D-96", "-1.5")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.csv"], "absent.csv: No such file"),
        (["fit", FILE, "--method", "remel"], "did you mean 'reml'"),
        (["fit", FILE, "--exclude", "BIPM-1"], "did you mean 'BIPM-"),
        (["fit", FILE, "--coverage", "high"], "--coverage"),
        (["fit", FILE, "--rule", "ml"], "unknown reml option 'rule'"),
        (["report", FILE, "-o", FILE], "is an input"),
        (["bootstrap", FILE, "--method", "mixture"], "is Bayesian"),
    ],
)
def test_an_error_is_one_line(run, arguments, message):
    status, out, err = run(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err


def test_a_failed_command_leaves_its_output_file_alone(run, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (output := tmp_path / "out.csv").write_text("precious")
    assert run("report", FILE, "-o", output, "--coverage", "2")[0] == 2
    monkeypatch.setattr(os, "fsync", full_disk)
    assert "No space" in run("equivalence", FILE, "--method", "weighted_mean", "-o", output)[2]
    assert list(tmp_path.iterdir()) == [output] and output.read_text() == "precious"


def test_a_second_run_uses_the_cache_and_survives_its_damage(tmp_path):
    """The correlations make the stored program call LAPACK, which a new process has not bound."""
    pairs = ROOT / "data" / "codata_2018_g_correlations.csv"
    expected = jc.fit(jc.read(FILE, correlations=pairs)).concise

    def imports():
        command = [sys.executable, "-X", "importtime", "-m", "jaxconsensus", "fit", FILE]
        environment = os.environ | {"JAXCONSENSUS_CACHE": str(tmp_path)}
        command += ["--correlations", pairs]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        assert expected in done.stdout
        return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}

    assert "optax" in imports()
    assert not imports() & {"optax", "numpyro", "matplotlib", "scipy.stats", "pandas"}
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert "optax" in imports()


def test_a_cache_that_others_can_write_to_is_not_used(run, tmp_path, monkeypatch):
    tmp_path.chmod(0o777)
    monkeypatch.setenv("JAXCONSENSUS_CACHE", str(tmp_path))
    compiled._program.cache_clear()
    status, _, error = run("fit", FILE, "--method", "weighted_mean")
    assert status == 0 and "cache is off" in error
