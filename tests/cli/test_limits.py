"""Large inputs under a cap on memory, and Ctrl-C."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import jaxconsensus as jc
from jaxconsensus._cli.main import main
from jaxconsensus._numerics import memory

needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="it uses ulimit and /proc")
MODULE = [sys.executable, "-m", "jaxconsensus"]
#: A shell's background job ignores the signal, and so would its children.
HEEDING_CTRL_C = ["env", "--default-signal=INT"]


def results(n):
    random = np.random.default_rng(0)
    u = random.uniform(0.5, 2, n)
    return pd.DataFrame({"lab": [f"L{i}" for i in range(n)], "value": random.normal(0, u), "u": u})


def within_2_gb(folder, *words):
    command = ["bash", "-c", 'ulimit -d 1950000; exec "$@" > out', "-", *MODULE, *words]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
@needs_linux
def test_unilateral_equivalence_of_100_000_results(tmp_path):
    (table := results(100_000)).to_csv(tmp_path / "in.csv", index=False)
    within_2_gb(tmp_path, "equivalence", "in.csv", "--method", "weighted_mean", "-o", "d.csv")
    wanted = np.sqrt(table.u**2 - 1 / np.sum(table.u**-2))
    np.testing.assert_allclose(pd.read_csv(tmp_path / "d.csv")["uncertainty"], wanted, rtol=1e-12)


@pytest.mark.slow
@needs_linux
def test_the_json_of_1000_linked_laboratories(tmp_path):
    one = results(1000)
    both = pd.concat([one.assign(artefact="a"), one.assign(artefact="b", value=one.value + 5)])
    both.to_csv(tmp_path / "in.csv", index=False)
    within_2_gb(tmp_path, "link", "in.csv", "--json")
    with (tmp_path / "out").open() as file:
        pairs = json.load(file, object_hook=lambda row: row.get("uncertainty", row))["bilateral"]
    wanted = np.hypot.outer(one.u.to_numpy(), one.u.to_numpy()) / 2**0.5 * (1 - np.eye(1000))
    np.testing.assert_allclose(pairs, wanted.ravel(), rtol=1e-9)


def test_too_many_pairs_are_refused_before_any_fit(tmp_path, capsys, compilations):
    results(30_000).to_csv(tmp_path / "in.csv", index=False)
    assert main(["equivalence", str(tmp_path / "in.csv"), "--bilateral"]) == 2
    assert "at most 5,000 laboratories, not 30,000" in capsys.readouterr().err and not compilations


def test_what_would_not_fit_in_memory_is_refused(monkeypatch):
    data = jc.read(results(20))
    monkeypatch.setattr(memory, "host_memory", lambda: 10_000)
    with pytest.raises(ValueError, match="simulating 20 results 20,000 times would need"):
        jc.degrees_of_equivalence(data, "reml")
    with pytest.raises(ValueError, match="do without leave_one_out"):
        jc.degrees_of_equivalence(data, "weighted_mean", leave_one_out=True)
    with pytest.raises(ValueError, match="bilateral table of 20 laboratories would need"):
        len(jc.degrees_of_equivalence(data, "weighted_mean").bilateral)


@needs_linux
@pytest.mark.parametrize("moment", ["imports", pytest.param("compiling", marks=pytest.mark.slow)])
@pytest.mark.parametrize("start", [MODULE, [Path(sys.executable).with_name("jaxconsensus")]])
def test_ctrl_c_ends_the_command_quietly(start, moment, tmp_path):
    (output := tmp_path / "r.html").write_text("precious")
    with subprocess.Popen(
        [*HEEDING_CTRL_C, *start, "report", ROOT / "data" / "newton_g_2019.csv", "-o", output],
        env=os.environ | {"JAXCONSENSUS_CACHE": ""},
        stderr=subprocess.PIPE,
        text=True,
    ) as command:
        if moment == "compiling":
            assert command.stderr.readline().startswith("Compiling")
        while "jaxlib" not in Path(f"/proc/{command.pid}/maps").read_text():
            time.sleep(0.005)
        command.send_signal(signal.SIGINT)
        assert "Traceback" not in command.stderr.read() and command.wait() == 130
    assert list(tmp_path.iterdir()) == [output] and output.read_text() == "precious"


def test_a_program_that_imports_the_package_keeps_its_own_ctrl_c():
    assert signal.getsignal(signal.SIGINT) in (signal.default_int_handler, signal.SIG_IGN)
