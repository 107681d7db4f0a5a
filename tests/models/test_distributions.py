"""One table of cases takes every distribution through SciPy, jit, vmap, grad and its draws."""

import functools
import pickle
import subprocess
import sys

import jax
import numpy as np
import numpyro
import pytest
from jax.flatten_util import ravel_pytree
from numpyro import distributions, handlers, infer
from scipy import integrate, special, stats
from support import G, differences, jit

import jaxconsensus as jc

pytestmark = pytest.mark.usefixtures("double")

MU, U = 3.0, 0.7


def quad(function, lower, upper):
    return integrate.quad_vec(function, lower, upper, epsabs=1e-15, epsrel=1e-11)[0]


def convolved(effect_density):
    return lambda d: quad(lambda z: stats.norm.pdf(z) * effect_density(d - U * z), -12, 12)


def skew_t(effect, tau=1.5, slant=-2.0, dof=5.0):
    z = effect / tau + slant / np.hypot(1, slant) * np.sqrt(dof / np.pi) * special.poch(
        dof / 2, -0.5
    )
    lean = stats.t.cdf(slant * z * np.sqrt((dof + 1) / (dof + z**2)), dof + 1)
    return 2 * stats.t.pdf(z, dof) * lean / tau


#: The parameters after mu and u; which are lengths; one out of range; the residual's density.
CASES = {
    "Shades": (
        [np.array([0.3, 1.0, 4.0])],
        [True],
        [np.array([0.3, -1.0, 4.0])],
        lambda d: np.mean([stats.norm.pdf(d, 0, np.hypot(U, tau)) for tau in (0.3, 1, 4)], axis=0),
    ),
    "Doubted": (
        [0.3],
        [False],
        [1.2],
        lambda d: (
            0.3 * stats.norm.pdf(d, 0, U) + 0.7 * quad(lambda t: stats.norm.pdf(d, 0, U / t), 0, 1)
        ),
    ),
    "Outliers": (
        [2.4, 0.2, 3.0],
        [True, False, False],
        [2.4, 0.2, -3.0],
        lambda d: 0.8 * stats.norm.pdf(d, 0, 2.5) + 0.2 * stats.cauchy.pdf(d, 0, 7.5),
    ),
    "BoundedSigma": (
        [4.0],
        [True],
        [-4.0],
        lambda d: quad(lambda sigma: stats.norm.pdf(d, 0, sigma), U, 4) / (4 - U),
    ),
    "StudentEffects": ([1.5, 2.5], [True, False], [1.5, 0.5], convolved(stats.t(2.5, 0, 1.5).pdf)),
    "LaplaceEffects": ([1.5], [True], [-1.5], convolved(stats.laplace(0, 1.5 / 2**0.5).pdf)),
    "SkewTEffects": ([1.5, -2.0, 5.0], [True, False, False], [1.5, -2.0, 1.5], convolved(skew_t)),
}
VALUES = MU + np.array([-9.0, -1.0, 0.0, 0.3, 6.0])
each = pytest.mark.parametrize("name", jc.distributions.__all__)


def log_prob(name, value, *parameters):
    return getattr(jc.distributions, name)(*parameters).log_prob(value)


@each
def test_the_density_against_scipy_in_any_unit_and_precision(name):
    parameters, are_lengths, _, density = CASES[name]
    function, wanted = jit(lambda *given: log_prob(name, *given)), np.log(density(VALUES - MU))
    for dtype, unit, tolerance in (
        (float, 1, 1e-8),
        (float, 1e-200, 1e-8),
        ("f4", 1e-25, 1e-4),
        ("f4", 1e25, 1e-4),
    ):
        pairs = zip([VALUES, MU, U, *parameters], [True, True, True, *are_lengths], strict=True)
        found = function(
            *(np.array(p * (unit if is_length else 1), dtype) for p, is_length in pairs)
        )
        assert found.dtype == dtype
        np.testing.assert_allclose(
            np.array(found, float) + np.log(unit), wanted, rtol=0, atol=tolerance
        )


