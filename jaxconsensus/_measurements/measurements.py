"""A validated, labelled set of results."""

import copy
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from jaxconsensus._measurements.names import unknown
from jaxconsensus._measurements.numbers import EXACT, Reading, marks_in, parse

_FINEST_ROUNDING = 1e-7  # Of an uncertainty. Values that a double rounds by more get an offset.


class Measurements:
    """Results for one measurand. Invalid input raises a ValueError that names the result.

    Args:
        values: Numbers; or text such as "6.67430(15)", or `uncertainties` numbers, which carry
            their own uncertainties. Text and `Decimal` values keep all their digits.
        uncertainties: The standard uncertainties.
        labels: A name for each result. By default "1", "2" and so on.
        dof: Each uncertainty's degrees of freedom, at least 1. Infinite, None or NaN if exact.
        correlation: The correlation matrix, or a mapping from pairs of labels to coefficients.
        included: False for a result that is compared with the consensus but takes no part in it.
        unit: The unit of the values and the uncertainties.
        uncertainties_minus: With `uncertainties_plus`, asymmetric errors. `uncertainties` is then
            their mean.
        source: Where the results come from.
        notes: How they were read.

    Attributes:
        offset: An exact `Decimal`, zero unless the values have more digits than a double holds.
        deviations: The values less the offset. All computation uses these.
    """

    def __init__(
        self,
        values: Any,
        uncertainties: Any = None,
        labels: Any = None,
        dof: Any = None,
        correlation: Any = None,
        included: Any = None,
        unit: str | None = None,
        *,
        uncertainties_minus: Any = None,
        uncertainties_plus: Any = None,
        source: str | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        values = _listed("values", values)
        if not values:
            raise ValueError("there are no results")
        self.labels = tuple(str(i + 1) for i in range(len(values)))
        if labels is not None:
            self.labels = tuple(map(str, self._each("labels", labels)))
        self.unit, self.source, self.notes = unit, source, tuple(notes)

        values, written, implied = self._split(values)
        self.values = self._floats("value", values)
        self._require(np.isfinite(self.values), "value", self.values, "a finite number")
        minus, plus = self._errors(uncertainties, uncertainties_minus, uncertainties_plus, written)
        self.uncertainties = _frozen(minus / 2 + plus / 2)
        symmetric = np.array_equal(minus, plus)
        self.uncertainties_minus = None if symmetric else minus
        self.uncertainties_plus = None if symmetric else plus

        self.dof = self._dof(dof)
        self.included = self._flags([True] * len(self) if included is None else included)
        self.correlation = self._correlation(implied if correlation is None else correlation)
        self.offset, self.deviations = self._offset(values)

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return f"<Measurements: {len(self)} results, {np.sum(self.included)} included>"

    def index(self, label: str) -> int:
        """The position of the one result with this label."""
        if label not in self.labels:
            raise unknown("label", label, self.labels)
        if self.labels.count(label) > 1:
            raise ValueError(f"more than one result is labelled {label!r}")
        return self.labels.index(label)

    def excluding(self, *labels: str) -> "Measurements":
        """A copy in which these results, too, take no part in the consensus."""
        included = self.included.copy()
        included[[self.index(label) for label in labels]] = False
        return self._with(included=self._flags(included))

    def including_only(self, *labels: str) -> "Measurements":
        """A copy in which these results alone form the consensus."""
        chosen = np.isin(np.arange(len(self)), [self.index(label) for label in labels])
        return self._with(included=self._flags(chosen))

    def with_correlation(self, correlation: Any) -> "Measurements":
        """A copy with another correlation matrix, or mapping of pairs, or None."""
        return self._with(correlation=self._correlation(correlation))

    def _correlated(self, chosen: Any) -> bool:
        """Whether any two of the chosen results are correlated."""
        if self.correlation is None:
            return False
        return bool(np.any(np.triu(self.correlation[np.ix_(chosen, chosen)], 1)))

    def _with(self, **changes: Any) -> "Measurements":
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    def _each(self, what: str, items: Any) -> list[Any]:
        listed = _listed(what, items)
        if len(listed) != len(self):
            raise ValueError(f"unequal lengths: {len(self)} values but {len(listed)} {what}")
        return listed

    def _floats(self, what: str, items: list[Any]) -> np.ndarray:
        floats = np.full(len(items), np.nan)
        for i, item in enumerate(items):
            try:
                if isinstance(item, complex):
                    raise TypeError
                floats[i] = np.nan if item is None else float(item)
            except (TypeError, ValueError, OverflowError):
                message = f"result {self.labels[i]!r}: the {what} {item!r} is not a number"
                raise ValueError(message) from None
        return _frozen(floats)

    def _require(self, good: np.ndarray, what: str, found: np.ndarray, need: str) -> None:
        if not np.all(good):
            i = int(np.argmin(good))
            state = "missing or NaN" if np.isnan(found[i]) else f"{found[i]:g}"
            raise ValueError(f"result {self.labels[i]!r}: the {what} is {state}; it must be {need}")

    def _split(self, values: list[Any]) -> tuple[list[Any], list[Any] | None, np.ndarray | None]:
        """The plain values, the errors written with them, and the correlations that they imply."""
        if all(hasattr(value, "error_components") for value in values):
            errors = [(value.std_dev,) * 2 for value in values]
            return [value.nominal_value for value in values], errors, _implied_correlation(values)
        marks, readings = marks_in(values), []
        for label, value in zip(self.labels, values, strict=True):
            try:
                readings.append(parse(value, marks) if isinstance(value, str) else Reading(value))
            except ValueError as error:
                raise ValueError(f"result {label!r}: {error}") from None
        written = any(reading.plus is not None for reading in readings)
        return [r.value for r in readings], [r[1:] for r in readings] if written else None, None

    def _errors(self, both: Any, minus: Any, plus: Any, written: Any) -> list[np.ndarray]:
        if (minus is None) != (plus is None):
            raise ValueError("give both uncertainties_minus and uncertainties_plus")
        given = sum(form is not None for form in (both, minus, written))
        if given != 1:
            raise ValueError(f"the uncertainties are {'given twice' if given else 'missing'}")
        sides = (both, both) if both is not None else (minus, plus)
        checked = []
        for side in sides if written is None else zip(*written, strict=True):
            u = self._floats("uncertainty", self._each("uncertainties", side))
            self._require((u > 1e-300) & (u < 1e300), "uncertainty", u, "positive and finite")
            checked.append(u)
        return checked

    def _dof(self, dof: Any) -> np.ndarray | None:
        if dof is None:
            return None
        what = "number of degrees of freedom"
        listed = [dof] * len(self) if np.isscalar(dof) else self._each("degrees of freedom", dof)
        counts = np.nan_to_num(self._floats(what, listed), nan=np.inf, posinf=np.inf)
        self._require(counts >= 1, what, counts, "at least 1")
        return _frozen(counts)

    def _flags(self, included: Any) -> np.ndarray:
        flags = np.array(self._each("inclusion flags", included))
        if flags.dtype.kind not in "biuf" or not np.all((flags == 0) | (flags == 1)):
            raise ValueError("included must hold True or False for each result")
        if not np.any(flags):
            raise ValueError("every result is excluded")
        return _frozen(flags.astype(bool))

    def _correlation(self, given: Any) -> np.ndarray | None:
        if given is None:
            return None
        if isinstance(given, dict):
            matrix = np.eye(len(self))
            for (first, second), r in given.items():
                if given.get((second, first), r) != r:
                    raise ValueError(f"{first!r} and {second!r} are given two correlations")
                i, j = self.index(first), self.index(second)
                matrix[i, j] = matrix[j, i] = r
        else:
            matrix = np.array(given, float)
            if hasattr(given, "columns") and sorted(map(str, given.columns)) == sorted(self.labels):
                order = np.argsort([self.index(str(label)) for label in given.columns])
                matrix = matrix[np.ix_(order, order)]
        return _frozen(_checked_correlation(matrix, self.labels))

    def _offset(self, values: list[Any]) -> tuple[Decimal, np.ndarray]:
        best = int(np.argmin(np.where(self.included, self.uncertainties, np.inf)))
        blurred = np.spacing(np.abs(self.values)) > _FINEST_ROUNDING * self.uncertainties
        if not np.any(blurred[self.included]) or not all(
            isinstance(v, Decimal | int) for v in values
        ):
            return Decimal(0), self.values
        place = Decimal(1).scaleb(int(np.floor(np.log10(self.uncertainties[best]))) + 3)
        offset = Decimal(values[best]).quantize(place, context=EXACT)
        return offset, _frozen(np.array([float(EXACT.subtract(v, offset)) for v in values]))


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def _listed(what: str, items: Any) -> list[Any]:
    if hasattr(items, "__array__"):
        items = np.asarray(items)
        items = items.tolist() if items.ndim == 1 else None
    if isinstance(items, str | dict | set) or not isinstance(items, Iterable):
        raise ValueError(f"{what} must be a sequence with one entry for each result")
    return list(items)


def _implied_correlation(numbers: list[Any]) -> np.ndarray | None:
    """The correlations between `uncertainties` numbers that share a source of error."""
    components = [number.error_components() for number in numbers]
    sources = {source for parts in components for source in parts}
    if len(sources) == sum(map(len, components)) or not all(n.std_dev > 0 for n in numbers):
        return None
    shares = np.array([[parts.get(source, 0.0) for source in sources] for parts in components])
    shares /= np.array([number.std_dev for number in numbers])[:, None]
    return shares @ shares.T


def _checked_correlation(matrix: np.ndarray, labels: tuple[str, ...]) -> np.ndarray:
    n = len(labels)
    if matrix.shape != (n, n):
        raise ValueError(f"the correlation matrix must be {n} by {n}, not of shape {matrix.shape}")
    diagonal = np.eye(n, dtype=bool)
    matrix = np.where(np.isfinite(matrix), matrix, np.nan)
    for bad, problem in (
        (diagonal & ~(np.abs(matrix - 1) < 1e-9), "must be 1"),
        (~diagonal & ~(np.abs(matrix) < 1), "must lie between -1 and 1 to be positive definite"),
        (np.abs(matrix - matrix.T) > 1e-9, "differs across the diagonal"),
    ):
        if np.any(bad):
            i, j = np.argwhere(bad)[0]
            pair = f"{labels[i]!r} with {labels[j]!r}"
            raise ValueError(f"the correlation of {pair} is {matrix[i, j]:g}, and {problem}")
    matrix = np.where(diagonal, 1, (matrix + matrix.T) / 2)
    eigenvalues, vectors = np.linalg.eigh(matrix)
    if eigenvalues[0] < 1e-12:
        culprits = [labels[i] for i in np.argsort(-np.abs(vectors[:, 0]))[:3]]
        raise ValueError(
            "the correlation matrix is not positive definite: check the coefficients between "
            + ", ".join(map(repr, culprits))
        )
    return matrix
