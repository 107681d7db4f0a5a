"""Least squares for several unknowns: against NumPy and SciPy, the rules, and its refusals."""

import decimal
import json
import pickle
from decimal import Decimal
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import G, assert_lowers_for_cuda, awkward_sets, differences, jit

import jaxconsensus as jc

TAUS = ["dersimonian_laird", "mandel_paule", "maximum_likelihood", "reml"]
RANDOM = np.random.default_rng(3)
N = 12
T, LABS = np.linspace(0, 3, N), np.arange(N) // 2
LINE = np.stack([np.ones(N), T], axis=1)
WIDE = np.column_stack([LINE, RANDOM.normal(size=(N, 4))])  # too wide to be written out
U = np.exp(RANDOM.uniform(-1, 1, N))
X = LINE @ [2, -1] + RANDOM.normal(0, 0.7 * U) + RANDOM.normal(0, 3, N)[LABS]
R = 0.5 ** np.abs(np.subtract.outer(range(N), range(N)))


def plain(x, u, design, dark=None, correlation=None, laboratories=None):
    """By the normal equations, and a dense search for tau."""
    n, dof = len(x), len(x) - design.shape[1]
    stated = np.outer(u, u) * (np.eye(n) if correlation is None else correlation)
    z = np.eye(n) if laboratories is None else np.equal.outer(laboratories, laboratories)

    def at(tau2):
        w = np.linalg.inv(stated + tau2 * z)
        covariance = np.linalg.inv(design.T @ w @ design)
        gain = covariance @ design.T @ w
        p = w - w @ design @ gain
        deviance = x @ p @ x - np.linalg.slogdet(w)[1]
        deviance -= np.linalg.slogdet(covariance)[1] * (dark == "reml")
        return gain, covariance, x @ p @ x, np.trace(p @ z), deviance

    tau2, (*_, chi2, trace, _) = 0, at(0)
    if dark == "dersimonian_laird":
        tau2 = max(0, (chi2 - dof) / trace)
    elif dark == "mandel_paule" and chi2 > dof:
        tau2 = optimize.brentq(lambda t: at(t)[2] - dof, 0, 1e6, xtol=1e-14)
    elif dark in ("maximum_likelihood", "reml"):
        grid = np.append(0, np.geomspace(1e-3, 1e8, 400))
        best = np.argmin([at(t)[4] for t in grid])
        bounds = grid[max(best - 1, 0)], grid[best + 1]
        options = {"xatol": 1e-12}
        tau2 = optimize.minimize_scalar(lambda t: at(t)[4], bounds=bounds, options=options).x
    gain, covariance, *_ = at(tau2)
    spread = np.diag(stated + tau2 * z - design @ covariance @ design.T) ** 0.5
    return gain, covariance, chi2, tau2**0.5, (x - design @ gain @ x) / spread


@pytest.mark.parametrize("dark", [None, *TAUS])
@pytest.mark.parametrize(
    ("design", "correlation", "laboratories"),
    [
        (LINE, None, None),
        (LINE, R, LABS),
        pytest.param(LINE, None, LABS, marks=pytest.mark.slow),
        pytest.param(WIDE, R, None, marks=pytest.mark.slow),
    ],
)
def test_against_the_normal_equations(dark, design, correlation, laboratories):
    laboratories = laboratories if dark else None
    data = jc.Measurements(X, U, correlation=correlation)
    fit = jc.adjust(data, design, dark, laboratories=laboratories)
    gain, covariance, chi2, tau, normalised = plain(X, U, design, dark, correlation, laboratories)
    assert tau > 0.5 or dark is None
    assert (fit.chi2, fit.tau) == pytest.approx((chi2, tau), rel=1e-6)
    for got, wanted in (
        (fit.values, gain @ X),
        (fit.covariance, covariance),
        (fit.uncertainties, np.diag(covariance) ** 0.5),
        (fit.influence, gain * U),
        (fit.leverages, np.diag(design @ gain)),
        (fit.residuals, X - design @ gain @ X),
        (fit.normalised_residuals, normalised),
    ):
        np.testing.assert_allclose(got, wanted, atol=1e-6)