@each
def test_the_gradient_under_vmap_against_finite_differences(name):
    point, unravel = ravel_pytree([MU, U, *CASES[name][0]])

    def at(point, value):
        return log_prob(name, value, *unravel(point))

    found = jit(jax.vmap(jax.grad(at), (None, 0)))(point, VALUES)
    wanted = differences(jit(lambda point: at(point, VALUES)), np.array(point), 1e-4)
    np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-6)


@each
def test_the_draws_follow_the_density(name):
    parameters, _, _, density = CASES[name]
    law = getattr(jc.distributions, name)(MU, U, *parameters)
    draws = jit(lambda key: law.sample(key, (100_000,)))(jax.random.key(0)) - MU
    nodes = np.linspace(-12, 12, 24 * 10 + 1)
    inside = np.diff(integrate.cumulative_simpson(density(nodes), x=nodes, initial=0)[::10])
    counts = np.histogram(draws, nodes[::10])[0]
    kept = inside > 1e-4
    observed, expected = counts[kept], len(draws) * inside[kept]
    rest = len(draws) - np.array([np.sum(observed), np.sum(expected)])
    assert stats.chisquare([*observed, rest[0]], [*expected, rest[1]]).pvalue > 1e-4


@each
def test_broadcasting_and_pytrees(name):
    first, *rest = CASES[name][0]
    mu, u = np.arange(2.0).reshape(2, 1, 1), np.array([0.7, 0.5, 1.1, 0.9])
    scaled = np.multiply.outer(np.c_[[1.0, 0.5, 0.8]], first)
    make = getattr(jc.distributions, name)
    law = make(mu, u, scaled, *rest)
    assert (law.batch_shape, law.event_shape) == ((2, 3, 4), ())

    @jit
    def every_way(law):
        draws = law.expand((5, 2, 3, 4)).sample(jax.random.key(0), (6,))
        one = make(mu[1, 0, 0], u[3], scaled[2, 0], *rest).log_prob(draws[:, :, 1, 2, 3])
        return draws, law.log_prob(draws), one

    draws, logs, one = every_way(pickle.loads(pickle.dumps(law)))
    assert draws.shape == logs.shape == (6, 5, 2, 3, 4) and len(np.unique(draws)) == draws.size
    np.testing.assert_allclose(logs[:, :, 1, 2, 3], one, rtol=1e-12)


@each
def test_constraints(name):
    parameters, _, invalid, _ = CASES[name]
    make = getattr(jc.distributions, name)
    assert make(MU, U, *parameters, validate_args=True).support is distributions.constraints.real
    for given in (MU, -U, *parameters), (MU, U, *invalid):
        with pytest.raises(ValueError, match="invalid"):
            make(*given, validate_args=True)
        assert np.isnan(jit(lambda *given: log_prob(name, MU, *given))(*given))


def test_a_value_that_has_lost_its_digits_has_no_density():
    coarse = jc.distributions.Doubted(*np.float32([6.62607, 1e-7]))
    assert np.isnan(jit(coarse.log_prob)(np.float32(6.62607)))


def test_importing_the_package_does_not_import_numpyro():
    code = "import sys, jaxconsensus as jc; a = 'numpyro' in sys.modules; jc.distributions.Shades; "
    code += "print(a, 'numpyro' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False True\n"


def nuts(model, *arguments, draws, **options):
    sampler = infer.MCMC(
        infer.NUTS(model, target_accept_prob=0.95),
        num_warmup=500,
        num_samples=draws,
        num_chains=4,
        chain_method="vectorized",
        progress_bar=False,
    )
    sampler.run(jax.random.key(0), *arguments, **options)
    return sampler


