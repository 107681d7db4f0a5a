"""Effects from two arms, or from r and n. `cases/escalc.R` wrote metafor's answers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxconsensus as jc

METAFOR = pd.read_csv(Path(__file__).parent / "cases" / "escalc.csv")
METAFOR = METAFOR.assign(b=METAFOR.n1 - METAFOR.a, d=METAFOR.n2 - METAFOR.c)
METAFOR = METAFOR.assign(e1=METAFOR.s1 / METAFOR.n1**0.5, e2=METAFOR.s2 / METAFOR.n2**0.5)
MEANS, COUNTS = "m1 s1 n1 m2 s2 n2", "a n1 c n2"


def trials(columns, headings):
    return METAFOR[columns.split()].set_axis(headings.split(","), axis=1)


def assert_as_metafor(data, measure):
    np.testing.assert_allclose(data.deviations, METAFOR[f"{measure}_y"], rtol=1e-10, atol=1e-13)
    np.testing.assert_allclose(data.uncertainties**2, METAFOR[f"{measure}_v"], rtol=1e-10)


@pytest.mark.parametrize(
    ("measures", "columns", "headings"),
    [
        ("MD SMD", MEANS, "m1i,sd1i,n1i,m2i,sd2i,n2i"),
        ("MD SMD", MEANS, "mean.e,sd.e,n.e,mean.c,sd.c,n.c"),
        ("MD SMD", MEANS, "Mean (drug),SD (drug),N (drug),Mean (placebo),SD (placebo),N (placebo)"),
        ("MD SMD", MEANS, "meanT,sdT,nT,meanC,sdC,nC"),
        ("MD SMD", "m2 s2 n2 m1 s1 n1", "ctrl_mean,ctrl_sd,ctrl_n,yoga_mean,yoga_sd,yoga_n"),
        ("MD SMD", "m2 s2 n2 m1 s1 n1", "mean0,sd0,n0,mean1,sd1,n1"),
        ("MD SMD", "m1 e1 n1 m2 e2 n2", "mean_t,se_t,n_t,mean_c,se_c,n_c"),
        ("OR RR", COUNTS, "ai,n1i,ci,n2i"),
        ("OR RR", COUNTS, "event.e,n.e,event.c,n.c"),
        ("OR RR", COUNTS, "Experimental Events,Experimental Total,Control Events,Control Total"),
        ("OR RR", COUNTS, "r1,n1,r2,n2"),
        ("OR RR", COUNTS, "Ee,Ne,Ec,Nc"),
        ("OR RR", COUNTS, "infected_vaccine,n_vaccine,infected_placebo,n_placebo"),
        ("OR RR", "a b c d", "a,b,c,d"),
        ("MD SMD", MEANS, "Me,Se,Ne,Mc,Sc,Nc"),
        ("OR RR", "a b c d", "tpos,tneg,cpos,cneg"),
        ("OR RR", "a b c d", "ai,bi,ci,di"),
        ("ZCOR", "r n1", "ri,ni"),
        ("ZCOR", "n1 r", "Sample size,Correlation"),
    ],
)
def test_effects_agree_with_metafor(choices_of, measures, columns, headings):
    question, found = choices_of(trials(columns, headings))
    assert question.choices == [{"measure": measure} for measure in measures.split()]
    for measure, data in zip(measures.split(), found, strict=True):
        assert_as_metafor(data, measure)
        assert data.ratio == (measure in ("OR", "RR")) and data.fisher == (measure == "ZCOR")


def test_counts_of_zero_are_named():
    data = jc.read(trials(COUNTS, "ai,n1i,ci,n2i"), measure="OR", ratio=False)
    (note,) = (note for note in data.notes if note.code == "zero_counts")
    assert "2, 3, 4, 5, 6, 7" in note and np.allclose(data.values, METAFOR.OR_y)


def test_arms_that_the_headings_do_not_order_are_asked_about(choices_of, saved):
    rows = trials(MEANS, "a,b,c,d,e,f").to_csv(index=False, header=False)
    question, (first, second) = choices_of(
        saved(f"Mean,SD,Total,Mean,SD,Total|{rows}"), measure="MD"
    )
    assert "which arm is the control" in str(question)
    assert_as_metafor(first, "MD")
    np.testing.assert_array_equal(first.values, -second.values)


def test_arms_under_any_headings():
    roles = ["treated_events", "treated_count", "control_events", "control_count"]
    table = trials(COUNTS, "yksi,kaksi,kolme,nelja")
    assert_as_metafor(
        jc.read(table, measure="RR", columns=dict(zip(roles, table, strict=True))), "RR"
    )
    with pytest.raises(jc.Question, match="treated one is not found.*treated_events"):
        jc.read(table, measure="RR")


def test_a_table_with_arms_and_effects_gives_its_effects():
    table = trials(f"{MEANS} SMD_y SMD_v", "m1i,sd1i,n1i,m2i,sd2i,n2i,yi,vi")
    assert_as_metafor(jc.read(table), "SMD")
    assert_as_metafor(jc.read(table, measure="MD"), "MD")


@pytest.mark.parametrize(
    ("text", "measure", "cause"),
    [
        ("ai,n1i,ci,n2i|12,10,3,10|1,9,2,9", "OR", "more events than"),
        ("ai,n1i,ci,n2i|0.4,10,3,10|1,9,2,9", "RR", "a whole number"),
        ("ai,n1i,ci,n2i|,10,3,10|1,9,2,9", "RR", "is missing"),
        ("r,n|1.2,30|0.1,40", "ZCOR", "between -1 and 1"),
        ("r,n|0.2,3|0.1,40", "ZCOR", "over 3"),
        ("r,n|0.2,30", "COR", "did you mean 'ZCOR'"),
    ],
)
def test_what_gives_no_effect(read_lines, text, measure, cause):
    with pytest.raises(ValueError, match=cause):
        read_lines(text, measure=measure)


def test_correlations_are_shown_as_r_and_pooled_as_z():
    data = jc.read(trials("r n1", "r,n"), measure="ZCOR")
    as_z = jc.fit(jc.Measurements(np.arctanh(METAFOR.r), 1 / np.sqrt(METAFOR.n1 - 3)))
    result = jc.fit(data)
    np.testing.assert_allclose(
        [result.value, *result.interval], np.tanh([as_z.value, *as_z.interval])
    )
    np.testing.assert_allclose(result.prediction_interval, np.tanh(as_z.prediction_interval))
    assert result.uncertainty == pytest.approx(as_z.uncertainty) and "Fisher z" in str(result)
    assert jc.plots.results(result).get_xlabel() == "correlation"
