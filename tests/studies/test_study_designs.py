"""Studies of a user's own design: their methods, uncertainties, grids, differences and folders."""

import functools
import json
import shutil
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from support import ROOT, moments

import jaxconsensus as jc
from jaxconsensus._studies import folder as folders
from jaxconsensus._studies.cell import Cell

pytestmark = pytest.mark.xdist_group("studies")
U = np.array([1e-4, 3e-4, 2e-4, 9e-4, 1.5e-4])


def test_a_users_method_beside_ours():
    def dersimonian_laird(x, u):
        return x[0], u[0]

    table = jc.study("additive", [dersimonian_laird, "dersimonian_laird", moments], {"n": [5]})
    assert list(table["method"]) == ["dersimonian_laird (2)", "dersimonian_laird", "moments"]
    for measure in ("bias", "rmse", "coverage", "width"):
        assert table[measure][2] == pytest.approx(table[measure][1], rel=1e-9) != table[measure][0]


@pytest.mark.parametrize("name", jc.scenarios.__all__)
def test_a_scenario_takes_its_uncertainties_in_any_unit(name, double):
    scenario, key = getattr(jc.scenarios, name), jax.random.key(1)
    x, u, *_ = scenario(key, n=5)
    np.testing.assert_allclose(scenario(key, u=1e-7 * u)[:2], [1e-7 * x, 1e-7 * u], rtol=1e-12)
    for bad, message in (({"u": [1, -1]}, "positive"), ({"u": U, "n": 3}, "cannot be given too")):
        with pytest.raises(ValueError, match=message):
            scenario(key, **bad)


@pytest.mark.slow
def test_a_study_of_these_laboratories():
    row = jc.study("additive", "weighted_mean", {"u": U, "tau": 5e-4}).rows()[0]
    w = U**-2 / np.sum(U**-2)
    assert row["n"] == 5 and row["u"] == tuple(U)
    rmse = np.linalg.norm(w * np.hypot(U, 5e-4))
    assert row["rmse"] == pytest.approx(rmse, abs=4 * row["rmse_error"])
    bound = jc.study(functools.partial(jc.scenarios.additive, u=U, tau=5e-4), "weighted_mean")
    assert bound["rmse"][0] == pytest.approx(row["rmse"], rel=1e-9)
    with pytest.raises(ValueError, match="grid cannot have n too"):
        jc.study("additive", "weighted_mean", {"u": U, "n": [10]})


def test_grid_values_arrive_whole(tmp_path):
    def scenario(key, cap, pair, shape):
        return jnp.minimum(shape(jnp.array(pair, float)), cap), jnp.ones(len(pair))

    grid = {"cap": [np.inf], "pair": [(1, 3), [1, 2, 6]], "shape": [jnp.square, lambda x: -x]}
    for _ in range(2):
        table = jc.study(scenario, "weighted_mean", grid, replicates=2, block=1, folder=tmp_path)
    assert table["bias"] == pytest.approx([5, -2, 41 / 3, -3])
    assert table["cap"][0] == np.inf and table["pair"][0] == (1, 3)
    assert table["shape"][0] is jnp.square and len(pd.DataFrame(table)) == 4
    assert "(1, 3)" in str(table) and json.dumps(table.to_dict(), allow_nan=False)


def test_students_t_of_infinite_dof_is_gaussian(double):
    x, _ = jc.scenarios.heavy_tailed(jax.random.key(0), 100_000, tau=2.0, dof=np.inf, spread=1.0)
    assert np.var(x) == pytest.approx(5, rel=0.02)


def test_a_grid_sweeps_the_methods_options():
    def scaled(x, u, factor=1.0):
        return x[0], factor * u[0]

    grid = {"factor": 3.0, "method.factor": [1.0, 3.0], "coverage": [0.5], "spread": 1.0}
    table = jc.study("multiplicative", [scaled, "weighted_mean"], grid)
    np.testing.assert_array_equal(table["method.factor"], [1, 3, np.nan])
    assert table["width"] == pytest.approx(2 * 0.6744898 * np.array([1, 3, 10**-0.5]))
    assert table["coverage"][1] == pytest.approx(0.5, abs=4 * table["coverage_error"][1])
    with pytest.raises(ValueError, match="did you mean 'knapp_hartung'"):
        jc.study("additive", "reml", {"knap_hartung": [True]})
    with pytest.raises(ValueError, match="also among the options"):
        jc.study("additive", ("reml", {"knapp_hartung": True}), {"knapp_hartung": [False]})


def test_paired_differences_and_their_errors(tmp_path, monkeypatch, double):
    def fussy(x, u):
        return jnp.where(x[0] < 3, jnp.mean(x), jnp.nan), jnp.std(x) / 2

    study = functools.partial(jc.study, "additive", [fussy, "birge"], {"n": 5}, replicates=3000)
    table = study(reference="birge", folder=tmp_path)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), np.arange(3000))
    x, u = map(np.asarray, jax.vmap(functools.partial(jc.scenarios.additive, n=5))(keys))
    fits = [jc.fit_many(x[x[:, 0] < 3], u[0], method) for method in (fussy, "birge")]
    errors = np.array([fit.value for fit in fits])
    lower, upper = np.moveaxis(np.array([fit.interval for fit in fits]), 1, 0)
    count = errors.shape[1]
    for name, terms in ("bias", errors), ("width", upper - lower), ("coverage", lower * upper <= 0):
        gaps = 1.0 * terms[0] - terms[1]
        assert table[f"{name}_difference"] == pytest.approx([gaps.mean(), 0])
        assert table[f"{name}_difference_error"] == pytest.approx(
            [gaps.std(ddof=1) / count**0.5, 0]
        )
    squares = errors**2
    jackknife = np.subtract(*np.sqrt((squares.sum(1, keepdims=True) - squares) / (count - 1)))
    assert table["rmse_difference"][0] == pytest.approx(np.subtract(*np.sqrt(squares.mean(1))))
    assert table["rmse_difference_error"][0] == pytest.approx(jackknife.std() * count**0.5, 0.01)
    assert table["failed"][0] == 3000 - count and table["rmse"] == pytest.approx(study()["rmse"])

    monkeypatch.delattr(Cell, "sums")
    assert str(study(reference="birge", folder=tmp_path)) == str(table)
    with pytest.raises(ValueError, match="holds another study"):
        study(reference=fussy, folder=tmp_path)


