"""One method's answer on one set of results, for people."""

import dataclasses
import math
from typing import Any

import numpy as np

from jaxconsensus._measurements.measurements import Measurements
from jaxconsensus._methods.shared.estimate import Estimate
from jaxconsensus._numerics.posterior import Posterior
from jaxconsensus._numerics.status import Status
from jaxconsensus._output.notation import Notation, notation
from jaxconsensus._output.table import Table, jsonable, printable, wrapped


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `fit` returns. Each of the `details` is an attribute too.

    Attributes:
        method: The method's name.
        options: The options that were given, with the seed if the method samples.
        data: The results.
        details: The method's own outputs. Those for each result follow `data`'s order, with NaN
            for the excluded. If `data` has an `offset`, they and `posterior` are measured from it.
        notes: What might otherwise be taken for a mistake.
        warnings: Reasons to distrust the numbers, with their remedies.
    """

    method: str
    options: dict[str, Any]
    data: Measurements
    details: dict[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _estimate: Estimate

    @property
    def deviation(self) -> float:
        """The value less `data.offset`, which keeps every digit."""
        return float(self._estimate.value)

    @property
    def value(self) -> float:
        """The consensus value."""
        return float(self.data.offset) + self.deviation

    @property
    def uncertainty(self) -> float:
        """Its standard uncertainty."""
        return float(self._estimate.uncertainty)

    @property
    def interval(self) -> tuple[float, float]:
        """The lower and upper ends of the interval."""
        lower, upper = (float(self.data.offset) + float(end) for end in self._estimate.interval)
        return lower, upper

    @property
    def coverage(self) -> float:
        """The probability of the interval."""
        return float(self.options.get("coverage", 0.95))

    @property
    def tau(self) -> float | None:
        """The dark uncertainty, or None if the method has none."""
        return None if self._estimate.tau is None else float(self._estimate.tau)

    @property
    def status(self) -> Status:
        """The flags behind the `warnings`."""
        return Status(int(self._estimate.status))

    @property
    def posterior(self) -> Posterior | None:
        """The measurand's distribution, or None for a classical method."""
        return self._estimate.posterior

    @property
    def concise(self) -> str:
        """The value and its uncertainty, as in 6.67389(26)."""
        plain = self._notation()
        rough = plain.supported_by(self.details.get("monte_carlo_error", 0))
        rough = rough._replace(place=min(rough.place, plain.place + 1))
        return rough.concise(self.deviation, self.uncertainty)

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("details", ()):
            return self.details[name]
        raise AttributeError(f"this result has no {name!r}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.details]

    def to_dict(self) -> dict[str, Any]:
        """The answer and the details, without draws or posteriors, ready for JSON."""
        names = ("method", "value", "uncertainty", "interval", "tau", "coverage", "concise")
        exact = {"offset": f"{self.data.offset:f}", "deviation": self.deviation}
        return jsonable(
            {name: getattr(self, name) for name in names}
            | (exact if self.data.offset else {})
            | {name: detail for name, detail in self.details.items() if name != "draws"}
            | {"unit": self.data.unit, "labels": self.data.labels, "included": self.data.included}
            | {"options": self.options, "status": int(self.status)}
            | {"warnings": self.warnings, "notes": self.notes}
        )

    def to_arviz(self) -> Any:
        """A sampled result's draws as an ArviZ data tree. Needs the `arviz` extra."""
        if "draws" not in self.details:
            raise ValueError(f"this {self.method} result was not sampled, so it has no draws")
        try:
            from arviz_base import from_dict
        except ImportError:
            raise ImportError("to_arviz needs arviz-base: pip install arviz-base") from None
        draws = self.details["draws"]
        dims = {"sigma": ["result"]} | ({"tau": ["shade"]} if draws["tau"].ndim == 3 else {})
        return from_dict({"posterior": draws}, dims=dims, coords={"result": list(self.data.labels)})

    def _notation(self) -> Notation:
        lower, upper = self._estimate.interval
        width = self.uncertainty if math.isfinite(self.uncertainty) else float(upper - lower) / 4
        return notation(self.deviation, width, self.data.offset)

    def _unit(self) -> str:
        """The unit as it follows a value. One that starts with a number is multiplied."""
        unit = printable(self.data.unit or "")
        return f"× {unit}" if unit[:1].isdigit() else unit

    def _shown(self) -> dict[str, str]:
        """The answer as rounded text."""
        style, errors = self._notation(), self.details.get("monte_carlo_errors", {})
        ends = style.supported_by(max(errors.get("interval", (0,))))
        tau = "-" if self.tau is None else "0"
        if self.tau:
            own = notation(self.tau, self.tau).supported_by(errors.get("tau", 0))
            leading = math.floor(math.log10(self.tau))
            tau = own._replace(place=min(own.place, leading)).size(self.tau)
        interval = " to ".join(ends.point(float(end)) for end in self._estimate.interval)
        return {"value": self.concise, f"{100 * self.coverage:g} % interval": interval, "tau": tau}

    def _facts(self) -> dict[str, str]:
        style, details, facts = self._notation(), self.details, self._shown()
        facts["value"] += f" {self._unit()}".rstrip()
        if self.tau is None:
            del facts["tau"]
        if details.get("uncertainty_plus") != details.get("uncertainty_minus"):
            below, above = (style.size(details[f"uncertainty_{s}"]) for s in ("minus", "plus"))
            facts["errors"] = f"+{above} -{below}"
        if "draws" in details:
            facts["sampling"] = (
                f"Monte Carlo error {self.monte_carlo_error:.1g}, R-hat {self.r_hat:.3f}, "
                f"{self.effective_sample_size:.0f} effective draws, {self.divergences} divergences"
            )
        else:
            for name, show in (("tau_interval", style.size), ("prediction_interval", style.point)):
                if name in details:
                    facts[name.replace("_", " ")] = " to ".join(map(show, details[name]))
        if "mode" in details:
            facts["mode"] = style.concise(self.mode, self.mode_uncertainty)
        if len(details.get("shades", ())):
            facts["shades"] = ", ".join(f"{shade:.1g}" for shade in self.shades)
        for name, detail in details.items():
            shown = name in (
                "factor",
                "effect_dof",
                "unbiased",
                "reference_scale",
                "clusters_in_use",
            )
            if (shown or name.startswith("probability")) and np.ndim(detail) == 0:
                facts[name.replace("_", " ")] = f"{detail:.3g}"
        return facts

    def _title(self) -> str:
        options = ", ".join(f"{k}={v}" for k, v in jsonable(self.options).items())
        count = f"{np.sum(self.data.included)} of " * (not all(self.data.included))
        return f"{self.method}{f' ({options})' * bool(options)} on {count}{len(self.data)} results"

    def _remarks(self) -> list[str]:
        return [f"Warning: {text}" for text in self.warnings] + [f"Note: {t}" for t in self.notes]

    def __str__(self) -> str:
        facts = self._facts()
        width = max(map(len, facts))
        lines = [self._title(), *(f"  {name:{width}}  {text}" for name, text in facts.items())]
        lines += [str(self.details["looic"])] if "looic" in self.details else []
        return "\n".join(lines + [wrapped(remark) for remark in self._remarks()])

    def __repr__(self) -> str:
        return f"<Result: {self.method} {self.concise}>"

    def _repr_html_(self) -> str:
        facts = self._facts()
        columns = {"quantity": list(facts), "estimate": list(facts.values())}
        return Table(columns, self._title(), self._remarks())._repr_html_()
