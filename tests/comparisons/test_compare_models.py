"""Leave-one-out scores against SciPy's refits, and what is withheld."""

import functools
import itertools
import json
import pickle

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
import reference
from jax.scipy import stats as jax_stats
from scipy import integrate, special, stats
from support import HARD, ROOT, G, assert_printed

import jaxconsensus as jc
from jaxconsensus._cli.main import main
from jaxconsensus._comparisons.model_comparison import stacking_weights

pytestmark = pytest.mark.xdist_group("compare_models")
slow = pytest.mark.slow
HALF_CAUCHY = "hierarchical", {"prior": "half_cauchy"}


@functools.cache
def on_g():
    return jc.compare_models(G, ["subset_average", HALF_CAUCHY, "weighted_mean", "modified_birge"])


def test_the_figures_on_g():
    """The first four are from a separate computation with SciPy."""
    table = on_g().table()
    assert_printed([table["loo"][:2], table["log_evidence"][:2]], "82.643 85.385 75.023 78.225")
    assert list(table["method"][:2]) == ["subset_average", "hierarchical(prior=half_cauchy)"]
    assert on_g().best == "modified_birge" and list(table["rank"]) == [3, 2, 4, 1]
    assert np.isnan(table["log_evidence"][3]) and "modified_birge: The evidence is withheld" in str(
        table
    )

    terms = np.array([on_g().pointwise()[name] for name in table["method"]])
    np.testing.assert_allclose(table["loo_difference"], np.sum(terms - terms[3], axis=1))
    np.testing.assert_allclose(table["difference_error"], 16 * stats.sem(terms - terms[3], axis=1))


@slow
def test_the_usual_models_on_g():
    table = jc.compare_models(G).table()
    loo, has_evidence = (
        dict(zip(table["method"], c, strict=True))
        for c in (table["loo"], np.isfinite(table["log_evidence"]))
    )
    assert_printed(loo["mixture"], "84.91")
    assert np.all(np.isfinite(table["loo"]))
    assert {k for k, has in has_evidence.items() if not has} == {
        "modified_birge",
        "hierarchical",
        "variance_model_average",
    }


def over_mu(x, u, log_density):
    mu = reference.measurand_nodes(x, u)
    return reference.summary(mu, np.sum(log_density(x - mu[:, None], u), axis=1), ())[-1]


def gaussian_effects(x, u, log_prior):
    tau = np.exp(np.arange(-30, 40, 0.02))
    logs, _, _ = reference.scale_mixture(
        x, u**2 + tau[:, None] ** 2, log_prior(tau) + np.log(0.02 * tau)
    )
    return special.logsumexp(logs)


def outliers(d, u, tau):
    s = np.hypot(u, tau)
    return np.logaddexp(
        np.log(0.962) + reference.normal(d, s), np.log(0.038) + stats.cauchy.logpdf(d, 0, 1.37 * s)
    )


def unknown_factor(x, u):
    factors = np.exp(np.arange(-15, 30, 0.02))[:, None]
    return special.logsumexp(reference.scale_mixture(x, (factors * u) ** 2, 0)[0])


def two_shades(x, u, medians):
    mu, step = reference.measurand_nodes(x, u, 0.3), 0.3
    y = np.arange(np.log(min(*u, *medians)) - 14, np.log(np.ptp(x) + max(*u, *medians)) + 14, step)
    priors = step / (np.pi * np.cosh(y - np.log(medians)[:, None]))

    def at(mu):
        densities = np.exp(reference.normal(x[:, None] - mu, np.hypot(u[:, None], np.exp(y))))
        return (
            priors[0]
            @ np.prod(densities[:, :, None] / 2 + densities[:, None] / 2, axis=0)
            @ priors[1]
        )

    return reference.summary(mu, np.log(np.array([at(each) for each in mu]) + 1e-300), ())[-1]


