"""Whatever form the results take, and whatever is added: the clean answer, or its cause named."""

import random

import mixtures
import numpy as np

import jaxconsensus as jc


def outcome(path, seed, harmful):
    """The error, or None once the answer is found to be the clean one."""
    rng = random.Random(seed)
    sheet = mixtures.results(rng)
    (mixtures.standard if harmful else rng.choice(mixtures.FORMS))(rng, sheet)
    sheet.values = list(sheet.columns.values())[1]
    cause = rng.choice(mixtures.HARMS)(rng, sheet) if harmful else None
    clean = sheet.x, sheet.u
    sheet.x, sheet.u = (np.resize(numbers, len(sheet.labels)) for numbers in clean)
    for _ in range(rng.randint(0, 4)):
        mixtures.harmless(rng, sheet)
    path.write_text(text := sheet.text(rng), "utf-8")
    try:
        data = jc.read(path, **sheet.options)
    except ValueError as error:
        assert "--" in str(error) and (cause or "") in str(error), f"{error}\n{text}"
        return error
    found = data.values[data.included], data.uncertainties[data.included]
    np.testing.assert_allclose(found, clean, rtol=1e-4, err_msg=text)
    return None


def test_harmless_additions_are_read(tmp_path):
    errors = [outcome(tmp_path / "in.csv", seed, harmful=False) for seed in range(500)]
    assert errors.count(None) >= 0.95 * len(errors)


def test_harmful_additions_give_the_clean_answer_or_name_their_cause(tmp_path):
    errors = [outcome(tmp_path / "in.csv", seed, harmful=True) for seed in range(500)]
    assert errors.count(None) < len(errors) / 4
