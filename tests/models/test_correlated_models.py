"""The likelihoods and evidences of correlated results."""

import itertools

import jax
import numpy as np
import pytest
import reference_correlated as brute
from scipy import integrate, stats
from support import differences

from jaxconsensus import models

pytestmark = pytest.mark.usefixtures("double")

X, U = np.array([0, 4.5, -0.8, 1.1, -0.2]), np.array([1, 1.2, 0.8, 1.5, 0.9])
PAIRS = np.eye(5)
PAIRS[[0, 1, 2, 4], [1, 0, 4, 2]] = 0.9, 0.9, -0.5, -0.5
#: Too faint to matter, but it leaves no small block.
DENSE = np.where(PAIRS == 0, 1e-9, PAIRS)
C = PAIRS * np.outer(U, U)
TAU, TAUS = 0.7, np.array([0.3, 2.0])

#: Each likelihood's parameters after mu; and by brute force, its stated covariance and its law.
LIKELIHOODS = {
    "subset": ((), C, brute.doubted),
    "robust": ((TAU,), C + TAU**2 * np.eye(5), brute.outliers),
    "mixture": ((TAUS,), C, lambda b: brute.shades(b, TAUS)),
    "laplace_effects": ((TAU,), C, lambda b: brute.laplace(b, TAU)),
    "variance": ((3.0, "bounded_relative"), C, lambda b: brute.bounded(b, 3 * b)),
}
OTHERS = {"skew_t": (TAU, 3.0, 4.0), "uncertain_sigma": (TAU, 4.0), "fixed_effects": ()}
EVIDENCES = {
    "subset": (),
    "robust": (),
    "mixture": (2,),
    "laplace_effects": (),
    "fixed_effects": (),
    "variance": ("bounded_common",),
    "uncertain_sigma": (4.0,),
    "skew_t": (3.0, 4.0),
}


def slow_but(first, names):
    return [pytest.param(name, marks=[pytest.mark.slow] * (name != first)) for name in names]


