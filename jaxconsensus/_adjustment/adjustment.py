"""The answer of an adjustment, for people."""

import dataclasses
import math
from decimal import Decimal
from typing import Any

import numpy as np

from jaxconsensus._measurements.measurements import Measurements
from jaxconsensus._measurements.names import listing
from jaxconsensus._measurements.scale import Scale
from jaxconsensus._messages.notes import Note, remark
from jaxconsensus._numerics.special import chi2_tail_on_host
from jaxconsensus._output.notation import chi2_in_words, notation
from jaxconsensus._output.table import Table, jsonable, printable

_PROBABLY = 0.9  # Even a good result is doubted by subset_average, about four times in ten.


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Adjustment:
    """What `adjust` returns. Arrays over the results follow the order of `data`.

    Attributes:
        names: The unknowns' names.
        values: The unknowns.
        exact_values: The same as `Decimal`, with the digits that a double cannot hold.
        uncertainties: Their standard uncertainties, with any dark uncertainty or factor.
        covariance: Their covariance matrix, likewise.
        chi2: The weighted sum of squares under the stated uncertainties alone.
        dof: The included results, less the unknowns, plus the restraints.
        tau: The dark uncertainty; 0 if none was asked for.
        factor: The factor on every uncertainty; 1 if none was asked for.
        residuals: Each result less its fitted value, even if it is excluded.
        normalised_residuals: Each over its own standard deviation, which includes tau or the
            factor. NaN for a result that is excluded, or that the fit must pass through.
        gain: The change of each unknown with each value while tau is held: (unknowns, results).
        leverages: The change of each fitted value with its own result, which CODATA calls its
            self-sensitivity.
        dark: The rule for the dark uncertainty, or None.
        data: The results.
        notes: What might otherwise be taken for a mistake, and how the results were read.
        probability_wrong: If `dark` names a method's law, each result's probability of being
            wrong; or else None. `tau` is then the median dark uncertainty of a result. `gain` and
            `leverages` are means, with the true uncertainties held. A residual is normalised by
            its uncertainty and tau alone.
        sampling: With such a law, `r_hat`, the least `effective_sample_size`, and the values'
            `monte_carlo_errors`; or else None.
    """

    names: tuple[str, ...]
    values: np.ndarray
    exact_values: tuple[Decimal, ...]
    uncertainties: np.ndarray
    covariance: np.ndarray
    chi2: float
    dof: int
    tau: float
    factor: float
    residuals: np.ndarray
    normalised_residuals: np.ndarray
    gain: np.ndarray
    leverages: np.ndarray
    dark: str | None
    data: Measurements
    notes: tuple[Note, ...]
    probability_wrong: np.ndarray | None = None
    sampling: dict[str, Any] | None = None

    @property
    def p_value(self) -> float:
        """The chance of a larger chi2 if the model and the stated uncertainties are right."""
        return chi2_tail_on_host(self.chi2, self.dof) if self.dof else math.nan

    @property
    def influence(self) -> np.ndarray:
        """The shift of each unknown as each value moves by its uncertainty: (unknowns, results)."""
        return np.where(self.data.included, self.gain * self.data.uncertainties, 0)

    @property
    def correlation(self) -> np.ndarray:
        """The unknowns' correlation matrix. One that a restraint fixes is independent."""
        sizes = np.where(self.uncertainties > 0, self.uncertainties, np.inf)
        return np.where(np.eye(len(sizes)), 1, self.covariance / sizes / sizes[:, None])

    @property
    def concise(self) -> tuple[str, ...]:
        """Each unknown with its uncertainty, as in 6.67389(26)."""
        return tuple(map(exact_concise, self.exact_values, self.uncertainties))

    def table(self) -> Table:
        """One row for each unknown."""
        columns = {"unknown": self.names, "value": self.values, "uncertainty": self.uncertainties}
        shown = {"unknown": self.names, "value": self.concise}
        title = f"Adjustment of {np.sum(self.data.included)} results"
        notes = [self._verdict(), *map(remark, self.notes)]
        return Table(columns | {"concise": self.concise}, title, notes, shown)

    def residual_table(self) -> Table:
        """One row for each result, with the unknown that it moves most, in their uncertainties."""
        sizes = np.where(self.uncertainties > 0, self.uncertainties, np.inf)
        shifts = self.influence / sizes[:, None]
        most = np.argmax(np.abs(shifts), axis=0)
        columns = {
            "label": self.data.labels,
            "included": self.data.included,
            "residual": self.residuals,
            "normalised_residual": self.normalised_residuals,
            "leverage": self.leverages,
            "moves_most": np.where(self.data.included, np.array(self.names, object)[most], None),
            "influence": shifts[most, np.arange(len(most))],
        }
        if self.probability_wrong is not None:
            columns["probability_wrong"] = self.probability_wrong
        note = (
            "Influence is the shift of that unknown, in its own uncertainty, when the value moves "
            "by its uncertainty."
        )
        return Table(columns, "The results", [note])

    def _verdict(self) -> str:
        if not self.dof:
            return "No degree of freedom is left, so the fit passes through every result."
        words = f"{chi2_in_words(self.chi2, self.dof, self.p_value)}."
        if self.tau:
            words += f" By {self.dark}, tau is {notation(self.tau, self.tau).size(self.tau)}."
        if self.probability_wrong is not None:
            pairs = zip(self.data.labels, self.probability_wrong, strict=True)
            named = [f"{printable(label)} ({p:.2f})" for label, p in pairs if p > _PROBABLY]
            return f"{words} Probably wrong: {listing(named) or 'none'}."
        if self.tau:
            return words
        if self.factor > 1:
            return f"{words} By {self.dark}, every uncertainty is multiplied by {self.factor:.3g}."
        if self.dark:
            words += f" By {self.dark}, the uncertainties stay as stated."
        if self.p_value < 0.05:
            return f"{words} The results are inconsistent, so the uncertainties may be too small."
        return words

    def to_dict(self) -> dict[str, Any]:
        """Everything, ready for JSON. The exact values are text."""
        fields = {name: field for name, field in vars(self).items() if name != "data"}
        fields |= {"exact_values": list(map(str, self.exact_values)), "concise": self.concise}
        fields |= {"p_value": self.p_value, "labels": self.data.labels}
        return jsonable(fields | {"included": self.data.included})

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


def exact_concise(value: Decimal, uncertainty: float) -> str:
    if uncertainty == 0:
        return f"{float(value):.15g} (fixed)"
    return notation(0, uncertainty, Scale(value)).concise(0, uncertainty)