@pytest.mark.parametrize(
    ("dark", "method", "options"),
    [
        (None, "weighted_mean", {}),
        ("birge", "birge", {}),
        ("codata", "birge", {"rule": "codata"}),
        *((name, name, {}) for name in TAUS),
    ],
)
@pytest.mark.parametrize("correlated", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_one_unknown_is_the_one_value_method(dark, method, options, correlated):
    data = G.excluding("NIST-82").with_correlation({("HUST-05", "HUST-09"): 0.4})
    data = data if correlated else data.with_correlation(None)
    fit, wanted = jc.adjust(data, np.ones(16), dark), jc.fit(data, method, **options)
    got = fit.values[0], fit.uncertainties[0], fit.tau
    assert got == pytest.approx((wanted.value, wanted.uncertainty, wanted.tau or 0), abs=1e-12)
    assert fit.residuals[0] == pytest.approx(G.values[0] - wanted.value)


@pytest.mark.parametrize(
    "dark", ["reml", *(pytest.param(n, marks=pytest.mark.slow) for n in TAUS[:3])]
)
def test_one_unknown_on_hard_sets_in_bulk(dark):
    """Some of these likelihoods have two maxima."""
    x, u = awkward_sets(3000, 7, seed=1)
    x[5, 2] = np.nan
    fits, wanted = jc.adjust_many(x, u, np.ones((7, 1)), dark), jc.fit_many(x, u, dark)
    assert np.flatnonzero(fits.status).tolist() == [5] and fits.gain is None
    np.testing.assert_allclose(fits.values[:, 0], wanted.value, atol=1e-6)
    np.testing.assert_allclose(fits.tau, wanted.tau, rtol=1e-6, atol=1e-6)


def test_a_restraint_borders_the_normal_matrix():
    design = np.column_stack([WIDE, np.zeros(N)])  # Only a restraint mentions the last unknown.
    matrix = np.array([[1, 1, 0, 0, 0, 0, 0], [0, 0, 2, 0, 0, 0, 0], [0, 1, 0, 3, 0, 0, -1.0]])
    totals = np.array([4, 0.3, 1])
    normal = design.T @ (design / U[:, None] ** 2)
    bordered = np.linalg.inv(np.block([[normal, matrix.T], [matrix, np.zeros((3, 3))]]))
    repeated = np.vstack([matrix, 0.1 * matrix[0] + matrix[1]]), [*totals, 0.1 * 4 + 0.3]
    fit = jc.adjust(jc.Measurements(X, U), design, restraints=repeated)
    np.testing.assert_allclose(fit.values, bordered[:7] @ np.append(design.T @ (X / U**2), totals))
    np.testing.assert_allclose(fit.covariance, bordered[:7, :7], atol=1e-12)
    assert fit.dof == N - 4 and fit.concise[2] == "0.15 (fixed)" and "nothing: 4." in fit.notes[0]


def test_a_polynomial_in_the_year_loses_no_digits():
    years = np.arange(2000.0, 2012)
    fit = jc.adjust(jc.Measurements(X, U), np.vander(years, 4))
    wanted = jc.adjust(jc.Measurements(X, U), np.vander(years - 2006, 4))
    np.testing.assert_allclose(fit.residuals, wanted.residuals, atol=1e-5)
    assert fit.uncertainties[0] == pytest.approx(wanted.uncertainties[0], rel=1e-6)


def test_values_of_different_sizes_keep_more_digits_than_a_double():
    texts = ["429228004229873.051(12)", "518295836590863.632(12)", "89067832360990.602(12)"]
    design = {"a": [1, 0, -1], "b": [0, 1, 1]}
    fit = jc.adjust(jc.Measurements(texts), design)
    assert fit.concise == ("429228004229873.0440(98)", "518295836590863.6390(98)")
    assert fit.residuals == pytest.approx([0.007, -0.007, 0.007], abs=1e-10)
    stored = json.loads(json.dumps(pickle.loads(pickle.dumps(fit)).to_dict()))
    assert round(Decimal(stored["exact_values"][1]), 9) == Decimal("518295836590863.639")

    with pytest.raises(ValueError, match="cannot resolve"):
        jc.adjust(jc.Measurements(fit.data.values, fit.data.uncertainties), design)
    thirds = jc.Measurements(["300000000000000.003(1)", "100000000000000.001(1)"])
    assert jc.adjust(thirds, [[1], [Fraction(1, 3)]]).chi2 < 1e-12
    with pytest.raises(ValueError, match="'2': its row of the design is rounded"):
        jc.adjust(thirds, [[1], [1 / 3]])


def test_a_ratio_of_unknowns_keeps_them_too():
    with decimal.localcontext(prec=40):
        a, b = Decimal("429228004229873.0512"), Decimal("518295836590863.6324")
        data = jc.Measurements([a + 1, b / a, b], [1e3, 1e-20, 1e-5])
    above, below = np.array([0, 1, 1]), np.array([2, 0, 2])
    given = {"start": [4e14, 5e14, 1], "restraints": ([0, 0, 1], 1)}
    fit = jc.adjust(data, lambda f: f[above] / f[below], **given)
    assert abs(fit.exact_values[0] - a) < 1e-9 and abs(fit.exact_values[1] - b) < 1e-9


def decay(b):
    return b[0] * jnp.exp(-b[1] * T)


DECAYING = jc.Measurements(30 * np.exp(-0.8 * T) + RANDOM.normal(0, np.hypot(U, 1.5)), U)


@pytest.mark.parametrize("dark", [None, "maximum_likelihood"])
def test_a_non_linear_model_against_scipy(dark):
    def deviance(point):
        variances = U**2 + point[2] ** 2 * bool(dark)
        misses = DECAYING.values - point[0] * np.exp(-point[1] * T)
        return np.sum(misses**2 / variances + np.log(variances))

    options = {"xatol": 1e-9, "fatol": 1e-13}
    a, b, tau = optimize.minimize(deviance, [30, 1, 1], method="Nelder-Mead", options=options).x
    fit = jc.adjust(DECAYING, decay, dark, start=[0, 0])  # The rate has no slope there.
    assert (*fit.values, fit.tau) == pytest.approx((a, b, abs(tau) * bool(dark)), rel=1e-6)
    rows = np.exp(-b * T) * np.array([np.ones(N), -a * T]) / np.hypot(U, fit.tau)
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(rows @ rows.T), rtol=1e-5)


