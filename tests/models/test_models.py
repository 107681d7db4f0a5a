"""The public log-likelihoods and log-evidences, constants included, against SciPy."""

import functools
import itertools
import warnings

import jax
import numpy as np
import pytest
import reference
from scipy import integrate, special, stats
from support import HARD, G, assert_printed, differences, jit

from jaxconsensus import models
from jaxconsensus.models._laws.gaussian import Gaussian
from jaxconsensus.models._laws.uncertain_sigma import UncertainSigma

pytestmark = pytest.mark.usefixtures("double")

X, U = np.array([31.0, 52.0, 38.5, 90.0]), np.array([4.0, 7.0, 3.0, 9.0])
R = 0.3 ** np.abs(np.subtract.outer(range(4), range(4)))
MU, TAU = 40.0, 6.0


def convolved(density):
    def one(x, u):
        return integrate.quad(
            lambda z: stats.norm.pdf(z) * density(x - MU - u * z), -12, 12, epsabs=0
        )[0]

    return np.sum(np.log(list(map(one, X, U))))


def skew_t(effect, slant=-2.0, dof=5.0):
    shift = slant / np.hypot(1, slant) * np.sqrt(dof / np.pi) * special.poch(dof / 2, -0.5)
    z = effect / TAU + shift
    return (
        2
        * stats.t.pdf(z, dof)
        * stats.t.cdf(slant * z * np.sqrt((dof + 1) / (dof + z**2)), dof + 1)
        / TAU
    )


def over_mu(log_likelihood):
    return np.log(
        integrate.quad(lambda mu: np.exp(log_likelihood(mu)), -60, 160, epsabs=0, points=X)[0]
    )


def gaussian(mu):
    return stats.multivariate_normal.logpdf(X - mu, cov=4 * R * np.outer(U, U) + TAU**2 * np.eye(4))


def pairs(mu):
    return np.log(np.mean([a * b for a, b in itertools.combinations(stats.norm.pdf(X, mu, U), 2)]))


def trusting(mu):
    return np.sum(
        np.log(0.3 * stats.norm.pdf(X, mu, U) + 0.7 * np.exp(reference.doubted(X - mu, U)))
    )


def bounded(mu):
    return np.sum(reference.bounded(X - mu, U, 1.5 * np.median(U)))


def outliers(d, u, tau):
    s = np.hypot(u, tau)
    return 0.962 * stats.norm.pdf(d, 0, s) + 0.038 * stats.cauchy.pdf(d, 0, 1.37 * s)


def line(unknowns):
    covariance = R * np.outer(U, U) + TAU**2 * np.equal.outer(LABS, LABS)
    return stats.multivariate_normal.logpdf(X, LINE @ unknowns, covariance)


def over_line():
    grid = np.stack(np.meshgrid(np.arange(-40.0, 100), np.arange(-30.0, 50)), axis=-1)
    covariance = R * np.outer(U, U) + TAU**2 * np.equal.outer(LABS, LABS)
    return special.logsumexp(stats.multivariate_normal.logpdf(X - grid @ LINE.T, cov=covariance))


def double_integral(log_density, median=None):
    """Over mu and a half-Cauchy tau."""
    return lambda: reference.log_evidence(log_density, X, U, median or reference.mad(X, U))


def student(d, u, tau, dof=2.5):
    """By the scale mixture, with SciPy's gamma density."""
    y = np.arange(-32, 4, 0.4)[:, None, None]
    weights = stats.gamma.logpdf(np.exp(y), dof / 2, scale=2 / dof) + y + np.log(0.4)
    return special.logsumexp(weights + reference.normal(d, np.sqrt(u**2 + tau**2 / np.exp(y))), 0)


