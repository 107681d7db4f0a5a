"""The papers' figures, an independent computation of them, and other programs' answers."""

import json

import numpy as np
import pytest
from support import ROOT, G, assert_printed, headline, needs_outside, outside

import jaxconsensus as jc
from jaxconsensus._methods.registry import METHODS

EXPECTED = json.loads((ROOT / "tests" / "methods" / "expected.json").read_text())
TOMAN = jc.datasets.load("planck_2012_toman")
BICH = jc.datasets.load("planck_2015_bich")


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(
            case,
            id=f"{case['data']}-{case['method']}-{'-'.join(map(str, case['options'].values()))}",
            marks=pytest.mark.xdist_group(case["method"]),
        )
        for case in EXPECTED
    ],
)
def test_brute_force_answers(case):
    result = jc.fit(jc.datasets.load(case["data"]), case["method"], **case["options"])
    share = 1e-5 if METHODS[case["method"]].bayesian else 1e-6
    found = result.to_dict() | dict(zip(("lower", "upper"), result.interval, strict=True))
    for name, wanted in case["expected"].items():
        if name in ("value", "uncertainty", "lower", "upper", "tau"):
            assert abs(found[name] - wanted) <= share * case["expected"]["uncertainty"], name
        else:
            np.testing.assert_allclose(found[name], wanted, rtol=10 * share, err_msg=name)


@pytest.mark.parametrize(
    ("method", "options", "printed"),
    [
        ("birge", {}, "6.67429 0.00014"),
        ("birge", {"rule": "ml"}, "6.67429 0.00013 6.67403 6.67455"),
        ("birge", {"rule": "critical"}, "6.67429 0.00011"),
        ("birge", {"rule": "codata"}, "6.67429 0.00015"),
        ("dersimonian_laird", {"knapp_hartung": True}, "6.67399 0.00025 6.67346 6.67453 0.00056"),
        ("maximum_likelihood", {}, "6.67390 0.00025 6.67341 6.67439 0.00091"),
        ("reml", {}, "6.67389 0.00026 6.67339 6.67440 0.00095"),
        ("student_t", {}, "6.67390 0.00025 6.67335 6.67440 0.00091"),
        ("laplace", {}, "6.67408 0.00030"),
        ("linear_pool", {}, "6.67377 0.00117 6.67127 6.67577"),
        ("hierarchical", {"prior": "half_cauchy"}, "6.67389 0.00027 6.67333 6.67442 0.00095"),
    ],
)
def test_merkatas_table_4(method, options, printed):
    result = jc.fit(G, method, **options)
    assert_printed([*headline(result), result.tau][: len(printed.split())], printed)


def test_row_mm_within_its_monte_carlo_error():
    result = jc.fit(G, "hierarchical", prior="uniform")
    assert_printed([*headline(result), result.tau], "6.67389 0.00029 6.67327 6.67443 0.00101", 2)


def test_codata_2018():
    result = jc.fit(jc.datasets.load("newton_g_2019", correlations=True), "birge", rule="codata")
    assert result.concise == "6.67430(15)"
    assert_printed(result.factor, "3.88")


@pytest.mark.parametrize(
    ("dof", "printed"), [(1, "0.09436 0.4239 50.833"), (4, "-0.0775 0.7486 47.304")]
)
@pytest.mark.xdist_group("student_t")
def test_student_t_at_fixed_degrees_of_freedom(dof, printed):
    data = jc.Measurements(1e3 * (G.values - 6.674), 1e3 * G.uncertainties)
    result = jc.fit(data, "student_t", effect_dof=dof)
    assert_printed([result.value, result.tau, -2 * result.log_likelihood], printed)


def test_toman_sections_2_and_3():
    fits = [jc.fit(TOMAN, m) for m in ("weighted_mean", "birge", "modified_birge", "hierarchical")]
    assert_printed([1e8 * fit.uncertainty / fit.value for fit in fits], "2.08 3.13 3.46 6.68")
    assert_printed([fits[0].value, fits[0].chi2, fits[3].value], "6.62606967 25.0 6.62606960")


def test_toman_table_2():
    table = jc.sweep(TOMAN, "fixed_effects_average", "unbiased", range(1, 13))
    assert_printed(1e8 * (table["value"] - 6.626069), "34 46 49 50 51 55 60 67 76 87 98 67")
    assert_printed(
        1e8 * table["uncertainty"] / table["value"],
        "76.83 22.98 13.50 11.09 10.15 9.63 9.21 8.69 7.89 6.48 3.62 2.08",
    )


@pytest.mark.xdist_group("variance_model_average")
def test_mana_2012_recomputed():
    data, h0 = jc.datasets.load("planck_2012_mana"), 6.62607007
    reduced = jc.Measurements(1e6 * (data.values / h0 - 1), 1e6 * data.uncertainties / h0)
    result = jc.fit(reduced, "variance_model_average", reference_scale=1.0)
    for name, printed in {
        "multiplicative": "1.273 1.011e-3 0.096 -38.8 29.5 29.5",
        "additive": "0.112 2.699e-3 0.256 -41.3 53.0 51.8",
        "bounded_relative": "1.52 2.466e-3 0.234 -38.0 29.1 29.3",
        "bounded_common": "0.227 4.355e-3 0.414 -37.8 52.8 57.5",
    }.items():
        own = result.hypotheses[name]
        low, median, high = 1e3 * own["quantiles"]
        odds = [np.exp(own["log_evidence"]), result.details[f"probability_{name}"]]
        assert_printed([own["best_lambda"], *odds, median, high - median, median - low], printed)


