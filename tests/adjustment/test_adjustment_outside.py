"""Adjustments against published answers, whose data files are other people's."""

import runpy
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from support import OUTSIDE, ROOT, assert_printed, needs_outside

import jaxconsensus as jc

pytestmark = needs_outside


def frame(name, **options):
    return pd.read_csv(OUTSIDE / f"{name}.csv", **options)


def indicators(column):
    return pd.get_dummies(column, dtype=float)


def assert_metafor(case, values, uncertainties, tau, chi2):
    wanted = frame("metafor_answers").query("case == @case")
    (tau2, q), wanted = wanted.value.iloc[-2:], wanted.iloc[:-2]
    count = len(wanted)
    # metafor stops its own searches at about 1e-5 in tau**2.
    np.testing.assert_allclose((values[:count] - wanted.value) / wanted.u, 0, atol=1e-4)
    np.testing.assert_allclose(uncertainties[:count], wanted.u, rtol=1e-4)
    assert tau**2 == pytest.approx(tau2, rel=2e-4) and chi2 == pytest.approx(q, rel=1e-9)


def assert_adjusts_as_metafor(case, rows, design, dark=None, correlation=None, **options):
    data = jc.Measurements(rows.y, rows.v**0.5, correlation=correlation)
    fit = jc.adjust(data, design, dark, **options)
    assert_metafor(case, fit.values, fit.uncertainties, fit.tau, fit.chi2)


@pytest.mark.parametrize(
    ("r", "printed"),
    [
        (0, "10.80 0.95 11.75 2.12"),
        (0.995, "10.64 0.91 11.14 0.94"),
        (-0.995, "11.44 0.91 15.98 0.94"),
    ],
)
def test_valassi(r, printed):
    rows = frame("valassi_branching")
    data = jc.read(rows, ignore_columns="measurand").with_correlation({("eB", "tauB"): r})
    fit = jc.adjust(data if r else rows, indicators(rows.measurand))
    assert_printed(np.transpose([fit.values, fit.uncertainties]), printed)


def test_the_cipms_clocks():
    fit = runpy.run_path(ROOT / "experiments" / "cipm_clocks.py")["adjust_clocks"](OUTSIDE)
    assert_printed([fit.chi2, fit.dof], "104.146 91")
    exact = dict(zip(fit.names, fit.exact_values, strict=True))
    for name, _, recommended, full in frame("cctf2021_answers", dtype=str).to_numpy():
        rounded = exact[name].quantize(Decimal(recommended))
        assert (rounded == Decimal(recommended)) == (name != "40Ca"), name
        assert abs(exact[name] - Decimal(full)) < 1e-3 * fit.uncertainties[fit.names.index(name)]
    for above, below, ratio, u in frame("cctf2021_ratios", dtype=str).to_numpy():
        assert (exact[above] / exact[below]).quantize(Decimal(ratio)) == Decimal(ratio)
        slopes = ((np.array(fit.names) == above) * 1 - (np.array(fit.names) == below)) / fit.values
        assert_printed(2 * float(ratio) * np.sqrt(slopes @ fit.covariance @ slopes), u)


def test_nists_design_against_drift():
    rows = frame("nist_drift_design")
    data = jc.Measurements(np.arange(8.0), np.ones(8))
    fit = jc.adjust(data, rows.iloc[:, :5], restraints=([1, 1, 0, 0, 0], 0))
    np.testing.assert_allclose(168 * fit.gain.T, rows.iloc[:, 5:], atol=1e-11)
    assert_printed(fit.uncertainties[:4], "0.3227 0.3227 0.5204 0.5204")


def test_isos_line():
    rows = frame("iso28037_line")
    fit = jc.adjust(jc.Measurements(rows.y, rows.u), {"a": np.ones(6), "b": rows.x})
    got = *fit.values, *fit.uncertainties, fit.covariance[0, 1], fit.chi2
    assert_printed(got, "0.8852 2.0570 0.5297 0.1779 -0.08228 4.131")


@pytest.mark.parametrize(
    ("case", "dark"),
    {
        "FE": None,
        "DL": "dersimonian_laird",
        "PM": "mandel_paule",
        "ML": "maximum_likelihood",
        "REML": "reml",
    }.items(),
)
def test_metafors_trends(case, dark):
    rows = frame("metadat_bcg")
    assert_adjusts_as_metafor(f"trend_{case}", rows, {"a": [1] * 13, "b": rows.year - 1965}, dark)


def test_metafors_repeated_measurements():
    rows = frame("metadat_ishak")
    shared = {"dark": "reml", "laboratories": rows.lab}
    assert_adjusts_as_metafor("twoway_random", rows, indicators(rows.time), **shared)
    lab, time = rows.lab.to_numpy(), rows.time.to_numpy()
    r = np.equal.outer(lab, lab) * 0.97 ** np.abs(np.subtract.outer(time, time))
    line = {"a": np.ones(len(rows)), "b": time}
    assert_adjusts_as_metafor("drift_random", rows, line, correlation=r, **shared)
    design = indicators(rows.lab).assign(time=time)
    assert_adjusts_as_metafor("drift_fixed", rows, design, correlation=r)


def test_metafors_artefacts_and_laboratories():
    rows = frame("metadat_senn")
    design = indicators(rows.artefact).join(indicators(rows.lab))
    restraints = [0] * 26 + [1] * 10, 0
    assert_adjusts_as_metafor("twoway_fixed", rows, design, restraints=restraints)


def test_metafors_two_loops():
    rows = frame("metadat_two_loops")
    lab, u = rows.lab.to_numpy(), rows.v.to_numpy() ** 0.5
    r = np.equal.outer(lab, lab) * rows.cov_with_other_loop.to_numpy() / np.outer(u, u)
    np.fill_diagonal(r, 1)
    assert_adjusts_as_metafor("two_loops", rows, indicators(rows.loop), correlation=r)
