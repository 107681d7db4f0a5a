"""The exact Bayesian methods against enumeration and against SciPy."""

import itertools

import jax
import numpy as np
import pytest
import reference
from scipy import integrate, optimize, special, stats
from support import HARD, HARD_CASES, G, awkward_sets, cases, headline

import jaxconsensus as jc

AVERAGES = ["subset_average", "fixed_effects_average", "variance_model_average"]


def assert_agrees(fit, wanted):
    scale = min(wanted[1], (wanted[3] - wanted[2]) / 2)
    finite = np.isfinite(headline(fit))
    assert np.all(np.abs(headline(fit) - wanted[:4])[finite] < 1e-4 * scale), (
        headline(fit),
        wanted,
    )
    assert fit.log_evidence == pytest.approx(wanted[4], abs=1e-4)


@pytest.mark.parametrize("case", HARD_CASES)
@pytest.mark.parametrize("method", cases(AVERAGES, slow=["variance_model_average"]))
def test_averages_on_hard_sets(method, case):
    data = jc.Measurements(*HARD[case])
    if (method, case) == ("variance_model_average", "equal values"):  # Its evidence diverges.
        with pytest.raises(ValueError, match="values are identical"):
            jc.fit(data, method)
    else:
        assert_agrees(jc.fit(data, method), getattr(reference, method)(*HARD[case]))


@pytest.mark.parametrize("case", HARD_CASES)
@pytest.mark.xdist_group("hierarchical")
def test_hierarchical_on_hard_sets(case):
    for prior in ["reference", "half_cauchy", "uniform"][: 1 if case == "four hundred" else 3]:
        fit = jc.fit(jc.Measurements(*HARD[case]), "hierarchical", prior=prior)
        wanted = reference.hierarchical(*HARD[case], prior)
        if len(HARD[case][0]) == 3 and prior == "uniform":  # There is no mean, so the median.
            assert wanted[2] < fit.value < wanted[3]
            wanted[0] = fit.value
        assert_agrees(fit, wanted)


@pytest.mark.xdist_group("hierarchical")
@pytest.mark.parametrize(("prior", "most"), [("reference", 3), ("uniform", 4), ("half_cauchy", 2)])
def test_infinite_variance_is_reported_with_the_interval(prior, most):
    x, u = HARD["outlier"]
    few, enough = (
        jc.fit(jc.Measurements(x[:n], u[:n]), "hierarchical", prior=prior) for n in (most, most + 1)
    )
    assert few.uncertainty == np.inf and np.all(np.isfinite(few.interval))
    assert "variance is infinite" in str(few) and few.to_dict()["uncertainty"] is None
    assert np.isfinite(enough.uncertainty) and not enough.warnings


@pytest.mark.xdist_group("variance_model_average")
def test_the_best_bounds_maximise_the_evidence():
    data = jc.datasets.load("planck_2012_mana")
    x, u = (data.values - 6.62607) / 1e-6, data.uncertainties / 1e-6
    fit, mu = jc.fit(data, "variance_model_average"), np.linspace(-4, 4, 401)[:, None]
    for name, units in {"bounded_relative": u, "bounded_common": np.median(u)}.items():

        def depth(lam, units=units):
            return -special.logsumexp(reference.bounded(x - mu, u, lam * units).sum(1))

        best = optimize.minimize_scalar(depth, bounds=(0.4, 3), options={"xatol": 1e-8}).x
        assert fit.hypotheses[name]["best_lambda"] == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("n", [4, 12])
def test_factorised_sums_equal_enumeration(n):
    random = np.random.default_rng(n)
    u = np.exp(random.uniform(-0.5, 0.5, n))
    x = random.normal(0, 2.5 * u)
    data, masks = jc.Measurements(x, u), np.array(list(itertools.product([0, 1], repeat=n)), bool)

    def check(method, chosen, log_evidence, mean, square, name, **options):
        p, fit = special.softmax(log_evidence), jc.fit(data, method, **options)
        sd = np.sqrt(p @ square - (p @ mean) ** 2)
        np.testing.assert_allclose([fit.value, fit.uncertainty], [p @ mean, sd], atol=1e-6 * sd)
        np.testing.assert_allclose(fit.details[name], p @ chosen, atol=1e-6)
        table = jc.subsets(data, method, **options)
        order = np.argsort(-p)
        np.testing.assert_allclose(table["log_evidence"], log_evidence[order], atol=1e-6)
        np.testing.assert_allclose(table["probability"], p[order], atol=1e-7)
        np.testing.assert_allclose(table["mean"][:5], mean[order][:5], atol=1e-6)
        best = jc.subsets(data, method, best=1, **options)
        assert best["left_out"][0] == ", ".join(np.array(data.labels)[~chosen[order[0]]])
        assert best["standard_deviation"][0] ** 2 == pytest.approx(
            (square - mean**2)[order[0]], 1e-5
        )

    t = np.arange(-12, 12, 0.01)
    mu, d = np.sinh(t), x[:, None] - np.sinh(t)
    logs = masks @ reference.normal(d, u[:, None]) + ~masks @ reference.doubted(d, u[:, None])
    total, first, second = (np.exp(logs) @ (0.01 * np.cosh(t) * mu**power) for power in range(3))
    check(
        "subset_average", masks, np.log(total), first / total, second / total, "probability_trusted"
    )
    for k in (2, n - 1):
        chosen = masks[masks.sum(1) == k]
        mean, s, _, height = np.transpose([reference.weighted(x[m], u[m]) for m in chosen])
        evidence = height + np.log(s * np.sqrt(2 * np.pi))
        moments = mean, mean**2 + s**2
        check(
            "fixed_effects_average", chosen, evidence, *moments, "probability_unbiased", unbiased=k
        )


