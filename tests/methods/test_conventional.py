"""The committees' methods: against plain iterations and searches, and the published answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import (
    CONVENTIONAL,
    OUTSIDE,
    USUAL,
    G,
    assert_printed,
    awkward_sets,
    cases,
    needs_outside,
    outside,
)

import jaxconsensus as jc


def plain_mean(x, u):
    return np.mean(x), np.std(x, ddof=1) / len(x) ** 0.5


def plain_median(x, u):
    return np.median(x), 1.483 * np.median(abs(x - np.median(x))) * (np.pi / 2 / len(x)) ** 0.5


def plain_algorithm_a(x, u):
    m, s = np.median(x), 1.483 * np.median(abs(x - np.median(x)))
    for _ in range(20_000):
        clipped, before = np.clip(x, m - 1.5 * s, m + 1.5 * s), s
        m, s = clipped.mean(), 1.134 * clipped.std(ddof=1)
        if abs(s - before) < 1e-13 * s:
            break
    return m, 1.25 * s / len(x) ** 0.5


def plain_huber(x, u):
    m, n = np.average(x, weights=u**-2), len(x)
    for _ in range(20_000):
        r, before = (x - m) / u, m
        s = np.median(abs(r)) / 0.6745
        m = np.average(x, weights=1 / np.maximum(1, abs(r) / (1.345 * s)) / u**2)
        if abs(m - before) < 1e-13 * s:
            break
    psi, slope = np.clip(r / s, -1.345, 1.345), abs(r / s) <= 1.345
    kappa = 1 + slope.var(ddof=1) / (n * slope.mean() ** 2)
    return m, kappa / slope.mean() * s * np.sqrt(psi @ psi / (n - 1) / np.sum(u**-2))


def plain_power_moderated_mean(x, u):
    def excess(tau2):
        w = 1 / (u**2 + tau2)
        return w @ (x - np.average(x, weights=w)) ** 2 - len(x) + 1

    v = u**2 + (optimize.brentq(excess, 0, 1e12, xtol=1e-14) if excess(0) > 0 else 0)
    alpha, spread = 2 - 3 / len(x), max(x.var(ddof=1), len(x) / np.sum(1 / v)) ** 0.5
    g = v ** (-alpha / 2) * spread ** (alpha - 2)
    return np.average(x, weights=g), np.sum(g) ** -0.5


PLAIN = {
    "arithmetic_mean": plain_mean,
    "median": plain_median,
    "algorithm_a": plain_algorithm_a,
    "huber": plain_huber,
    "power_moderated_mean": plain_power_moderated_mean,
}


@pytest.mark.parametrize("method", cases(PLAIN))
@pytest.mark.parametrize(
    "n", [7, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 3, 4, 40))]
)
def test_against_the_plain_definition(method, n):
    x, u = awkward_sets(300, n, seed=n)
    fits = jc.fit_many(x, u, method)
    values, uncertainties = np.transpose(list(map(PLAIN[method], x, u)))
    np.testing.assert_allclose((fits.value - values) / uncertainties, 0, atol=1e-7)
    np.testing.assert_allclose(fits.uncertainty, uncertainties, rtol=1e-7)


def deviance(x, u, dof, mu, tau2):
    """With each variance at the best of its cubic's roots, which are the eigenvalues here."""
    d2, t, u2 = np.broadcast_arrays((x - mu[..., None]) ** 2, tau2[..., None], u**2)
    terms = (2 * dof + 1) * t - d2 - dof * u2, dof * t * (t - 2 * u2), -dof * u2 * t**2
    companion = np.tile(np.eye(3, k=-1), (*t.shape, 1, 1))
    companion[..., 0, :] = -np.stack(terms, -1) / (dof + 1)[:, None]
    v = np.moveaxis(np.maximum(np.linalg.eigvals(companion).real, 1e-9), -1, 0)
    return np.min(np.log(t + v) + d2 / (t + v) + dof * (np.log(v) + u2 / v), 0).sum(-1)


@pytest.mark.parametrize(
    ("n", "count"), [(5, 30), *(pytest.param(n, 200, marks=pytest.mark.slow) for n in (2, 4, 9))]
)
def test_vangel_rukhin_finds_the_highest_of_its_maxima(n, count):
    x, u = awkward_sets(count, n, seed=n)
    dof = np.random.default_rng(n).choice([1, 1, 2, 5, 40], x.shape)
    fits = jc.fit_many(x, u, "vangel_rukhin", dof=dof)
    for *given, mu, tau in zip(x, u, dof, fits.value, fits.tau, strict=True):
        mus = np.append(given[0], np.quantile(given[0], np.linspace(0, 1, 40)))
        taus = np.append(0, np.geomspace(0.1, np.ptp(given[0]) + 1, 25))
        nearby = np.array([[1e-3], [0], [-1e-3]])
        rivals = np.meshgrid(np.append(mus, mu + nearby), np.append(taus, tau + nearby) ** 2)
        assert deviance(*given, mu, tau**2) <= np.min(deviance(*given, *rivals)) + 1e-9


