"""The command line."""

import csv
import json
import os
import shlex
import subprocess
import sys

import matplotlib.pyplot as plt
import openpyxl
import pytest
from support import ROOT, G

import jaxconsensus as jc
from jaxconsensus._cli.main import main

FILE = str(ROOT / "data" / "newton_g_2019.csv")
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="it uses the files in /dev")


@pytest.fixture
def run(capsys):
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


@pytest.mark.xdist_group("global sensitivity")
@pytest.mark.parametrize(
    ("question", "words", "column"),
    [
        (["--all-subsets", "--most", "9", "--mark", "A"], "on 9 subsets", "has A"),
        (["--fragility", "--shift", "1"], "a length of 2 u", "move_alone"),
        (["--sobol", "--samples", "128"], "0.2500", "first_order"),
        (
            ["--correlation-range", "-0.2", "0.2", "--pair", "A", "B"],
            "one pair",
            "least_eigenvalue",
        ),
    ],
)
def test_the_questions_of_sensitivity(run, tmp_path, question, words, column):
    (tmp_path / "in.csv").write_text("lab,x,u\nA,1,1\nB,2,1\nC,4,1\nD,3.5,1\n")
    command = ["sensitivity", tmp_path / "in.csv", "--method", "weighted_mean", *question]
    command += ["--plot", tmp_path / "plot.svg"]
    assert words in run(*command, "-o", tmp_path / "out.csv")[1]
    assert column in (tmp_path / "out.csv").read_text().splitlines()[0].split(",")
    assert "<svg" in (tmp_path / "plot.svg").read_text()
    assert json.loads(run(*command, "--json")[1])["notes"]


def test_a_plot_leaves_the_figures_of_a_calling_script_alone(run, saved, tmp_path):
    table = saved("lab,x,u|A,1,1|B,2,1|C,4,1|D,3.5,1|")
    command = ["sensitivity", table, "--method", "weighted_mean"]
    plt.close("all")
    plt.switch_backend("svg")
    try:
        mine = plt.figure()
        assert run(*command, "--plot", tmp_path / "plot.png")[0] == 0
        assert plt.get_fignums() == [mine.number] and plt.get_backend() == "svg"
    finally:
        plt.close("all")
        plt.switch_backend("Agg")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_labels_stay_text_in_csv(run, tmp_path):
    (tmp_path / "in.csv").write_text("lab,x,u\n=1+1,1,1\nTR&D-96,-2,1\n")
    run("equivalence", tmp_path / "in.csv", "--method", "weighted_mean", "-o", tmp_path / "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [(r["label"], r["difference"]) for r in rows] == [("'=1+1", "1.5"), ("TR&D-96", "-1.5")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sensitivity", FILE, "--shift", "1"], "--shift belongs to --fragility"),
        (["sensitivity", FILE, "--sobol", "--fragility"], "not allowed with"),
        (["sensitivity", FILE, "--plot", "plot.gif"], "unknown kind of picture 'gif'"),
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


def in_a_shell(words, folder):
    command = f"{shlex.quote(sys.executable)} -m jaxconsensus {words}"
    (folder / "in.csv").write_text("lab,x,u\nA,1,1\nB,-2,1\n")
    done = subprocess.run(["bash", "-c", command], cwd=folder, capture_output=True, text=True)
    errors = [line for line in done.stderr.splitlines() if not line.startswith("Compiling")]
    return done.returncode, errors


@needs_linux
def test_output_to_a_stream_is_added_to_its_log(tmp_path):
    (log := tmp_path / "log").write_text("precious\n")
    words = "equivalence in.csv --method weighted_mean -o /dev/stdout >> log"
    assert in_a_shell(words, tmp_path) == (0, [])
    assert log.read_text().startswith("precious\nlabel,") and "Unilateral" in log.read_text()


@needs_linux
@pytest.mark.parametrize("path", ["/dev/fd/{}", "/proc/self/fd/{}", "link"])
def test_every_name_of_an_open_stream_continues_it(path, tmp_path):
    with open(tmp_path / "log", "w") as log:
        print("precious", file=log, flush=True)
        (tmp_path / "link").symlink_to(f"/dev/fd/{log.fileno()}")
        jc.Table({"a": [1]}).to_csv(tmp_path / path.format(log.fileno()))
        print("after", file=log)
    assert (tmp_path / "log").read_text() == "precious\na\n1\nafter\n"


@needs_linux
@pytest.mark.parametrize(
    ("redirection", "cause"),
    [
        ("> /dev/full", "standard output: No space left on device"),
        (">&-", "standard output is closed, so the answer has nowhere to go"),
    ],
)
def test_a_useless_standard_output_is_one_line(redirection, cause, tmp_path):
    words = f"fit in.csv --method weighted_mean {redirection}"
    assert in_a_shell(words, tmp_path) == (2, [f"jaxconsensus: error: {cause}"])


@needs_linux
def test_a_full_device_is_named(run):
    status, _, error = run("equivalence", FILE, "--method", "weighted_mean", "-o", "/dev/full")
    assert status == 2 and error.endswith("error: /dev/full: No space left on device\n")


def test_json_stays_clean_when_standard_error_is_closed(run, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert json.loads(run("fit", FILE, "--json")[1])["concise"] == "6.67389(26)"


@pytest.mark.parametrize("command", ["show", "fit", "compare", "equivalence", "scores", "budget"])
def test_each_command_writes_by_the_suffix(command, run, tmp_path):
    words = [command, FILE, *["--method", "weighted_mean"] * (command != "show")]
    words += ["--no-budget"] * (command == "budget")
    assert run(*words, "-o", tmp_path / "a.xlsx")[0] == 0
    assert "Summary" in openpyxl.load_workbook(tmp_path / "a.xlsx").sheetnames
    printed = run(*words, "-o", tmp_path / "a.json", "--json")[1]
    assert printed == (tmp_path / "a.json").read_text()
    assert printed == json.dumps(json.loads(printed), indent=2) + "\n"
    run(*words, "-o", tmp_path / "a.csv", "--excel")
    assert (tmp_path / "a.csv").read_text("utf-8").startswith("\ufeff")
    status, out, err = run(*words, "-o", tmp_path / "a.pdf")
    assert (status, out) == (2, "") and "pdflatex" in err and not (tmp_path / "a.pdf").exists()
