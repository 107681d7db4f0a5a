"""The mixture's evidence at Sobol points: against quadrature, the sampler, and its own error."""

import functools

import jax
import numpy as np
import pytest
import reference
from support import HARD, G, differences

import jaxconsensus as jc
from jaxconsensus.models import mixture_log_evidence

pytestmark = [pytest.mark.usefixtures("double"), pytest.mark.xdist_group("mixture evidence")]

X, U = G.values, G.uncertainties
with_error = functools.partial(mixture_log_evidence, return_error=True)


@functools.cache
def by_count():
    counts = np.array([*range(18), 1.5])
    return np.array(jax.vmap(lambda k: with_error(X, U, k, max_shades=16))(counts))


@pytest.mark.slow
def test_one_vmap_over_the_number_of_shades():
    found, errors = by_count()
    # From a separate computation in NumPy, with draws from the priors
    np.testing.assert_allclose(
        found[[1, 2, 4, 8, 16]], [78.225, 78.101, 77.84, 77.57, 77.37], rtol=0, atol=0.04
    )
    assert found[0] == pytest.approx(float(jc.models.gaussian_log_evidence(X, U)), abs=1e-4)
    assert np.all(errors[1:17] < 0.02) and np.all(np.isnan(found[17:]))


@pytest.mark.slow
def test_it_agrees_with_the_samplers_bridge_estimates():
    table, (found, errors) = jc.fit(G, "mixture", shades="auto").looic, by_count()[:, :17]
    margin = 4 * np.hypot(errors, table["log_evidence_error"]) + 1e-4
    assert np.all(np.abs(found - table["log_evidence"]) < margin)


@pytest.mark.slow
def test_masks_equal_deletion():
    masks = ~np.eye(16, dtype=bool)
    found = jax.vmap(
        lambda mask: mixture_log_evidence(jax.numpy.where(mask, X, np.nan), U, 3, mask=mask)
    )(masks)
    deleted = [mixture_log_evidence(X[mask], U[mask], 3) for mask in masks]
    np.testing.assert_allclose(found, deleted, rtol=0, atol=1e-5, equal_nan=False)


@pytest.mark.slow
def test_the_gradient_is_that_of_the_estimate_and_tends_to_the_true_one():
    point = np.append(X[:7] - 6.674, U[:7]) * 1e4  # An odd count, so that no median is at a kink.

    def estimate(point, resolution=1):
        return mixture_log_evidence(point[:7], point[7:], 2, resolution=resolution)

    found = jax.jit(jax.grad(estimate))(point)
    np.testing.assert_allclose(found, differences(jax.jit(estimate), point, 1e-5), atol=1e-5)
    true = differences(lambda p: reference.two_shades(*np.split(p, 2))[2], point, 1e-4)
    finer = jax.jit(jax.grad(functools.partial(estimate, resolution=32)))(point)
    np.testing.assert_allclose(finer, true, atol=0.02 * np.max(np.abs(true)))


def hard_sets():
    random = np.random.default_rng(1)
    sets = {name: pair for name, pair in HARD.items() if len(pair[0]) == 6}
    for gap in 30, 1e3, 1e4, 1e6:
        for far in 1, 2, 3:
            sets[f"{far} at {gap:g}"] = (
                random.normal(size=6) + gap * (np.arange(6) < far),
                np.ones(6),
            )
    for far, gap in (0, 0), (1, 1e3), (100, 30):
        u = random.uniform(0.5, 2, 200)
        sets[f"{far} of 200"] = random.normal(0, np.hypot(u, 1)) + gap * (np.arange(200) < far), u
    return sets


@pytest.mark.slow
@pytest.mark.parametrize("shades", [1, 2])
def test_on_distant_camps_and_many_results_it_is_right_or_flagged(shades):
    answered = []
    for name, (x, u) in hard_sets().items():
        wanted = jc.fit(jc.Measurements(x, u), "mixture", exact=True, shades=shades).log_evidence
        for resolution in 1, 4 if len(x) > 6 else 16:
            found, error = with_error(x, u, shades, resolution=resolution)
            assert np.isnan(found) == (not error <= 0.04), name
            assert not abs(found - wanted) > 4 * error + 0.005, name
        answered.append(np.isfinite(found))
    assert np.mean(answered) > 0.8


@pytest.mark.slow
def test_one_shade_with_degrees_of_freedom_is_the_hierarchical_model():
    x, u = HARD["three"]
    found, error = with_error(x, u, 1, dof=3.0)
    wanted = jc.models.uncertain_sigma_log_evidence(x, u, 3.0)
    assert abs(found - wanted) < 4 * error + 0.002