@pytest.mark.slow
def test_paired_replicates_are_refined():
    def pairs(key):
        gap = jnp.where(jax.random.bernoulli(key), 1e3, 0.01)
        return gap * np.repeat(np.arange(12.0) ** 2, 2) + np.tile([0, 0.5], 12), jnp.ones(24)

    method = "fixed_effects_average", {"unbiased": 1}  # Its value is then the mean.
    row = jc.study(pairs, method, replicates=20, reference="weighted_mean").rows()[0]
    assert row["failed"] == 0 and abs(row["rmse_difference"]) < 1e-6 * row["rmse"]


def test_a_folder_sees_a_change_that_the_first_replicates_do_not_show(tmp_path, monkeypatch):
    rare = {"scenario": 1e-9, "method": 1e9}

    def scenario(key):
        return jnp.ones(2) * (jax.random.uniform(key) < rare["scenario"]), jnp.ones(2)

    def clipped(x, u):
        return jnp.minimum(x[0], rare["method"]), u[0]

    study = functools.partial(jc.study, scenario, clipped, replicates=2, block=1, folder=tmp_path)
    study()
    monkeypatch.delattr(Cell, "sums")
    for part in list(rare):
        rare[part] *= 2
        with pytest.raises(ValueError, match=f"its {part} .* read other numbers"):
            study()
        rare[part] /= 2
    assert study()["replicates"][0] == 2


@pytest.mark.slow
def test_after_an_upgrade_a_folder_checks_a_method_by_its_answers(tmp_path, monkeypatch):
    def study(factor):
        return jc.study("additive", lambda x, u: (x[0], factor * u[0]), folder=tmp_path)

    wanted = study(1.0)
    monkeypatch.setattr(folders, "tracer", lambda: "other versions")
    assert str(study(1.0)) == str(wanted)
    with pytest.raises(ValueError, match="gave other answers"):
        study(1.01)


def with_prior(rate, folder):
    method = "hierarchical", {"prior": lambda t: -rate * t}
    return jc.study("additive", method, {"n": [5]}, replicates=2100, folder=folder)


@pytest.mark.slow
def test_a_folder_tells_priors_apart(tmp_path):
    assert str(with_prior(1, tmp_path)) == str(with_prior(1, tmp_path))
    with pytest.raises(ValueError, match="was another function"):
        with_prior(100, tmp_path)


@pytest.mark.slow
def test_a_folder_of_format_1_resumes_with_its_own_prior_alone(tmp_path):
    folder = shutil.copytree(
        ROOT / "tests" / "releases" / "study_format_1_prior", tmp_path / "study"
    )
    (folder / "0-2048.json").unlink()
    with pytest.raises(ValueError, match="gave other answers"):
        with_prior(100, folder)
    assert "1.052(16)  0.8957(67)  3.803(25)" in str(with_prior(1, folder))  # as 35bdeff printed


@pytest.mark.slow
def test_users_methods_on_a_dask_cluster(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    (tmp_path / "their_module.py").write_text("K = 1.0\ndef first(x, u): return x[0], K * u[0]\n")
    monkeypatch.syspath_prepend(tmp_path)
    module = __import__("their_module")
    monkeypatch.setitem(sys.modules, "their_module", module)

    @jc.declare(options={"k": jc.Option(float)})
    def last(x, u, k=1.0):
        return x[-1], k * u[-1]

    cauchy = jc.from_density(lambda r, u: -jnp.log1p((r / u) ** 2))
    methods = [last, module.first, cauchy, "birge"]
    study = functools.partial(jc.study, "additive", grid={"k": [1.0, 2.0]}, replicates=500)
    cluster = LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None, silence_logs=50
    )
    with cluster, Client(cluster) as client:
        for more in {}, {"reference": last}:
            there, here = study(methods, client=client, **more), study(methods, **more)
            pd.testing.assert_frame_equal(pd.DataFrame(there), pd.DataFrame(here), rtol=1e-9)
        module.K = 2.0
        with pytest.raises(ValueError, match="computes something else on a worker"):
            study([last, module.first], client=client)


def test_a_method_may_be_given_inputs_that_every_replicate_shares():
    """The scenario's errors are independent, so the interval is too wide by sqrt(1 + 3 r)."""
    methods = {
        "right": "weighted_mean",
        "wrong": ("weighted_mean", {"correlation": 0.5 + 0.5 * np.eye(4)}),
    }
    table = jc.study("consistent", methods, {"n": [4], "spread": [1]}, replicates=100)
    assert table["width"][1] == pytest.approx(2.5**0.5 * table["width"][0])
    with pytest.raises(ValueError, match=r"correlation must have the shape \(10, 10\)"):
        jc.study("consistent", methods)
