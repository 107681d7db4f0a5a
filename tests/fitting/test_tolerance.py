"""The quicker routes with which many fits begin: the fixed grid, and a covariance's factors."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from jax.scipy import stats
from jax.test_util import check_grads
from support import G, awkward_sets, cases, headline

import jaxconsensus as jc
from jaxconsensus._fitting import bulk
from jaxconsensus.models._integrals import outliers

N = 12
ROBUST = ("outlier_share", "outlier_width", "dark_ratio", "widening")


def gaussian(residual, u, tau):
    return stats.norm.logpdf(residual, scale=jnp.hypot(u, tau))


def doubted(residual, u):
    q = (residual / u) ** 2 / 2 + 1e-30
    return jnp.log((jnp.exp(-q) - jnp.expm1(-q) / (2 * q)) / u)


def by_robust(x, u):
    defaults = jc.robust.__wrapped__.__kwdefaults__
    return reference.robust(x, u, *(defaults[name] for name in ROBUST))[0]


#: The method, its options, and its headline by SciPy.
GRIDS = {
    "subset_average": ("subset_average", {}, reference.subset_average),
    "robust": ("robust", {}, by_robust),
    "fixed_effects_average": ("fixed_effects_average", {}, reference.fixed_effects_average),
    "mixture": ("mixture", {"exact": True}, lambda x, u: reference.exact_mixture(x, u)[0]),
    "variance_model_average": (
        "variance_model_average",
        {},
        lambda x, u: reference.variance_model_average(x, u)[:4],
    ),
    "density": (jc.from_density(doubted), {}, reference.subset_average),
    "density_with_tau": (jc.from_density(gaussian), {}, None),
}
each_grid = pytest.mark.parametrize("name", cases(GRIDS, slow=set(GRIDS) - {"subset_average"}))


def usual_sets(rows, n=N, seed=0):
    random = np.random.default_rng(seed)
    u = 10 ** random.uniform(-1, 0, (rows, n))
    return u * random.normal(size=u.shape) + 0.5 * random.standard_t(3, u.shape), u


def varied_sets():
    """Usual sets, awkward ones, narrow modes, second camps, and masks that hide NaN."""
    (x, u), random = usual_sets(160), np.random.default_rng(1)
    x[64:96], u[64:96] = awkward_sets(32, N, seed=2)
    u[96:112, :3] = np.geomspace(1e-5, 1e-2, 16)[:, None]
    x[96:112, :3] = random.uniform(-3, 3, (16, 1)) + u[96:112, :3] * random.normal(size=(16, 3))
    x[112:128, : N // 2] += np.geomspace(3, 3000, 16)[:, None]
    mask = np.ones(x.shape, bool)
    mask[128:] = random.permuted(np.arange(N) >= random.integers(1, 4, (32, 1)), axis=1)
    return np.where(mask, x, np.nan), u, mask


@pytest.fixture
def passes(monkeypatch):
    """For each pass over some rows, whether it took a quicker route, and how many they were."""
    made, map_rows = [], bulk.map_rows

    def watched(kernel, job, shared, rows, **named):
        made.append((job.call.is_quicker_route, len(next(iter(rows.values())))))
        return map_rows(kernel, job, shared, rows, **named)

    monkeypatch.setattr(bulk, "map_rows", watched)
    return made


def left_to_the_usual_route(passes):
    return max((rows for is_quicker, rows in passes if not is_quicker), default=0)


def assert_within(found, right, tolerance):
    assert not np.any(found.status) and not np.any(right.status)
    assert np.max(np.abs(headline(found) - headline(right)) / right.uncertainty) <= tolerance
    if right.tau is not None:
        allowed = np.maximum(tolerance * right.uncertainty, max(10 * tolerance, 2e-3) * right.tau)
        assert np.all(np.abs(found.tau - right.tau) <= allowed)


@each_grid
@pytest.mark.parametrize("tolerance", [1e-3, pytest.param(None, marks=pytest.mark.slow)])
def test_every_row_is_within_the_tolerance(name, tolerance, passes):
    (x, u, mask), (method, options, by_scipy) = varied_sets(), GRIDS[name]
    found = jc.fit_many(x, u, method, mask=mask, tolerance=tolerance, **options)
    if tolerance or name != "variance_model_average":
        assert passes[0] == (True, len(x)) and left_to_the_usual_route(passes) < 0.7 * len(x)
    right = jc.fit_many(x, u, method, mask=mask, resolution=2, **options)
    assert_within(found, right, tolerance or 1e-6)
    for row in (0, 1, 130) if by_scipy else ():
        wanted = by_scipy(x[row, mask[row]], u[row, mask[row]])[:4]
        np.testing.assert_allclose(headline(found)[:, row], wanted, atol=2e-3 * wanted[1])


@each_grid
def test_gradients_on_the_grid_are_those_of_the_adaptive_rule(name, passes):
    (x, u, mask), (method, options, _) = varied_sets(), GRIDS[name]
    rows = np.r_[:12, 128:140]
    fitting = functools.partial(
        jc.fit_many, x[rows], u[rows], method, mask=mask[rows], outputs=bulk.GRADIENTS, **options
    )
    found = fitting(tolerance=1e-3).details
    if name == "mixture":  # Its grid would be the slower way.
        assert left_to_the_usual_route(passes) == len(rows)
    else:
        assert left_to_the_usual_route(passes) < 12
    for part, right in fitting(resolution=2).details.items():
        np.testing.assert_allclose(found[part], right, atol=2e-3)
        assert np.all(found[part][~mask[rows]] == 0)


def test_the_rule_for_robusts_products_agrees_with_finite_differences():
    random = np.random.default_rng(0)
    log_weights, squares = random.normal(size=3), random.exponential(size=(4, 5))
    inputs = log_weights, squares, random.exponential(size=(4, 3)), outliers._Shape(0.9, 0.1, 1.1)
    with jax.enable_x64(True):
        check_grads(jax.jit(outliers._weighted_products), jax.device_put(inputs), order=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["robust", "mixture", "subset_average"])
def test_no_loop_of_the_first_pass_depends_on_the_data(name, double):
    method, options, _ = GRIDS[name]
    call, numbers = bulk.split_options(method, options)
    row = dict.fromkeys(["x", "u"], np.ones(16))
    job, shared = bulk.Job(call).first_pass(numbers, row)
    assert "while[" not in str(jax.make_jaxpr(job)(shared, row))
    assert "while[" in str(jax.make_jaxpr(bulk.Job(call))(shared, row))


@pytest.mark.slow
@pytest.mark.xdist_group("student_t")
def test_student_t_is_within_the_tolerance(passes):
    x, u, mask = varied_sets()
    found = jc.fit_many(x, u, "student_t", mask=mask, tolerance=1e-4)
    assert passes[0][0] and left_to_the_usual_route(passes) < len(x) / 2
    assert_within(found, jc.fit_many(x, u, "student_t", mask=mask), 1e-4)


@pytest.mark.slow
@pytest.mark.xdist_group("student_t")
def test_single_precision_takes_the_higher_of_two_close_peaks():
    x, u = usual_sets(400, 16, seed=7)
    found = jc.fit_many(x, u, "student_t", precision="single")
    alone = jc.student_t(np.float32(x[301]), np.float32(u[301]))
    for value, uncertainty in (alone[:2], (found.value[301], found.uncertainty[301])):
        assert (value, uncertainty) == pytest.approx((-0.15, 0.14), abs=0.005)
    assert_within(found, jc.fit_many(x, u, "student_t"), 0.02)


@pytest.mark.parametrize("method", ["reml", pytest.param("mandel_paule", marks=pytest.mark.slow)])
@pytest.mark.parametrize("is_shared", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_correlated_fits_from_one_factorisation(method, is_shared, passes):
    x, u = usual_sets(40, 6)
    r = 0.8 ** np.abs(np.subtract.outer(range(6), range(6)))
    u[1, 0] = 1e-5  # This row's factors would lose too many digits.
    found = jc.fit_many(x, u[0] if is_shared else u, method, correlation=r)
    assert passes == [(True, 40), *[(False, 1)] * (not is_shared)]
    for row in range(8):
        wanted = reference.classical(method, x[row], u[0 if is_shared else row], r)
        assert (found.value[row], found.uncertainty[row]) == pytest.approx(wanted[:2], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("n", [N, 40])
@pytest.mark.parametrize("method", ["maximum_likelihood", "hierarchical"])
def test_factorised_fits_keep_masks_and_agree_with_choleskys(method, n, passes, double):
    (x, u), random = usual_sets(24, n), np.random.default_rng(3)
    mask, loadings = random.random(x.shape) < 0.8, random.uniform(-0.9, 0.9, (len(x), n, 1))
    r = np.where(np.eye(n), 1, loadings * loadings.mT)
    found = jc.fit_many(np.where(mask, x, np.nan), u, method, mask=mask, correlation=r)
    assert passes[0][0] and not left_to_the_usual_route(passes)
    plain = jax.vmap(lambda *row: getattr(jc, method)(*row[:3], correlation=row[3]))
    assert_within(found, plain(x, u, mask, r), 1e-8)


@pytest.mark.slow
def test_studies_and_what_ifs_take_a_tolerance(tmp_path, passes):
    study = functools.partial(jc.study, "additive", "subset_average", {"n": [8]}, replicates=500)
    loose, usual = study(tolerance=1e-3, folder=tmp_path), study()
    assert 0 < abs(loose["width"][0] / usual["width"][0] - 1) < 1e-3
    with pytest.raises(ValueError, match=r"its tolerance is 0\.001, not None"):
        study(folder=tmp_path)
    few = G.excluding(*G.labels[8:])
    for ask in (
        functools.partial(jc.leave_one_out, G, "subset_average"),
        functools.partial(jc.all_subsets, few, "subset_average"),
        functools.partial(jc.planning_map, G, "subset_average", [6.674, 6.675], [1e-4]),
    ):
        passes.clear()
        loose = ask(tolerance=1e-3)
        assert passes[0][0]
        usual = ask()
        assert np.nanmax(np.abs(loose["value"] - usual["value"]) / usual["uncertainty"]) < 1e-3


@pytest.mark.parametrize("tolerance", [0, 1e-9, 0.5, np.nan, "loose", True])
def test_a_tolerance_that_cannot_be_promised_is_refused(tolerance):
    with pytest.raises(ValueError, match="tolerance is in units of the uncertainty"):
        jc.fit_many(*usual_sets(2), "robust", tolerance=tolerance)


def test_a_users_own_option_keeps_the_name_tolerance():
    def shifted(x, u, mask, *, tolerance=0.0):
        return jnp.sum(x * mask) + tolerance, jnp.max(u * mask)

    assert jc.fit_many([[1.0, 2.0]], [1.0, 1.0], shifted, tolerance=5.0).value == [8]


@pytest.mark.slow
def test_a_sensitivity_is_refined_for_a_tolerance_below_the_methods_own():
    few, method = G.excluding(*G.labels[5:]), "variance_model_average"
    tight, finer = jc.sensitivity(few, method, tolerance=1e-6), jc.fit(few, method, resolution=4)
    assert tight.result.value == finer.value != jc.fit(few, method).value