#: Each method, and its log-evidence from some results (x, u), with priors from all (X, U).
REFITS = {
    "subset_average": (
        "subset_average",
        lambda x, u, X, U: over_mu(
            x,
            u,
            lambda d, u: np.logaddexp(reference.normal(d, u), reference.doubted(d, u)) - np.log(2),
        ),
    ),
    "half-Cauchy": (
        HALF_CAUCHY,
        lambda x, u, X, U: gaussian_effects(
            x, u, stats.halfcauchy(scale=reference.mad(X, U)).logpdf
        ),
    ),
    "reference": (
        "hierarchical",
        lambda x, u, X, U: gaussian_effects(
            x, u, lambda tau: np.log(tau * np.linalg.norm(1 / (U**2 + tau[:, None] ** 2), axis=1))
        ),
    ),
    "modified_birge": ("modified_birge", lambda x, u, X, U: unknown_factor(x, u)),
    "robust": (
        "robust",
        lambda x, u, X, U: reference.log_evidence(outliers, x, u, 0.29 * np.median(U)),
    ),
    "laplace": (
        ("hierarchical", {"effects": "laplace"}),
        lambda x, u, X, U: reference.log_evidence(
            reference.laplace_effects, x, u, reference.mad(X, U)
        ),
    ),
    "mixture": (
        "mixture",
        lambda x, u, X, U: two_shades(x, u, np.array([np.median(U), reference.mad(X, U)])),
    ),
    "variance_model_average": (
        "variance_model_average",
        lambda x, u, X, U: reference.variance_model_average(x, u, u0=np.median(U))[-1],
    ),
}
UNDEFINED = {
    ("modified_birge", "equal values"),
    ("variance_model_average", "equal values"),
    ("variance_model_average", "three"),
}


@pytest.mark.parametrize("case", list(HARD)[:-1])
@pytest.mark.parametrize(
    "name", [*list(REFITS)[:2], *(pytest.param(n, marks=slow) for n in list(REFITS)[2:])]
)
def test_each_term_against_scipys_refits(name, case):
    (method, log_evidence), (x, u) = REFITS[name], HARD[case]
    found = jc.compare_models(jc.Measurements(x, u), {"it": method})
    if (name, case) in UNDEFINED:
        assert found.best is None and "an evidence diverges" in str(found)
        return
    # The slowest reference is run for the first and the last result alone.
    left_out = [0, len(x) - 1] if name == "variance_model_average" else list(range(len(x)))
    without = [log_evidence(np.delete(x, i), np.delete(u, i), x, u) for i in left_out]
    wanted = log_evidence(x, u, x, u) - np.array(without)
    np.testing.assert_allclose(found.pointwise()["it"][left_out], wanted, rtol=0, atol=1e-4)


def test_with_correlations_each_term_is_a_conditional_density():
    x, u, r = (
        np.array([10.1, 10.9, 9.6, 11.0]),
        np.array([0.3, 0.4, 0.5, 0.3]),
        0.3 + 0.7 * np.eye(4),
    )
    methods = {"weighted_mean": "weighted_mean", "own": jc.from_density(lambda d, u: -(d**2) / u)}
    found = jc.compare_models(jc.Measurements(x, u, correlation=r), methods)

    def evidence(kept):
        law = stats.multivariate_normal(cov=(r * np.outer(u, u))[np.ix_(kept, kept)])
        return np.log(integrate.quad(lambda mu: law.pdf(x[kept] - mu), 5, 15)[0])

    wanted = [evidence(np.arange(4)) - evidence(np.delete(np.arange(4), i)) for i in range(4)]
    np.testing.assert_allclose(found.pointwise()["weighted_mean"], wanted, atol=1e-7)
    assert "cannot use correlations" in str(found) and np.isnan(found.table()["loo"][1])


@slow
def test_degrees_of_freedom_and_more_shades():
    (x, u), dof = HARD["three"], np.array([3, 8, np.inf])
    data = jc.Measurements(x, u, dof=dof)
    table = jc.compare_models(data, ["hierarchical", ("mixture", {"shades": 1})]).table()

    def evidence(kept):
        density = functools.partial(
            reference.uncertain_sigma, dof=dof[kept], median=np.median(u), step=0.1
        )
        return reference.log_evidence(density, x[kept], u[kept], reference.mad(x, u))

    wanted = 3 * evidence([0, 1, 2]) - sum(
        evidence(list(pair)) for pair in itertools.combinations(range(3), 2)
    )
    assert table["loo"][0] == pytest.approx(wanted, abs=1e-4) and table["monte_carlo_error"][0] == 0
    assert table["loo"][1] == pytest.approx(wanted, abs=4 * table["monte_carlo_error"][1] + 0.003)
    four = jc.compare_models(G, ("mixture", {"shades": 4}))
    assert_printed(four.table()["log_evidence"], "77.84", error=0.01)
    assert "Monte Carlo error" in str(four)


