"""Work on several devices, on mocked GPUs and in device arrays."""

import functools
import itertools
import json
import math
import os
import re
import subprocess
import sys

import devices
import jax
import numpy as np
import pandas as pd
import pytest
from support import ROOT, awkward_sets, headline

import jaxconsensus as jc
from jaxconsensus._runtime import batches, compiled, effort, placement
from jaxconsensus._runtime.placement import Devices, Work
from jaxconsensus._studies import cell

pytestmark = pytest.mark.xdist_group("studies")
GPUS = [Devices("gpu", count, gb * 10**9, cores=32) for count in (1, 8) for gb in (8, 80)]
#: A formula, a quadrature, and a sampler that keeps its draws.
WORKS = [
    Work(0, 256, 256, 600),
    Work(0, 16, 256, 2e5),
    Work(0, 2, 16_000, 3e7),
    Work(0, 1, 256, 4e6),
]


@pytest.mark.slow
def test_four_devices_share_the_work_and_give_the_same_answers():
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4", "JAX_PLATFORMS": "cpu"}
    flags["PYTHONPATH"] = str(ROOT / "tests")
    printed = subprocess.check_output([sys.executable, devices.__file__], env=os.environ | flags)
    four, one = json.loads(printed), devices.answers()
    assert four["devices in fit_many"] == four["devices in a default study"] == 4
    tables = (pd.DataFrame(found.pop("studies")) for found in (four, one))
    pd.testing.assert_frame_equal(*tables, rtol=1e-9, atol=0)
    for name, wanted in one.items():
        assert np.all(np.abs(np.subtract(four[name], wanted)) < 1e-9 * np.array(wanted[1])), name


@pytest.mark.parametrize("gpus", GPUS, ids=str)
def test_a_plan_for_gpus_fits_their_memory_and_pads_little(gpus):
    counts = [*(10**k for k in range(1, 10)), *np.geomspace(10, 1e9, 2000).astype(int).tolist()]
    for rows, work in itertools.product(counts, WORKS):
        plan = placement.plan(gpus, work._replace(rows=rows))
        each = plan.capacity * plan.block
        assert plan.size == gpus.count * each
        assert plan.at_once * each * (work.row_bytes + work.scratch_bytes) < gpus.memory
        computed = plan.size * math.ceil(rows / plan.size)
        assert rows < 10**6 or computed < 1.1 * rows


def test_a_plan_allows_for_memory_that_grows_faster_than_the_block():
    def footprint(block):
        return block * (10**6 if block <= 64 else 5 * 10**6)

    plan = placement.measured_plan(GPUS[0], Work(10**6, block=256), footprint)
    assert GPUS[0].memory / 8 < plan.at_once * footprint(plan.block) <= GPUS[0].memory / 2


def test_the_hosts_cores_do_not_divide_a_gpus_work():
    work = WORKS[0]._replace(rows=2_200_000)  # 0.56 GB
    plan = placement.plan(GPUS[1], work)
    assert plan == placement.plan(GPUS[1]._replace(cores=2), work)
    assert math.ceil(work.rows / plan.size) * plan.size < 1.1 * work.rows


@pytest.mark.parametrize("hardware", [*GPUS, Devices("cpu", 4, 10**10, cores=4)], ids=str)
@pytest.mark.parametrize("replicates", [64, 1000, 10_000])
def test_a_sampled_study_throws_few_fits_away_and_leaves_no_device_idle(hardware, replicates):
    rows = min(replicates, cell.unit_size(hardware, block=1, sampled=True))
    block = placement.plan(hardware, WORKS[-1]._replace(rows=rows, is_fixed=True)).block
    blocks = math.ceil(rows / block)
    assert blocks * block < 1.1 * rows and blocks >= hardware.count


def test_a_mocked_gpu_takes_its_block_from_the_measured_memory(monkeypatch):
    x, u = awkward_sets(3001, 5, seed=3)
    study = functools.partial(
        jc.study, "additive", "dersimonian_laird", {"n": [5]}, replicates=3001
    )
    wanted, table = headline(jc.fit_many(x, u, "dersimonian_laird")), study()
    plan, planned = placement.plan, []
    monkeypatch.setattr(placement, "here", lambda: Devices("gpu", 1, memory=10**6, cores=32))
    monkeypatch.setattr(placement, "plan", lambda *given: planned.append(given) or plan(*given))
    found = headline(jc.fit_many(x, u, "dersimonian_laird"))
    assert planned[-1][1].scratch_bytes > 0 and 32 < plan(*planned[-1]).block < 1500
    np.testing.assert_allclose(found, wanted, rtol=1e-9)
    pd.testing.assert_frame_equal(pd.DataFrame(study()), pd.DataFrame(table), rtol=1e-9)
    assert planned[-1][1].scratch_bytes > 0


