"""Whatever form the results take, and whatever is added: the clean answer, in one round at most."""

import random

import mixtures
import numpy as np
import pytest

import jaxconsensus as jc


def outcome(path, seed, harms):
    """The question, if one was asked. Each of its choices must read, and one must be clean."""
    rng = random.Random(seed)
    sheet = mixtures.results(rng)
    (mixtures.standard if harms else rng.choice(mixtures.FORMS))(rng, sheet)
    sheet.values = list(sheet.columns.values())[1]
    clean = sheet.x, sheet.u
    kinds = rng.sample(mixtures.KINDS_OF_HARM, harms)
    causes = [rng.choice(kind)(rng, sheet) for kind in mixtures.KINDS_OF_HARM if kind in kinds]
    sheet.x, sheet.u = (np.resize(numbers, len(sheet.labels)) for numbers in clean)
    for _ in range(rng.randint(0, 4)):
        mixtures.harmless(rng, sheet)
    path.write_text(text := sheet.text(rng), "utf-8")

    def is_clean(data):
        found = np.array([data.values[data.included], data.uncertainties[data.included]])
        return found.shape == np.shape(clean) and np.allclose(found, clean, rtol=1e-4, atol=0)

    try:
        assert is_clean(jc.read(path, **sheet.options)), f"seed {seed}\n{text}"
    except jc.Question as question:
        report = f"seed {seed}: {question}\n{text}"
        assert not causes or any(own in str(question) for own in (*causes, "flow")), report
        found = [jc.read(path, **choice) for choice in question.choices]
        assert any(map(is_clean, found)), report
        return question
    return None


def test_harmless_additions_are_read(tmp_path):
    questions = [outcome(tmp_path / "in.csv", seed, harms=0) for seed in range(500)]
    assert questions.count(None) >= 0.95 * len(questions)


@pytest.mark.parametrize(
    ("harms", "seeds"),
    [(1, 100), (2, 40), *(pytest.param(n, 2000, marks=pytest.mark.slow) for n in (1, 2))],
)
def test_harmful_additions_are_settled_in_one_round(tmp_path, harms, seeds):
    questions = [outcome(tmp_path / "in.csv", seed, harms) for seed in range(seeds)]
    assert questions.count(None) < len(questions) / 4
