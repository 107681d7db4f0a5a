"""Programs written for a release keep working, get the same answers, and open what they stored."""

import json
import pickle
import re

import pytest
import release
from support import cases

import jaxconsensus as jc

NEW_NOTE = "From only "
COMMITS = sorted(path.stem for path in release.FOLDER.glob("*.json"))
pytestmark = pytest.mark.parametrize("commit", COMMITS)


def recorded(commit, part):
    return json.loads((release.FOLDER / f"{commit}.json").read_text("utf-8"))[part]


def assert_keeps(now, then, *, unit=None, where="it"):
    """`now` has all that `then` had. Numbers agree to 1e-6 `unit`, or go unchecked without one."""
    if isinstance(then, dict):
        assert [key for key in now if key in then] == list(then), f"the keys of {where}"
        for key in then:
            assert_keeps(now[key], then[key], unit=unit, where=f"{where}[{key!r}]")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_keeps(*pair, unit=unit, where=f"{where}[{index}]")
    elif unit is None:
        assert type(now) is type(then), where
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-9, abs=1e-6 * unit), where
    else:
        assert now == then, where


def without_new_note(item):
    """All of a release's words stay. The note on an interval from few results is added to them."""
    if isinstance(item, dict):
        return {key: without_new_note(value) for key, value in item.items()}
    if isinstance(item, list):
        return [without_new_note(entry) for entry in item if not str(entry).startswith(NEW_NOTE)]
    return re.sub(rf"\nNote[^:]*: {NEW_NOTE}.*(\n  .*)*", "", item) if type(item) is str else item


def assert_same_fit(now, then):
    """Rounding sends a sampler's chains elsewhere, so its answer agrees within its own error."""
    if "monte_carlo_error" in then:
        assert_keeps(now, then)
        errors = then["monte_carlo_errors"] | {"value": then["monte_carlo_error"]}
        for name in ("value", "uncertainty", "tau"):
            assert now[name] == pytest.approx(then[name], abs=4 * 2**0.5 * errors[name]), name
        return
    lengths = {name: then[name] for name in ("value", "uncertainty", "interval", "tau")}
    assert_keeps(now, lengths, unit=then["uncertainty"] or then["interval"][1] - then["value"])
    assert_keeps(now, then, unit=1)


def test_public_names(commit):
    now = release.names()
    for group, names in recorded(commit, "names").items():
        assert [name for name in now[group] if name in names] == names


def test_arguments_keep_their_names_order_and_defaults(commit):
    now = release.signatures()
    for path, parameters in recorded(commit, "signatures").items():
        positional = [p for p in parameters if p[1].startswith("POSITIONAL")]
        assert now[path][: len(positional)] == positional, path
        assert [p for p in now[path] if p in parameters] == parameters, path
        assert all(p[2] != "required" for p in now[path] if p not in parameters), path


def test_flags(commit):
    now = release.flags()
    for command, flags in recorded(commit, "flags").items():
        assert flags.items() <= now[command].items(), command


def assert_same_object(item, then):
    now = without_new_note(json.loads(json.dumps(release.described(item))))
    assert set(then.pop("attributes")) <= set(now["attributes"])
    assert_keeps(now, then, unit=1)


@pytest.mark.xdist_group("mixture")
@pytest.mark.parametrize("name", release.OBJECTS)
def test_attributes_keys_and_columns(commit, name):
    assert_same_object(release.OBJECTS[name](), recorded(commit, "objects")[name])


def test_pickled_objects_open(commit):
    stored = pickle.loads((release.FOLDER / f"{commit}.pickle").read_bytes())
    for name, then in recorded(commit, "objects").items():
        assert_same_object(stored[name], then)


@pytest.mark.parametrize("method", cases(jc.METHODS))
def test_answers_on_the_shipped_tables(commit, method):
    for key, then in recorded(commit, "answers").items():
        if key.split()[0] == method:
            now = without_new_note(release.answer(key.split()[1], method))
            assert [name for name in now["details"] if name in then["details"]] == then["details"]
            assert_same_fit(now["json"], then["json"])
            assert "draws" in then["details"] or now["text"] == then["text"]


@pytest.mark.parametrize("method", cases(jc.METHODS, slow=set(jc.METHODS) - {"birge", "reml"}))
def test_answers_and_refusals_with_correlations(commit, method):
    then = recorded(commit, "correlated").get(method)
    if isinstance(then, str):
        assert release.correlated_answer(method) == then
    elif then:
        assert_same_fit(release.correlated_answer(method), then)
