"""The sampled hierarchical models, against sums over grids and over draws from their priors."""

import jax
import numpy as np
import pytest
import reference
from scipy import special, stats
from support import jit

import jaxconsensus as jc

pytestmark = pytest.mark.slow
X, U = np.array([0.0, 1.2, -0.9, 2.1, 0.4, 9.0, 4.5]), np.array([0.5, 0.8, 0.6, 1, 0.4, 0.9, 0.7])


def assert_agrees(fit, mu, log_weights):
    """Against importance sampling, allowing for its error too."""
    w = special.softmax(log_weights)
    mean = w @ mu
    error = np.hypot(fit.monte_carlo_error, np.linalg.norm(w * (mu - mean)))
    assert error < 0.03 * fit.uncertainty and not fit.warnings
    assert fit.value == pytest.approx(mean, abs=4 * error)
    assert fit.uncertainty == pytest.approx(np.sqrt(w @ (mu - mean) ** 2), abs=4 * error)


def proposals(count):
    random = np.random.default_rng(6)
    mu = stats.t(3, 1.8, 1.3).rvs(count, random)
    tau = stats.halfcauchy(scale=reference.mad(X, U)).rvs(count, random)
    return random, mu, tau, -stats.t(3, 1.8, 1.3).logpdf(mu)


def test_skew_t_effects():
    random, mu, tau, log_weights = proposals(30_000)
    rows = mu, tau, random.normal(0, 4, len(mu)), 2 + random.gamma(2, 10, len(mu))
    with jax.enable_x64(True):
        each = jit(
            lambda rows: jax.lax.map(lambda row: jc.models.skew_t_log_likelihood(X, U, *row), rows)
        )
        log_weights += np.asarray(each(rows))
    assert_agrees(jc.fit(jc.Measurements(X, U), "hierarchical", effects="skew_t"), mu, log_weights)


def test_laplace_effects():
    _, mu, tau, log_weights = proposals(100_000)
    with jax.enable_x64(True):
        each = jit(jax.vmap(lambda *row: jc.models.laplace_effects_log_likelihood(X, U, *row)))
        log_weights += np.asarray(each(mu, tau))
    assert_agrees(jc.fit(jc.Measurements(X, U), "hierarchical", effects="laplace"), mu, log_weights)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        pytest.param(
            "hierarchical", {"prior": "half_cauchy"}, marks=pytest.mark.xdist_group("builder")
        ),
        ("mixture", {"shades": 1}),
    ],
)
def test_degrees_of_freedom(method, options):
    random, mu, tau, log_weights = proposals(200_000)
    dof = np.array([2, 3, 2, 10, 2, 4, 3])
    sigma = U * np.sqrt(dof / random.chisquare(dof, (len(mu), 7)))  # Its prior is 1 / sigma.
    terms = stats.halfcauchy(scale=np.median(U)).logpdf(sigma) + np.log(sigma)
    terms += reference.normal(X - mu[:, None], np.hypot(sigma, tau[:, None]))
    fit = jc.fit(jc.Measurements(X, U, dof=dof), method, **options)
    assert_agrees(fit, mu, log_weights + terms.sum(1))
