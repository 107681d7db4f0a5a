"""The reader's question on the command line, and `show`."""

import io
import json
import shlex
import sys

import pytest
from support import ROOT

import jaxconsensus as jc
from jaxconsensus._cli.main import main

CASES = ROOT / "tests" / "reading" / "cases"
TWO_DOUBTS = "lab,value,U|A,10.5,0.6|-B's,10.9,0.8|C,10.2,0.4|Mean,10.4,0.3"


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_away_from_a_terminal_it_prints_the_choices_and_fails(saved, capsys):
    assert main(["fit", str(saved(TWO_DOUBTS))]) == 2
    out, err = capsys.readouterr()
    assert not out and "coverage factor" in err and "summary" in err and "k=" not in err
    assert "  1. " in err and "--k 2 --ignore-row 5\n" in err and "--k 1 --ignore-row 5\n" in err


@pytest.mark.parametrize(("typed", "status"), [("7\nx\n1\n", 0), ("\n", 2), ("", 2)])
def test_at_a_terminal_it_takes_a_number(saved, capsys, monkeypatch, typed, status):
    monkeypatch.setattr(sys, "stdin", Terminal(typed))
    monkeypatch.setattr(sys, "stderr", Terminal())
    words = ["fit", str(saved(TWO_DOUBTS)), "--method", "weighted_mean"]
    assert main(words) == status
    command = shlex.join(["jaxconsensus", *words, "--k", "2", "--ignore-row", "5"])
    assert (
        (command in sys.stderr.getvalue())
        == ("10.38(15)" in capsys.readouterr().out)
        == (not status)
    )


@pytest.mark.parametrize(
    "name",
    [
        *("budget_only_stat.csv", "shared_part.csv", "two_arm_means.csv", "err1_err2.csv"),
        *("blocks_named_in_comments.csv", "one_lab_many_levels.csv", "shown_otherwise.xlsx"),
        *("literal_percent.xlsx", "error_ppm.csv", "quoted_label_comment.txt", "filtered.xlsx"),
    ],
)
def test_json_gives_the_choices_and_each_command_reads_the_same(capsys, name):
    assert main(["show", str(CASES / name), "--json"]) == 2
    question = json.loads(capsys.readouterr().out)
    assert question["doubts"] and len(question["descriptions"]) == len(question["choices"]) > 0
    for choice, command in zip(question["choices"], question["commands"], strict=True):
        assert main(shlex.split(command)[1:]) == 0
        rows, data = json.loads(capsys.readouterr().out)["results"], jc.read(CASES / name, **choice)
        assert [row["value"] for row in rows] == data.values.tolist()
        assert [row["uncertainty"] or 0 for row in rows] == [
            u if u == u else 0 for u in data.uncertainties
        ]


def test_choices_suit_the_command(saved, capsys):
    def commands(*words):
        assert main([*words, "--json"]) == 2
        return json.loads(capsys.readouterr().out)["commands"]

    path = str(saved("lab,value,spread|A,10.5,0.3|B,10.9,0.4|C,10.2,0.2"))
    assert "--no-require-uncertainties" in commands("show", path)[-1]
    assert not any("--no-require" in own for own in commands("fit", path))
    path = str(saved("analyte,x,U|Pb,10.5,0.6|Pb,10.9,0.8|Cd,1.1,0.2|Cd,1.2,0.2"))
    for command in commands("fit", path, "--by", "analyte"):
        assert main(shlex.split(command)[1:]) == 0 and capsys.readouterr()


def test_show_gives_roles_grounds_rows_and_what_is_left_out(saved, capsys, compilations):
    path = saved(
        "Draft B|where,mass / g,L95,U95,df,site|A,10.0,9.0,11.0,3,Ulm|B,<1,,,,Oslo|"
        "C,10.4,9.9,10.9,8,Rome"
    )
    assert main(["show", str(path), "--skip-missing", "--dof-column", "df", "--exclude", "C"]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "2 mass / g value inferred from what was left over" in lines
    assert "4 U95 upper limit its heading says so" in lines
    assert {"5 df degrees of freedom you said so", "6 site not used -", "Excluded: C."} <= set(
        lines
    )
    assert "3 A 10.00 ± 0.31 3 yes" in lines and any("row 4 (B)" in line for line in lines)
    assert not compilations


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("command", ["show", "fit"])
def test_a_serious_note_is_printed_first_and_once(capsys, command):
    assert main([command, str(CASES / "swapped_allele.csv")]) == 0
    out, err = capsys.readouterr()
    assert (
        out.startswith("Warning: These results may not") and out.count("may not") == 1 and not err
    )
