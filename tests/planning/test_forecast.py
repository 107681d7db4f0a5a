"""Forecasts against exact identities, quadrature, finite differences and simulated comparisons."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import stats
from support import G, differences, moments

import jaxconsensus as jc

X, U = np.array([1.0, 2.9, 0.2, 6.0, 1.7, 2.1]), np.array([0.5, 0.4, 0.8, 0.6, 0.3, 1.0])
LABELS = [*"ABCDEF"]
DATA = jc.Measurements(X, U, LABELS)
BUDGET = {"own": U, "scale": jc.Source([0.2, 0.6, 0.3, 0.3, 0.1, 0], correlation=0.9)}
BUDGETED = jc.Measurements(X, labels=LABELS, budget=BUDGET)
slow = pytest.mark.slow


def assert_within_errors(table, name, wanted):
    gaps = np.abs(table[name] - wanted)
    assert np.all(gaps <= 4 * table[f"{name}_error"] + 1e-9 * np.abs(wanted)), (table, wanted)


def assert_variance_is_shared_out(table, uncertainty):
    """expected**2 + shift**2 is the present variance. The errors are added, as if correlated."""
    error = 2 * sum(table[name] * table[f"{name}_error"] for name in ("expected", "shift"))
    gaps = table["expected"] ** 2 + table["shift"] ** 2 - uncertainty**2
    assert np.all(np.abs(gaps) < 3.5 * error), (table, gaps / error)
    assert np.all(table["shift"] ** 2 > 10 * error)  # So the check can fail.


def test_the_weighted_means_precision_adds_up():
    table = jc.forecast(DATA, "weighted_mean", uncertainty=[1, 0.2], count=[1, 7], target=0.15)
    assert list(table) == ["uncertainty", "count"] + [
        name + ending for name in ("expected", "shift", "chance") for ending in ("", "_error")
    ]
    assert list(table["uncertainty"]) == [1, 1, 0.2, 0.2] and list(table["count"]) == [1, 7] * 2
    now = np.sum(U**-2)
    wanted = (now + table["count"] / table["uncertainty"] ** 2) ** -0.5
    np.testing.assert_allclose(table["expected"], wanted, rtol=1e-12)
    np.testing.assert_array_equal(table["chance"], wanted <= 0.15)
    assert_within_errors(table, "shift", np.sqrt(1 / now - wanted**2))
    assert str(pickle.loads(pickle.dumps(table))) == str(table)


HALF_CAUCHY = {"prior": "half_cauchy", "prior_scale": 1.0}
GRID = {"uncertainty": [0.1, 0.6], "count": [2, 12]}
FIXED_PRIORS = {
    "half-Cauchy": ("hierarchical", HALF_CAUCHY),
    "subsets": ("subset_average", {}),
    "mixture": ("mixture", {"exact": True, "prior_medians": [0.3, 2.0]}),
}


@slow
@pytest.mark.parametrize("model", FIXED_PRIORS)
def test_a_posteriors_variance_is_what_is_left_and_what_moves(model):
    method, options = FIXED_PRIORS[model]
    cells = {"uncertainty": 0.1, "count": 4} if method == "mixture" else GRID
    table = jc.forecast(DATA, method, draws=9000, **cells, **options)
    assert_variance_is_shared_out(table, jc.fit(DATA, method, **options).uncertainty)


@slow
@pytest.mark.parametrize("model", ["half-Cauchy", "subsets"])
def test_so_it_is_for_new_results_that_are_correlated(model):
    method, options = FIXED_PRIORS[model]
    ties = {"correlation": {"B": 0.9}, "draws": 9000}
    table = jc.forecast(DATA, method, uncertainty=0.15, **ties, **options)
    assert_variance_is_shared_out(table, jc.fit(DATA, method, **options).uncertainty)


@slow
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("robust", {"prior_scale": 0.2, "widening": 1.0}),
        ("variance_model_average", {"reference_scale": 0.5}),
    ],
)
def test_new_results_follow_the_ratio_of_the_evidences(method, options):
    """The density of one more result is Z(with it) / Z(without), which no draw enters."""
    nodes = 2 + 2 * np.sinh(np.linspace(-5, 5, 301))
    x, u = np.column_stack([np.tile(X, (len(nodes), 1)), nodes]), np.append(U, 0.2)
    outputs = ("value", "uncertainty", "log_evidence" if method == "robust" else "hypotheses")
    fits = jc.fit_many(x, u, method, outputs=outputs, **options)
    each = fits.details.get("hypotheses", {"one": fits.details}).values()
    weights = sum(np.exp(own["log_evidence"]) for own in each) * np.gradient(nodes)
    now = jc.fit(DATA, method, **options)
    table = jc.forecast(DATA, method, uncertainty=0.2, draws=9000, **options)
    for name, sizes in ("expected", fits.uncertainty), ("shift", fits.value - now.value):
        assert_within_errors(table, name, np.average(sizes**2, weights=weights) ** 0.5)


def generalised_variance(covariance):
    return 1 / np.sum(np.linalg.inv(covariance))


@slow
@pytest.mark.parametrize("count", [1, 3])
def test_new_results_share_a_source_or_a_correlation(count):
    own, scale = np.append(U, [0.2] * count), np.append(BUDGET["scale"].sizes, [0.5] * count)
    shared = np.diag(own**2 + 0.1 * scale**2) + 0.9 * np.outer(scale, scale)
    correlation = np.eye(6 + count)
    correlation[6:, 4] = correlation[4, 6:] = -0.6
    correlation[6:, 6:] += 0.36 * (1 - np.eye(count))
    for data, ties, covariance in (
        (BUDGETED, {"shares": {"scale": 0.5}}, shared),
        (DATA, {"correlation": {"E": -0.6}}, correlation * np.outer(own, own)),
    ):
        table = jc.forecast(data, "weighted_mean", uncertainty=0.2, count=count, **ties)
        assert table["expected"] ** 2 == pytest.approx(generalised_variance(covariance))
        # Given the present results, the consensus moves only by what the new ones add.
        now = generalised_variance(covariance[:6, :6])
        assert_within_errors(table, "shift", np.sqrt(now - table["expected"] ** 2))


@slow
@pytest.mark.parametrize("method", ["reml", "birge", "laplace"])
def test_a_classical_forecast_is_that_of_drawing_by_hand(method):
    now, random, n = jc.fit(DATA, method), np.random.default_rng(1), 20_000
    effects = (
        random.laplace(0, 0.5**0.5, (n, 2)) if method == "laplace" else random.normal(size=(n, 2))
    )
    errors = 0.3 * now.details.get("factor", 1) * random.normal(size=(n, 2))
    new = random.normal(now.value, now.uncertainty, (n, 1)) + errors + (now.tau or 0) * effects
    kept = np.tile(np.delete(X, 3), (n, 1))
    fits = jc.fit_many(np.hstack([kept, new]), [*np.delete(U, 3), 0.3, 0.3], method)
    target = np.median(fits.uncertainty)
    table = jc.forecast(DATA, method, uncertainty=0.3, count=2, replace="D", target=target)
    assert_within_errors(table, "expected", np.mean(fits.uncertainty**2) ** 0.5)
    assert_within_errors(table, "shift", np.mean((fits.value - now.value) ** 2) ** 0.5)
    assert_within_errors(table, "chance", 0.5)


@slow
def test_forecasts_come_true_on_simulated_comparisons():
    """tau is drawn from the prior, and three more laboratories then measure the true value."""
    random, count = np.random.default_rng(2), 400
    u, tau = np.append(U, [0.3] * 3), np.abs(random.standard_cauchy((count, 1)))
    x = random.normal(0, np.hypot(u, tau))
    now, then = (jc.fit_many(x[:, :n], u[:n], "hierarchical", **HALF_CAUCHY) for n in (6, 9))
    targets = 0.8 * now.uncertainty
    settings = {"uncertainty": 0.3, "count": 3, "draws": 400, **HALF_CAUCHY}
    tables = [
        jc.forecast(jc.Measurements(row[:6], U), "hierarchical", target=target, seed=i, **settings)
        for i, (row, target) in enumerate(zip(x, targets, strict=True))
    ]
    expected, shift, chance = (
        np.hstack([t[k] for t in tables]) for k in ("expected", "shift", "chance")
    )
    for misses in (
        (then.uncertainty**2 - expected**2) / now.uncertainty**2,
        ((then.value - now.value) ** 2 - shift**2) / now.uncertainty**2,
        (then.uncertainty <= targets) - chance,
    ):
        print(f"{np.mean(misses):.4f} ± {stats.sem(misses):.4f}")
        assert abs(np.mean(misses)) < 3 * stats.sem(misses) < 0.12


@slow
def test_the_monte_carlo_errors_are_the_scatter_between_seeds():
    tables = [jc.forecast(DATA, uncertainty=0.3, target=0.72, seed=i) for i in range(100)]
    for name in ("expected", "shift", "chance"):
        scores = np.hstack([t[name] for t in tables]) / np.mean(
            [t[f"{name}_error"] for t in tables]
        )
        assert 0.79 < np.std(scores, ddof=1) < 1.21  # three standard errors


@slow
@pytest.mark.parametrize(
    ("data", "method", "ties"),
    [
        (DATA, "reml", {"replace": "D"}),
        (DATA, "hierarchical", HALF_CAUCHY),
        (DATA, "subset_average", {}),
        (DATA, "mandel_paule", {"correlation": {"E": 0.5}}),
        (BUDGETED, "reml", {"shares": "scale"}),
        (BUDGETED.with_source("scale", sizes=0.1, relative=True), "birge", {"shares": "scale"}),
    ],
)
def test_the_pure_function_and_its_gradient(data, method, ties):
    prospect = jc.forecaster(data, method, count=2, draws=64, **ties)
    table = jc.forecast(data, method, uncertainty=0.4, count=2, draws=64, **ties)
    with jax.enable_x64(True):
        both = jax.jit(lambda u: jnp.stack(prospect(u)[:2]))
        np.testing.assert_allclose(
            both(np.full(2, 0.4)), [*table["expected"], *table["shift"]], 1e-5
        )
        at = np.array([0.3, 0.9])
        wanted = differences(both, at, 1e-5)
        np.testing.assert_allclose(jax.jit(jax.jacrev(both))(at), wanted, rtol=1e-4, atol=1e-7)
        assert np.all(np.isnan(both(-at))) and np.all(np.abs(wanted) > 1e-5)


@slow
def test_optax_shares_an_effort_evenly_where_there_is_dark_uncertainty():
    prospect, optimiser = jc.forecaster(DATA, "reml", count=2, draws=2000), optax.adam(0.1)
    with jax.enable_x64(True):
        slope = jax.jit(jax.grad(lambda logits: prospect(jax.nn.softmax(logits) ** -0.5).expected))
        logits = jnp.array([1.5, -1.5])
        state = optimiser.init(logits)
        for _ in range(120):
            step, state = optimiser.update(slope(logits), state)
            logits += step
        np.testing.assert_allclose(jax.nn.softmax(logits), 0.5, atol=0.05)
    with pytest.raises(ValueError, match="needs double precision"):
        prospect([1.0, 1.0])


def test_the_ranking_and_the_least_effort_of_a_weighted_mean():
    now = np.sum(U**-2)
    table = jc.rank_laboratories(DATA, "weighted_mean")
    assert list(table["label"]) == [*"EBADCF"]
    np.testing.assert_allclose(table["expected"], (now + 3 * np.sort(U) ** -2) ** -0.5)
    table = jc.least_effort(DATA, "weighted_mean", target=0.1, uncertainty=0.4)
    assert table["count"] == np.ceil((100 - now) * 0.4**2) and table["reached"]
    table = jc.least_effort(DATA, "weighted_mean", target=0.1, count=2)
    assert 1 / 1.01 <= table["uncertainty"] / np.sqrt(2 / (100 - now)) <= 1
    assert jc.least_effort(DATA, "weighted_mean", target=1, count=2)["count"] == 0
    table = jc.least_effort(DATA, "weighted_mean", target=0.01, uncertainty=1, most=9, chance=0.9)
    assert table["count"] == 9 and not table["reached"] and "No count up to 9" in str(table)


@slow
def test_g_needs_many_results_and_no_single_one_will_do():
    now = jc.fit(G, "hierarchical").uncertainty
    table = jc.forecast(G, "hierarchical", uncertainty=[1e-4, 1e-7])
    assert np.all(np.abs(table["expected"] / now - 0.96) < 0.01)
    assert 36 < jc.least_effort(G, "hierarchical", target=now / 2, uncertainty=1e-5)["count"] < 46
    table = jc.least_effort(G, "hierarchical", target=now / 2, count=1)
    assert not table["reached"] and "not_reached" in [note.code for note in table.notes]


@slow
@pytest.mark.parametrize("method", jc.METHODS)
def test_every_method_has_a_forecast_in_any_unit(method):
    options = {"uncertainty": 0.3, "count": 3, "draws": 40}
    options |= {"exact": True} if method == "mixture" else {}
    dof = 8 if method == "vangel_rukhin" else None
    plain = jc.forecast(jc.Measurements(X, U, dof=dof), method, **options)
    tiny = jc.Measurements(1e-30 * (X + 1e3), 1e-30 * U, dof=dof)
    scaled = jc.forecast(tiny, method, **options | {"uncertainty": 0.3e-30})
    for name in "expected", "shift":
        assert plain[name] > 0 and scaled[name] == pytest.approx(
            1e-30 * plain[name], rel=1e-4, abs=0
        )


@slow
def test_a_users_method_and_a_choosers():
    def draw(key, fit):
        return jc.Draw(fit.estimate.value, effects=tau * jax.random.normal(key, fit.x.shape))

    tau = jc.fit(DATA, "dersimonian_laird").tau
    own = jc.declare(simulation=jc.Simulation(draw))(moments)
    found, wanted = (
        jc.forecast(DATA, m, uncertainty=0.3, count=2) for m in (own, "dersimonian_laird")
    )
    for name in "expected", "shift":  # A user's draw spans all the results, so its numbers differ.
        error = np.hypot(found[f"{name}_error"], wanted[f"{name}_error"])
        assert abs(found[name] - wanted[name]) < 3 * error
    agreeing = jc.Measurements(X, 4 * U)
    found, wanted = (
        jc.forecast(agreeing, m, uncertainty=0.3) for m in ("decision_tree", "dersimonian_laird")
    )
    assert found["shift"] == pytest.approx(wanted["shift"]) and "keeps the choice" in str(found)


@pytest.mark.parametrize(
    ("method", "arguments", "words"),
    [
        (moments, {}, "moments does not declare how to simulate"),
        ("weighted_mean", {"uncertainty": 0}, "uncertainty must be a list of positive"),
        ("weighted_mean", {"count": 1.5}, "count must be a whole number"),
        ("weighted_mean", {"target": [1, 2]}, "target must be one positive number"),
        ("weighted_mean", {"draws": 3}, "draws must be a whole number"),
        ("weighted_mean", {"replace": "Z"}, "unknown label 'Z'"),
        ("weighted_mean", {"shares": "scale"}, "no budget"),
        ("weighted_mean", {"correlation": 0.5}, "must be a dict"),
        ("weighted_mean", {"correlation": {"A": 0.8, "B": 0.8}}, "not be positive definite"),
        ("weighted_mean", {"correlation": {"A": 0.5}, "ignore_correlation": True}, "ignored"),
        ("linear_pool", {"weights": U}, "cannot take weights"),
    ],
)
def test_bad_input_gets_its_cause(method, arguments, words):
    with pytest.raises(ValueError, match=words):
        jc.forecast(DATA, method, **{"uncertainty": 1} | arguments)
