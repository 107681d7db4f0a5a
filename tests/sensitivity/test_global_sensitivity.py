"""Bulk gradients, all subsets, fragility, Sobol's indices and the range over correlations."""

import itertools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import reference
from support import G, awkward_sets, differences

import jaxconsensus as jc
from jaxconsensus._sensitivity import removal

pytestmark = pytest.mark.xdist_group("global sensitivity")
X, U = np.array([0.3, -2.9, 4.4, 1.7]), np.array([1, 0.7, 1.6, 1.15])
FOUR = jc.Measurements(X, U, list("ABCD"))
#: The same results, with one that is excluded among them.
FIVE = jc.Measurements(np.insert(X, 1, 50), np.insert(U, 1, 1), list("AZBCD")).excluding("Z")
WEIGHTS, S = U**-2 / np.sum(U**-2), np.sum(U**-2) ** -0.5


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "method", ["reml", *map(slow, ["subset_average", "student_t", "variance_model_average"])]
)
def test_bulk_gradients_agree_with_finite_differences(method):
    x, u = awkward_sets(3, 5, seed=2)
    x[2, 0], mask = np.nan, np.arange(5) != 3
    fits = jc.fit_many(x, u, method, mask=mask, outputs=["value", "d_values", "d_uncertainties"])
    got = np.hstack([fits.details["d_values"], fits.details["d_uncertainties"]])
    assert got.shape == (3, 10) and np.all(np.isnan(got[2])) and np.all(got[:2, [3, 8]] == 0)

    def values(move):
        return jc.fit_many(x + move[:5], u + move[5:], method, mask=mask, outputs="value").value

    np.testing.assert_allclose(got[:2], differences(values, np.zeros(10), 1e-4)[:2], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("n", [30, 70])
def test_the_exact_mixtures_gradient_with_many_results(n):
    (x,), (u,) = awkward_sets(1, n, seed=1)
    by_x, by_u = u * np.random.default_rng(0).normal(size=(2, n))
    steps, outputs = np.array([[0], [1e-4], [-1e-4]]), ["value", "d_values", "d_uncertainties"]
    fits = jc.fit_many(x + steps * by_x, u + steps * by_u, "mixture", exact=True, outputs=outputs)
    slope = fits.details["d_values"][0] @ by_x + fits.details["d_uncertainties"][0] @ by_u
    assert slope == pytest.approx((fits.value[1] - fits.value[2]) / 2e-4, rel=1e-4)


@pytest.mark.slow
def test_the_subset_averages_gradient_in_trust(double):
    def height(trust):
        return jc.models.subset_log_likelihood(X, U, 0.5, trust=trust)

    for trust in np.array([0.3]), np.array([0.1, 0.5, 0.9, 0.7]):
        np.testing.assert_allclose(jax.grad(height)(trust), differences(height, trust, 1e-6), 1e-6)


@pytest.mark.slow
def test_bulk_gradients_of_shared_uncertainties_in_single_precision():
    x = 6.6e-34 + 1e-41 * np.stack([X, 2 * X])
    outputs = ["d_values", "d_uncertainties"]
    fits = jc.fit_many(x, 1e-41 * U, "weighted_mean", outputs=outputs, precision="single")
    by_u = -2 * WEIGHTS * (X - WEIGHTS @ X) / U
    np.testing.assert_allclose(fits.details["d_values"], [WEIGHTS] * 2, atol=1e-5)
    np.testing.assert_allclose(fits.details["d_uncertainties"], [by_u, 2 * by_u], atol=1e-5)


#: QE, tau2 and estimate for X and U, from metafor 3.8-1: gosh(rma(x, sei = u, method = "REML")).
GOSH = {
    "A": (0, 0, 0.3),
    "B": (0, 0, -2.9),
    "C": (0, 0, 4.4),
    "D": (0, 0, 1.7),
    "AB": (6.872483221, 4.375, -1.3796875),
    "AC": (4.721910112, 6.625, 2.159756098),
    "BC": (17.472131148, 25.12, 0.608219178),
    "AD": (0.843918192, 0, 0.902798708),
    "BD": (11.674482759, 9.67375, -0.69048913),
    "CD": (1.877656149, 1.70375, 2.820833333),
    "ABC": (20.384095344, 11.56647397, 0.406372428),
    "ABD": (14.493979943, 4.89303068, -0.415057022),
    "ACD": (4.752111969, 2.14963436, 1.857485124),
    "BCD": (24.246807646, 12.43528779, 0.888734128),
    "ABCD": (25.369077255, 7.79995948, 0.67059283),
}


def members(table, labels):
    return np.stack([table[f"has {label}"] for label in labels], axis=1)


def test_all_subsets_gives_metafors_rows():
    table = jc.all_subsets(FIVE, "reml")
    assert ["".join(itertools.compress("ABCD", row)) for row in members(table, "ABCD")] == [*GOSH]
    got = np.stack([table["chi2"], table["tau"] ** 2, table["value"]], axis=1)
    np.testing.assert_allclose(got, list(GOSH.values()), atol=1e-8)
    assert list(table["size"]) == list(map(len, GOSH)) and not np.any(table["status"])
    assert list(table["uncertainty"][:4]) == list(U) and len(pd.DataFrame(table)) == 15
    assert len(str(table).splitlines()) == 7


@pytest.mark.parametrize("n", [16, slow(70)])
def test_past_the_stated_size_the_subsets_are_a_seeded_sample(n):
    data = jc.Measurements(*(part[0] for part in awkward_sets(1, n, seed=0)))
    first, again, other = (
        jc.all_subsets(data, "weighted_mean", most=1000, seed=seed) for seed in (1, 1, 2)
    )
    masks, w = members(first, data.labels), data.uncertainties**-2
    assert len(np.unique(masks, axis=0)) == 1000 and "random sample" in str(first)
    assert np.all(np.abs(masks.mean(axis=0) - 0.5) < 4.5 * 0.5 / 1000**0.5)
    np.testing.assert_allclose(first["value"], masks @ (w * data.values) / (masks @ w))
    assert list(first["value"]) == list(again["value"]) != list(other["value"])


@pytest.mark.parametrize("shift", [None, 2.0])
def test_the_weighted_means_fragility_is_shift_over_s(shift):
    found, shift = jc.fragility(FIVE, "weighted_mean", shift=shift), shift or S
    assert found.distance == pytest.approx(shift / S, rel=1e-7)
    assert found.values[1] == 50 and found.moves_alone[1] == np.inf
    moved = np.delete(found.values, 1)
    assert shift <= abs(WEIGHTS @ (moved - X)) < shift * (1 + 1e-7)
    assert np.linalg.norm((moved - X) / U) == pytest.approx(found.distance)
    np.testing.assert_allclose(np.abs(np.delete(found.moves_alone, 1)), shift / WEIGHTS / U, 1e-7)

    def after_removing(gone):
        return abs(np.average(np.delete(X, gone), weights=np.delete(WEIGHTS, gone)) - WEIGHTS @ X)

    sets = [gone for k in (1, 2, 3) for gone in itertools.combinations(range(4), k)]
    enough = [gone for gone in sets if after_removing(gone) >= shift]
    best = min(enough, key=lambda gone: (len(gone), -after_removing(gone)))
    assert found.removed == tuple("ABCD"[i] for i in best)
    assert "upper bound" in str(found) and json.dumps(found.to_dict(), allow_nan=False)


@pytest.mark.parametrize("method", ["reml", "pdg", "laplace", "subset_average"])
@pytest.mark.slow
def test_fragility_against_a_dense_search_of_three_results(method):
    heights, turns = np.linspace(-1, 1, 8000), np.pi * (1 + 5**0.5) * np.arange(8000)
    across = np.sqrt(1 - heights**2)
    sphere = np.stack([across * np.cos(turns), across * np.sin(turns), heights], axis=1)
    for x, u in [
        ([0, 1.5, 5], [1, 0.8, 1.5]),
        ([0, 0.2, -0.3], [0.4, 1, 2]),
        ([0, 1, 12], [1, 2, 0.6]),
    ]:
        found = jc.fragility(jc.Measurements(x, u), method)

        def reached(moves, x=x, u=u, found=found):
            values = jc.fit_many(x + u * moves, u, method, outputs="value").value
            return np.any(np.abs(values - found.result.value) >= found.shift)

        assert not any(reached(share * found.distance * sphere) for share in (0.3, 0.6, 0.9, 0.995))
        assert reached(1.03 * found.distance * sphere)
        for axis, move in zip(np.eye(3), found.moves_alone, strict=True):
            assert not reached(
                np.linspace(-0.999, 0.999, 8000)[:, None] * min(abs(move), 1e3) * axis
            )
            assert np.isinf(move) or reached(np.tile(move * (1 + 1e-6) * axis, (8000, 1)))


@pytest.mark.slow
def test_fragility_keeps_digits_beyond_a_double_and_the_scale_of_ratios():
    long = jc.Measurements([f"{10**17 + int(10 * x)}" for x in X], 10 * U)
    ratios = jc.Measurements(np.exp(X), U, ratio=True)
    assert jc.fragility(long, "weighted_mean").distance == pytest.approx(1)
    assert abs(
        WEIGHTS @ (np.log(jc.fragility(ratios, "weighted_mean").values) - X)
    ) == pytest.approx(S)


def test_where_there_are_too_many_removals_a_beam_searches(monkeypatch):
    whole = jc.fragility(FOUR, "weighted_mean", shift=4.0)
    monkeypatch.setattr(removal, "_MOST_OF_ONE_SIZE", 1)
    beam = jc.fragility(FOUR, "weighted_mean", shift=4.0)
    assert whole.removed == beam.removed == ("A", "B", "D")
    assert "too many" in beam.notes[1] and "too many" not in whole.notes[1]
    assert jc.fragility(FOUR, "weighted_mean", shift=9.0).removed is None


def test_the_weighted_means_sobol_indices_are_its_weights():
    table = jc.sobol(FIVE, "weighted_mean", samples=128)
    assert list(table["label"]) == list("ABCD")
    np.testing.assert_allclose([table["first_order"], table["total"]], [WEIGHTS] * 2, atol=1e-12)


def test_sobol_indices_of_a_known_interaction_and_their_errors():
    def curved(x, u):
        return x[0] + x[1] ** 2 + 2 * x[0] * x[2], u[0]

    data, scores = jc.Measurements(np.zeros(3), np.ones(3)), []
    for seed in range(12):
        table = jc.sobol(data, curved, seed=seed)
        for name, parts in (("first_order", [1, 2, 0]), ("total", [5, 2, 4])):
            scores.append((table[name] - np.divide(parts, 7)) / table[f"{name}_error"])
            assert np.all(table[f"{name}_error"] < 0.05)
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.5


@pytest.mark.parametrize(("method", "dof"), [("reml", 4), ("reml", None), ("laplace", None)])
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.slow
def test_sobol_indices_agree_with_salib(method, dof):
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample
    from scipy import stats

    problem = {"num_vars": 8, "names": list("abcdefgh"), "bounds": [[0, 1]] * 8}
    problem["groups"] = list("ABCDABCD")
    points = sample(problem, 2**13, calc_second_order=False, seed=0)
    u = U * np.sqrt(dof / stats.chi2.ppf(points[:, 4:], dof)) if dof else U
    values = jc.fit_many(X + U * stats.norm.ppf(points[:, :4]), u, method, outputs="value").value
    theirs = analyze(problem, values, calc_second_order=False, seed=1)
    ours = jc.sobol(jc.Measurements(X, U, dof=dof), method)
    for name, short in (("first_order", "S1"), ("total", "ST")):
        error = np.hypot(ours[f"{name}_error"], theirs[f"{short}_conf"] / 1.96)
        assert np.all(np.abs(ours[name] - theirs[short]) < 3 * error) and np.all(error < 0.025)


def test_the_range_of_two_results_in_closed_form():
    def of(r):
        variance = 1 + 4 - 2 * r * 2
        return (1 - 2 * r) / variance * 3, np.sqrt(4 * (1 - r**2) / variance)

    found = jc.correlation_range(
        jc.Measurements([0, 3], [1, 2]), "weighted_mean", bounds=(-0.4, 0.8)
    )
    assert found.value == pytest.approx((of(0.8)[0], of(-0.4)[0]), rel=1e-9)
    assert found.uncertainty == pytest.approx((of(-0.4)[1], 1), rel=1e-7)
    assert found.uncertainty_matrices[1][0, 1] == pytest.approx(0.5, abs=1e-3)  # It is inside.


@pytest.mark.parametrize(("method", "bounds"), [("weighted_mean", (0, 0.3)), ("reml", (-0.6, 0.7))])
@pytest.mark.slow
def test_the_range_holds_every_valid_matrix_and_is_reached(method, bounds):
    found, upper = jc.correlation_range(FIVE, method, bounds=bounds), np.triu_indices(4, 1)
    matrices = np.tile(np.eye(4), (5**6, 1, 1))
    matrices[:, *upper] = matrices[:, *upper[::-1]] = list(
        itertools.product(np.linspace(*bounds, 5), repeat=6)
    )
    valid = matrices[np.linalg.eigvalsh(matrices)[:, 0] > 1e-6]
    fits = jc.fit_many(np.tile(X, (len(valid), 1)), U, method, correlation=valid)
    for name in ("value", "uncertainty"):
        least, most = getattr(found, name)
        assert least - 1e-7 <= np.min(getattr(fits, name))
        assert np.max(getattr(fits, name)) <= most + 1e-7
        for end, matrix in zip((least, most), getattr(found, f"{name}_matrices"), strict=True):
            within = np.delete(np.delete(matrix, 1, 0), 1, 1)[upper]
            assert np.all((bounds[0] <= within) & (within <= bounds[1]))
            assert getattr(jc.fit(FIVE.with_correlation(matrix), method), name) == end
    assert json.dumps(found.to_dict(), allow_nan=False)


@pytest.mark.slow
def test_named_pairs_vary_and_the_others_stay_as_stated():
    data = FOUR.with_correlation({("A", "B"): 0.9, ("B", "C"): 0.9, ("A", "C"): 0.8})
    found = jc.correlation_range(data, "weighted_mean", bounds={("C", "A"): (-1, 0.85)})
    matrices = np.array(found.value_matrices)
    assert np.all(matrices[:, 0, 1] == 0.9) and np.all(matrices[:, 3, :3] == 0)
    assert sorted(matrices[:, 0, 2]) == pytest.approx([2 * 0.9**2 - 1, 0.85], abs=1e-4)
    assert found.value[0] == pytest.approx(reference.weighted(X, U, 0, matrices[0])[0], 1e-6)
    assert "may have no limit" in found.notes[-1]
    with pytest.raises(ValueError, match="no positive definite correlation matrix"):
        jc.correlation_range(data, "weighted_mean", bounds=(0, 0.5), pairs=[("A", "C")])


@pytest.mark.parametrize(
    ("ask", "method", "options", "message"),
    [
        (jc.all_subsets, "reml", {"most": 0}, "most must be a whole number"),
        (jc.fragility, "reml", {"shift": -1}, "shift must be a positive"),
        (jc.fragility, lambda x, u: (0.0, 1.0), {}, "no move of the values was found"),
        slow(jc.fragility, "mixture", {}, "exact=True"),
        (jc.sobol, "reml", {"samples": 3}, "samples must be a whole number"),
        (jc.sobol, lambda x, u: (jnp.sqrt(x[0]), 1.0), {}, "failed"),
        (jc.correlation_range, "laplace", {"bounds": (0, 0.5)}, "cannot use correlations"),
        (jc.correlation_range, "reml", {"bounds": (0.5, 0)}, "bounds must be"),
        (jc.correlation_range, "reml", {"bounds": 0.5}, "bounds must be"),
        (jc.correlation_range, "reml", {"bounds": {("A", "Z"): (0, 1)}}, "'Z' is excluded"),
        (jc.correlation_range, "reml", {"bounds": {("A", "Y"): (0, 1)}}, "unknown label 'Y'"),
        (jc.correlation_range, "weighted_mean", {"bounds": (-0.9, -0.5)}, "no positive definite"),
    ],
)
def test_a_bad_question_is_told_why(ask, method, options, message):
    with pytest.raises(ValueError, match=message):
        ask(FIVE, method, **options)


def test_sobol_refuses_correlated_results():
    with pytest.raises(ValueError, match="for independent results"):
        jc.sobol(G.with_correlation({("NIST-82", "LANL-97"): 0.35}), "reml")


@pytest.mark.parametrize(
    "method", ["subset_average", pytest.param("mixture", marks=pytest.mark.slow)]
)
def test_all_subsets_gives_a_bayesian_methods_evidence(method):
    x, u = np.array([0.3, -2.9, 4.4, 1.7]), np.array([1.0, 0.7, 1.6, 1.15])
    table = jc.all_subsets(jc.Measurements(x, u, list("ABCD")), method)
    masks, least = (
        np.transpose([table[f"has {label}"] for label in "ABCD"]),
        2 + (method == "mixture"),
    )
    evidence = reference.two_shades if method == "mixture" else reference.subset_average
    wanted = [evidence(x[m], u[m])[-1] if m.sum() >= least else np.nan for m in masks]
    np.testing.assert_allclose(
        table["log_evidence"], wanted, rtol=0, atol=2e-3 if least == 3 else 1e-5
    )


@pytest.mark.parametrize("n", [5, pytest.param(6, marks=pytest.mark.slow)])
def test_a_range_reaches_the_best_of_all_the_corners(n):
    """It is a spike beside a singular matrix. Five results have 1,024 corners, and six 32,768."""
    x, u = np.array([0, -1, 2.3, 0.2, -1.4, 0.7])[:n], np.array([1.2, 0.8, 1.9, 0.6, 1.2, 1])[:n]
    most, upper = {5: 0.4, 6: 0.33}[n], np.triu_indices(n, 1)
    corners = np.zeros((2 ** len(upper[0]), n, n))
    corners[:, *upper] = list(itertools.product([0, most], repeat=len(upper[0])))
    weights = np.linalg.inv((corners + corners.mT + np.eye(n)) * np.outer(u, u)).sum(axis=1)
    values = weights @ x / weights.sum(axis=1)
    least, greatest = jc.correlation_range(
        jc.Measurements(x, u), "weighted_mean", bounds=(0, most)
    ).value
    assert least <= values.min() + 1e-9 and greatest >= values.max() - 1e-9