@pytest.mark.slow
def test_device_arrays_stay_on_the_device_through_refinement(monkeypatch):
    x, u = awkward_sets(301, 5, seed=3)
    x[7, 0] = np.nan
    wanted, runs = jc.fit_many(x, u, "subset_average"), []
    monkeypatch.setattr(batches, "_transposed", None)  # the way through the host
    monkeypatch.setattr(
        batches, "run", lambda *a, run=batches.run, **k: runs.append(a[1]) or run(*a, **k)
    )
    with jax.enable_x64(True):
        x, u = jax.device_put((x, u))
    fits = jc.fit_many(x, u, "subset_average")
    assert len(set(runs)) > 1 and np.flatnonzero(fits.status).tolist() == [7]
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(fits))
    assert fits.value.dtype == np.float64
    np.testing.assert_allclose(headline(fits), headline(wanted), rtol=1e-12)


def test_single_precision_device_arrays_are_checked_too():
    x = jax.numpy.array([[137.035999046, 137.035999206]])
    with pytest.raises(ValueError, match="float32"):
        jc.fit_many(x, jax.numpy.array([2.7e-8, 1.1e-8]), "weighted_mean")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("reml", {"correlation": np.eye(5, dtype=np.float32)}),
        ("hierarchical", {}),
        pytest.param("variance_model_average", {}, marks=pytest.mark.slow),
        pytest.param("mixture", {"exact": True}, marks=pytest.mark.slow),
        pytest.param("mixture", {}, marks=pytest.mark.slow),
    ],
)
def test_no_product_is_left_to_tf32(name, options):
    gradient = jax.value_and_grad(lambda x, u: getattr(jc, name)(x, u, **options).value)
    code = jax.jit(gradient).lower(*np.ones((2, 5), np.float32)).as_text()
    products = re.findall(r"stablehlo.dot_general.*", code)
    assert products and all("[HIGHEST, HIGHEST]" in product for product in products)


def test_a_gpu_compiles_a_few_sizes_for_any_small_number_of_rows():
    for work in WORKS[:2]:
        blocks = {
            placement.plan(GPUS[1], work._replace(rows=rows)).block for rows in range(1, 1001)
        }
        assert len(blocks) <= 3


def test_rows_reach_a_gpu_with_no_copy_on_the_host():
    rows, plan = np.ones((1000, 16)), placement.Plan(block=256, capacity=1, size=256, at_once=2)
    assert np.shares_memory(batches._as_stored(rows, 256, plan, devices=1), rows)


def test_small_work_stays_on_the_cpu_of_a_machine_with_a_gpu(monkeypatch):
    places, program_for = [], compiled._program_for

    def watched(*given):
        places.append(jax.config.jax_default_device)
        return program_for(*given)

    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(compiled, "_program_for", watched)
    x, u = awkward_sets(40_000, 5, seed=3)
    jc.fit(jc.Measurements(x[0], u[0]), "dersimonian_laird")
    jc.fit_many(x[:100], u[:100], "dersimonian_laird")
    jc.study("additive", "dersimonian_laird", {"n": [5]}, replicates=3001)
    assert set(places) == {"cpu"}
    places.clear()
    jc.fit_many(x, u, "dersimonian_laird")
    assert set(places) == {None}
    with jax.default_device(jax.devices("cpu")[0]):
        assert effort.CPU_OPTIONS["most"].items() <= effort.wanted_options("most").items()


@pytest.mark.slow
def test_the_gpu_benchmark_goes_on_past_a_failure_and_keeps_to_its_time(tmp_path):
    """The packages that a GPU's machine may lack cannot be imported here either."""
    for name in ("chardet", "python_calamine", "arviz_stats"):
        (tmp_path / f"{name}.py").write_text("raise ImportError")
    script, output = ROOT / "experiments" / "benchmarks" / "gpu.py", tmp_path / "rows.csv"

    def run(*words):
        command = [sys.executable, script, *words, "--seconds", "0.002", "--output", output]
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "JAX_PLATFORMS": "cpu"}
        status = subprocess.run(command, env=environment, cwd=tmp_path, check=False).returncode
        return status, pd.read_csv(output)

    status, rows = run("reml", "no such work", "gradients of reml", "study of reml")
    timed = rows.dropna(subset="per_second")
    assert status == 1 and rows[rows["note"].str.startswith("FAILED")]["work"].size == 1
    assert len(timed) == 10 and timed["difference_in_u"].max() < 1e-3 and not timed["failed"].any()
    assert timed[timed["precision"] == "single"]["difference_in_u"].min() > 0
    assert "reloaded from the cache, with 0 compilations" in list(rows["note"])
    status, rows = run("--agreement", "pdg")
    assert status == 0 and rows["difference_in_u"][0] == 0 < rows["difference_in_u"][1] < 1e-3
    status, rows = run("--minutes", "0.03")
    assert status == 0 and rows["note"].str.contains("out of time").iloc[-1]
