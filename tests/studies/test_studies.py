"""Simulation studies: known answers, and one table however the work is divided."""

import functools
import os
import shutil
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from release import FOLDER, STUDY
from scipy import stats
from support import assert_lowers_for_cuda

import jaxconsensus as jc
from jaxconsensus._runtime import placement
from jaxconsensus._studies import plan
from jaxconsensus._studies.folder import Folder
from jaxconsensus._studies.kernel import summing

pytestmark = pytest.mark.xdist_group("studies")


@pytest.fixture(scope="module")
def wanted():
    return jc.study(**STUDY)


def assert_same(table, wanted):
    pd.testing.assert_frame_equal(pd.DataFrame(table), pd.DataFrame(wanted), rtol=1e-9, atol=0)


def test_known_coverage_bias_and_rmse():
    mean = jc.study("consistent", "weighted_mean", {"spread": [1]}, replicates=100_000).rows()[0]
    birge = jc.study("multiplicative", "modified_birge", {"n": [4]}, replicates=100_000).rows()[0]
    for row in mean, birge:
        assert row["coverage"] == pytest.approx(0.95, abs=4 * row["coverage_error"])
        assert row["coverage_error"] == pytest.approx(np.sqrt(0.95 * 0.05 / 100_000), 0.05)
        assert row["bias"] == pytest.approx(0, abs=4 * row["bias_error"])
    assert mean["rmse"] == pytest.approx(10**-0.5, abs=4 * mean["rmse_error"])
    assert mean["width"] == pytest.approx(2 * 1.959964 * 10**-0.5)


@pytest.mark.parametrize(
    ("scenario", "options", "mean", "variance"),
    [
        ("multiplicative", {"factor": 3.0}, 0, 9),
        ("heavy_tailed", {"tau": 2.0, "dof": 10.0}, 0, 1 + 4 * 10 / 8),
        ("outliers", {}, 0.8, 1 + 64 * 0.09),
        ("shades", {}, 0, 1 + (0.25 + 16) / 2),
    ],
)
def test_scenarios_draw_what_they_say(scenario, options, mean, variance):
    x, u = getattr(jc.scenarios, scenario)(jax.random.key(0), n=100_000, spread=1.0, **options)
    assert np.all(u == 1) and np.mean(x) == pytest.approx(mean, abs=0.04)
    assert np.var(x) == pytest.approx(variance, rel=0.04)


def test_failed_fits_are_counted():
    def sometimes_broken(key, share=0.25):
        return jnp.arange(-1.0, 2), jnp.full(3, jax.random.uniform(key) - share)

    table = jc.study(sometimes_broken, "weighted_mean", replicates=10_000)
    assert table["failed"][0] == pytest.approx(2500, abs=175) and table["coverage"][0] == 1
    assert "fits failed" in str(table)


def test_the_block_size_does_not_matter(wanted):
    assert_same(jc.study(**STUDY, block=77), wanted)


@pytest.mark.slow
def test_a_study_fits_again_those_replicates_whose_integral_failed():
    """With one unbiased result the value is the mean. Twelve distant pairs need a finer grid."""

    def pairs(key):
        gap = jnp.where(jax.random.bernoulli(key), 1e3, 0.01)
        return gap * np.repeat(np.arange(12.0) ** 2, 2) + np.tile([0, 0.5], 12), jnp.ones(24)

    methods = [("fixed_effects_average", {"unbiased": 1}), "weighted_mean"]
    table = jc.study(pairs, methods, replicates=20)
    assert list(table["failed"]) == [0, 0] and list(table["replicates"]) == [20, 20]
    assert 1e3 < table["bias"][1] < 4e4  # Both kinds of set were drawn.
    for name in ("bias", "rmse"):
        assert table[name][0] == pytest.approx(table[name][1], rel=1e-6)


@pytest.mark.slow
def test_no_consistent_set_of_fifty_is_flagged_even_before_refinement():
    random = np.random.default_rng(0)
    u = 4 ** random.uniform(-0.5, 0.5, (100, 50))
    fits = jc.fit_many(random.normal(0, u), u, "variance_model_average", outputs="posterior")
    assert not np.any(fits.status)


