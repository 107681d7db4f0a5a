"""The last check on any numbers: results that are wildly inconsistent may not be one measurand.

Honest results disagree too, so the limits are far beyond those of a test of consistency.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxconsensus._measurements.names import listing
from jaxconsensus._measurements.scale import Scale
from jaxconsensus._messages.notes import Note

CODE = "not_one_measurand"
WILD, _WILD_OUTLIER = 20.0, 50.0  # Birge ratios
_SUSPECT, _MENDED = 3.0, 1.5  # Birge ratios before and after a slip is mended
_LEAST_GAIN = 40.0  # in chi2, from mending a slip
_FAR = 3.0  # uncertainties
_POWERS = {1e3: "1,000", 1e6: "1e6", 1e9: "1e9", 1e12: "1e12"}
_TURNS = {360.0: "360 degrees", 2 * math.pi: "2 pi"}


class _Mend(NamedTuple):
    """All the results after one change, and the words for it, with a gap for the labels.

    The change `is_a_step` if it adds to the values, and does not multiply them.
    """

    x: np.ndarray
    u: np.ndarray
    words: str
    is_a_step: bool = False


def birge_ratio(x: np.ndarray, u: np.ndarray) -> float:
    """Of independent results. It is 0 for fewer than two."""
    if len(x) < 2:
        return 0.0
    with np.errstate(all="ignore"):
        weights, shifted = (np.min(u) / u) ** 2, x - x[np.argmin(u)]
        residuals = (shifted - np.average(shifted, weights=weights)) / u
        return float(np.hypot.reduce(residuals)) / math.sqrt(len(x) - 1)


def doubt_of_one_measurand(
    deviations: np.ndarray, u: np.ndarray, labels: np.ndarray, scale: Scale
) -> Note | None:
    """A serious note, or None."""
    if not (found := birge_ratio(deviations, u)) > _SUSPECT:
        return None
    x = deviations + float(scale.offset)
    with np.errstate(all="ignore"):
        mends = _of_ratios(x, u) if scale.ratio else _of_values(x, u)
        remedy = None if scale.offset else _best_mend(x, u, labels, mends)
    if remedy is None and not _is_wild(deviations, u):
        return None
    advice = remedy or "Check their units, and that they all measure the same quantity."
    times = f"{found:.2g}" if found < 10 or found >= 1e6 else f"{found:,.0f}"
    text = (
        f"These results may not be for one measurand: they scatter {times} times as much as their "
        f"uncertainties imply. {advice}"
    )
    return Note(text, CODE, serious=True)


def _is_wild(x: np.ndarray, u: np.ndarray) -> bool:
    """One result that disagrees with all the rest is an outlier, and must lie further off."""
    if not WILD < (found := birge_ratio(x, u)) < _WILD_OUTLIER or len(x) < 3:
        return found > WILD
    weights = (np.min(u) / u) ** 2
    others = np.maximum(1 - weights / np.sum(weights), 1e-12)
    residuals = np.abs(x - np.average(x, weights=weights)) / u / np.sqrt(others)
    rest = np.arange(len(x)) != np.argmax(residuals)
    return birge_ratio(x[rest], u[rest]) > WILD / 2


def _of_values(x: np.ndarray, u: np.ndarray) -> Iterator[_Mend]:
    for turn, name in _TURNS.items():
        if np.max(np.abs(x)) <= 1.1 * turn and np.median(u) < turn / 30:
            for step in (turn, -turn):
                yield _Mend(x + step, u, f"a full turn of {name} in {{}} were allowed for", True)
    yield _Mend(-x, u, "the sign of {} were changed")
    for power, name in _POWERS.items():
        for factor, verb in ((power, "multiplied"), (1 / power, "divided")):
            yield _Mend(x * factor, u * factor, f"{{}} were {verb} by {name}, as for another unit")
            yield _Mend(x * factor, u, f"the value alone of {{}} were {verb} by {name}")


def _of_ratios(x: np.ndarray, u: np.ndarray) -> Iterator[_Mend]:
    yield _Mend(-x, u, "{} were inverted")
    for power, name in _POWERS.items():
        for step, verb in ((math.log(power), "multiplied"), (-math.log(power), "divided")):
            yield _Mend(x + step, u, f"{{}} were {verb} by {name}", True)


def _best_mend(
    x: np.ndarray, u: np.ndarray, labels: np.ndarray, mends: Iterator[_Mend]
) -> str | None:
    """The change that makes the results agree best, if it makes them agree.

    It applies to those that lie far from the middle result, and that it brings near to it.
    """
    n, before = len(x), birge_ratio(x, u)
    middle = np.argsort(x)[(n - 1) // 2]
    distance = np.abs(x - x[middle]) / np.hypot(u, u[middle])
    best, words = math.inf, None
    for mend in mends:
        after = np.abs(mend.x - x[middle]) / np.hypot(mend.u, u[middle])
        moved = (distance > _FAR) & (after < distance / 2)
        if not 0 < np.sum(moved) <= n / 2:
            continue
        mended_x, mended_u = np.where(moved, mend.x, x), np.where(moved, mend.u, u)
        is_telling = np.all((np.abs(mend.x - x) > 2 * _FAR * np.minimum(mended_u, u))[moved])
        if not mend.is_a_step:  # Among results near 0, any that is made small agrees with the rest.
            shares = np.min(u[~moved]) / u[~moved]
            rest = np.sum(shares * x[~moved] / u[~moved]) / np.hypot.reduce(shares)
            is_telling &= abs(rest) > _FAR and np.all((np.abs(mended_x) > _FAR * mended_u)[moved])
        ratio = birge_ratio(mended_x, mended_u)
        allowed = _MENDED + 1 / (n - 1)  # Few results scatter more by chance.
        gain = (n - 1) * (before - ratio) * (before + ratio)
        # Of two changes that work, the first is named, unless it leaves the u less alike.
        score = ratio + abs(np.log10(np.median(mended_u[moved]) / np.median(u[~moved])))
        if is_telling and ratio < allowed and gain > _LEAST_GAIN and score < best - 1:
            names = listing((repr(labels[i]) for i in np.flatnonzero(moved)), most=6)
            best, words = score, f"They would agree if {mend.words.format(names)}."
    return words