LINE, LABS, DOF = np.c_[np.ones(4), np.arange(4)], [0, 1, 0, 2], np.array([1, 3, 40, np.inf])
LINEAR = {"correlation": R, "laboratories": LABS}
GAUSSIAN = {"factor": 2.0, "correlation": R}
CASES = {
    "gaussian_log_likelihood": ((MU, TAU), GAUSSIAN, lambda: gaussian(MU)),
    "gaussian_log_evidence": ((TAU,), GAUSSIAN, lambda: over_mu(gaussian)),
    "student_t_log_likelihood": ((MU, TAU, 2.5), {}, lambda: convolved(stats.t(2.5, 0, TAU).pdf)),
    "laplace_effects_log_likelihood": (
        (MU, TAU),
        {},
        lambda: convolved(stats.laplace(0, TAU / 2**0.5).pdf),
    ),
    "skew_t_log_likelihood": ((MU, TAU, -2.0, 5.0), {}, lambda: convolved(skew_t)),
    "hierarchical_log_evidence": (
        (),
        {"prior": "half_cauchy"},
        lambda: reference.hierarchical(X, U, "half_cauchy")[4],
    ),
    "fixed_effects_log_likelihood": ((MU,), {"unbiased": 2}, lambda: pairs(MU)),
    "fixed_effects_log_evidence": ((), {"unbiased": 2}, lambda: over_mu(pairs)),
    "subset_log_likelihood": ((MU,), {"trust": 0.3}, lambda: trusting(MU)),
    "subset_log_evidence": ((), {"trust": 0.3}, lambda: over_mu(trusting)),
    "variance_log_likelihood": ((MU, 1.5, "bounded_common"), {}, lambda: bounded(MU)),
    "variance_log_evidence": (("bounded_common", 1.5), {}, lambda: over_mu(bounded)),
    "robust_log_likelihood": ((MU, TAU), {}, lambda: np.sum(np.log(outliers(X - MU, U, TAU)))),
    "robust_log_evidence": (
        (),
        {"prior_scale": 3.0},
        double_integral(lambda *a: np.log(outliers(*a)), 3.0),
    ),
    "student_t_log_evidence": ((2.5,), {}, double_integral(student)),
    "laplace_effects_log_evidence": ((), {}, double_integral(reference.laplace_effects)),
    "skew_t_log_evidence": ((0.0, 2.5), {}, double_integral(student)),
    "uncertain_sigma_log_likelihood": (
        (MU, TAU, DOF),
        {},
        lambda: np.sum(reference.uncertain_sigma(X - MU, U, TAU, DOF, np.median(U))),
    ),
    "uncertain_sigma_log_evidence": (
        (DOF,),
        {},
        double_integral(lambda *a: reference.uncertain_sigma(*a, DOF, np.median(U))),
    ),
    "linear_log_likelihood": ((LINE, [30.0, 9.0], TAU), LINEAR, lambda: line([30.0, 9.0])),
    "linear_log_evidence": ((LINE, TAU), LINEAR, over_line),
    "mixture_log_likelihood": (
        (MU, [2.0, 20.0]),
        {},
        lambda: np.sum(np.log(np.mean(stats.norm.pdf(X, MU, np.hypot(U, [[2], [20]])), axis=0))),
    ),
}


SLOW = [
    f"{name}_log_evidence" for name in ("student_t", "laplace_effects", "skew_t", "uncertain_sigma")
]
# `test_mixture_evidence.py` and `test_distributions.py` have the two that are left out.
NAMES = sorted(set(models.__all__) - {"mixture_model", "mixture_log_evidence"})


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW)) for n in NAMES]
)
def test_against_scipy(name):
    arguments, options, wanted = CASES[name]
    function = jit(lambda x, u: getattr(models, name)(x, u, *arguments, **options))
    assert function(X, U) == pytest.approx(wanted(), abs=1e-6)
    assert np.isnan(function(X, -U))


LIKELIHOODS = [name for name in NAMES if name.endswith("likelihood") and "linear" not in name]


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_the_last_axis_of_mu_runs_over_the_results_and_the_others_are_a_batch(name):
    (_, *arguments), options, _ = CASES[name]
    options = options | ({"per_result": True} if name.startswith("gaussian") else {})
    function = functools.partial(getattr(models, name), **options)
    mu = MU + np.arange(24.0).reshape(2, 3, 4)

    @jit
    def every_way(mu):
        by_rows = jax.vmap(jax.vmap(lambda row: function(X - row, U, 0.0, *arguments)))
        return function(X, U, mu, *arguments), by_rows(mu)

    for means in mu, mu[..., :1]:
        np.testing.assert_allclose(*every_way(means), rtol=1e-12, strict=True)
    with pytest.raises(ValueError, match=r"runs over the 4 results.*mu\[\.\.\., None\]"):
        function(X, U, np.zeros(3), *arguments)


@pytest.mark.parametrize("name", ["robust", "student_t", "gaussian", "uncertain_sigma"])
def test_a_masked_result_may_have_any_mean(name):
    (_, *arguments), _, _ = CASES[f"{name}_log_likelihood"]
    arguments = [4.0 if np.ndim(a) else a for a in arguments]
    options = {"per_result": True} if name == "gaussian" else {}
    function = functools.partial(getattr(models, f"{name}_log_likelihood"), **options)
    mu, mask = np.array([30, 50, 40, np.nan]), np.arange(4) < 3
    masked = jit(jax.value_and_grad(lambda mu: function(X, U, mu, *arguments, mask=mask)))(mu)
    deleted = jit(jax.value_and_grad(lambda mu: function(X[:3], U[:3], mu, *arguments)))(mu[:3])
    np.testing.assert_allclose(np.hstack(masked), np.hstack([*deleted, 0]), rtol=1e-12)


def test_batches_of_the_mixture_on_g():
    function = functools.partial(models.mixture_log_likelihood, G.values, G.uncertainties)
    assert_printed(jit(function)(np.c_[[6.6738, 6.6740, 6.6742]], [0.001]), "87.23 87.19 86.60")
    assert_printed(jit(function)(6.674, [[2e-4, 1e-3], [5e-4, 2e-3]]), "86.25 85.57")


