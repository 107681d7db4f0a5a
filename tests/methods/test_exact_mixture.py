"""The mixture by quadrature, against SciPy and against the sampler."""

import json

import jax
import numpy as np
import pytest
import reference
from support import ROOT, G, assert_printed, awkward_sets, headline

import jaxconsensus as jc
from jaxconsensus._cli.main import main
from jaxconsensus.models._integrals import shade_tiles, two_shades

pytestmark = pytest.mark.xdist_group("exact mixture")
X, U = 1e3 * (G.values - 6.674), 1e3 * G.uncertainties
HARD = {
    "two camps": ([0, 0.4, -0.7, 100, 100.6, 99.5], [1, 1.2, 0.9, 1.1, 1, 0.8]),
    "outlier": ([0, 0.5, -0.8, 1.1, -0.2, 1000], [1, 1.3, 0.9, 1.1, 0.7, 1]),
    "wide range": ([0, 3, -20, 150, 0.4, 900], [1, 4, 16, 120, 1.5, 1000]),
    "three": ([0, 1.5, 5], [1, 0.8, 1.5]),
    "fifty": (np.random.default_rng(4).normal(0, [1, 5] * 25), np.linspace(0.7, 1.4, 50)),
}
HARD = {name: tuple(np.array(part, float) for part in pair) for name, pair in HARD.items()}


def exact(x, u, **options):
    return jc.fit(jc.Measurements(x, u), "mixture", exact=True, **options)


def test_the_exact_figures_for_g():
    fit = jc.fit(G, "mixture", exact=True)
    assert_printed(headline(fit), "6.6740766 0.0002395 6.673500 6.674399")
    assert_printed(fit.shades, "0.000398 0.001072")
    assert_printed(
        fit.membership[:, 0],
        "0.303 0.376 0.568 0.640 0.286 0.551 0.579 0.402 0.638 0.371 "
        "0.294 0.284 0.400 0.621 0.640 0.511",
        digits=0.6,  # The third is 0.5685.
    )
    assert not fit.warnings and "draws" not in fit.details
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["value"] == fit.value


@pytest.mark.parametrize("case", [*list(HARD)[:-1], pytest.param("fifty", marks=pytest.mark.slow)])
def test_two_shades_on_hard_sets(case):
    fit, (wanted, medians, membership) = exact(*HARD[case]), reference.exact_mixture(*HARD[case])
    np.testing.assert_allclose(headline(fit), wanted[:4], rtol=0, atol=1e-5 * wanted[1])
    assert fit.log_evidence == pytest.approx(wanted[4], abs=1e-5)
    np.testing.assert_allclose([*fit.shades, fit.tau], medians, rtol=1e-3)
    np.testing.assert_allclose(fit.membership[:, 0], membership, atol=1e-5)


def test_one_shade_is_the_hierarchical_model():
    for x, u in list(HARD.values())[:-1]:
        fit, wanted = exact(x, u, shades=1), reference.hierarchical(x, u, "half_cauchy")
        np.testing.assert_allclose(headline(fit), wanted[:4], rtol=0, atol=1e-4 * wanted[1])
        assert fit.log_evidence == pytest.approx(wanted[4], abs=1e-4)
        assert np.all(fit.membership == 1) and fit.shades[0] == fit.tau


def test_the_scan_over_shades():
    fit = exact(X, U, shades="auto")
    assert_printed(fit.looic["looic"], "194.4 50.28 51.23")
    assert_printed(fit.looic["standard_error"], "74.0 5.1 7.2")
    assert fit.best_shades == 1 and "stops the search at 2" in str(fit)


@pytest.mark.parametrize("case", ["outlier", "two camps"])
def test_each_term_of_looic_is_a_ratio_of_evidences(case):
    """Without an outlier the posterior moves to where the full fit has no nodes."""
    x, u = HARD[case]
    fit = exact(x, u)
    without = [
        exact(np.delete(x, i), np.delete(u, i), prior_medians=fit.prior_medians).log_evidence
        for i in range(len(x))
    ]
    wanted = -2 * (fit.log_evidence - np.array(without))
    np.testing.assert_allclose(fit.looic_terms, wanted, atol=1e-4)
    assert fit.looic == pytest.approx(wanted.sum(), abs=1e-3)


def test_what_needs_the_sampler_is_refused():
    with pytest.raises(ValueError, match="at most 2 shades, not 3"):
        exact(X, U, shades=3)
    with pytest.raises(ValueError, match="at most 2 shades, not 4"):
        exact(X, U, shades="auto", max_shades=4)
    with pytest.raises(ValueError, match="cannot use degrees of freedom"):
        jc.fit(jc.Measurements(X, U, dof=np.full(16, 9.0)), "mixture", exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("n", [7, 30])
def test_bulk_fits_equal_single_ones_in_both_precisions(n):
    x, u = awkward_sets(24, n, seed=2)
    wanted = np.array([headline(exact(*row)) for row in zip(x, u, strict=True)]).T
    for precision, share in {"double": 1e-6, "single": 5e-3}.items():
        fits = jc.fit_many(x, u, "mixture", exact=True, precision=precision)
        assert np.all(np.abs(headline(fits) - wanted) < share * wanted[1])


@pytest.mark.slow
@pytest.mark.parametrize("shades", [1, 2])
def test_degrees_of_equivalence_agree_with_the_samplers(shades):
    data = jc.Measurements(X, U)
    ours, sampled = (
        jc.degrees_of_equivalence(data, "mixture", shades=shades, exact=flag).unilateral
        for flag in (True, False)
    )
    np.testing.assert_allclose(ours["expanded"], sampled["expanded"], rtol=0.1)


@pytest.mark.slow
def test_the_commands_take_the_flag(capsys, tmp_path):
    arguments = [str(ROOT / "data" / "newton_g_2019.csv"), "--method", "mixture", "--exact"]
    main(["fit", *arguments])
    assert "6.67408(24)" in capsys.readouterr().out
    main(["report", *arguments, "-o", str(tmp_path / "report.html")])
    assert "6.67408(24)" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_skipping_tiles_changes_nothing(monkeypatch):
    """With many results. The sets have one shade, two far apart, and an outlier."""
    random = np.random.default_rng(0)
    u = random.uniform(0.5, 2, 80)
    sets = random.normal(0, [[1, 1] * 40, [1, 60] * 40, [1] * 79 + [1000]])

    def answers():
        jax.clear_caches()
        details = jax.jit(lambda x: dict(jc.mixture(x, u, exact=True).details))
        slopes = jax.jit(jax.grad(lambda x: jc.mixture(x, u, exact=True).value))
        return [jax.tree.map(np.asarray, (details(x), slopes(x))) for x in sets]

    with jax.enable_x64(True):
        skipping = answers()
        for module in (shade_tiles, two_shades):
            monkeypatch.setattr(module, "MANY_RESULTS", len(u))
        whole = answers()
    for ours, wanted in zip(jax.tree.leaves(skipping), jax.tree.leaves(whole), strict=True):
        np.testing.assert_allclose(ours, wanted, rtol=1e-8, atol=1e-10, equal_nan=False)
