"""The scores of a proficiency test (ISO 13528), against an assigned value X.

z = D / sigma_pt                    z' = D / sqrt(sigma_pt**2 + u_X**2)
zeta = D / sqrt(u**2 + u_X**2)      En = D / sqrt(U**2 + U_X**2),    where D = x - X
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxconsensus._fitting.calls import SWITCHES, MethodName
from jaxconsensus._fitting.fit import fit
from jaxconsensus._fitting.result import Result, wording
from jaxconsensus._measurements.measurements import Measurements
from jaxconsensus._measurements.numbers import parse
from jaxconsensus._messages.notes import as_notes, remark
from jaxconsensus._messages.remedies import argument
from jaxconsensus._output.notation import notation
from jaxconsensus._output.table import Table, jsonable
from jaxconsensus._reading.read import as_measurements

#: Each score's symbol.
SYMBOLS = {"z": "z", "z_prime": "z'", "zeta": "zeta", "En": "En"}
WARNING, ACTION = 2, 3
_NEGLIGIBLE = 0.3  # u_X, as a share of sigma_pt
_USUAL_K = 2.0


class Criteria(NamedTuple):
    """The arguments of `scores` that say what to score against."""

    assigned: Any = None
    assigned_uncertainty: float | None = None
    assigned_k: float | None = None
    sigma_pt: float | str | None = None


class Scores(Table):
    """A `Table` with a row for each `label`.

    Its columns are the `difference` from the assigned value, the scores `z`, `z_prime`, `zeta` and
    `En`, and a verdict on each, as in `z_verdict`: "pass", "warning" or "action". A score that
    lacks an input is NaN, and its verdict is None.

    Attributes:
        assigned: The assigned value.
        assigned_uncertainty: Its standard uncertainty, or NaN.
        sigma_pt: The standard deviation for proficiency assessment.
        preferred: "z", or "z_prime" if the assigned value's uncertainty is above 0.3 sigma_pt.
        result: The fit that gave the assigned value, or None.
    """

    assigned: float
    assigned_uncertainty: float
    sigma_pt: float
    preferred: str
    result: Result | None

    def to_dict(self) -> dict[str, Any]:
        """The rows, the notes and what they were scored against, ready for JSON."""
        names = ("assigned", "assigned_uncertainty", "sigma_pt", "preferred")
        return super().to_dict() | jsonable({name: getattr(self, name) for name in names})


def scores(
    data: Any,
    method: MethodName | None = None,
    *,
    assigned: Any = None,
    assigned_uncertainty: float | None = None,
    assigned_k: float | None = None,
    sigma_pt: float | str | None = None,
    **options: Any,
) -> Scores:
    """Score every result, excluded or not, against the consensus or a given value.

    z, z' and zeta pass up to 2, and call for action from 3. En passes below 1, and uses each
    result's own coverage factor, or else 2.

    Args:
        data: As for `fit`. Without uncertainties there is no zeta or En.
        method: The method whose consensus is the assigned value. By default "algorithm_a".
        assigned: An assigned value, in place of a consensus. Text keeps all its digits.
        assigned_uncertainty: Its standard uncertainty. Without one there is only z.
        assigned_k: The coverage factor that expands it for En. By default 2.
        sigma_pt: The standard deviation for proficiency assessment, or text such as "15 %" for that
            share of the assigned value. By default the results' own, by Algorithm A.
        **options: The method's options.

    Example:
        >>> import jaxconsensus as jc
        >>> list(jc.scores([10.2, 9.5, 11.6], assigned=10, sigma_pt=0.5)["z_verdict"])
        ['pass', 'pass', 'action']
    """
    data, result = as_measurements(data), None
    if assigned is None:
        result = fit(data, method or "algorithm_a", **options)
    elif method is not None or options.keys() - SWITCHES:
        raise ValueError("give an assigned value, or a method and its options, not both")
    criteria = Criteria(assigned, assigned_uncertainty, assigned_k, sigma_pt)
    table = scores_of(data, result, criteria)
    remarks = wording(result).remarks if result else map(remark, data._unshown_notes)
    table.notes = as_notes([*table.notes, *remarks], "legend")
    return table


def scores_of(data: Measurements, result: Result | None, criteria: Criteria) -> Scores:
    """`result` gives the assigned value, unless the criteria do."""
    result = result if criteria.assigned is None else None
    centre, u_assigned = _assigned(data, result, criteria)
    sigma, of_sigma = _sigma_pt(data, centre, criteria.sigma_pt)
    k_assigned = _size(
        "assigned_k", _USUAL_K if criteria.assigned_k is None else criteria.assigned_k
    )
    k = np.full(len(data), np.nan) if data.coverage_factors is None else data.coverage_factors
    differences, u = data.deviations - centre, data.uncertainties
    expanded = np.nan_to_num(k, nan=_USUAL_K) * u
    found = {
        "z": differences / sigma,
        "z_prime": differences / np.hypot(sigma, u_assigned),
        "zeta": differences / np.hypot(u, u_assigned),
        "En": differences / np.hypot(expanded, k_assigned * u_assigned),
    }
    verdicts = {f"{name}_verdict": _verdicts(name, score) for name, score in found.items()}

    style = notation(centre, float(np.nanmin([sigma, u_assigned or np.nan])), data._scale)
    shown: dict[str, Any] = {"label": data._shown_labels, "D": list(map(style.size, differences))}
    for name, score in found.items():
        if not np.all(np.isnan(score)):
            shown[SYMBOLS[name]] = list(map(_with_verdict, score, verdicts[f"{name}_verdict"]))
    preferred = "z_prime" if u_assigned > _NEGLIGIBLE * sigma else "z"
    source = f"by {result.method}" if result else "as given"
    notes = [
        f"The assigned value is {style.concise(centre, u_assigned)}, {source}. "
        f"sigma_pt is {sigma:.3g}, {of_sigma}.",
        *_guidance(data, result, u_assigned, preferred, k_assigned),
    ]
    keys = {"label": data.labels, "included": data.included, "difference": differences}
    table = Scores(keys | found | verdicts, "Scores", notes, shown)
    table.assigned, table.assigned_uncertainty = data._scale.value(centre), u_assigned
    table.sigma_pt, table.preferred, table.result = sigma, preferred, result
    return table


def _size(name: str, given: Any, *, may_be_zero: bool = False) -> float:
    try:
        size = float(given)
    except (TypeError, ValueError):
        size = math.nan
    if not (0 < size < math.inf or (may_be_zero and size == 0)):
        raise ValueError(f"{name} must be positive and finite, not {given!r}")
    return size


def _assigned(data: Measurements, result: Result | None, criteria: Criteria) -> tuple[float, float]:
    """The assigned value as a deviation, and its standard uncertainty."""
    value, u = criteria.assigned, criteria.assigned_uncertainty
    if result is not None:
        if u is not None:
            raise ValueError("assigned_uncertainty belongs to an assigned value: give that too")
        return result.deviation, result.uncertainty if result.uncertainty < math.inf else math.nan
    if isinstance(value, str):
        value, minus, plus = parse(value)
        if minus is not None and plus is not None:
            if u is not None or data._scale.is_transformed:
                raise ValueError("give the assigned value alone, and its uncertainty apart from it")
            u = float(minus + plus) / 2
    if np.ndim(value) or not math.isfinite(value) or not data._scale.admits(value):
        raise ValueError(f"assigned must be one finite value that a result could have, not {value}")
    u = math.nan if u is None else _size("assigned_uncertainty", u, may_be_zero=True)
    return float(data._scale.deviations(value)[0]), u


def _sigma_pt(data: Measurements, centre: float, given: float | str | None) -> tuple[float, str]:
    """Also where it comes from, in words."""
    if isinstance(given, str) and given.rstrip().endswith("%"):
        percent = _size("sigma_pt", given.rstrip("% "))
        whole = 1 if data._scale.is_transformed else abs(data._scale.value(centre))
        return _size("sigma_pt", percent / 100 * whole), f"{percent:g} % of the assigned value"
    if given is not None:
        return _size("sigma_pt", given), "as given"
    try:
        robust = fit(data, "algorithm_a", ignore_correlation=True)
    except ValueError as error:
        raise ValueError(
            f"give {argument('sigma_pt')}, since the results give none. {error}"
        ) from None
    return robust.standard_deviation, "the results' own standard deviation by Algorithm A"


def _verdicts(name: str, score: np.ndarray) -> np.ndarray:
    size = np.round(np.abs(score), 9)  # A score of exactly 2 must not fail by a double's rounding.
    if name == "En":
        verdicts = np.where(size < 1, "pass", "action")
    else:
        verdicts = np.select([size <= WARNING, size < ACTION], ["pass", "warning"], "action")
    return np.where(np.isnan(score), np.array(None), verdicts.astype(object))


def _with_verdict(score: float, verdict: str | None) -> str:
    if verdict is None:
        return "-"
    number = f"{round(score, 2) + 0:.2f}"
    return number if verdict == "pass" else f"{number} {verdict}"


def _guidance(
    data: Measurements, result: Result | None, u_assigned: float, preferred: str, k_assigned: float
) -> Iterator[str]:
    has_zeta = not (math.isnan(u_assigned) or np.all(np.isnan(data.uncertainties)))
    yield "A score warns above 2, and calls for action from 3" + (
        "; En calls for action from 1." if has_zeta else "."
    )
    if math.isnan(u_assigned):
        yield "The assigned value has no standard uncertainty, so there is only z."
    elif preferred == "z_prime":
        yield "The assigned value's uncertainty is above 0.3 sigma_pt, so use z' in place of z."
    if has_zeta:
        own = "2" if data.coverage_factors is None else "its own k, or else 2,"
        yield f"En expands a result's uncertainty by {own} and the assigned one by {k_assigned:g}."
    if has_zeta and (result or data.correlation is not None):
        yield "zeta and En take each result as independent of the assigned value."
    if data._scale.is_transformed:
        scale = f"{data._scale.words.values}' {data._scale.words.deviations}"
        yield f"D, sigma_pt and the uncertainties are those of the {scale}."