@pytest.mark.slow
def test_a_model_is_what_it_computes_now():
    scale = np.array(1.0)

    def model(b):
        return scale * jnp.full(N, b[0])

    first = jc.adjust(DECAYING, model, start=1).values
    scale = np.array(2.0)
    assert jc.adjust(DECAYING, model, start=1).values == pytest.approx(first / 2)


VARIANTS = {
    "trend": lambda x, u, t: jc.least_squares(x, u, jnp.stack([t**0, t], 1), dark="reml"),
    "shared": lambda x, u, t: jc.least_squares(
        x,
        u,
        WIDE + t[:, None] * np.eye(6)[1],
        dark="maximum_likelihood",
        correlation=R ** t[3],
        laboratories=LABS,
        restraints=(jnp.array([0, 0, 1, t[4], 0, 0]), t[5]),
    ),
    "matching": lambda x, u, t: jc.least_squares(x, u, LINE * t[4], dark="mandel_paule"),
    "curve": lambda x, u, t: jc.least_squares(
        x + 40 * np.exp(-T), u, lambda b: b[0] * jnp.exp(-b[1] * t), dark="reml", start=[30, 1]
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n != "trend")) for n in VARIANTS]
)
def test_derivatives_agree_with_finite_differences(name, double):
    def blend(point):
        fit = VARIANTS[name](*point.reshape(3, N))
        return fit.values[1] + 0.7 * fit.uncertainties[0] + 0.3 * fit.tau + fit.gain[0, 2]

    point, direction = np.concatenate([X, U, T]), np.cos(np.arange(3 * N))
    gradient = jit(jax.grad(blend))
    np.testing.assert_allclose(gradient(point), differences(jit(blend), point, 1e-5), atol=2e-6)
    bend = jit(lambda at: jax.jvp(jax.grad(blend), (at,), (direction,))[1])(point)
    numeric = (gradient(point + 1e-5 * direction) - gradient(point - 1e-5 * direction)) / 2e-5
    np.testing.assert_allclose(bend, numeric, atol=1e-5, rtol=1e-5)
    assert_lowers_for_cuda(blend, point)