def test_vangel_rukhin_at_zero_tau_is_stationary_to_the_last_digits():
    """There each cubic has a double root, and each variance a closed form."""
    x, u = awkward_sets(30, 5, seed=5)
    fits = jc.fit_many(x, u, "vangel_rukhin", dof=np.full(x.shape, 2))
    misses = x - fits.value[:, None]
    slopes = np.sum(3 * misses / (misses**2 + 2 * u**2), axis=1)[fits.tau == 0]
    assert len(slopes) > 5 and np.max(np.abs(slopes)) < 1e-9


def test_the_limits_of_vangel_rukhin_and_the_power_moderated_mean():
    exact = jc.Measurements(G.values, G.uncertainties, dof=[1e12] + [np.inf] * 15)
    for data, method, options, same in (
        (G, "vangel_rukhin", {}, "maximum_likelihood"),
        (exact, "vangel_rukhin", {}, "maximum_likelihood"),
        (G, "power_moderated_mean", {"power": 2}, "mandel_paule"),
        (G, "power_moderated_mean", {"power": 0}, "arithmetic_mean"),
    ):
        fit, wanted = jc.fit(data, method, **options), jc.fit(G, same)
        assert (fit.value, fit.uncertainty) == pytest.approx(
            (wanted.value, wanted.uncertainty), abs=1e-11
        )
    assert "this is maximum_likelihood" in str(jc.fit(G, "vangel_rukhin"))


def test_the_power_moderated_mean_names_what_it_flags():
    data = jc.Measurements([*np.linspace(-1, 1, 11), 9], np.ones(12), list("ABCDEFGHIJKL"))
    fit = jc.fit(data, "power_moderated_mean")
    assert list(fit.flagged) == [False] * 11 + [True] and "flagged        L\n" in str(fit)


def test_where_most_values_are_equal():
    tied = jc.Measurements([5.0] * 9 + [6, 3], np.ones(11))
    fit = jc.fit(tied, "median")
    assert fit.standard_deviation == pytest.approx(np.std(tied.values, ddof=1))
    assert "MADe is 0" in str(fit)
    for method in ("algorithm_a", "huber"):
        with pytest.raises(ValueError, match="So many values are equal"):
            jc.fit(tied, method)


def test_the_conventional_degrees_of_equivalence():
    data = jc.Measurements([1.0, 2.0, 6.0, 4.0], [1.0, 2.0, 0.5, 3.0], list("ABCD")).excluding("D")
    degrees, u2 = jc.degrees_of_equivalence(data, "arithmetic_mean"), data.uncertainties**2
    wanted = np.sqrt(np.array([1 / 3, 1 / 3, 1 / 3, 1]) * u2 + 7 / 3)
    np.testing.assert_allclose(degrees.unilateral["expanded"], 2 * wanted)
    np.testing.assert_allclose(degrees.bilateral["uncertainty"][:4], np.sqrt([0, 5, 1.25, 10]))
    apart = jc.degrees_of_equivalence(data, "arithmetic_mean", leave_one_out=True).unilateral
    assert (apart["difference"][0], apart["uncertainty"][0]) == pytest.approx((-3, 5**0.5))
    degrees = jc.degrees_of_equivalence(data, "median", coverage=0.99)
    wanted = 2.5758293 * np.sqrt(u2 + degrees.result.uncertainty**2)
    np.testing.assert_allclose(degrees.unilateral["expanded"], wanted)


@pytest.mark.xdist_group("mixture")
def test_compare_shows_them_only_when_asked():
    usual = jc.compare(G, sampled=False, coverage=0.9)
    assert "median" not in usual and "arithmetic_mean" not in str(usual)
    assert usual["median"].interval == jc.fit(G, "median", coverage=0.9).interval
    every = jc.compare(G, sampled=False, conventional=True, power=1)
    assert list(every) == [name for name in USUAL if name != "mixture"] + CONVENTIONAL
    with pytest.raises(ValueError, match="power_moderated_mean, which is not being compared"):
        jc.compare(G, power=1)


def test_results_without_uncertainties(read_lines):
    data = read_lines("lab,value,year|A,10.1,2020|B,10.4,2021|C,9.9,2021|D,10.0,2022")
    assert jc.fit(data, "arithmetic_mean").concise == "10.10(11)"
    assert list(jc.compare(data)) == CONVENTIONAL[:3]
    assert list(jc.leave_one_out(data, "median")["value"]) == [10, 10, 10.1, 10.1]
    assert jc.bootstrap(data, "arithmetic_mean").uncertainty == pytest.approx(0.108, rel=0.03)
    assert list(jc.fit_many([[1, 2, 9], [4, 4, 7]], None, "median").value) == [2, 4]
    for work, method in (
        *((jc.fit, name) for name in ("reml", "huber", "decision_tree")),
        *((work, "median") for work in (jc.degrees_of_equivalence, jc.sobol, jc.fragility)),
    ):
        with pytest.raises(ValueError, match="needs uncertainties, and no uncertainty is given"):
            work(data, method)
    clocks = read_lines("value|429228004229873.01|429228004229873.03|429228004229873.08")
    assert jc.fit(clocks, "arithmetic_mean").concise == "429228004229873.040(21)"


