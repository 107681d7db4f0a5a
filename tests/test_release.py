"""Programs written for a release keep working, get the same answers, and open what they stored."""

import json
import lzma
import pickle
import re
import shutil
from decimal import Decimal

import numpy as np
import pytest
import release

import jaxconsensus as jc

NEW_NOTE = "From only "
#: In Python a remedy names its argument alone. An old pickle's notes each keep their own count.
REWORDED = {
    " or --ignore-correlation": "",
    r"\nU95 is k u\(D\),.*(\n[^\S\n]+.*)?": "",
    "Not used for the results": "Not used",
    r"give (--laboratory-correlation \()?laboratory_correlation=( in Python\))?": "give it",
    r"Read \d+ results, (?=taking 'lab' as label, 'analyte')": "Read the results, ",
}
COMMITS = sorted(path.stem for path in release.FOLDER.glob("*.json"))
FIRST = "35bdeff"
each_release = pytest.mark.parametrize("commit", COMMITS)


def recorded(commit, part):
    return json.loads((release.FOLDER / f"{commit}.json").read_text("utf-8")).get(part, {})


def each_entry(part, *, name=lambda key: key, is_slow=lambda commit, entry: False, group=None):
    """A case for each entry that a release recorded, and so none with nothing to compare."""
    found = dict.fromkeys((c, name(key)) for c in COMMITS for key in recorded(c, part))
    marks = {
        case: [pytest.mark.xdist_group(group or case[1]), *[pytest.mark.slow] * is_slow(*case)]
        for case in found
    }
    cases = [pytest.param(*case, marks=marks[case]) for case in found]
    return pytest.mark.parametrize(("commit", "entry"), cases)


def unpickled(commit):
    return pickle.loads(lzma.decompress((release.FOLDER / f"{commit}.pickle.xz").read_bytes()))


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
    elif "exact_values" in where and isinstance(then, str):  # Numbers, held as text
        assert type(now) is str, where
        assert abs(Decimal(now) - Decimal(then)) <= 1e-6 * unit, where
    else:
        assert now == then, where


def without_new_note(item):
    """A release's words stay, but for `REWORDED`. The note on few results is added to them."""
    if isinstance(item, dict):
        return {key: without_new_note(value) for key, value in item.items()}
    if isinstance(item, list):
        return [without_new_note(entry) for entry in item if not str(entry).startswith(NEW_NOTE)]
    if not isinstance(item, str):
        return item
    text = re.sub(rf"\nNote[^:]*: {NEW_NOTE}.*(\n  .*)*", "", item)
    for old, new in REWORDED.items():
        text = re.sub(old.replace(" ", r"\s+"), new, text)
    return text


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


@each_release
def test_public_names(commit):
    now = release.names()
    for group, names in recorded(commit, "names").items():
        assert [name for name in now[group] if name in names] == names


@each_release
def test_arguments_keep_their_names_order_and_defaults(commit):
    now = release.signatures()
    for path, parameters in recorded(commit, "signatures").items():
        required = {p[0]: p for p in parameters if p[2] == "required"}  # These may gain a default.
        now[path] = [[*p[:2], "required"] if p[0] in required else p for p in now[path]]
        positional = [p for p in parameters if p[1].startswith("POSITIONAL")]
        assert now[path][: len(positional)] == positional, path
        assert [p for p in now[path] if p in parameters] == parameters, path
        added = [p for p in now[path] if p not in parameters and p[1] != "VAR_KEYWORD"]
        assert all(p[2] != "required" for p in added), path


@each_release
def test_flags(commit):
    now = release.flags()
    for command, flags in recorded(commit, "flags").items():
        assert flags.items() <= now[command].items(), command


def assert_same_object(item, then):
    now = without_new_note(json.loads(json.dumps(release.described(item))))
    assert set(then.pop("attributes")) <= set(now["attributes"])
    assert_keeps(now, without_new_note(then), unit=1)


@each_entry(
    "objects", group="mixture", is_slow=lambda _, name: name not in recorded(FIRST, "objects")
)
def test_attributes_keys_and_columns(commit, entry):
    now, then = release.OBJECTS[entry](), recorded(commit, "objects")[entry]
    if entry == "sampled_fit":
        assert_same_fit(now.to_dict(), then["json"])
    else:
        assert_same_object(now, then)


@each_release
def test_pickled_objects_open(commit):
    stored = unpickled(commit)
    for name, then in recorded(commit, "objects").items():
        assert_same_object(stored[name], then)


@each_release
def test_pickled_answers_are_saved_and_reported(commit, tmp_path):
    answers = [answer for answer in unpickled(commit).values() if hasattr(answer, "save")]
    assert len(answers) > 15
    for answer in answers:
        for suffix in "xlsx", "tex", "md", "csv", "json":
            answer.save(path := tmp_path / f"answer.{suffix}")
            assert path.stat().st_size > 0
        if not isinstance(answer, jc.Result):  # That would be analysed afresh.
            assert "<h2>Warnings and notes" not in jc.report(answer)


def test_pickled_functions_and_classes_are_todays():
    stored = unpickled("94c10b8")["callables"]
    assert len(stored) > 100 and stored.items() <= release.callables().items()


@each_entry("answers", name=lambda key: key.split()[0])
def test_answers_on_the_shipped_tables(commit, entry):
    answers = without_new_note(recorded(commit, "answers"))
    for table in recorded(commit, "names")["tables"]:
        now, then = without_new_note(release.answer(table, entry)), answers[f"{entry} {table}"]
        assert [name for name in now["details"] if name in then["details"]] == then["details"]
        assert_same_fit(now["json"], then["json"])
        assert "draws" in then["details"] or now["text"] == then["text"]


@each_entry("correlated", is_slow=lambda _, method: method not in ("birge", "reml"))
def test_answers_and_refusals_with_correlations(commit, entry):
    """A refusal may become an answer, but not one that ignores the correlations."""
    now, then = release.correlated_answer(entry), recorded(commit, "correlated")[entry]
    if not isinstance(then, str):
        assert_same_fit(now, then)
    elif isinstance(now, str):
        assert now == without_new_note(then)
    else:
        assert now["value"] != release.answer("planck_2015_bich", entry)["json"]["value"]


@each_entry("models", group="models", is_slow=lambda _, call: "evidence" in call)
def test_likelihoods_and_evidences_keep_their_value_and_shape(commit, entry):
    now, then = release.model_answer(entry), recorded(commit, "models")[entry]
    np.testing.assert_allclose(now, then, rtol=0, atol=1e-9, strict=True)


@pytest.mark.slow
def test_a_folder_of_format_2_resumes_with_a_users_method(tmp_path):
    folder = shutil.copytree(release.FOLDER / "study_format_2_users", tmp_path / "study")
    (folder / "1-0.json").unlink()
    printed = str(release.users_study(folder))
    assert "0.162(34)  0.609(71)  0.9900(58)" in printed  # as 94c10b8 printed
    assert "0.678(56)  1.180(64)  0.927(15)" in printed