def test_a_mask_equals_deletion_in_a_batch_and_units_do_not_matter(double):
    def outputs(x, u, design, mask):
        fit = jc.least_squares(x, u, design, mask, dark="reml")
        return fit.values[1] + fit.tau, fit

    mask = np.arange(N) % 5 != 1
    units = np.array([1, 1e-41, 1e20, 1])[:, None]
    x, u = units * np.where(mask, X + 1e6, np.nan), units * np.where(mask, U, -1)
    u[3, 0] = 0
    design = np.where(mask[:, None], LINE * [1e-9, 1], np.nan)
    batch = jax.vmap(jax.grad(outputs, has_aux=True), (0, 0, None, None))
    gradients, fits = jit(batch)(x, u, design, mask)
    gain, covariance, _, tau, _ = plain(X[mask], U[mask], LINE[mask], "reml")
    wanted = [(gain @ X[mask])[1], covariance[1, 1] ** 0.5, tau]
    got = np.stack([fits.values[:, 1], fits.uncertainties[:, 1], fits.tau], axis=1) / units
    np.testing.assert_allclose(got, [wanted] * 3 + [[np.nan] * 3], rtol=1e-6)
    assert list(fits.status) == [0, 0, 0, jc.Status.INVALID_INPUT]
    assert np.all(gradients[:3, ~mask] == 0) and np.allclose(gradients[0], gradients[1:3])


@pytest.mark.parametrize(
    ("x", "design", "options", "status"),
    [
        (X, LINE[:, [0, 0]], {}, "UNDETERMINED"),
        (X + 1e7, LINE, {}, "PRECISION_LOST"),
        (X, WIDE[:, :3], {"restraints": ([[1, 1, 0], [2, 2, 0]], [1, 3])}, "INVALID_RESTRAINTS"),
    ],
)
def test_the_pure_function_flags_what_it_cannot_do(x, design, options, status):
    fit = jc.least_squares(x, U, design, **options)
    assert fit.status == jc.Status[status] and fit.values.dtype == np.float32
    assert np.isnan(fit.values[0]) == (status != "PRECISION_LOST")