@pytest.mark.parametrize("name", slow_but("subset", LIKELIHOODS))
def test_likelihoods_against_brute_force(name):
    (parameters, stated, law), mus = LIKELIHOODS[name], np.array([-6, 0.3, 2])
    function = getattr(models, f"{name}_log_likelihood")
    wanted = np.log(brute.likelihood(X, stated, lambda _, b: law(b), mus))
    found = function(X, U, mus[:, None], *parameters, correlation=PAIRS)
    np.testing.assert_allclose(found, wanted, atol=1e-4)
    found = function(X, U, mus[1:, None], *parameters, correlation=DENSE, resolution=4)
    np.testing.assert_allclose(found, wanted[1:], atol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_the_other_likelihoods_with_the_identity(name):
    function, mu = getattr(models, f"{name}_log_likelihood"), np.linspace(0, 1, 5)
    wanted, found = (function(X, U, mu, *OTHERS[name], correlation=r) for r in (None, np.eye(5)))
    assert found == pytest.approx(float(wanted), abs=0.03 if name == "skew_t" else 1e-5)


@pytest.mark.slow
def test_uncertain_sigmas_scale_the_shared_errors():
    x, u, r, y = X[:2], U[:2], PAIRS[:2, :2], np.linspace(-2.5, 8, 160)
    sigmas = u * np.exp(y[:, None])
    weights = (
        stats.chi2.pdf(4 * u**2 / sigmas**2, 4) / sigmas * stats.halfcauchy.pdf(sigmas, scale=1.1)
    )
    weights /= weights.sum(axis=0)
    pairs = np.stack(np.meshgrid(*sigmas.T, indexing="ij"), -1).reshape(-1, 2)
    v = r * pairs[:, None] * pairs[:, :, None] + TAU**2 * np.eye(2)
    densities = np.exp(-x @ np.linalg.inv(v) @ x / 2) / np.sqrt(np.linalg.det(2 * np.pi * v))
    wanted = np.log(np.outer(*weights.T).ravel() @ densities)
    found = models.uncertain_sigma_log_likelihood(x, u, 0.0, TAU, 4.0, correlation=r)
    assert found == pytest.approx(wanted, abs=1e-5)


@pytest.mark.slow
def test_parameters_for_each_result_and_a_mask():
    trust, mask = np.array([1, 0, 1, 1, 1.0]), np.array([1, 0, 1, 1, 1], bool)
    found = models.subset_log_likelihood(X, U, 0.3, trust=trust, mask=mask, correlation=PAIRS)
    assert found == pytest.approx(
        stats.multivariate_normal(cov=C[mask][:, mask]).logpdf(X[mask] - 0.3)
    )
    scaled = models.variance_log_likelihood(X, U, 0.3, 2.0, "multiplicative", correlation=DENSE)
    assert scaled == pytest.approx(stats.multivariate_normal(cov=4 * C).logpdf(X - 0.3))
    assert np.isnan(models.subset_log_likelihood(X, U, 0.3, trust=1.5, correlation=PAIRS))
    assert np.isnan(models.subset_log_likelihood(X, U, 0.3, correlation=2 * PAIRS))


@pytest.mark.slow
@pytest.mark.parametrize("name", EVIDENCES)
def test_evidences_by_both_routes_and_with_the_identity(name):
    def log_evidence(r):
        return float(getattr(models, f"{name}_log_evidence")(X, U, *EVIDENCES[name], correlation=r))

    is_noisy = name in ("skew_t", "mixture")  # The independent mixture's is an estimate too.
    assert log_evidence(np.eye(5)) == pytest.approx(
        log_evidence(None), abs=0.04 if is_noisy else 2e-5
    )
    effect = abs(log_evidence(PAIRS) - log_evidence(None))
    assert abs(log_evidence(DENSE) - log_evidence(PAIRS)) < min(0.06, effect / 2)


@pytest.mark.slow
def test_the_evidence_of_fixed_effects_against_enumeration():
    def evidence(subset):
        def density(mu):
            return stats.multivariate_normal(cov=C[np.ix_(subset, subset)]).pdf(X[subset] - mu)

        return integrate.quad(density, -15, 15)[0]

    wanted = np.mean([evidence(list(subset)) for subset in itertools.combinations(range(5), 3)])
    found = models.fixed_effects_log_evidence(X, U, correlation=PAIRS)
    assert found == pytest.approx(np.log(wanted), abs=1e-6)


@pytest.mark.slow
def test_a_traced_matrix_takes_the_route_that_it_can():
    function = jax.jit(lambda r: models.subset_log_evidence(X, U, correlation=r))
    exact = models.subset_log_evidence(X, U, correlation=PAIRS)
    assert function(PAIRS) == pytest.approx(float(exact), abs=1e-9)
    assert 1e-6 < abs(function(DENSE) - exact) < 0.03

    def of_values(x, r):
        return models.subset_log_evidence(x, U, correlation=r)

    wanted = differences(lambda x: of_values(x, PAIRS), X, 1e-3)
    np.testing.assert_allclose(jax.grad(of_values)(X, PAIRS), wanted, atol=1e-5)
    np.testing.assert_allclose(jax.grad(of_values)(X, DENSE), wanted, atol=0.03)


@pytest.mark.slow
def test_any_number_of_shades_and_any_prior():
    def scan(r):
        return jax.vmap(
            lambda k: models.mixture_log_evidence(X, U, k, max_shades=3, correlation=r)
        )(np.arange(4))

    np.testing.assert_allclose(scan(np.eye(5)), scan(None), atol=0.05)
    one = models.hierarchical_log_evidence(X, U, prior="half_cauchy", correlation=PAIRS)
    assert models.mixture_log_evidence(X, U, 1, correlation=PAIRS) == pytest.approx(
        float(one), abs=1e-5
    )
    found, wanted = (
        models.laplace_effects_log_evidence(X, U, prior="uniform", correlation=r)
        for r in (np.eye(5), None)
    )
    assert found == pytest.approx(float(wanted), abs=0.04)
    assert np.isnan(
        models.laplace_effects_log_evidence(
            X[:2], U[:2], prior="uniform", correlation=PAIRS[:2, :2]
        )
    )


def test_the_mixtures_density_of_a_very_far_result():
    x = np.array([0, 3e11])
    found = models.mixture_log_likelihood(x, [1, 1.3], 0.0, [0.1, 0.7])
    assert found == pytest.approx(-(x[1] ** 2) / (1.3**2 + 0.7**2) / 2)
