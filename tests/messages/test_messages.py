"""Notes have codes, remedies name arguments, and wild results are doubted whatever their source."""

import ast
import pickle
import re
import warnings

import numpy as np
import pytest
from support import ROOT, G

import jaxconsensus as jc

X, U = np.array([10.1, 10.4, 9.9, 10.2, 10.3]), np.array([0.2, 0.3, 0.2, 0.25, 0.3])
WILD = jc.Measurements([10.1, 10.4, 0.51, 0.48], [0.2, 0.3, 0.02, 0.02], list("ABCD"))
DOUBT = "These results may not be for one measurand"


def doubt_of(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = jc.fit(jc.Measurements(*arguments, **options), "weighted_mean")
    serious = [note for note in result.notes if note.serious]
    assert [own.message.args[0] for own in caught] == serious == list(result.warnings)
    assert all(own.filename == __file__ for own in caught)
    return serious[0] if serious else None


def with_third(x, u=U[2]):
    return np.r_[X[:2], x, X[3:]], np.r_[U[:2], u, U[3:]], list("ABCDE")


@pytest.mark.parametrize("unit", [1, 1e-30, 1e12])
@pytest.mark.parametrize(
    ("results", "slip"),
    [
        (with_third(-9.9), "the sign of 'C' were changed"),
        (with_third(9900, 200), "'C' were divided by 1,000"),
        (with_third(9.9e-6, 0.2e-6), "'C' were multiplied by 1e6"),
        (with_third(9900), "the value alone of 'C' were divided by 1,000"),
        (with_third(250), "Check their units"),
    ],
)
def test_one_change_that_restores_consistency_is_named(results, slip, unit):
    x, u, labels = results
    note = doubt_of(x * unit, u * unit, labels)
    assert note.code == "not_one_measurand" and note.startswith(DOUBT) and slip in note


def test_turns_and_inverted_ratios():
    assert "360 degrees in '#3'" in doubt_of([0.2, 0.5, 359.9, 0.1], [0.3] * 4)
    assert "2 pi in '#1'" in doubt_of([-3.13, 3.14, 3.12], [0.02] * 3)
    assert "'#2' were inverted" in doubt_of([0.5, 2.1, 0.45, 0.52], [0.1] * 4, ratio=True)


def test_honest_discrepancies_are_not_doubted():
    for name in jc.datasets.names():
        assert not any(note.serious for note in jc.fit(jc.datasets.load(name), "birge").notes)
    assert doubt_of(*with_third(14.0)) is None
    assert doubt_of([0.1, -0.05, 3.0, 0.02], [0.2] * 4) is None


def test_the_doubt_comes_first_and_is_warned_of_once():
    for analyse in (jc.fit, jc.consistency, jc.recommend, jc.scores, jc.leave_one_out):
        with pytest.warns(UserWarning, match=DOUBT) as caught:
            answer = analyse(WILD)
        assert len(caught) == 1 and answer.notes[0].serious and DOUBT in answer.notes[0]
    with pytest.warns(UserWarning, match=DOUBT) as caught:
        table = jc.compare(WILD, ["weighted_mean", "birge"]).table()
    assert len(caught) == 1 and DOUBT in table.notes[0]


@pytest.mark.filterwarnings("error")
def test_the_doubt_goes_with_its_cause():
    with pytest.warns(UserWarning, match=DOUBT):
        data = jc.read({"lab": WILD.labels, "x": WILD.values, "u": WILD.uncertainties})
    assert not any(note.serious for note in jc.fit(data.excluding("C", "D")).notes)
    assert not any(note.serious for note in jc.adjust(data, [[1, 0]] * 2 + [[0, 1]] * 2).notes)


def test_every_note_is_a_note_and_survives_pickling():
    data = jc.read({"x": X, "u": U, "dof": [9] * 5, "site": list("abcde"), "town": list("vwxyz")})
    comparison = jc.compare(data, ["weighted_mean", "reml"])
    answers = [data, jc.fit(data), jc.consistency(data), jc.recommend(data), comparison.table()]
    answers += [jc.bootstrap(data, "birge", replicates=200), jc.adjust(data, [[1]] * 5)]
    for answer in answers:
        notes = pickle.loads(pickle.dumps(answer.notes))
        assert notes and all(isinstance(note, jc.Note) and note.code != "note" for note in notes)
    assert {"zero_tau", "few_results", "unused_dof"} <= {note.code for note in answers[1].notes}
    assert "unused_dof" not in {note.code for note in answers[-2].notes}


def test_a_users_serious_note_comes_first_and_is_a_warning():
    @jc.declare(notes=lambda *_: ["Plain.", jc.Note("Beware.", "mine", serious=True)])
    def mean(x, u, mask):
        return (x * mask).sum() / mask.sum(), u[0]

    with pytest.warns(UserWarning, match="Beware"):
        assert [note.code for note in jc.fit(G, mean).notes] == ["mine", "method"]


def test_refusals_can_be_told_apart_and_pickled():
    correlated = G.with_correlation({G.labels[:2]: 0.3})
    with pytest.raises(
        jc.NotApplicable, match="^median cannot use.*ignore_correlation=True$"
    ) as refused:
        jc.fit(correlated, "median")
    with pytest.raises(jc.Question) as asked:
        jc.read({"x": X, "U": U})
    for error in refused.value, asked.value:
        assert isinstance(error, ValueError) and str(pickle.loads(pickle.dumps(error))) == str(
            error
        )
    assert "Skipped (median): cannot use" in str(jc.compare(correlated, ["birge", "median"]))


def test_only_the_command_spells_a_flag():
    flag = re.compile(r"(?<![\w-])--[a-z{]")
    for path in (ROOT / "jaxconsensus").rglob("*.py"):
        texts = (
            n.value
            for n in ast.walk(ast.parse(path.read_text("utf-8")))
            if isinstance(n, ast.Constant)
        )
        assert "_cli" in path.parts or not any(
            flag.search(t) for t in texts if isinstance(t, str)
        ), path
