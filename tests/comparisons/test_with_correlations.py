"""What is built on a method, for correlated results."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import headline

import jaxconsensus as jc
from jaxconsensus._methods.shared.dark_effects import Fitted, of_truth
from jaxconsensus.models._laws.law import Truth

CODATA = jc.datasets.load("newton_g_2019", correlations=True)
X, U = np.array([0, 7, -0.8, 1.1, -0.2, 0.6]), np.array([1, 1.2, 0.8, 1.5, 1, 0.9])
PAIRS = jc.Measurements(X, U, labels=list("ABCDEF"), correlation={("A", "B"): 0.6, ("C", "D"): 0.5})
DENSE = PAIRS.with_correlation(0.3 + 0.7 * np.eye(6))
LAWS = ["robust", "mixture", "subset_average", "fixed_effects_average", "variance_model_average"]


@pytest.mark.slow
def test_compare_and_the_report_on_g(tmp_path):
    found = jc.compare(CODATA, sampled=False)
    assert [found[name].route for name in LAWS] == ["exact"] * len(LAWS)
    assert all("cannot use correlations" in why for why in found.skipped.values())
    jc.report(CODATA, tmp_path / "g.html", method="robust")
    assert "6.67391(43)" in (tmp_path / "g.html").read_text("utf-8")


@pytest.mark.slow
def test_compare_without_sampling_skips_the_sampled_route():
    found = jc.compare(DENSE, ["reml", "robust"], sampled=False)
    assert list(found) == ["reml"] and "sampler" in found.skipped["robust"]


@pytest.mark.slow
def test_loo_by_both_routes_is_the_ratio_of_evidences():
    models = ["subset_average", "variance_model_average", "mixture"]
    exact, sampled = (
        jc.compare_models(PAIRS, models, route=r).table() for r in ("exact", "sampled")
    )
    assert np.all(np.abs(sampled["loo"] - exact["loo"]) < 4 * sampled["monte_carlo_error"])
    assert np.all(exact["monte_carlo_error"] == 0) and np.all(sampled["monte_carlo_error"] < 0.15)
    with jax.enable_x64(True):
        masks = ~np.eye(7, 6, dtype=bool)
        logs = [
            jc.models.subset_log_evidence(X, U, mask=m, correlation=PAIRS.correlation)
            for m in masks
        ]
    assert exact["loo"][0] == pytest.approx(np.sum(float(logs[-1]) - np.array(logs[:-1])), abs=1e-4)
    chosen = jc.fit(PAIRS, "mixture", shades="auto")
    assert chosen.looic["looic"][2] == pytest.approx(-2 * exact["loo"][2])
    assert chosen.value == jc.fit(PAIRS, "mixture", shades=chosen.best_shades).value


@pytest.mark.slow
@pytest.mark.parametrize("method", LAWS)
def test_degrees_of_equivalence_by_both_routes(method):
    data = PAIRS.excluding("F")
    exact, sampled = (
        jc.degrees_of_equivalence(data, method, route=r).unilateral for r in ("exact", "sampled")
    )
    np.testing.assert_allclose(sampled["difference"], exact["difference"], atol=0.05)
    np.testing.assert_allclose(sampled["expanded"], exact["expanded"], rtol=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["robust", "mixture"])
def test_degrees_of_equivalence_with_the_identity(method):
    data, options = (
        PAIRS.with_correlation(np.eye(6)),
        {"exact": True} if method == "mixture" else {},
    )
    wanted = jc.degrees_of_equivalence(data, method, **options).unilateral
    found = jc.degrees_of_equivalence(data, method, route="exact").unilateral
    np.testing.assert_allclose(found["expanded"], wanted["expanded"], rtol=0.06)


def test_a_simulated_doubt_is_a_results_own():
    fit = Fitted(None, None, jnp.full(40_000, 2.0), None, {"correlation": None})
    draw = of_truth(jax.random.key(0), 0.0, Truth(factor=3.0), fit)
    assert np.all(draw.factors == 1) and np.var(draw.effects) == pytest.approx(32, rel=0.03)


@pytest.mark.slow
def test_many_fits():
    xs, matrices = np.stack([X, -X, X]), np.stack([PAIRS.correlation] * 2 + [np.eye(6)])
    outputs = "value", "probability_trusted", "d_values"
    found = jc.fit_many(
        xs, U, "subset_average", correlation=matrices, outputs=outputs, tolerance=1e-3
    )
    one, plain = (jc.fit(d, "subset_average") for d in (PAIRS, PAIRS.with_correlation(None)))
    np.testing.assert_allclose(found.value, [one.value, -one.value, plain.value], atol=1e-5)
    np.testing.assert_allclose(
        found.details["probability_trusted"][0], one.probability_trusted, atol=1e-5
    )
    np.testing.assert_allclose(found.details["d_values"].sum(axis=1), 1, atol=1e-5)
    dense, wanted = (
        jc.fit_many(xs, U, "robust", correlation=DENSE.correlation),
        jc.fit(DENSE, "robust"),
    )
    np.testing.assert_allclose(
        dense.value * [1, -1, 1], wanted.value, atol=6 * wanted.monte_carlo_error
    )
    assert dense.value[0] != dense.value[2] and not dense.status.any()


@pytest.mark.slow
def test_what_ifs_and_the_range_over_a_pair():
    without = jc.leave_one_out(PAIRS, "subset_average")["value"][1]
    assert without == pytest.approx(jc.fit(PAIRS.excluding("B"), "subset_average").value, abs=1e-6)
    found = jc.correlation_range(PAIRS, "subset_average", bounds=(-0.5, 0.8), pairs=[("E", "F")])
    pairs = {("A", "B"): 0.6, ("C", "D"): 0.5}
    fits = [
        jc.fit(PAIRS.with_correlation(pairs | {("E", "F"): r}), "subset_average")
        for r in np.linspace(-0.5, 0.8, 9)
    ]
    for ends, scanned in zip(
        (found.value, found.uncertainty), np.transpose([headline(f) for f in fits]), strict=False
    ):
        np.testing.assert_allclose(ends, [min(scanned), max(scanned)], atol=2e-3)
    with pytest.raises(ValueError, match="name fewer pairs"):
        jc.correlation_range(PAIRS, "subset_average", bounds=(0, 0.2))
    with pytest.raises(ValueError, match="noise of the sampled"):
        jc.correlation_range(DENSE, "subset_average", bounds=(0, 0.2))


@pytest.mark.slow
def test_derivatives_at_no_correlation():
    found = jc.sensitivity(PAIRS.with_correlation(np.eye(6)), "subset_average").d_correlations
    up, down = (
        jc.fit(PAIRS.with_correlation({("C", "F"): r}), "subset_average") for r in (1e-3, -1e-3)
    )
    assert found[2, 5] == pytest.approx((up.value - down.value) / 2e-3, abs=1e-4)


def test_the_subsets_of_trusted_results_are_not_listed_without_their_correlations():
    with pytest.raises(jc.NotApplicable, match="cannot list the subsets of correlated results"):
        jc.subsets(PAIRS)


@pytest.mark.slow
def test_arviz_gets_no_density_that_leaves_the_correlations_out():
    tree = jc.fit(DENSE, "mixture").to_arviz()
    assert set(tree.children) == {"posterior", "observed_data"}
    assert tree.posterior["cluster"].dims == ("chain", "draw", "result")


@pytest.mark.slow
def test_a_correlated_scenario_gives_each_method_its_correlations():
    methods = {"told": "weighted_mean", "not told": ("weighted_mean", {"ignore_correlation": True})}
    table = jc.study("correlated", methods, {"share": 0.0, "group": [None, 2]}, replicates=4000)
    is_told = table["method"] == "told"
    assert np.all(np.abs(table["coverage"] - 0.95)[is_told] < 4 * table["coverage_error"][is_told])
    assert np.all(table["coverage"][~is_told] < 0.91)


def test_a_correlated_scenario_is_refused_by_a_method_that_would_ignore_it():
    with pytest.raises(
        jc.NotApplicable, match=r"median cannot use correlations.*ignore_correlation"
    ):
        jc.study("correlated", "median")


def from_its_own_law(key, n=8):
    """Dense correlations of either sign, from three shared sources; and each one's own doubt."""
    keys = jax.random.split(key, 6)
    loadings = jnp.hstack([jax.random.normal(keys[0], (n, 3)) + 0.5, jnp.eye(n)])
    loadings /= jnp.linalg.norm(loadings, axis=1, keepdims=True)
    u = jnp.exp(jax.random.uniform(keys[1], (n,), minval=-1))
    factors = jnp.where(
        jax.random.bernoulli(keys[2], 0.5, (n,)), 1, 1 / jax.random.uniform(keys[3], (n,))
    )
    own = jnp.sqrt(factors**2 - 1) * jax.random.normal(keys[4], (n,))
    return u * (loadings @ jax.random.normal(keys[5], (n + 3,)) + own), u, loadings @ loadings.T


@pytest.mark.slow
def test_the_interval_holds_on_sets_from_its_own_law():
    method = "subset_average", {"chains": 4, "draws": 200}
    table = jc.study(from_its_own_law, [method], replicates=2000)
    assert table["failed"] == 0 and 0.935 < table["coverage"] < 0.965
    blocks = jc.study("correlated", "subset_average", {"group": 2, "n": 6}, replicates=100)
    assert blocks["failed"] == 0 and blocks["coverage"] > 0.85


@pytest.mark.slow
def test_the_plot_of_the_evidences_uses_the_correlations():
    fit = jc.fit(PAIRS, "variance_model_average")
    for line in jc.plots.evidence(fit).lines:
        best = fit.hypotheses[line.get_label().split()[0]]["best_lambda"]
        assert line.get_xdata()[np.argmax(line.get_ydata())] == pytest.approx(best, rel=0.07)
