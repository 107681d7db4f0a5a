"""The public log-likelihoods and log-evidences, constants included, against SciPy."""

import itertools
import re

import jax
import numpy as np
import pytest
import reference
from scipy import integrate, special, stats
from support import jit

import jaxconsensus as jc
from jaxconsensus import models
from jaxconsensus._methods.classical import student_search
from jaxconsensus._methods.tree.shape_tests import normality_p
from jaxconsensus._numerics import elementary, linear
from jaxconsensus._numerics import special as own
from jaxconsensus._numerics.exponential_integral import e1_terms, scaled_e1_difference
from jaxconsensus.models._data import standardise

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
    "mixture_log_likelihood": (
        (MU, [2.0, 20.0]),
        {},
        lambda: np.sum(np.log(np.mean(stats.norm.pdf(X, MU, np.hypot(U, [[2], [20]])), axis=0))),
    ),
}


@pytest.mark.parametrize("name", sorted(set(models.__all__) - {"mixture_model"}))
def test_against_scipy(name):
    arguments, options, wanted = CASES[name]
    function = jit(lambda x, u: getattr(models, name)(x, u, *arguments, **options))
    assert function(X, U) == pytest.approx(wanted(), abs=1e-6)
    assert np.isnan(function(X, -U))


def test_exponential_integral():
    z, ratio = np.meshgrid(np.geomspace(1e-8, 300, 60), [1.01, 2, 50, 1e6])
    wanted = np.log(special.exp1(z / ratio) - special.exp1(z))
    computed = jit(lambda z, ratio: scaled_e1_difference(e1_terms(z), 1 / ratio))(z, ratio)
    np.testing.assert_allclose(np.log(computed) - z / ratio, wanted, atol=1e-8)


@pytest.mark.parametrize("dof", [1.0, 2.0, 7.5, 1e4])
@pytest.mark.parametrize("p", [0.001, 0.68, 0.95, 0.99999])
def test_quantiles(p, dof):
    assert own.student_factor(p, dof) == pytest.approx(stats.t.ppf((1 + p) / 2, dof), 1e-8)
    assert own.chi2_critical(p, dof) == pytest.approx(stats.chi2.isf(p, dof), 1e-8)


@pytest.mark.parametrize("n", [3, 4, 5, 6, 11, 12, 50, 2000])
def test_shapiro_wilk_agrees_with_scipy(n):
    random = np.random.default_rng(n)
    for z in (*random.normal(size=(9, n)), *random.standard_t(2, (9, n)), np.eye(n)[0]):
        assert normality_p(z) == pytest.approx(stats.shapiro(z).pvalue, abs=1e-5)


def test_the_vectorised_logarithm(double):
    x = np.concatenate([np.geomspace(1e-307, 1e308, 9999), np.linspace(0.5, 2, 9999), [1 + 1e-15]])
    np.testing.assert_allclose(jit(elementary.log)(x), np.log(x), rtol=1e-15)
    edges = jit(elementary.log)(np.array([0, np.inf, -1, np.nan]))
    np.testing.assert_array_equal(edges, [-np.inf, np.inf, np.nan, np.nan])


def test_the_vectorised_exponential(double):
    x = np.append(np.linspace(-690, 700, 9999), np.linspace(-1, 1, 999))
    np.testing.assert_allclose(jit(elementary.exp)(x), np.exp(x), rtol=1e-15)
    np.testing.assert_array_equal(
        jit(elementary.exp)(np.array([-np.inf, -1e30, np.nan])), [0, 0, np.nan]
    )


@pytest.mark.parametrize("n", [1, 16, 2000, 2001])
def test_a_sum_of_logs_does_not_overflow(n):
    x = np.stack([np.full(n, 1e300), np.full(n, 2**-0.499), np.geomspace(1e-300, 3, n)], axis=1)
    np.testing.assert_allclose(jit(elementary.sum_of_logs)(x), np.log(x).sum(0), rtol=1e-13)
    assert np.isnan(jit(elementary.sum_of_logs)(np.append(x[1:, 0], np.nan)))


def test_the_vectorised_normal_distribution(double):
    z = np.append(np.linspace(-37, 9, 9999), [-np.inf, np.inf, np.nan, -1e200, 0])
    np.testing.assert_allclose(jit(elementary.normal_cdf)(z), special.ndtr(z), rtol=1e-12)


def test_the_gamma_functions_remainder_and_its_slope():
    a = np.geomspace(0.5, 1e4, 99)
    value, slope = jit(jax.vmap(jax.value_and_grad(own.log_gamma_remainder)))(a)
    np.testing.assert_allclose(value, special.gammaln(a) - a * np.log(a) + a, atol=1e-10)
    np.testing.assert_allclose(slope, special.digamma(a) - np.log(a), atol=1e-13)


def test_sinh():
    t = np.outer([-1, 1], np.geomspace(1e-300, 700, 9999))
    np.testing.assert_allclose(jit(elementary.sinh)(t), np.sinh(t), rtol=2e-15)


def test_the_closed_form_derivatives_of_students_likelihood():
    data = standardise(np.array([0.0, 0.4, -40.0, 3.0]), np.array([1.0, 1.3, 1.3, 2.0]))
    height = student_search.Problem(data, np.array([0.0, 1.0])).height

    def both_ways(point):
        found = student_search.height_to_second_order(data, point, rough=False)
        return found, (*jax.value_and_grad(height)(point), jax.hessian(height)(point))

    points = np.array([[0.4, 2.0, 1 / 3], [-40.0, 0.3, 1.0], [3.0, 3.0, 0.01], [0.0, 3.5, 1e-3]])
    for pair in zip(*jit(jax.vmap(both_ways))(points), strict=True):
        np.testing.assert_allclose(*pair, rtol=1e-8, atol=1e-11)


def test_no_batch_of_matrices_reaches_lapack():
    """In jaxlib 0.10, as many batches as there are cores wait for each other for ever."""
    batch = np.broadcast_to(R, (2, 3, 4, 4))
    inverse = jit(jax.vmap(jax.vmap(linear.invert)))(batch)
    np.testing.assert_allclose(inverse.matrix, np.linalg.inv(batch), atol=1e-14)
    np.testing.assert_allclose(inverse.log_determinant, np.linalg.slogdet(batch)[1])
    for name in ("pdg", "hierarchical"):
        fit = jax.vmap(lambda r, name=name: getattr(jc, name)(X, U, correlation=r))
        code = jax.jit(fit).trace(batch[0]).lower(lowering_platforms=("cpu",)).as_text()
        assert set(re.findall(r"@lapack.* : \(tensor<(\w+)>", code)) == {"4x4xf64"}