def test_mana_2016():
    data = jc.datasets.load("planck_2016_mana")
    result = jc.fit(data, "subset_average", prior_range=10e-8 * 6.62606957)
    assert_printed([result.value, result.uncertainty], "6.626070065 1.12e-7")
    assert_printed([result.mode, result.mode_uncertainty], "6.626070072 9.3e-8")
    assert_printed([result.probability_all_trusted, result.probability_one_mean], "0.15 0.14")
    assert jc.subsets(data, best=1)["left_out"].tolist() == ["NIST-2015"]


def test_bich_2015():
    three = jc.consistency(BICH.including_only("IAC-2015", "NIST-3", "NRC-2015"))
    six = jc.consistency(BICH)
    assert_printed([three.chi2, six.chi2], "4.210 9.726")
    assert three.consistent and six.consistent
    assert not three.strictly_consistent and not six.strictly_consistent
    requirement = jc.requirement(BICH)
    assert not requirement.enough_results and requirement.one_precise and not requirement.met
    assert jc.requirement(BICH, relative=6e-8).met


@needs_outside
@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("kaon_mass", "493.6765995 0.01297534 0.01297534 2.368831"),
        ("pion_lifetime", "2.60331320e-8 5.291236e-12 5.291236e-12 1.174286"),
        ("neutron_lifetime_asymmetric", "878.347450 0.435741 0.412818 1.811531"),
    ],
)
def test_particle_data_group(name, printed):
    fit = jc.fit(outside(f"pdg_{name}.csv"), "pdg")
    # The asymmetric figures are the iteration's second step, 878.3474496; it ends at 878.3474511.
    digits = 1.5 if "asymmetric" in name else 0.5
    found = fit.value, fit.uncertainty_plus, fit.uncertainty_minus, fit.factor
    assert_printed(found, printed, digits)


@needs_outside
def test_metafor():
    data = outside("clasp_aspirin.csv")
    for method, printed in {
        "mandel_paule": "0.3681 -0.3811 0.2060",
        "dersimonian_laird": "0.2323 -0.3240 0.1540",
        "reml": "0.1843 -0.2980 0.1343",
    }.items():
        fit = jc.fit(data, method)
        assert_printed([fit.tau, fit.value, fit.uncertainty], printed)
    assert jc.fit(data, "maximum_likelihood").tau == 0


#: The Consensus Builder's answers come from simulation, so a rounded last digit may be off by 2.
BUILDER = {
    "pcb28": ("33.6 0.748 32.0 35.2", "33.6 0.79 32.0 35.2"),
    "carotid": ("-0.41 0.21 -0.83 0.01", "-0.41 0.24 -0.88 0.066"),
    "gauge_blocks": ("15.7 5.1 5.6 25.8", "15.5 5.0 6.1 25.6"),
    "water_triple_point": ("23 15 -8 53", "24 14 -4 52"),
    "co60": ("7062 4 7053 7071", "7062 5 7053 7072"),
    "rf_power": ("0.8192 0.0022 0.8147 0.8235", "0.8192 0.0022"),
}


@needs_outside
@pytest.mark.parametrize("name", BUILDER)
@pytest.mark.xdist_group("builder")
def test_consensus_builder_bootstrap(name):
    found = jc.bootstrap(outside(f"{name}.csv"), "dersimonian_laird", replicates=50_000)
    errors = found.monte_carlo_error * np.array([0, 1, 3, 3])
    assert_printed(headline(found), BUILDER[name][0], 2, errors)


@needs_outside
@pytest.mark.parametrize("name", BUILDER)
@pytest.mark.xdist_group("builder")
@pytest.mark.slow
def test_consensus_builder_hierarchical(name):
    fit = jc.fit(outside(f"{name}.csv"), "hierarchical", prior="half_cauchy")
    errors = np.zeros(4)
    if "draws" in fit.details:
        others = fit.monte_carlo_errors
        errors = np.array([fit.monte_carlo_error, others["uncertainty"], *others["interval"]])
    count = len(BUILDER[name][1].split())
    assert_printed(headline(fit)[:count], BUILDER[name][1], 2.5, errors[:count])
    assert not fit.warnings


@needs_outside
@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("gauge_blocks", "16.3 15.5 -15.2 44.7"),
        ("water_triple_point", "22 84 -140 191"),
        ("co60", "7064 29 7012 7127"),
        ("rf_power", "0.8205 0.0112 0.7993 0.8471"),
    ],
)
def test_consensus_builder_linear_pool(name, printed):
    assert_printed(headline(jc.fit(outside(f"{name}.csv"), "linear_pool")), printed, 2)


@needs_outside
@pytest.mark.slow
def test_decision_tree_on_pcb_28():
    data = outside("pcb28.csv")
    advice = jc.recommend(data)
    assert_printed([jc.consistency(data).chi2, advice.normality_p], "68.2 0.53")
    assert_printed(advice.symmetry_p, "0.94", error=0.0024)
    assert (advice.method, advice.options["effects"]) == ("hierarchical", "gaussian")


@needs_outside
def test_ccqm_k88_degrees_of_equivalence():
    data = outside("ccqm_k88_lead_solder_all.csv")
    data = data.including_only(*data.labels[:5])
    degrees = jc.degrees_of_equivalence(data, "dersimonian_laird", replicates=50_000)
    assert_printed([degrees.result.value, degrees.result.tau], "197.5 0.7")
    assert_printed(degrees.unilateral["difference"][:5], "-1.69 -0.79 -0.29 0.41 0.80")
    # The manual's 10,000 replicates leave 1 % of error in each U95.
    printed = [2.73, 1.89, 2.24, 2.16, 1.54]
    np.testing.assert_allclose(degrees.unilateral["expanded"][:5], printed, rtol=0.04)
