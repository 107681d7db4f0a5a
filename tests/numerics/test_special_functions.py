"""Our own elementary and special functions, against NumPy and SciPy."""

import re

import jax
import numpy as np
import pytest
from scipy import special, stats
from support import jit

import jaxconsensus as jc
from jaxconsensus._methods.tree.shape_tests import normality_p
from jaxconsensus._numerics import elementary, linear
from jaxconsensus._numerics import special as own
from jaxconsensus._numerics.exponential_integral import e1_terms, scaled_e1_difference

pytestmark = pytest.mark.usefixtures("double")

X, U = np.array([31.0, 52.0, 38.5, 90.0]), np.array([4.0, 7.0, 3.0, 9.0])
R = 0.3 ** np.abs(np.subtract.outer(range(4), range(4)))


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