def test_a_grid_of_mu_with_n_entries_is_kept_but_questioned():
    x, u = np.array([1.0, 2.0, 4.0]), np.ones(3)
    with pytest.warns(UserWarning, match="per_result=True") as caught:
        grid = models.gaussian_log_likelihood(x, u, x)
    assert caught[0].filename == __file__
    np.testing.assert_allclose(grid, stats.norm.logpdf(x - x[:, None]).sum(1))
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(
            models.gaussian_log_likelihood(x, u, x, per_result=False), grid
        )
        assert_printed(models.gaussian_log_likelihood(x, u, x, per_result=True), "-2.757")


def test_a_column_of_tau_is_a_batch():
    taus, mus = np.c_[[0.0, 3.0, 9.0]], np.array([30.0, 50.0])
    wanted = stats.norm.logpdf(X, mus[:, None], np.hypot(U, taus[..., None])).sum(-1)
    np.testing.assert_allclose(jit(models.gaussian_log_likelihood)(X, U, mus, taus), wanted)
    one_unknown = jit(models.linear_log_evidence)(X, U, LINE[:, :1], taus)
    np.testing.assert_allclose(
        jit(models.gaussian_log_evidence)(X, U, taus), one_unknown, strict=True
    )


@pytest.mark.parametrize(
    ("name", "arguments", "options"),
    [
        ("subset_log_likelihood", (MU,), {"trust": 1.2}),
        ("subset_log_likelihood", (MU,), {"trust": -0.1}),
        ("subset_log_evidence", (), {"trust": 1.2}),
        ("laplace_effects_log_likelihood", (MU, -1.0), {}),
        ("student_t_log_likelihood", (MU, -1.0, 3.0), {}),
        ("student_t_log_likelihood", (MU, 1.0, 0.5), {}),
        ("skew_t_log_likelihood", (MU, -1.0, 1.0, 3.0), {}),
        ("skew_t_log_likelihood", (MU, 1.0, 1.0, 1.5), {}),
        ("robust_log_likelihood", (MU, -1.0), {}),
        ("robust_log_likelihood", (MU, 1.0), {"outlier_share": 1.1}),
        ("uncertain_sigma_log_likelihood", (MU, 1.0, 3.0), {"sigma_scale": -1.0}),
        ("variance_log_likelihood", (MU, -1.0, "bounded_relative"), {}),
        ("variance_log_likelihood", (MU, 1.0, "bounded_common"), {"reference_scale": -1.0}),
        ("variance_log_evidence", ("multiplicative", [-1.0]), {}),
        ("linear_log_evidence", (np.ones((4, 2)),), {}),
    ],
)
def test_a_parameter_out_of_its_range_gives_nan(name, arguments, options):
    assert np.all(np.isnan(jit(lambda x: getattr(models, name)(x, U, *arguments, **options))(X)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["two camps", "outlier", "wide range", "narrow distant mode", "three"]
)
def test_the_double_integral_of_a_law_on_hard_sets(case):
    x, u = HARD[case]
    wanted = reference.log_evidence(reference.laplace_effects, x, u, reference.mad(x, u))
    mask = np.arange(6) < len(x)
    found = models.laplace_effects_log_evidence(np.resize(x, 6), np.resize(u, 6), mask=mask)
    assert found == pytest.approx(wanted, abs=1e-5)


@pytest.mark.slow
def test_the_skew_ts_evidence_is_the_integral_of_its_likelihood():
    likelihood = jit(lambda mu, tau: models.skew_t_log_likelihood(X, U, mu, tau, -2.0, 5.0), "most")
    mu = reference.measurand_nodes(X, U, 0.3)
    wanted = reference.over_tau(lambda tau: likelihood(mu[:, None], tau), mu, reference.mad(X, U))
    assert models.skew_t_log_evidence(X, U, -2.0, 5.0) == pytest.approx(wanted, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "robust_log_evidence",
        "student_t_log_evidence",
        "uncertain_sigma_log_evidence",
        "linear_log_evidence",
    ],
)
def test_an_evidence_differentiates(name):
    arguments, options, _ = CASES[name]

    def evidence(point):
        return getattr(models, name)(point[:4], point[4:], *arguments, **options)

    point = np.append(X, U)
    wanted = differences(jax.jit(evidence), point, 1e-3)
    np.testing.assert_allclose(jax.jit(jax.grad(evidence))(point), wanted, atol=1e-6)


def test_an_uncertain_sigma_far_out_and_at_any_degrees_of_freedom():
    d, tau, dof, u = np.meshgrid([0, 3, 30, 1e3], [0, 2, 1e3], [1, 2, 10, 300, 1e4], [1e-3, 1, 50])
    kept = (dof < 300) | (d < 4 * np.hypot(1, tau))  # The rest have densities below exp(-200).
    d, tau, dof, u = d[kept] * u[kept], tau[kept] * u[kept], dof[kept], u[kept]
    found = jit(lambda: UncertainSigma(Gaussian(tau), dof, 1.0).log_density(d, u))()
    wanted = reference.uncertain_sigma(d, u, tau, dof, 1.0, step=0.002)
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-6)
