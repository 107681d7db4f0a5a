"""Quantiles of posteriors whose modes are narrow and far apart, against SciPy's normal."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxconsensus as jc
from jaxconsensus._numerics.posterior import Normals, Posterior


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-5), (np.float32, 1e-4)])
def test_quantiles_of_narrow_distant_modes(dtype, tolerance):
    """Beyond such modes the slope of the log odds overflows, which is no sign of a root."""
    random, count = np.random.default_rng(0), 5000
    weights = random.dirichlet(np.ones(4), count).astype(dtype)
    means = random.normal(size=(count, 4)).astype(dtype)
    sds = (10 ** random.uniform(-3, 0, (count, 4))).astype(dtype)
    levels = np.array([1e-4, 0.025, 0.5, 0.975], dtype)

    def quantiles(*normals):
        return Posterior(*np.array([0, 1, np.inf], dtype), Normals(*normals)).quantile(levels)

    with jax.enable_x64(dtype == np.float64):
        found = np.asarray(jax.jit(jax.vmap(quantiles))(weights, means, sds), float)
    below = stats.norm.cdf(found[..., None], means[:, None], sds[:, None])
    assert np.max(np.abs(np.sum(weights[:, None] * below, axis=-1) - levels)) < tolerance


def test_with_x64_off_a_posterior_is_right_or_gives_no_number():
    data = jc.datasets.load("planck_2016_mana")
    fit = jc.fit(data, "subset_average")
    draws = fit.posterior.sample(jax.random.key(0), 1000)
    assert draws.std() == pytest.approx(fit.uncertainty, rel=0.15)
    assert np.subtract(*fit.posterior.interval()) == pytest.approx(
        np.subtract(*fit.interval), rel=1e-4
    )

    batch = jax.tree.map(lambda leaf: leaf[None], fit.posterior)
    assert np.all(np.isnan(jax.vmap(jc.Posterior.interval)(batch)))
    assert np.all(np.isnan(jax.vmap(fit.posterior.cdf)(np.array([fit.deviation]))))
    with jax.enable_x64(True):
        ends = np.ravel(jax.vmap(jc.Posterior.interval)(batch))
    np.testing.assert_allclose(ends, fit.interval, rtol=0, atol=1e-4 * fit.uncertainty)
