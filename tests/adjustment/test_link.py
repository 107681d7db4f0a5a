"""Comparisons of artefacts that drift, and travel in loops."""

import datetime
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from support import OUTSIDE, G, needs_outside

import jaxconsensus as jc
from jaxconsensus._cli.main import main

LOOPS = pd.DataFrame(
    {
        "lab": list("PABPCP" + "PDEAFP"),
        "artefact": ["one"] * 6 + ["two"] * 6,
        "time": [0, 1, 2, 3, 4, 5, 0.5, 1.5, 2.5, 3.5, 4.5, 6],
        "u": [0.4, 0.6, 0.5, 0.4, 0.8, 0.4, 0.4, 0.5, 0.6, 0.6, 0.7, 0.4],
    }
)
BIASES = pd.Series([0.3, 2, -1, 0, -3, 0.5, 1], list("PABCDEF"))
TRUTH = np.where(LOOPS.artefact == "one", 100 + 0.7 * LOOPS.time, 50 - 0.2 * LOOPS.time)
LOOPS["value"] = TRUTH + BIASES[LOOPS.lab].to_numpy()
NOISY = LOOPS.assign(value=LOOPS.value + LOOPS.u * np.cos(np.arange(12) ** 2))


def test_exact_results_give_back_the_biases_and_the_drifts():
    linked = jc.link(LOOPS, reference_date=0)
    weights = (LOOPS.u**-2).groupby(LOOPS.lab).sum()[BIASES.index]
    level = np.average(BIASES, weights=weights)
    np.testing.assert_allclose(linked.unilateral["weight"], weights / weights.sum())
    np.testing.assert_allclose(linked.unilateral["difference"], BIASES - level)
    np.testing.assert_allclose(linked.artefacts["value"], np.array([100, 50]) + level)
    np.testing.assert_allclose(linked.artefacts["drift"], [0.7, -0.2])
    np.testing.assert_allclose(linked.results["difference"], BIASES[LOOPS.lab] - level)
    assert linked.residual_chi2 < 1e-20 and (linked.dof, linked.residual_dof) == (6, 2)
    assert "Caution: The laboratories differ" in str(pickle.loads(pickle.dumps(linked)))