NAMED = pd.DataFrame({"level": np.ones(N), "slope": T})


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (NAMED.assign(twice=2e9 * T), {}, "cannot determine 'slope', 'twice': they can change"),
        (NAMED.assign(unseen=0), {}, "cannot determine 'unseen': no result depends on it"),
        (np.eye(N, N + 1), {}, "cannot determine 'unknown 13'"),
        (np.eye(N), {"dark": "birge"}, "birge needs more results"),
        (
            WIDE,
            {"restraints": (np.array([[1, 1, 0], [0, 0, 1], [2, 2, 0]]) @ np.eye(3, 6), [1, 1, 3])},
            "restraints 1 and 3 contradict each other: no values of 'unknown 1', 'unknown 2' can",
        ),
        (LINE, {"restraints": ([[1, 0], [1, 0]], [1, 1 + 1e-12])}, "1 and 2 contradict"),
        (LINE, {"restraints": (np.eye(2), [1, 2])}, "leave nothing to adjust"),
        (LINE, {"restraints": ([1, 1, 1], 0)}, "a matrix with 2 columns"),
        (LINE[1:], {}, "a row for each of the 12 results"),
        (np.where(LINE > 2.9, np.nan, LINE), {}, "'12': the design is not finite"),
        (LINE, {"dark": "remel"}, "did you mean 'reml'"),
        (LINE, {"dark": "birge", "laboratories": LABS}, "dark must be one of"),
        (LINE, {"dark": "reml", "laboratories": ["A"] * N}, "cannot determine tau"),
        (LINE, {"dark": "mandel_paule", "laboratories": LABS % 2}, "within the laboratories"),
        (LINE, {"names": ["a", "a"]}, "a name of its own"),
        (decay, {}, "needs start"),
        (decay, {"start": [30]}, "reads more than it is given: index 1"),
        (lambda b: jnp.log(b[0]) * T, {"start": -1}, "at the start, the model"),
        (lambda b: np.exp(b[0]) * T, {"start": 1}, "use jax.numpy"),
        (lambda b: -(b[0] ** 2) * jnp.exp(-T), {"start": 1}, "did not converge: its search ended"),
        (lambda b: -jnp.exp(b[0] - T), {"start": 1}, "did not converge"),
        (lambda b: b[0] * b[1] * T, {"start": [1, 2]}, "cannot determine 'unknown 1', 'unknown 2'"),
    ],
)
def test_bad_input_gets_its_cause(design, options, message):
    with pytest.raises(ValueError, match=message):
        jc.adjust(DECAYING, design, **options)


@pytest.mark.parametrize("dark", [None, pytest.param("reml", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("dtype", "units"), [(np.float32, [1e-19, 1e23]), (np.float64, [1e-170, 1e170])]
)
def test_gradients_keep_in_extreme_units(dtype, units, dark):
    def gradients(x, u):
        def outputs(x, u):
            fit = jc.least_squares(x, u, np.ones((3, 1), dtype), dark=dark)
            return jnp.stack([fit.uncertainties[0], fit.values[0], fit.tau])

        return jnp.hstack(jax.jacrev(outputs, (0, 1))(x, u))

    x, u = (np.outer([1, *units], part).astype(dtype) for part in ([1, 2, 8], [1, 1, 2]))
    with jax.enable_x64(dtype is np.float64):
        usual, *others = np.array(jax.jit(jax.vmap(gradients))(x, u))
    np.testing.assert_allclose(others, [usual] * 2, atol=1e-5, equal_nan=False)
    assert dark or usual[0, 3:] == pytest.approx([8 / 27, 8 / 27, 1 / 27], rel=1e-5)


@pytest.mark.parametrize("size", [1e5, 1e11])
@pytest.mark.parametrize("dark", ["reml", "mandel_paule"])
def test_a_huge_tau_beside_correlations(dark, size):
    x, r = size * np.array([0, 1, -1, 2]), 0.3 + 0.7 * np.eye(4)
    found = jc.adjust(jc.Measurements(x, [1, 2, 1, 30], correlation=r), np.ones((4, 1)), dark)
    assert (found.values[0], found.tau) == pytest.approx((np.mean(x), np.std(x, ddof=1)))


@pytest.mark.parametrize("u", [1e-4, 1e-5, 2e-6])
def test_a_very_precise_repeat_in_one_laboratory(u):
    def adjusted(u):
        data = jc.Measurements([4, -2, 1, 3], [u, 1, 1, 1])
        return jc.adjust(data, np.ones((4, 1)), "reml", laboratories=list("ABCA"))

    wanted = jc.fit(jc.Measurements([4, -2, 1], [u, 1, 1]), "reml").tau
    assert adjusted(u).tau == pytest.approx(wanted, rel=1e-3)
    with pytest.raises(ValueError, match="too wide a range"):
        adjusted(1e-8)