@pytest.mark.slow
def test_a_dask_worker_compiles_once_for_a_grid_of_floats():
    from distributed import Client, LocalCluster

    def programs():
        from jaxconsensus._runtime import compiled

        return compiled._program.cache_info().misses

    def own(key, bias=0.0):
        return bias + jax.random.normal(key, (5,)), jnp.ones(5)

    cluster = LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None, silence_logs=50
    )
    with cluster, Client(cluster) as client:
        for _ in range(2):
            jc.study("additive", "birge", {"tau": [0.5, 1.0, 2.0, 4.0]}, client=client)
            assert list(client.run(programs).values()) == [1]
        table = jc.study(own, "birge", {"bias": [1.0, 2.0, 3.0]}, client=client)
        assert list(client.run(programs).values()) == [2]
    np.testing.assert_allclose(np.diff(table["bias"]), 1)


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(wanted, tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    )
    with cluster, Client(cluster) as client:
        assert_same(jc.study(**STUDY, client=client), wanted)
        victim, save, killed = min(client.run(os.getpid).values()), Folder.save, threading.Event()

        def save_then_kill(*arguments):
            save(*arguments)
            if not killed.is_set():
                os.kill(victim, 9)
                killed.set()

        monkeypatch.setattr(Folder, "save", save_then_kill)
        assert_same(jc.study(**STUDY, client=client, folder=tmp_path), wanted)
        assert killed.is_set() and victim not in client.run(os.getpid, on_error="ignore").values()


def test_an_interrupted_study_resumes(wanted, tmp_path, monkeypatch):
    save, sums, ran = Folder.save, plan.Cell.sums, []

    def save_three(folder, *arguments):
        if len(list(tmp_path.glob("*-*.json"))) == 3:
            raise KeyboardInterrupt
        save(folder, *arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Folder, "save", save_three)
        jc.study(**STUDY, folder=tmp_path)
    min(tmp_path.glob("*-*.json")).write_text('{"replic')
    monkeypatch.setattr(plan.Cell, "sums", lambda *unit: ran.append(unit) or sums(*unit))
    assert_same(jc.study(**STUDY, folder=tmp_path), wanted)
    assert len(ran) == len(list(tmp_path.glob("*-*.json"))) - 2


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_folder_opens_with_nothing_to_run(version, wanted, tmp_path, monkeypatch):
    shutil.copytree(FOLDER / f"study_format_{version}", tmp_path / "study")
    monkeypatch.delattr(plan.Cell, "sums")
    assert_same(jc.study(**STUDY, folder=tmp_path / "study"), wanted)


def test_another_studys_folder_is_refused(tmp_path):
    folder = shutil.copytree(FOLDER / "study_format_1", tmp_path / "study")
    for change in (
        {"seed": 1},
        {"methods": "reml"},
        {"scenarios": {"additive": jc.scenarios.heavy_tailed}},
    ):
        with pytest.raises(ValueError, match="holds another study"):
            jc.study(**STUDY | change, folder=folder)
    with pytest.raises(ValueError, match="holds other files"):
        jc.study(**STUDY, folder=tmp_path)
    (folder / "study.json").write_text('{"format": 99}')
    with pytest.raises(ValueError, match="format 99"):
        jc.study(**STUDY, folder=folder)


@pytest.mark.parametrize("precision", ["double", "single"])
def test_the_kernel_lowers_for_cuda(precision, double):
    (cell,) = plan.plan("outliers", "reml", {}, plan.StudySettings(9, precision=precision)).cells
    kernel = functools.partial(summing, (cell.design, cell.own.job, 64))
    inputs = cell.inputs | {"options": cell.own.options}
    assert_lowers_for_cuda(kernel, (inputs, np.int64(0), np.int64(9)))


@pytest.mark.parametrize("dof", [1.0, 3.0, 30.0])
def test_heavy_tailed_effects_are_students_t(dof, double):
    x, _ = jc.scenarios.heavy_tailed(jax.random.key(0), 100_000, tau=1e6, dof=dof)
    assert stats.kstest(np.asarray(x) / 1e6, stats.t(dof).cdf).pvalue > 1e-3


@pytest.mark.slow
def test_dask_workers_draw_with_the_clients_settings_in_units_that_suit_them(monkeypatch):
    from distributed import Client, LocalCluster

    def study(**more):
        return jc.study("additive", "birge", replicates=500, **more)

    usual = study()
    cluster = LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None, silence_logs=50)
    with cluster, Client(cluster) as client, jax.threefry_partitionable(False):
        wanted = study()
        monkeypatch.setattr(placement, "host_memory", None)  # The client's device is not asked.
        assert_same(study(client=client), wanted)
    assert wanted["bias"][0] != usual["bias"][0]