def test_a_column_that_may_hold_uncertainties_is_not_passed_over(read_lines):
    with pytest.raises(ValueError, match="no uncertainty is given, unless it is in column 'foo'"):
        read_lines("lab,value,foo|A,10.1,0.2|B,10.4,0.3")
    with pytest.raises(ValueError, match="no uncertainty is given$"):
        read_lines("lab,value|A,10.1|B,10.4", require_uncertainties=True)
    gaps = "lab,value,u|A,10.1,0.2|B,10.4,|C,9.8,0.1"
    with pytest.raises(ValueError, match="the uncertainty is missing"):
        read_lines(gaps)
    data = read_lines(gaps, require_uncertainties=False)
    assert jc.fit(data, "median").value == 10.1
    assert jc.fit(data.excluding("B"), "weighted_mean").value == pytest.approx(9.86)
    with pytest.raises(ValueError, match="none is given for 'B'"):
        jc.fit(data, "weighted_mean")


@needs_outside
@pytest.mark.parametrize(
    ("name", "concise"),
    {"ra223": "54670(140)", "ag110m": "5980.8(64)", "tl201": "311160(940)"}.items(),
)
def test_the_bipms_radionuclides(name, concise):
    degrees = jc.degrees_of_equivalence(outside(f"bipm_{name}.csv"), "power_moderated_mean")
    assert degrees.result.concise == concise
    published = pd.read_csv(OUTSIDE / f"bipm_{name}.csv").dropna()
    half_digit = 10 ** np.floor(np.log10(published.published_U) - 1) / 2
    for ours, theirs in ("difference", "published_D"), ("expanded", "published_U"):
        assert np.all(
            abs(degrees.unilateral[ours][published.index] - published[theirs]) <= half_digit
        )


@needs_outside
def test_all_of_the_bipms_nuclides_and_a_link():
    nuclides = jc.by_measurand(OUTSIDE / "bipm_k1_all.csv", "nuclide")
    fits = nuclides.fit("power_moderated_mean")
    published = pd.read_csv(OUTSIDE / "bipm_k1_all.csv").groupby("nuclide").published_kcrv.first()
    wanted = {name: text[: text.index(")") + 1] for name, text in published.items()}
    wanted["Tl-201"] = "311160(940)"  # in kBq
    differing = {name: fit.concise for name, fit in fits.items() if fit.concise != wanted[name]}
    assert len(fits) == 16
    assert differing == {"Ba-133": "43911(58)", "Cd-109": "8137(26)", "Y-88": "6891.4(43)"}

    linked, cerium = pd.read_csv(OUTSIDE / "bipm_ce139_link.csv", dtype=str), nuclides["Ce-139"]
    data = jc.Measurements(
        [*cerium.values, *linked.linked_value.astype(float)],
        [*cerium.uncertainties, *linked.u.astype(float)],
        included=[True] * 11 + [False] * 4,
    )
    table = jc.degrees_of_equivalence(data, "power_moderated_mean").unilateral
    assert_printed(table["difference"][11:], " ".join(linked.D))
    assert_printed(table["expanded"][11:], " ".join(linked.U))


@needs_outside
def test_the_answers_of_r_and_iso():
    lead = outside("ccqm_k30_lead.csv")
    mean = jc.fit(lead, "arithmetic_mean")
    assert_printed([mean.value, mean.interval[1] - mean.value], "2.99 0.06")
    for data, method, printed in (
        (lead.including_only(*lead.labels), "huber", "2.9349399 0.0203148"),
        (outside("cadmium_heat.csv"), "huber", "26.88692 0.0866577"),
        (outside("apricot_fibre.csv"), "vangel_rukhin", "12.90585 0.2234490 0.4262122"),
        (outside("pcb28.csv"), "vangel_rukhin", "33.580309 0.5996784 1.777314"),
    ):
        fit = jc.fit(data, method)
        assert_printed([fit.value, fit.uncertainty, *([fit.tau**2] if fit.tau else [])], printed)
    mean, median, robust = jc.compare(outside("iso13528_atrazine.csv")).values()
    assert_printed(
        [robust.value, robust.standard_deviation, robust.uncertainty], "0.2570 0.0395 0.0085"
    )
    assert_printed([mean.value, mean.uncertainty], "0.2512 0.0115")
    assert_printed([median.value, median.standard_deviation], "0.2620 0.0386")