@pytest.mark.parametrize("count", [200, pytest.param(4000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("r", [0, 0.6])
def test_u95_covers_the_true_biases_of_a_simulated_comparison(count, r):
    """F is excluded, and A only links. The limits are four standard errors of a proportion."""
    random = np.random.default_rng(0)
    own, shared = random.normal(size=(count, 12)), random.normal(size=(count, 7))
    errors = (1 - r) ** 0.5 * own + r**0.5 * shared[:, BIASES.index.get_indexer(LOOPS.lab)]
    options = {"exclude": "F", "link_only": "A", "laboratory_correlation": r, "weights": "equal"}
    truth = (BIASES - BIASES[list("PBCDE")].mean()).to_numpy()
    misses = []
    for error in errors:
        linked = jc.link(LOOPS.assign(value=LOOPS.value + LOOPS.u * error), **options)
        one, pairs, lines = linked.unilateral, linked.bilateral, linked.artefacts
        misses.append(
            [
                *(one["difference"] - truth) / one["expanded"],
                *(pairs["difference"][1:7] - (truth[0] - truth[1:])) / pairs["expanded"][1:7],
                *(lines["drift"] - [0.7, -0.2]) / (1.96 * lines["drift_uncertainty"]),
            ]
        )
    coverages = np.mean(np.abs(misses) < 1, axis=0)
    print("coverage of each D, of pairs and of the drifts:", coverages)
    np.testing.assert_allclose(coverages, 0.95, atol=4 * (0.95 * 0.05 / count) ** 0.5)
    np.testing.assert_allclose(1.96 * np.mean(misses, axis=0), 0, atol=4 / count**0.5)


ONE_ARTEFACT = {"lab": G.labels, "value": G.values, "u": G.uncertainties}


def test_one_artefact_without_drift_is_the_one_value_method():
    linked = jc.link(ONE_ARTEFACT, exclude="NIST-82")
    wanted = jc.degrees_of_equivalence(G.excluding("NIST-82"), "weighted_mean")
    for name in ("difference", "uncertainty", "expanded"):
        np.testing.assert_allclose(linked.unilateral[name], wanted.unilateral[name], rtol=1e-8)
        np.testing.assert_allclose(linked.bilateral[name], wanted.bilateral[name], atol=1e-13)
    assert linked.chi2 == pytest.approx(wanted.result.chi2)
    for dark in ("reml", "birge"):
        row, fit = jc.link(ONE_ARTEFACT, dark=dark).artefacts.rows()[0], jc.fit(G, dark)
        assert (row["value"], row["uncertainty"]) == pytest.approx(
            (fit.value, fit.uncertainty), abs=1e-12
        )


def test_a_dark_uncertainty_for_each_result_is_as_if_it_had_been_stated():
    unstable = NOISY.assign(u=NOISY.u / 10)
    linked = jc.link(unstable, dark="mandel_paule", dark_per="result")
    stated = jc.link(unstable.assign(u=np.hypot(unstable.u, linked.tau)))
    assert linked.tau > 0 and stated.residual_chi2 == pytest.approx(stated.residual_dof)
    for name in ("weight", "difference", "expanded"):
        np.testing.assert_allclose(linked.unilateral[name], stated.unilateral[name])
    assert "an artefact may have jumped" in " ".join(jc.link(unstable).to_dict()["findings"])


def test_with_labels_of_their_own_results_or_laboratories_can_be_excluded():
    labelled = NOISY.assign(label=[f"r{i}" for i in range(12)])
    linked = jc.link(labelled, exclude=["A", "r3"])
    assert list(np.flatnonzero(~linked.data.included)) == [1, 3, 9]
    wanted = jc.link(NOISY.drop([1, 3, 9]))
    np.testing.assert_allclose(linked.artefacts["uncertainty"], wanted.artefacts["uncertainty"])


def test_replicates_are_averaged_within_each_visit():
    rows = pd.concat([NOISY.assign(value=NOISY.value + side * NOISY.u) for side in (-1, 1)])
    linked = jc.link(rows.drop(columns="u").reset_index(drop=True))
    np.testing.assert_allclose(linked.unilateral["expanded"], jc.link(NOISY).unilateral["expanded"])


DAYS = [datetime.date(2023, 1, 9) + datetime.timedelta(days=62 * t) for t in LOOPS.time]


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%Y", "%B %d, %Y"),
        *("%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p", None),
    ],
)
def test_dates_in_any_one_form(form):
    dates = [day.strftime(form) for day in DAYS] if form else pd.to_datetime(DAYS)
    linked = jc.link(LOOPS.drop(columns="time").assign(date=dates), reference_date="2023-01-09")
    np.testing.assert_allclose(linked.artefacts["drift"], np.array([0.7, -0.2]) * 365.25 / 62)
    assert list(linked.results["date"]) == list(map(str, DAYS))


def test_a_workbooks_dates(tmp_path):
    LOOPS.drop(columns="time").assign(date=DAYS).to_excel(tmp_path / "in.xlsx", index=False)
    assert list(jc.link(tmp_path / "in.xlsx").results["date"]) == list(map(str, DAYS))


TWO_WAYS = [f"0{1 + i % 6}/07/2023" for i in range(12)]


def test_a_format_settles_the_dates():
    by_day, by_month = (
        jc.link(NOISY.assign(time=TWO_WAYS), date_format=form).results["date"][1]
        for form in ("%d/%m/%Y", "%m/%d/%Y")
    )
    assert (by_day, by_month) == ("2023-07-02", "2023-02-07")


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (
            LOOPS.assign(time=TWO_WAYS),
            {},
            "'01/07/2023' could be read two ways, as 01 July 2023 or",
        ),
        (LOOPS.assign(time=[f"{21 + i % 3}-11-{13 + i}" for i in range(12)]), {}, "two ways"),
        (LOOPS.assign(time=202301 + np.arange(12)), {}, "two ways, as a number or on the calendar"),
        (LOOPS.assign(time=["13/01/2023"] * 11 + ["01/13/2023"]), {}, r"row 12 .* is not a date"),
        (LOOPS.assign(time=[*DAYS[:11], None]), {}, r"row 12 \(P\) has no date"),
        (LOOPS.assign(lab=list("PABPCPQDEGFQ")), {}, "no laboratory in common.*'one'.*'two'"),
        (LOOPS, {"exclude": ["P", "A"]}, "no laboratory in common"),
        (LOOPS[:11], {}, "the drift of 'two' needs a repeated measurement"),
        (LOOPS.drop(columns="time"), {"drift": True}, "a drift needs dates"),
        (LOOPS, {"drift": "three"}, "unknown artefact"),
        (LOOPS.assign(lab=[*LOOPS.lab[:11], ""]), {}, "row 12 has no laboratory"),
        (LOOPS.assign(lab=[*LOOPS.lab[:11], "p."]), {}, "'P' and 'p.' differ only in case"),
        (LOOPS.rename(columns={"artefact": "gauge"}), {}, "'gauge' may give the artefact"),
        (LOOPS.drop(columns="time").assign(on=DAYS), {}, "'on' may give the date"),
        (LOOPS.assign(loop=[1, 2] * 6), {}, "occurs in several loops"),
        (LOOPS.assign(date=DAYS), {}, "could each be the date"),
        (LOOPS.assign(analyte=["Pb", "Cd"] * 6), {}, "several measurands"),
        (LOOPS.drop(columns="u"), {}, "no uncertainty is given"),
        (LOOPS, {"weights": {"P": 1}}, "no number for 'A'"),
        (LOOPS, {"link_only": "Z"}, "unknown included laboratory"),
        (LOOPS, {"reference_date": "2023-01-01"}, "must be a number"),
        (LOOPS, {"skip_mising": True}, "did you mean 'skip_missing'"),
    ],
)
def test_bad_input_gets_its_cause(table, options, message):
    with pytest.raises(ValueError, match=message):
        jc.link(table, **options)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    NOISY[:11].rename(columns={"artefact": "gauge"}).to_csv("in.csv", index=False)
    command = ["link", "in.csv", "--artefact-column", "gauge"]
    assert main(command) == 2 and "--no-drift" in capsys.readouterr().err
    outputs = ["-o", "out.csv", "--plot", "out.png", "--report", "out.html", "--json"]
    assert main([*command, "--drift", "one", *outputs]) == 0
    printed, wanted = json.loads(capsys.readouterr().out), jc.link(NOISY[:11], drift="one")
    assert [row["drift"] for row in printed["artefacts"]] == [wanted.artefacts["drift"][0], None]
    np.testing.assert_allclose(pd.read_csv("out.csv").expanded, wanted.unilateral["expanded"])
    page = (tmp_path / "out.html").read_text("utf-8")
    assert wanted.artefacts["concise"][1] in page and page.count("<img") == 3


@needs_outside
def test_metafors_artefacts_and_laboratories():
    linked = jc.link(OUTSIDE / "metadat_senn.csv", weights="equal")
    wanted = pd.read_csv(OUTSIDE / "metafor_answers.csv").query("case == 'twoway_fixed'")
    wanted = wanted.set_index("term")[["value", "u"]]
    lines, table = linked.artefacts, pd.DataFrame(linked.unilateral).set_index("label")
    np.testing.assert_allclose(np.transpose([lines["value"], lines["uncertainty"]]), wanted[:26])
    np.testing.assert_allclose(
        table.loc[wanted.index[26:35], ["difference", "uncertainty"]], wanted[26:35]
    )


def test_dark_per_without_a_rule_is_noted():
    assert "dark_per has no effect" in str(jc.link(NOISY, dark_per="result"))
    assert "dark_per has no effect" not in str(jc.link(NOISY))
