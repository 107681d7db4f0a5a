"""The cache of compiled code saves the wait, and never changes an answer or stops a run."""

import errno
import functools
import os
import pickle
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import ROOT, G

import jaxconsensus as jc
from jaxconsensus._methods.shared.options import as_key
from jaxconsensus._output import progress
from jaxconsensus._runtime import cache, compiled, keys
from jaxconsensus._runtime.snapshot import Snapshot

MEAN = np.average(G.values, weights=G.uncertainties**-2)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache. The programs that other tests hold in memory are set aside."""
    monkeypatch.setenv("JAXCONSENSUS_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(compiled, "_program", functools.cache(compiled._program.__wrapped__))
    return tmp_path / "cache"


def as_a_new_process(method="weighted_mean"):
    compiled._program.cache_clear()
    return jc.fit(G, method).value


EVERY_WAY_IN = """
import sys, jax, jaxconsensus as jc
from jaxconsensus._cli.main import main
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
data = jc.datasets.load("newton_g_2019")
print(jc.compare(data, ["birge"]), jc.sensitivity(data, "birge"), sep="\\n")
print(jc.fit_many([data.values] * 3, data.uncertainties, "birge").value.tolist())
print(jc.bootstrap(data, "birge", replicates=100).uncertainty)
print(jc.study("consistent", "birge", replicates=100, block=1).rows())
main(["fit", "data/newton_g_2019.csv", "--correlations", "data/codata_2018_g_correlations.csv"])
print(sum(event.endswith("backend_compile_duration") for event in events))
print(sorted({"optax", "numpyro", "matplotlib", "scipy.stats", "pandas"} & set(sys.modules)))
"""


def test_a_second_process_compiles_nothing_by_any_way_in(folder):
    """The correlations make a stored program call LAPACK, which a new process has not bound."""
    command = [sys.executable, "-c", EVERY_WAY_IN]
    first, second = (
        subprocess.check_output(command, cwd=ROOT, text=True).splitlines() for _ in range(2)
    )
    assert int(first[-2]) > 5
    assert second == [*first[:-2], "0", "[]"]
    pairs = ROOT / "data" / "codata_2018_g_correlations.csv"
    expected = jc.fit(jc.read(ROOT / "data" / "newton_g_2019.csv", correlations=pairs)).concise
    assert expected in "".join(second)


def test_beside_the_cache_of_jax(folder, tmp_path):
    """An executable that JAX's cache supplies can be stored, and then fails to run."""
    code = """
import jax, shutil, sys, jaxconsensus as jc
from jaxconsensus._runtime import compiled
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
for delete in (True, False, False):
    events.clear(), compiled._program.cache_clear(), jax.clear_caches()
    print(jc.fit(jc.datasets.load("newton_g_2019"), "birge").concise)
    shutil.rmtree(sys.argv[1] if delete else "absent", ignore_errors=True)
print(sum(event.endswith("backend_compile_duration") for event in events))"""
    environment = os.environ | {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    command = [sys.executable, "-c", code, folder]
    printed = subprocess.check_output(command, env=environment, cwd=tmp_path, text=True)
    assert printed.split() == [*["6.67429(14)"] * 3, "0"] and any((tmp_path / "jax").iterdir())


def forged(path, content):
    cache.store(path.parent, path.name, content)


DAMAGE = {
    "cut short": lambda path, other: path.write_bytes(path.read_bytes()[:-9]),
    "empty": lambda path, other: path.write_bytes(b""),
    "another's copy": lambda path, other: path.write_bytes(other.read_bytes()),
    "fails to load": lambda path, other: forged(path, pickle.dumps((b"code", None, None))),
    "fails to run": lambda path, other: forged(path, other.read_bytes()[32:]),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_bad_entry_is_built_again(damage, folder, compilations):
    as_a_new_process("birge")
    (path,) = folder.iterdir()
    compiled.run(lambda _, x: x + 1, None, np.ones(3), about="another")
    (other,) = set(folder.iterdir()) - {path}
    DAMAGE[damage](path, other)
    for compiles in (True, False):
        compilations.clear()
        assert as_a_new_process("birge") == pytest.approx(MEAN, rel=1e-14)
        assert bool(compilations) == compiles


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_full_or_read_only_disk_is_only_slower(code, folder, monkeypatch):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", refuse)
    assert as_a_new_process() == pytest.approx(MEAN, rel=1e-14) and not any(folder.iterdir())


@pytest.mark.parametrize("name", ["", "file", "file/folder"])
def test_the_switch_and_a_useless_folder(name, folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (tmp_path / "file").touch()
    monkeypatch.setenv("JAXCONSENSUS_CACHE", name)
    assert as_a_new_process("birge") == pytest.approx(MEAN, rel=1e-14)
    assert os.listdir() == ["file"]
    monkeypatch.delenv("JAXCONSENSUS_CACHE")
    assert cache.folder() == tmp_path / "jaxconsensus"


def test_a_cache_that_others_can_write_to_is_not_used(folder, capsys):
    folder.mkdir()
    folder.chmod(0o777)
    assert as_a_new_process() == pytest.approx(MEAN, rel=1e-14)
    assert "cache is off" in capsys.readouterr().err and not any(folder.iterdir())


def test_the_entries_that_were_used_longest_ago_are_evicted(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    first, second, third, fourth = (letter * 64 for letter in "abcd")
    abandoned = f".{first}.{'0' * 32}.part"
    for age, name in enumerate([third, second, first, abandoned, "not ours"]):
        cache.store(cache.folder(), name, bytes(1000))
        os.utime(folder / name, (time.time() - 4000 - age,) * 2)
    assert cache.load(folder, first) == bytes(1000)
    cache.store(folder, fourth, bytes(1000))
    assert set(os.listdir(folder)) == {first, third, fourth, "not ours"}


def test_the_key_holds_the_libraries_the_processor_and_the_settings(monkeypatch):
    monkeypatch.setattr(keys, "_surroundings", keys._surroundings.__wrapped__)
    found, version = {keys.key("program", {})}, keys._version
    for library in ("optax", "numpyro"):
        monkeypatch.setattr(keys, "_version", lambda n, new=library: version(n) + "1" * (n == new))
        found.add(keys.key("program", {}))
    assert sys.platform != "linux" or len(" ".join(keys._processor()).split()) > 20
    monkeypatch.setattr(keys, "_processor", lambda: ["flags : sse2"])
    found.add(keys.key("program", {}))
    with jax.threefry_partitionable(False):
        found.add(keys.key("program", {}))
    assert len(found) == 5 and keys.key("program", {}) in found


def call(function, x):
    return function(x)


def test_functions_of_one_name_never_share_a_program(folder, compilations):
    def apply(function):
        return compiled.run(call, function, np.ones(()), about="a user's function")

    def written(body):
        exec(f"def mine(x): return {body}", names := {"jnp": jnp, "np": np})
        return names["mine"]

    table = "jnp.sum(x * np.where(np.arange(5000) == 2500, {}, 0))"
    bodies = ["2 * x", "(2 + 1e-15) * x", table.format(4), table.format(5)]
    assert [apply(written(body)) for body in bodies] == [2, 2 + 1e-15, 4, 5]
    assert [apply(f) for f in (lambda x: x + 6, lambda x: x + 7)] == [7, 8]
    disguised = functools.wraps(jc.reml)(lambda x: 9 * x)
    assert apply(disguised) == 9 and keys.description(disguised) is None
    compilations.clear()
    assert apply(written(bodies[2])) == 4 and not compilations

    def calling_back(factor):
        return lambda x: jax.pure_callback(lambda _: np.int32(factor), np.int32(0), x)

    assert [apply(calling_back(factor)) for factor in (3, 4)] == [3, 4]


def test_a_snapshot_sees_what_a_function_reads():
    state = {"rate": 1.0, "table": np.zeros(3000)}

    def prior(tau):
        return jax.jit(lambda: jnp.sum(state["table"] * tau))() - state["rate"] * tau

    seen = [as_key(prior)]
    assert isinstance(seen[0], Snapshot) and as_key(prior) == seen[0]
    for change in ({"rate": 1 + 1e-15}, {"table": np.eye(1, 3000, 1500)[0]}):
        state |= change
        assert as_key(prior) not in seen
        seen.append(as_key(prior))
    state["table"] *= 2
    state["table"] = state["table"] / 2
    assert as_key(prior) not in seen  # What was traced with the first array now reads other values.


def test_a_prior_that_changes_between_fits(folder):
    rate = [1.0]

    def prior(tau):
        return -rate[0] * tau

    data = jc.Measurements([-3, -1, 0, 1, 3], np.ones(5))
    before = jc.fit(data, "hierarchical", prior=prior)
    rate[0] = 4.0
    assert jc.fit(data, "hierarchical", prior=prior).tau < 0.7 * before.tau
    assert before.tau_posterior.median() == pytest.approx(before.tau, rel=1e-9)


def test_a_scenario_that_changes_between_studies(folder):
    offset = [1.0]

    def scenario(key):
        return jnp.full(3, offset[0]), jnp.ones(3)

    for offset[0] in (1.0, 2.0):
        table = jc.study(scenario, "weighted_mean", replicates=4, block=1)
        assert table["bias"][0] == pytest.approx(offset[0])


def test_an_array_that_a_scenario_reads_changes_in_place_and_is_made_again(folder):
    def ones():
        """At a multiple of 64 bytes, where JAX uses an array without copying it."""
        memory = np.ones(408)
        return memory[-memory.ctypes.data % 64 // 8 :][:400]

    state = {}

    def scenario(key):
        return jnp.asarray(state["values"]), jnp.ones(400)

    def bias():
        return jc.study(scenario, "weighted_mean", replicates=4, block=1)["bias"][0]

    state["values"] = ones()
    assert bias() == pytest.approx(1)
    state["values"] += 1
    assert bias() == pytest.approx(2)
    state["values"] = ones()
    assert bias() == pytest.approx(1)


def test_a_long_wait_says_what_is_compiled_and_that_it_happens_once(folder, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr(progress, "_TICK", 0.001)
    monkeypatch.setattr(progress, "_wait", progress._Wait())
    as_a_new_process("birge"), as_a_new_process("pdg"), as_a_new_process("birge")
    notices = f"Compiling birge. This happens once: the code is kept in {folder}.\nCompiling pdg.\n"
    assert capsys.readouterr() == ("", notices)


@pytest.mark.parametrize(
    ("kept_in", "words"), [("a folder", "this happens once"), (None, "once in each process")]
)
def test_a_terminal_names_the_compilation_on_its_bar_alone(kept_in, words, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr(progress, "_TICK", 0.001)
    monkeypatch.setattr(progress, "_wait", progress._Wait())
    monkeypatch.setattr(progress, "_on_a_terminal", lambda: True)
    with progress.progress("compare"), progress.compiling("birge", kept_in=kept_in):
        (bar,) = progress._bars
        for _ in range(1000):
            if not bar.postfix:
                time.sleep(0.01)
        assert bar.postfix == f"compiling ({words}) birge"
        progress._wait.report("birge", kept_in)
    assert "Compiling" not in capsys.readouterr().err


def test_with_jit_disabled(folder):
    wanted = jc.fit(G, "birge").to_dict()
    compiled._program.cache_clear()
    with jax.disable_jit():
        assert jc.fit(G, "birge").to_dict() == wanted
        assert jc.fit(G, "dersimonian_laird").tau_interval[1] > 0
        assert jc.fit_many([[1, 2]], [1, 1], "birge").value == [1.5]