def assert_agrees(draws, mean, sd):
    """Within four Monte Carlo errors, in the mean and in the variance."""
    for series, wanted in (draws, mean), ((draws - mean) ** 2, sd**2):
        error = np.std(series) / np.sqrt(numpyro.diagnostics.effective_sample_size(series / sd))
        assert np.mean(series) == pytest.approx(wanted, abs=4 * error)


@pytest.mark.slow
def test_numpyros_own_sampler_gives_the_exact_mixtures_answer():
    from arviz_base import from_numpyro
    from arviz_stats import loo

    exact = jc.fit(G, "mixture", exact=True)
    sampler = nuts(jc.models.mixture_model, G.values, G.uncertainties, draws=10_000)
    assert_agrees(np.asarray(sampler.get_samples(True)["mu"]), exact.value, exact.uncertainty)
    assert -2 * loo(from_numpyro(sampler, log_likelihood=True)).elpd == pytest.approx(
        exact.looic, abs=0.3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "prior",
    [distributions.Normal(6.673, 3e-4), distributions.Uniform(6.6742, 6.68)],
    ids=["normal", "bounded"],
)
def test_a_proper_prior_on_mu_reweights_the_posterior(prior):
    mu = np.linspace(6.672, 6.676, 4001)
    flat = jc.fit(G, "mixture", exact=True).posterior.density(mu)
    weights = flat * np.where(
        prior.support(mu), np.exp(prior.log_prob(np.where(prior.support(mu), mu, 6.675))), 0
    )
    mean = np.average(mu, weights=weights)
    sampler = nuts(jc.models.mixture_model, G.values, G.uncertainties, prior_mu=prior, draws=3000)
    sd = np.sqrt(np.average((mu - mean) ** 2, weights=weights))
    assert_agrees(np.asarray(sampler.get_samples(True)["mu"]), mean, sd)


def test_the_model_gives_a_draw_and_a_term_for_each_result():
    x, u, mask = (
        np.array([1.0, np.nan, 6.0, 2.0]),
        np.array([1.0, np.nan, 2.0, 1.0]),
        np.arange(4) != 1,
    )
    sites = {"location": np.full(4000, 0.5), "relative_shades": np.tile([1.0, 2.0], (4000, 1))}
    model = functools.partial(jc.models.mixture_model, x, u, mask=mask)
    predict = infer.Predictive(handlers.uncondition(model), sites)
    drawn, terms = jit(lambda key: (predict(key), infer.log_likelihood(model, sites)))(
        jax.random.key(0)
    )
    mu, sd = drawn["mu"][0], np.hypot(u[mask], np.array(drawn["tau"][0])[:, None])
    np.testing.assert_allclose(
        terms["results"][0, mask], np.log(stats.norm.pdf(x[mask], mu, sd).mean(0))
    )
    assert (
        terms["results"].shape == drawn["results"].shape == (4000, 4)
        and terms["results"][0, 1] == 0
    )
    np.testing.assert_allclose(np.var(drawn["results"][:, mask], 0), np.mean(sd**2, 0), rtol=0.15)


@pytest.mark.parametrize("median", [2.5, [2.5]])
def test_one_prior_median_serves_every_shade(median):
    sites = {"location": 0.0, "relative_shades": np.array([1.0, 2.0])}
    model = handlers.substitute(jc.models.mixture_model, sites)
    _, tau = jit(lambda: model([1.0, 2.0, 6.0], [1.0, 1.0, 2.0], prior_medians=median))()
    np.testing.assert_allclose(tau, [2.5, 5.0])


def test_the_model_says_what_it_cannot_take():
    model = handlers.seed(jc.models.mixture_model, 0)
    with jax.enable_x64(False), pytest.raises(ValueError, match="enable x64"):
        model(G.values, G.uncertainties)
    with pytest.raises(ValueError, match="uncondition"):
        model(None, G.uncertainties)
    with pytest.raises(ValueError, match="not positive"):
        model(G.values, -G.uncertainties)
    with pytest.raises(ValueError, match="prior_mu must be"):
        model(G.values, G.uncertainties, prior_mu=(0, 1))
