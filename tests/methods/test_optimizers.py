"""Likelihoods that optax climbs: the built-in ones with `optimizer=`, and users' densities."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.scipy import stats
from scipy import optimize
from support import HARD, G, awkward_sets, headline

import jaxconsensus as jc

LBFGS, STILL = optax.lbfgs(), optax.set_to_zero()
OPTIMIZERS = {
    "lbfgs": LBFGS,
    "adam": optax.adam(0.1),
    "chain": optax.chain(optax.clip(0.5), optax.sgd(optax.linear_schedule(0.0, 0.3, 20), 0.5)),
}
OUTPUTS = ["value", "uncertainty", "tau", "d_values", "d_uncertainties"]
slow = pytest.mark.slow


def assert_same_where_unflagged(got, wanted, *, most_flagged):
    good = got.status == 0
    assert np.mean(~good) <= most_flagged and set(got.status[~good]) <= {jc.Status.NOT_CONVERGED}
    for name in OUTPUTS[:3]:
        gaps = np.abs(getattr(got, name) - getattr(wanted, name)) / wanted.uncertainty
        assert np.max(gaps[good]) < 1e-3 and np.median(gaps[good]) < 1e-6, name
    for name in OUTPUTS[3:]:
        np.testing.assert_allclose(
            got.details[name][good], wanted.details[name][good], rtol=1e-2, atol=1e-4
        )


@pytest.mark.parametrize(
    ("method", "name", "most_flagged"),
    [
        ("reml", "lbfgs", 0),
        pytest.param("reml", "adam", 0, marks=slow),
        pytest.param("maximum_likelihood", "chain", 0, marks=slow),
        pytest.param("student_t", "lbfgs", 0, marks=slow),
        pytest.param("student_t", "adam", 0.1, marks=slow),  # Its constant rate can circle a peak.
    ],
)
def test_any_optimizer_reaches_the_usual_answer_and_derivatives(method, name, most_flagged):
    """Some of these likelihoods have two maxima, and some have theirs at tau = 0."""
    x, u = awkward_sets(100 if method == "student_t" else 500, 7, seed=2)
    got, wanted = (
        jc.fit_many(x, u, method, outputs=OUTPUTS, optimizer=o) for o in (OPTIMIZERS[name], None)
    )
    assert_same_where_unflagged(got, wanted, most_flagged=most_flagged)


@pytest.mark.parametrize("method", ["reml", pytest.param("student_t", marks=slow)])
@pytest.mark.parametrize(
    "optimizer", [STILL, pytest.param(optax.sgd(-1.0), marks=slow)], ids=["still", "downhill"]
)
def test_the_optimizer_does_the_climbing_and_a_failure_is_flagged(method, optimizer):
    with pytest.raises(ValueError, match="did not converge"):
        jc.fit(G, method, optimizer=optimizer)


@slow
def test_an_optimizer_with_correlations_in_print_and_in_a_pickle():
    data = jc.datasets.load("planck_2015_bich")
    fit = pickle.loads(pickle.dumps(jc.fit(data, "reml", optimizer=LBFGS)))
    assert fit.tau == pytest.approx(jc.fit(data, "reml").tau, rel=1e-6)
    assert str(fit).startswith("reml (optimizer=an optax optimiser) on")


@slow
def test_a_study_tells_optimizers_apart(tmp_path):
    methods = [("reml", {"optimizer": optimizer}) for optimizer in (LBFGS, STILL)]
    table = jc.study("additive", ["reml", *methods], replicates=200)
    assert table["rmse"][1] == pytest.approx(table["rmse"][0], rel=1e-6)
    assert table["failed"][2] > 150 and len(set(table["method"])) == 3
    jc.study("additive", methods[0], replicates=200, folder=tmp_path)
    with pytest.raises(ValueError, match="another"):
        jc.study("additive", methods[1], replicates=200, folder=tmp_path)


@slow
def test_an_optimizer_keeps_the_contract():
    assert jc.check_method("reml", optimizer=LBFGS)


@pytest.mark.parametrize("given", ["lbfgs", optax.lbfgs])
def test_what_is_no_optimizer_is_refused(given):
    with pytest.raises(ValueError, match=r"an optax optimiser, such as optax.lbfgs\(\)"):
        jc.fit(G, "reml", optimizer=given)


def gaussian(residual, u, tau):
    return stats.norm.logpdf(residual, scale=jnp.hypot(u, tau))


def skewed(residual, u, tau):
    s = jnp.hypot(u, tau)
    return stats.t.logpdf(residual, 4, scale=s) + jax.nn.log_sigmoid(2 * residual / s) + jnp.log(2)


def most_likely(density):
    return jc.from_density(density, inference="maximum_likelihood")


@slow
def test_a_users_gaussian_density_in_bulk_is_maximum_likelihood():
    x, u = awkward_sets(500, 7, seed=2)
    got, wanted = (
        jc.fit_many(x, u, m, outputs=OUTPUTS) for m in (most_likely(gaussian), "maximum_likelihood")
    )
    # Ours takes tau as known, so its uncertainty is no greater.
    assert np.all(got.uncertainty >= wanted.uncertainty * (1 - 1e-6))
    assert_same_where_unflagged(
        got._replace(uncertainty=wanted.uncertainty), wanted, most_flagged=0
    )


@slow
@pytest.mark.parametrize("case", ["two camps", "outlier", "wide range", "equal values", "three"])
def test_a_users_density_against_scipys_profile(case, double):
    x, u = HARD[case]
    height = jax.jit(lambda mu, tau: jnp.sum(skewed(x - mu, u, tau[..., None]), axis=-1))
    taus = np.append(0, np.geomspace(1e-2, 1e4, 200))

    def profile(mu):
        i = int(np.argmax(height(mu, taus)))
        bounds = taus[max(i - 1, 0)], taus[i + 1]
        search = optimize.minimize_scalar(
            lambda tau: -float(height(mu, np.asarray(tau))), bounds=bounds, options={"xatol": 1e-10}
        )
        return -search.fun

    fit = jc.fit(jc.Measurements(x, u), most_likely(skewed))
    top, step = profile(fit.value), 0.01 * fit.uncertainty
    assert fit.log_likelihood == pytest.approx(top, abs=1e-7)
    assert top >= max(map(profile, np.linspace(x.min() - 3, x.max() + 3, 200)))
    assert [top - profile(end) for end in fit.interval] == pytest.approx(
        [1.959964**2 / 2] * 2, abs=1e-5
    )
    curvature = (2 * top - profile(fit.value - step) - profile(fit.value + step)) / step**2
    assert fit.uncertainty == pytest.approx(curvature**-0.5, rel=1e-3)


def without_tau(residual, u):
    return stats.norm.logpdf(residual, scale=u)


def test_a_density_without_tau_is_fitted_and_pickled():
    data = jc.Measurements(*HARD["node on a result"])
    fit = pickle.loads(pickle.dumps(jc.fit(data, most_likely(without_tau))))
    np.testing.assert_allclose(headline(fit), headline(jc.fit(data, "weighted_mean")), atol=1e-7)
    assert fit.tau is None and "log likelihood" in str(fit)


@slow
def test_a_climb_that_cannot_end_is_flagged():
    with pytest.raises(ValueError, match="did not converge"):
        jc.fit(G, most_likely(without_tau), optimizer=STILL)
    with pytest.raises(ValueError, match="did not converge"):  # Its maximum is on a kink.
        jc.fit(G, most_likely(lambda r, u: -jnp.abs(r) / u))


@slow
def test_a_users_maximum_keeps_the_contract():
    assert jc.check_method(most_likely(skewed))


def test_maximum_likelihood_takes_no_prior():
    with pytest.raises(ValueError, match="takes no prior"):
        jc.from_density(gaussian, prior="uniform", inference="maximum_likelihood")
    with pytest.raises(ValueError, match="did you mean 'maximum_likelihood'"):
        jc.from_density(gaussian, inference="maximum likelihood")