def test_largest_consistent_subset_equals_a_plain_search():
    for x, u in zip(*awkward_sets(6, 7, seed=5), strict=True):
        groups = [list(g) for k in range(2, 8) for g in itertools.combinations(range(7), k)]
        scored = [(-len(g), reference.weighted(x[g], u[g])[2], g) for g in groups]
        best = min(row for row in scored if stats.chi2.sf(row[1], -row[0] - 1) > 0.05)[2]
        found = jc.largest_consistent_subset(jc.Measurements(x, u))
        assert np.flatnonzero(found.included).tolist() == best


def test_too_many_subsets_are_refused_at_once(compilations):
    with pytest.raises(ValueError, match="limit.*subset_average averages over all exactly"):
        jc.subsets(jc.Measurements(np.arange(40.0), np.ones(40)))
    assert not compilations


@pytest.mark.xdist_group("subset_average")
@pytest.mark.slow
def test_a_failed_integral_is_flagged_and_fit_refines_it():
    x = np.repeat(np.arange(12.0) ** 2 * 1e3, 2) + np.tile([0, 0.5], 12)
    data, u = jc.Measurements(x, np.ones(24)), np.ones(24)
    with jax.enable_x64(True):
        rough = jc.fixed_effects_average(x, u, unbiased=1)
        assert rough.status == jc.Status.INTEGRATION_FAILED
    fit = jc.fit(data, "fixed_effects_average", unbiased=1)  # k = 1 is the linear pool.
    np.testing.assert_allclose([fit.value, fit.uncertainty], [x.mean(), np.sqrt(x.var() + 1)], 1e-7)


@pytest.mark.xdist_group("hierarchical")
def test_a_users_prior_and_correlations():
    x, u = HARD["node on a result"]
    r = 0.4 ** np.abs(np.subtract.outer(range(5), range(5)))
    fit = jc.fit(jc.Measurements(x, u, correlation=r), "hierarchical", prior=lambda tau: -tau)

    def moments(tau):
        mean, s, _, height = reference.weighted(x, u, tau, r)
        shrunken = mean + tau**2 * np.linalg.solve(r + tau**2 * np.eye(5), x - mean)
        return np.exp(height - tau) * s * np.array([1, s**2, tau**2, *shrunken])

    total, *sums = integrate.quad_vec(moments, 0, 60)[0]
    variance, tau2, *shrunken = np.array(sums) / total
    assert fit.uncertainty == pytest.approx(np.sqrt(variance), 1e-6)
    assert fit.predictive.std() == pytest.approx(np.sqrt(variance + tau2), 1e-6)
    np.testing.assert_allclose(fit.shrunken_values, shrunken, atol=1e-6)


@pytest.mark.parametrize("method", ["hierarchical", "subset_average"])
def test_the_posterior_type_is_consistent_with_itself(method):
    fit = jc.fit(G, method)
    posterior, at = fit.posterior, fit.value + fit.uncertainty * np.linspace(-4, 4, 801)
    density, cdf = np.asarray(posterior.density(at)), np.asarray(posterior.cdf(at))
    np.testing.assert_allclose(
        integrate.cumulative_simpson(density, x=at), cdf[1:] - cdf[0], atol=1e-6
    )
    np.testing.assert_allclose(posterior.quantile(cdf[200:601:50]), at[200:601:50], rtol=1e-11)
    assert abs(float(posterior.mode()) - at[np.argmax(density)]) < 0.01 * fit.uncertainty
    draws = np.asarray(posterior.sample(jax.random.key(0), 4000))
    assert stats.kstest(draws, lambda value: np.interp(value, at, cdf)).pvalue > 1e-3
