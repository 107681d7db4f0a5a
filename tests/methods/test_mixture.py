"""The sampled methods, each within four Monte Carlo errors of an exact answer."""

import functools
import gc
import json

import jax
import numpy as np
import numpyro
import pytest
import reference
from arviz_stats.base import array_stats
from scipy import special, stats
from support import G, assert_printed, differences, headline

import jaxconsensus as jc

pytestmark = pytest.mark.xdist_group("mixture")
X, U = 1e3 * (G.values - 6.674), 1e3 * G.uncertainties


def errors(fit):
    others = fit.monte_carlo_errors
    return np.array([fit.monte_carlo_error, others["uncertainty"], *others["interval"]])


@functools.cache
def on_g():
    return jc.fit(G, "mixture")


def test_row_bmm_and_the_exact_figures():
    fit = on_g()
    assert_printed(headline(fit), "6.67408 0.00024 6.67350 6.67440", error=errors(fit))
    assert_printed(headline(fit), "6.6740766 0.0002395 6.673500 6.674399", error=errors(fit))
    # A median's error is 1.25 sd / sqrt(size), here of log(tau); a probability's at most half that.
    root = np.sqrt([array_stats.ess(np.log(fit.draws["tau"][..., k])) for k in (0, 1)])
    spread = 1.25 * np.std(np.log(fit.draws["tau"]), axis=(0, 1))
    assert_printed(fit.shades, "0.000398 0.001072", error=fit.shades * spread / root)
    assert_printed(
        fit.membership[:, 0],
        "0.303 0.376 0.568 0.640 0.286 0.551 0.579 0.402 0.638 0.371 "
        "0.294 0.284 0.400 0.621 0.640 0.511",
        error=0.5 / min(root),
    )
    assert fit.clusters_in_use == 2 and np.all(fit.effective_uncertainties > G.uncertainties)


@pytest.mark.parametrize("name", jc.datasets.names())
@pytest.mark.slow
def test_the_papers_data_sample_cleanly(name):
    fit = jc.fit(jc.datasets.load(name, correlations=False), "mixture", target_accept=0.97)
    assert fit.divergences == 0 and not fit.warnings
    assert fit.monte_carlo_error < 0.02 * fit.uncertainty


@pytest.mark.slow
def test_a_seed_repeats_and_the_stated_error_is_the_real_one(compilations):
    first = on_g()
    compilations.clear()
    fits = [jc.fit(G, "mixture", seed=seed) for seed in range(6)]
    assert not compilations
    assert fits[0].value == first.value != fits[1].value
    chi2 = sum(((fit.value - 6.6740766) / fit.monte_carlo_error) ** 2 for fit in fits)
    assert 1e-3 < stats.chi2.cdf(chi2, len(fits)) < 1 - 1e-3


@pytest.mark.slow
def test_fits_leave_no_arrays_behind():
    on_g()
    gc.collect()
    before = len(jax.live_arrays())
    jc.fit(G, "mixture", seed=1)
    gc.collect()
    assert len(jax.live_arrays()) <= before


@pytest.mark.slow
def test_the_unit_does_not_matter():
    fit = jc.fit(jc.Measurements(1e-11 * G.values, 1e-11 * G.uncertainties), "mixture")
    assert_printed(
        1e11 * headline(fit), "6.6740766 0.0002395 6.673500 6.674399", error=1e11 * errors(fit)
    )


@pytest.mark.parametrize(
    "x", [[0.1, -0.2, 0.3, 0, 0.2], [1, 1, 1, 1, 1], [0, 0, 0, 0, 9], [0, 1, 40]]
)
@pytest.mark.filterwarnings("ignore::jaxconsensus.SamplingWarning")
@pytest.mark.slow
def test_awkward_data_sample_cleanly_or_warn(x):
    fit = jc.fit(jc.Measurements(x, np.linspace(1, 2, len(x))), "mixture")
    clean = fit.divergences == 0 and fit.r_hat < 1.02 and fit.effective_sample_size > 400
    assert clean != bool(fit.warnings) and min(x) - 0.1 < fit.value < max(x) + 0.1


@pytest.mark.slow
def test_a_poor_run_warns_with_the_remedy():
    with pytest.warns(jc.SamplingWarning) as caught:
        fit = jc.fit(G, "mixture", target_accept=0.01)
    assert fit.status & jc.Status.POOR_SAMPLING and "Warning" in str(fit)
    words = " ".join(str(warning.message) for warning in caught)
    assert "target_accept" in words and "exact=True" in words


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxconsensus.SamplingWarning")
def test_quadrature_is_not_offered_where_it_does_not_apply():
    fit = jc.fit(G, "mixture", shades=3, target_accept=0.01)
    assert fit.warnings and "exact" not in " ".join(fit.warnings)


@pytest.mark.parametrize(
    "gap", [1000, *(pytest.param(gap, marks=pytest.mark.slow) for gap in (30, 100, 10_000))]
)
@pytest.mark.filterwarnings("ignore::jaxconsensus.SamplingWarning")
def test_the_sampler_crosses_between_distant_camps(gap):
    x = np.array([0, 0.4, -0.7, 0.1, 0.6, -0.5]) + gap * np.repeat([0, 1], 3)
    data = jc.Measurements(x, [1, 1.2, 0.9, 1.1, 1, 0.8])
    fit, exact = jc.fit(data, "mixture"), jc.fit(data, "mixture", exact=True)
    assert fit.effective_sample_size > 400
    assert abs(fit.value - exact.value) < 4 * fit.monte_carlo_error
    np.testing.assert_allclose(fit.interval, exact.interval, atol=0.1 * exact.uncertainty)