@slow
def test_what_has_no_score():
    two, three = jc.Measurements([0, 3], [1, 2]), jc.Measurements(*HARD["three"])
    proper = [HALF_CAUCHY, "robust", "subset_average", "weighted_mean"]
    table = jc.compare_models(two, ["hierarchical", *proper]).table()
    np.testing.assert_allclose(table["loo"], [np.nan, *2 * table["log_evidence"][1:]])
    assert table["log_evidence"][-1] == pytest.approx(stats.norm.logpdf(3, scale=5**0.5))
    methods = [
        ("hierarchical", {"prior": "uniform"}),
        "fixed_effects_average",
        ("hierarchical", {"effects": "skew_t"}),
        ("mixture", {"shades": "auto"}),
    ]
    found = jc.compare_models(three, methods)
    assert np.all(
        np.isnan([found.table()[name] for name in ("loo", "log_evidence", "stacking_weight")])
    )
    for why in "diverges", "free bias", "only sampled", "choice among models":
        assert why in " ".join(found.table().notes)


def gaussian(residual, u, tau):
    return jax_stats.norm.logpdf(residual, scale=jnp.hypot(u, tau))


@slow
def test_users_densities_and_priors():
    methods = {
        "rebuilt": jc.from_density(gaussian, prior="half_cauchy"),
        "built in": HALF_CAUCHY,
        "no constant": jc.from_density(lambda r, u: -jnp.log1p((r / u) ** 2)),
        "proper": ("hierarchical", {"prior": lambda tau: jnp.log(1e3) - 1e3 * tau}),
        "improper": ("hierarchical", {"prior": lambda tau: -1e3 * tau}),
    }
    table = jc.compare_models(G, methods).table()
    loo, evidence = table["loo"], table["log_evidence"]
    assert (loo[0], evidence[0], loo[3]) == pytest.approx((loo[1], evidence[1], loo[4]), abs=1e-5)
    assert np.isnan(loo[2]) and "does not integrate to 1: include every constant" in " ".join(
        table.notes
    )
    assert list(np.isfinite(evidence)) == [True, True, False, True, False]


def test_stacking_weights_meet_the_conditions_of_the_maximum():
    random = np.random.default_rng(0)
    for spread, count in itertools.product([0.01, 1, 300], [1, 2, 9]):
        terms = random.normal(0, spread, (count, 12))
        weights, densities = stacking_weights(terms), np.exp(terms - terms.max(0))
        slopes = np.mean(densities / (weights @ densities), axis=1)
        assert np.all(weights >= 0) and np.sum(weights) == pytest.approx(1)
        assert np.all(slopes < 1 + 1e-6) and np.allclose(slopes[weights > 1e-6], 1, atol=1e-6)


def test_an_excluded_result_takes_no_part():
    kept = np.array(G.labels) != "BIPM-14"
    deleted = jc.Measurements(G.values[kept], G.uncertainties[kept], np.array(G.labels)[kept])
    first, second = (
        jc.compare_models(data, {"it": HALF_CAUCHY}).pointwise()
        for data in (G.excluding("BIPM-14"), deleted)
    )
    assert list(first["label"]) == list(second["label"])
    np.testing.assert_allclose(first["it"], second["it"])


@pytest.mark.parametrize(
    ("data", "methods", "options", "message"),
    [
        (G, ["reml", "robust"], {}, "no evidence to compare for reml"),
        (G, [], {}, "no model was named"),
        (G, "robust", {"trust": 0.1}, "unknown option 'trust'"),
        (jc.Measurements([1.0], [1.0]), None, {}, "at least 2 results"),
    ],
)
def test_refusals(data, methods, options, message):
    with pytest.raises(ValueError, match=message):
        jc.compare_models(data, methods, **options)


def test_the_plot_and_the_pickle():
    found = pickle.loads(pickle.dumps(on_g()))
    ax = jc.plots.models(found)
    assert [tick.get_text() for tick in ax.get_yticklabels()][::3] == [
        "modified_birge",
        "weighted_mean",
    ]
    assert str(found) == str(on_g()) and "<table>" in found._repr_html_()
    plt.close(ax.figure)


def test_the_command(capsys, tmp_path):
    command = [
        "compare",
        str(ROOT / "data" / "newton_g_2019.csv"),
        "--models",
        "--method",
        "subset_average",
    ]
    outputs = ["-o", str(tmp_path / "t.csv"), "--plot", str(tmp_path / "p.svg")]
    assert main([*command, "--method", "hierarchical", "--prior", "half_cauchy", *outputs]) == 0
    assert "85.39" in capsys.readouterr().out and len(list(tmp_path.iterdir())) == 2
    assert main([*command, "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["pointwise"]) == 16
    assert main([*command[:2], *outputs[2:]]) == 2 and "needs --models" in capsys.readouterr().err
