"""The derivatives of an answer with respect to the results."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxconsensus._fitting.calls import Call, MethodName, Problem, prepare
from jaxconsensus._fitting.fit import answered
from jaxconsensus._fitting.passes import refined_for, tolerance_and_options
from jaxconsensus._fitting.result import Result, wording
from jaxconsensus._methods.shared.declaration import Arguments
from jaxconsensus._numerics.derivatives import jacobian
from jaxconsensus._output.table import Table, jsonable
from jaxconsensus._reading.read import as_measurements
from jaxconsensus._runtime.compiled import run

_SHORT = {"value": "dm", "uncertainty": "ds", "tau": "dtau"}


@dataclasses.dataclass(frozen=True, eq=False)
class Derivatives:
    """One output's derivatives, in the results' order. They are 0 for an excluded result.

    Attributes:
        d_values: With respect to each value.
        d_uncertainties: With respect to each uncertainty.
        d_correlations: With respect to each coefficient, moving both of its entries in the matrix.
            None if no correlations were used.
    """

    d_values: np.ndarray
    d_uncertainties: np.ndarray
    d_correlations: np.ndarray | None


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Derivatives):
    """The `Derivatives` of the consensus value, which holds those of the other outputs.

    Attributes:
        of_uncertainty: The `Derivatives` of its uncertainty; NaN if that is infinite.
        of_tau: The `Derivatives` of tau, or None if the method has none.
        result: The fit at which they are taken.
    """

    of_uncertainty: Derivatives
    of_tau: Derivatives | None
    result: Result

    def table(self) -> Table:
        """The budget, most influential first.

        `influence` is the consensus value's shift when a result moves by its own uncertainty.
        """
        data = self.result.data
        columns = {"label": np.array(data.labels), "influence": self.d_values * data.uncertainties}
        for name, part in (
            ("value", self),
            ("uncertainty", self.of_uncertainty),
            ("tau", self.of_tau),
        ):
            if part is not None:
                columns |= {f"d_{name}/dx": part.d_values, f"d_{name}/du": part.d_uncertainties}
        order = np.lexsort((-np.abs(columns["influence"]), ~data.included))
        columns = {name: column[order] for name, column in columns.items()}
        style = wording(self.result).notation
        shown = {
            _SHORT[name[2:-3]] + name[-3:]: [f"{round(entry, 3) + 0:.3f}" for entry in column]
            for name, column in list(columns.items())[2:]
        }
        influences = map(style._replace(place=style.place - 1).size, columns["influence"])
        shown = {"label": list(columns["label"]), "influence": list(influences), **shown}
        shown = {name: column[: np.sum(data.included)] for name, column in shown.items()}
        notes = [
            "Influence is the shift of the consensus when a value moves by its own uncertainty.",
            "m is the consensus and s its uncertainty; x and u are the result's.",
        ]
        if wording(self.result).monte_carlo or wording(self.result).method.cost.quick_draws:
            notes.append("These derivatives come from the draws, and carry Monte Carlo error.")
        if wording(self.result).method.is_users and not abs(self.d_values.sum() - 1) < 1e-3:
            notes.append(
                f"Warning: dm/dx sums to {self.d_values.sum():.3g}, not 1. The method depends on "
                "the origin, or its derivatives are wrong: check_method tells which."
            )
        notes += [*self._correlation_notes(), *wording(self.result).remarks]
        return Table(
            columns, f"Sensitivity of {self.result.method}, {self.result.concise}", notes, shown
        )

    def _correlation_notes(self) -> list[str]:
        data, slopes = self.result.data, self.d_correlations
        if slopes is None or data.correlation is None:
            return []
        pairs = sorted(np.argwhere(np.triu(data.correlation, 1)), key=lambda ij: -abs(slopes[*ij]))
        return [
            f"d_value/dr for {data.labels[i]} with {data.labels[j]} is {slopes[i, j]:.3g}."
            for i, j in pairs[:10]
        ]

    def to_dict(self) -> dict[str, Any]:
        """Every derivative, and the fit, ready for JSON."""
        others = {
            "of_uncertainty": vars(self.of_uncertainty),
            "of_tau": self.of_tau and vars(self.of_tau),
        }
        return jsonable(
            vars(self)
            | others
            | {"labels": self.result.data.labels, "result": self.result.to_dict()}
        )

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


def _jacobian(call: Call, arguments: Arguments) -> dict[str, Array]:
    def outputs(inputs: Arguments) -> Array:
        estimate = call(arguments | inputs)
        tau = 0.0 if estimate.tau is None else estimate.tau
        return jnp.stack([estimate.value, estimate.uncertainty, tau])

    inputs: Arguments = {k: arguments[k] for k in ("x", "u", "correlation") if k in arguments}
    return jacobian(outputs, inputs)


def sensitivity(
    data: Any, method: MethodName = "reml", *, tolerance: float | None = None, **options: Any
) -> Sensitivity:
    """Differentiate the value, the uncertainty and tau.

    `tolerance` is as in `fit_many`, but this one fit is never made less exactly than by `fit`,
    whose other arguments it takes.
    """
    tolerance, options = tolerance_and_options(method, tolerance, options)
    problem = prepare(as_measurements(data), method, options, keeps_zeros=True)
    call = refined_for(problem.call, tolerance) or problem.call
    solution, result = answered(problem._replace(call=call))
    return sensitivity_of(solution.problem, result)


def sensitivity_of(problem: Problem, result: Result) -> Sensitivity:
    about = f"the derivatives of {result.method}"
    slopes = run(_jacobian, problem.call, problem.arguments, about=about, effort=problem.effort)

    def derivatives(row: int, defined: bool = True) -> Derivatives:
        parts = {}
        for name, block in slopes.items():
            full = block[row] if defined else np.full_like(block[row], np.nan)
            for axis in range(full.ndim):
                included = problem.data.included.reshape((-1,) + (1,) * (full.ndim - 1 - axis))
                full = np.where(included, problem.in_file_order(full, axis), 0)
            parts[name] = full
        if (r := parts.get("correlation")) is not None:
            r = (r + r.T) * (1 - np.eye(len(r)))
        return Derivatives(parts["x"], parts["u"], r)

    return Sensitivity(
        **vars(derivatives(0)),
        of_uncertainty=derivatives(1, bool(np.isfinite(result.uncertainty))),
        of_tau=None if result.tau is None else derivatives(2),
        result=result,
    )