def test_diagnostics_agree_with_arviz():
    fit = on_g()
    assert fit.to_arviz().posterior["tau"].dims == ("chain", "draw", "shade")
    size = array_stats.ess(fit.draws["mu"], method="mean")
    assert fit.effective_sample_size == pytest.approx(size, rel=0.05)
    assert "draws" not in json.loads(json.dumps(fit.to_dict(), allow_nan=False))


@pytest.mark.slow
def test_gradients_agree_with_quadrature():
    x, u = X[:7], U[:7]  # An odd count, so that no median is at a kink.
    wanted = differences(lambda p: reference.two_shades(*np.split(p, 2))[:2], np.append(x, u), 1e-4)
    budgets = [jc.sensitivity(jc.Measurements(x, u), "mixture", seed=seed) for seed in range(8)]
    found = np.array(
        [[np.append(d.d_values, d.d_uncertainties) for d in (b, b.of_uncertainty)] for b in budgets]
    )
    error = np.std(found, axis=0, ddof=1) / np.sqrt(len(found))
    assert np.all(np.abs(found.mean(0) - wanted) < 5 * error + 1e-3) and np.all(error[0] < 0.01)


@pytest.mark.slow
def test_the_scan_over_shades():
    fit = jc.fit(jc.Measurements(X, U), "mixture", shades="auto", max_shades=2)
    table = fit.looic
    assert_printed(table["looic"], "194.4 50.28 51.23", error=table["monte_carlo_error"])
    assert_printed(table["standard_error"], "74.0 5.1 7.2", error=table["monte_carlo_error"])
    exact = [reference.hierarchical(X, U, "half_cauchy"), reference.two_shades(X, U)]
    gaps = table["log_evidence"][1:] - [row[-1] for row in exact]
    assert np.all(np.abs(gaps) < 4 * table["log_evidence_error"][1:])
    # The winner ran padded to two shades, and is the hierarchical model.
    assert fit.best_shades == 1 and np.all(np.abs(headline(fit) - exact[0][:4]) < 4 * errors(fit))
    assert "only nominally best" in str(fit) and "capped at 2" in str(fit)


@pytest.mark.slow
def test_an_outlier_is_refitted_exactly():
    x = np.append(X[:-1], 60.0)
    table = jc.fit(jc.Measurements(x, U), "mixture", shades="auto", max_shades=2).looic
    assert table["refits"][1] >= 1
    tau = np.exp(np.arange(-10, 12, 0.02))
    prior = stats.halfcauchy.logpdf(tau, scale=reference.mad(x, U)) + np.log(tau)

    def evidence(kept):
        return special.logsumexp(
            reference.scale_mixture(x[kept], U[kept] ** 2 + tau[:, None] ** 2, prior)[0]
        )

    exact = -2 * sum(
        evidence(np.ones(16, bool)) - evidence(kept) for kept in ~np.eye(16, dtype=bool)
    )
    assert table["looic"][1] == pytest.approx(exact, abs=4 * table["monte_carlo_error"][1])


def test_the_numpyro_model_has_the_papers_density(double):
    def log_density(location, relative):
        sites = {"location": location, "relative_shades": np.array(relative)}
        total, trace = numpyro.infer.util.log_density(jc.models.mixture_model, (X, U), {}, sites)
        mu, tau = trace["mu"]["value"], np.asarray(trace["tau"]["value"])
        prior = stats.halfcauchy.logpdf(tau, scale=[np.median(U), reference.mad(X, U)]).sum()
        return float(
            total - prior - np.log(stats.norm.pdf(X, mu, np.hypot(U, tau[:, None])).mean(0)).sum()
        )

    assert log_density(0.1, [0.5, 2.0]) == pytest.approx(log_density(-0.7, [3.0, 0.2]), abs=1e-9)


def test_arviz_gets_the_pointwise_log_likelihood():
    from arviz_stats import loo

    fit, tree = on_g(), on_g().to_arviz()
    mu, taus = fit.draws["mu"][3, 7], fit.draws["tau"][3, 7]
    wanted = stats.norm.pdf(G.values, mu, np.hypot(G.uncertainties, taus[:, None])).mean(0)
    np.testing.assert_allclose(tree.log_likelihood["results"][3, 7], np.log(wanted))
    assert loo(tree).elpd == pytest.approx(84.91, abs=0.2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxconsensus.SamplingWarning")
@pytest.mark.parametrize("method", ["hierarchical", "decision_tree"])
def test_arviz_with_other_effects_uncertain_sigmas_and_an_excluded_result(method):
    data = jc.Measurements(X[:5], U[:5], list("ABCDE"), dof=[4] * 5).excluding("B")
    shape = {"effects" if method == "hierarchical" else "leaf": "laplace"}
    fit = jc.fit(data, method, chains=2, draws=50, **shape)
    terms, draw = (
        fit.to_arviz().log_likelihood["results"],
        {k: v[1, 9] for k, v in fit.draws.items()},
    )
    kept = data.included
    wanted = reference.laplace_effects(
        data.values[kept] - draw["mu"], draw["sigma"][kept], draw["tau"]
    )
    np.testing.assert_allclose(terms[1, 9], wanted)
    assert list(terms["result"]) == list("ACDE")
