"""`from_density` against the built-in methods that it can rebuild, and against SciPy."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from jax.scipy import stats
from support import HARD, HARD_CASES, G, awkward_sets, headline

import jaxconsensus as jc


def trusted_or_doubted(residual, u):
    """As it is printed, with 0 / 0 at a residual of zero."""
    q = (residual / u) ** 2 / 2
    return jnp.log((jnp.exp(-q) + (1 - jnp.exp(-q)) / (2 * q)) / (2 * u * jnp.sqrt(2 * jnp.pi)))


def gaussian(residual, u, tau):
    return stats.norm.logpdf(residual, scale=jnp.hypot(u, tau))


SUBSETS, EFFECTS = jc.from_density(trusted_or_doubted), jc.from_density(gaussian)


def assert_rebuilds(method, name, case, **options):
    got, wanted = (jc.fit(jc.Measurements(*HARD[case]), m, **options) for m in (method, name))
    tolerance = 1e-5 * min(wanted.uncertainty, np.ptp(wanted.interval) / 2)
    np.testing.assert_allclose(headline(got), headline(wanted), rtol=0, atol=tolerance)
    assert got.tau == pytest.approx(wanted.tau, abs=tolerance)
    assert got.log_evidence == pytest.approx(wanted.log_evidence, abs=1e-5)
    assert got.status == wanted.status


@pytest.mark.xdist_group("subset_average")
@pytest.mark.parametrize("case", HARD_CASES)
def test_it_rebuilds_subset_average(case):
    assert_rebuilds(SUBSETS, "subset_average", case)


@pytest.mark.xdist_group("hierarchical")
@pytest.mark.parametrize("case", HARD_CASES)
@pytest.mark.parametrize("prior", ["reference", "half_cauchy", "uniform"])
@pytest.mark.slow
def test_it_rebuilds_hierarchical(case, prior):
    assert_rebuilds(EFFECTS, "hierarchical", case, prior=prior)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "name", "rows"), [(SUBSETS, "subset_average", 500), (EFFECTS, "hierarchical", 30)]
)
def test_batches_and_their_gradients(method, name, rows):
    x, u = awkward_sets(rows, 7, seed=3)
    outputs = ["value", "uncertainty", "d_values", "d_uncertainties"]
    got, wanted = (jc.fit_many(x, u, m, outputs=outputs) for m in (method, name))
    assert not np.any(got.status)
    assert np.all(np.abs(got.value - wanted.value) < 1e-5 * wanted.uncertainty)
    for gradient in outputs[2:]:
        np.testing.assert_allclose(got.details[gradient], wanted.details[gradient], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", [SUBSETS, EFFECTS], ids=["mu", "mu and tau"])
def test_it_keeps_the_contract(method):
    assert jc.check_method(method)


SHAPES = {
    "kinked": lambda r, u: -jnp.abs(r) / u - jnp.log(2 * u),
    "skewed": lambda r, u: stats.norm.logpdf(r, 0, u) + stats.norm.logcdf(5 * r / u) + jnp.log(2),
    "a narrow spike": lambda r, u: jnp.log(
        0.5 * stats.norm.pdf(r, 0, u / 30) + 0.5 * stats.cauchy.pdf(r, 0, u)
    ),
    "three peaks": lambda r, u: jnp.log(
        sum(stats.t.pdf(r, 5, bias * u, u) for bias in (-6, 0, 6)) / 3
    ),
    "underflowing": lambda r, u: jnp.log(
        0.9 * stats.norm.pdf(r, 0, u) + 0.1 * stats.norm.pdf(r, 0, 3 * u)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_other_shapes_against_a_dense_sum(shape, double):
    method, mu = jc.from_density(SHAPES[shape]), np.linspace(-300, 300, 1_200_001)
    x, u = np.array([0, 1.5, -2, 40, 40.2, 7]), np.array([1, 2, 1.5, 1, 0.9, 3])

    def dense(x):
        logs = np.sum(np.asarray(SHAPES[shape](x - mu[:, None], u)), axis=1)
        p = np.exp(logs - logs.max())
        evidence, p = logs.max() + np.log(p.sum() * (mu[1] - mu[0])), p / p.sum()
        ends = np.interp([0.025, 0.975], np.cumsum(p) - p / 2, mu)
        return np.array([p @ mu, np.sqrt(p @ (mu - p @ mu) ** 2), *ends, evidence])

    budget, wanted = jc.sensitivity(jc.Measurements(x, u), method), dense(x)
    np.testing.assert_allclose(headline(budget.result), wanted[:4], atol=1e-5 * wanted[1])
    assert budget.result.log_evidence == pytest.approx(wanted[4], abs=1e-5)
    step = 1e-3 * np.eye(6)[3]
    slope = (dense(x + step)[0] - dense(x - step)[0]) / 2e-3
    assert budget.d_values[3] == pytest.approx(slope, rel=1e-3, abs=1e-4)


@pytest.mark.slow
def test_it_differentiates_in_what_the_density_closes_over(double):
    def evidence(width):
        method = jc.from_density(lambda r, u: stats.norm.logpdf(r, scale=width * u))
        return method(G.values, G.uncertainties).details["log_evidence"]

    chi2 = jc.consistency(G).chi2
    assert jax.jit(jax.grad(evidence))(2.0) == pytest.approx(chi2 / 8 - 15 / 2, rel=1e-6)


@pytest.mark.slow
def test_a_changed_density_or_prior_is_seen():
    width = [1.0]
    method = jc.from_density(lambda r, u: -((r / u / width[0]) ** 2) / 2)
    first, second = (jc.fit(G, method).uncertainty for width[0] in (1.0, 2.0))
    assert second == pytest.approx(2 * first)

    def prior(tau):
        return -1e4 * tau

    got = jc.fit(G, jc.from_density(gaussian, prior=prior))
    assert got.tau == pytest.approx(jc.fit(G, "hierarchical", prior=prior).tau, rel=1e-6)


@pytest.mark.xdist_group("subset_average")
def test_a_result_is_printed_and_pickled():
    fit = pickle.loads(pickle.dumps(jc.fit(G, SUBSETS)))
    assert "trusted_or_doubted on 16" in str(fit) and fit.concise == "6.674240(65)"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("density", "message"),
    [
        (lambda r, u: jnp.log(r / u), "gave NaN"),
        (lambda r, u: -jnp.log1p(jnp.abs(r / u)) / 20, "too few results"),  # It is improper.
    ],
)
def test_a_useless_density_fails(density, message):
    with pytest.raises(ValueError, match=message):
        jc.fit(G, jc.from_density(density))


@pytest.mark.parametrize(
    ("density", "options", "message"),
    [
        (lambda r: -r, {}, "wrong signature"),
        (lambda r, u, tau, dof: -r, {}, "wrong signature"),
        (lambda r, u: -r, {"prior": "uniform"}, "for a prior it must take"),
        (gaussian, {"prior": "half_cauchi"}, "did you mean 'half_cauchy'"),
        (lambda r, u: jnp.stack([r, u]), {}, r"a number of shape \(\)"),
        (lambda r, u: -np.hypot(r, u), {}, "cannot trace"),
    ],
)
def test_a_faulty_density_is_told_why(density, options, message):
    with pytest.raises(ValueError, match=message):
        jc.fit(G, jc.from_density(density, **options))


@pytest.mark.slow
def test_a_prior_with_a_jump():
    def box(tau):
        return jnp.where(tau < 7, 0.0, -jnp.inf)

    for case in "two camps", "three", "equal values":
        assert_rebuilds(EFFECTS, "hierarchical", case, prior=box)


@pytest.mark.slow
def test_a_peak_that_tau_does_not_widen_is_not_missed():
    def partly_dark(residual, u, tau):
        as_stated = stats.norm.logpdf(residual, scale=u)
        return jnp.logaddexp(as_stated + jnp.log(0.8), gaussian(residual, u, tau) + jnp.log(0.2))

    x, u = np.array([-13.0, 12.0, 15500.0, 14892.0, -2.2]), np.array([1.5, 1.4, 1.5, 1.5, 1.5])
    mu = np.unique(x[:, None] + np.sinh(np.arange(-18, 18, 0.004)))
    d, median, density = x - mu[:, None], reference.mad(x, u), 0
    for t in np.arange(-16, 18, 0.3):
        dark = np.exp(reference.normal(d, np.hypot(u, median * np.exp(t))))
        density += np.prod(0.8 * np.exp(reference.normal(d, u)) + 0.2 * dark, axis=1) / np.cosh(t)
    mean, square = (np.trapezoid(density * mu**k, mu) / np.trapezoid(density, mu) for k in (1, 2))
    fit = jc.fit(jc.Measurements(x, u), jc.from_density(partly_dark, prior="half_cauchy"))
    assert (fit.value, fit.uncertainty) == pytest.approx(
        (mean, np.sqrt(square - mean**2)), rel=1e-4
    )
