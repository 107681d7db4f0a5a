"""What `compare` and the report say when a headline is in doubt, and the groups of their table."""

import html
import re

import numpy as np
import pytest
from support import USUAL, G, needs_outside, outside

import jaxconsensus as jc
from jaxconsensus._cli.main import main
from jaxconsensus._comparisons import cautions
from jaxconsensus._comparisons.cautions import findings
from jaxconsensus._fitting.fit import solved

pytestmark = pytest.mark.xdist_group("mixture")  # That worker has every method compiled.
CALM = np.linspace(-1, 1, 12)


def labelled(x, u=1.0):
    return jc.Measurements(x, u * np.ones(len(x)), [f"L{i}" for i in range(len(x))])


def found(data, method):
    solution, result = solved(data, method, {})
    return findings(solution, result, jc.fit(data, "robust"), result.method)


def test_calm_results_raise_no_caution():
    calm = found(labelled(CALM), "reml")
    assert not calm.cautions and len(calm.assurances) == 2
    assert calm.advice == "Quote 0.00(29), with the 95 % interval -0.57 to 0.57."


def test_outliers_on_the_headlines_side_are_named():
    data = labelled([50, *CALM, 30, -9, 26]).excluding("L0")
    gap = found(data, "weighted_mean").cautions[0]
    without = jc.fit(data.excluding("L13", "L15"), "weighted_mean").concise
    assert "Without L13, L15, " in gap and gap.endswith(f"becomes {without}.")
    assert jc.fit(data, "robust").concise in gap and "L14" not in gap


def test_a_precise_result_is_named_though_it_is_no_outlier():
    data = labelled([*3 * CALM, 3.5], [1] * 12 + [0.1])
    gap = found(data, "weighted_mean").cautions[0]
    assert "L12 does most to pull" in gap and "becomes 0.00(29)" in gap


def test_results_that_carry_the_value_are_named_where_robust_agrees():
    data = labelled([-1.6, 0, 0.1, 1.7])
    (caution,) = found(data, "weighted_mean").cautions
    assert "-0.50(58) without L3" in caution and "0.60(58) without L0" in caution
    assert "L1" not in caution and "L2" not in caution


def test_a_users_function_is_not_taken_for_robust():
    def robust(x, u):
        return x.mean(), u.mean() / len(x) ** 0.5

    assert "but the robust method" in found(labelled([*CALM, 40]), robust).cautions[0]


@pytest.mark.slow
def test_among_many_results_the_influential_one_is_found():
    data = labelled([*np.linspace(-1.7, 1.7, 79), 1.0], [1] * 79 + [0.12])
    assert "ithout L79" in " ".join(found(data, "weighted_mean").cautions)


@pytest.mark.slow
def test_the_table_is_grouped_and_the_data_keep_their_order():
    comparison = jc.compare(G)
    lines = str(comparison.table()).splitlines()
    first = {line.split()[0]: i for i, line in reversed(list(enumerate(lines))) if line}
    assert "dark" in lines[first["dersimonian_laird"] - 1]
    assert first["hierarchical"] == first["reml"] + 1
    assert first["weighted_median"] == first["weighted_mean"] + 1 and "Other methods:" not in lines
    assert list(comparison.table()["method"]) == [*USUAL, "recommended"]
    assert "decision_tree" in comparison.recommended.notes[-1]
    assert comparison._repr_html_().count("colspan") == 7


@needs_outside
@pytest.mark.slow
def test_ccqm_k88():
    data = outside("ccqm_k88_lead_solder_all.csv")
    comparison, advice = jc.compare(data), jc.recommend(data)
    rest = jc.fit(data.excluding("INMETRO"), advice.method, **advice.options)
    assert comparison.recommended.concise == "195.7(21)"
    assert f"Without INMETRO, 195.7(21) becomes {rest.concise}." in comparison.cautions[0]
    assert comparison.to_dict()["cautions"] == list(comparison.cautions)
    assert "Caution: The recommended value" in str(comparison)


@pytest.mark.slow
def test_the_command_prints_the_groups_and_the_cautions(tmp_path, capsys):
    data = labelled([*CALM, 40])
    rows = "".join(f"{label},{x},1\n" for label, x in zip(data.labels, data.values, strict=True))
    (tmp_path / "in.csv").write_text("lab,value,u\n" + rows)
    assert main(["compare", str(tmp_path / "in.csv"), "--no-sampling"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert re.search("is right: weighted_mean .* weighted_median .* one factor: birge", printed)
    assert "Caution:" in printed and "Without L12" in printed


@pytest.mark.slow
def test_the_top_of_the_report_keeps_a_label_as_text():
    data = jc.Measurements([*CALM, 40], np.ones(13), [*"ABCDEFGHIJKL", "<b>M"])
    top = jc.report(data, method="weighted_mean").partition("<figure>")[0]
    assert html.escape("Without <b>M, 3.08(28) becomes 0.00(29).") in top
    assert f"Quote {jc.fit(data, 'robust').concise}, with the 95 % interval" in top


@pytest.mark.slow
def test_the_report_names_the_leaf_of_the_decision_tree():
    top, _, rest = jc.report(labelled(CALM), method="decision_tree").partition("<figure>")
    assert "adaptive weighted average leaf" in top and "without_dark=everywhere" in rest


@pytest.mark.slow
@pytest.mark.parametrize("dof", [None, 6.0])
def test_a_sampled_headline_is_not_sampled_again_unless_the_draws_miss_the_refit(dof, monkeypatch):
    x = np.array([-1.9, -0.7, -0.4, 0, 0.3, 0.8, 1.1, 2.4, 2.9])
    u = np.array([0.4, 1, 0.6, 0.9, 0.3, 0.7, 1.2, 0.5, 0.8])
    options = {"effects": "laplace"}

    def headline_of(x):
        data = jc.Measurements(x, u, dof=dof and np.full(len(x), dof))
        return cautions._HeadlineFit(*solved(data, "hierarchical", options))

    refits, solve = [], cautions.solve
    monkeypatch.setattr(cautions, "solve", lambda problem: refits.append(1) or solve(problem))
    usual = headline_of(x)
    for index in (0, 4, 7):
        quick, sampled = usual.without(index), solve(usual.problem.without(index)).estimate
        np.testing.assert_allclose(quick[:2], sampled[:2], rtol=0, atol=0.06 * sampled.uncertainty)
    assert not refits and usual.without(0).value > usual.estimate.value + 0.2
    assert headline_of(np.append(x[:-1], 300)).without(8).uncertainty < 1
    assert refits or not dof
