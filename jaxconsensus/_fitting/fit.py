"""One method on one set of results, with its failures and surprises put into words."""

import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxconsensus._fitting.calls import (
    Arguments,
    Call,
    MethodName,
    NotApplicable,
    Problem,
    prepare,
)
from jaxconsensus._fitting.result import Result
from jaxconsensus._fitting.shades import choose_shades
from jaxconsensus._methods.shared.estimate import PER_RESULT, Estimate
from jaxconsensus._methods.shared.sampling import LEAST_EFFECTIVE_SIZE, WORST_R_HAT
from jaxconsensus._numerics.posterior import Posterior
from jaxconsensus._numerics.status import FAILED, UNDEFINED, Status
from jaxconsensus._output.progress import progress
from jaxconsensus._reading.tables import as_measurements
from jaxconsensus._runtime.compiled import run

FINEST_RESOLUTION = 64


class SamplingWarning(UserWarning):
    """A sampled result's diagnostics are poor. `Result.warnings` holds the same words."""


def fit(data: Any, method: MethodName = "reml", **options: Any) -> Result:
    """Combine results by one method, in double precision.

    An integral that misses its tolerance is refined, and a sampler that diverges is run again with
    smaller steps. A fit that still fails raises a ValueError that names the remedy.

    Args:
        data: `Measurements`, a data frame, or a sequence of `uncertainties` numbers.
        method: One of `METHODS`.
        **options: Those of the method's own function, and three more. `seed` seeds a sampler, and
            is 0 by default. `ignore_correlation=True` lets a method run without correlations that
            it would refuse. `ignore_dof=True` takes the uncertainties as exactly known.

    Example:
        >>> import jaxconsensus as jc
        >>> jc.fit(jc.datasets.load("newton_g_2019"), "reml").concise
        '6.67389(26)'
    """
    with progress("fitting"):
        _, result = solved(data, method, options)
    if result.status & Status.POOR_SAMPLING:
        warnings.warn(" ".join(result.warnings), SamplingWarning, stacklevel=2)
    return result


def solved(data: Any, method: MethodName, options: Arguments) -> tuple[Problem, Result]:
    """`fit` without its warning, and with the problem as it was finally posed."""
    problem, estimate = solve(prepare(as_measurements(data), method, options))
    return problem, _result(problem, estimate)


def solve(problem: Problem) -> tuple[Problem, Estimate]:
    """The estimate, and the problem with the settings that gave it."""
    if problem.call.setting("shades") == "auto":
        return choose_shades(problem)
    estimate = run(Call.__call__, problem.call, problem.arguments, problem.effort)
    status = Status(int(estimate.status))
    if needs_refining(estimate.status) and (finer := refined(problem.call)):
        return solve(problem._replace(call=finer))
    if status & FAILED:
        raise NotApplicable(
            f"{problem.call.method.name}: {(status & UNDEFINED or status & FAILED).message}"
        )
    if estimate.details.get("divergences") and "target_accept" not in problem.options:
        careful = {"target_accept": np.asarray(0.998)}
        note = "The sampler diverged, and was run again with smaller steps."
        retried, estimate = solve(
            problem._replace(
                arguments=problem.arguments | careful, options=problem.options | careful
            )
        )
        return retried._replace(options=problem.options, notes=[*problem.notes, note]), estimate
    return problem, estimate


def needs_refining(status: np.ndarray) -> np.ndarray:
    hopeless = int(UNDEFINED | Status.PRECISION_LOST)
    return (status & int(Status.INTEGRATION_FAILED) != 0) & (status & hopeless == 0)


def refined(call: Call) -> Call | None:
    resolution = 4 * call.setting("resolution")
    return call.replacing(resolution=resolution) if resolution <= FINEST_RESOLUTION else None


def _result(problem: Problem, estimate: Estimate) -> Result:
    def plain(leaf: Any) -> Any:
        return leaf.item() if isinstance(leaf, np.ndarray | np.generic) and leaf.ndim == 0 else leaf

    details = jax.tree.map(
        plain, estimate.details, is_leaf=lambda item: isinstance(item, Posterior)
    )
    for name in PER_RESULT & set(details):
        details[name] = problem.in_file_order(details[name])
    if "sigma" in details.get("draws", ()):
        details["draws"]["sigma"] = problem.in_file_order(details["draws"]["sigma"], axis=2)
    notes = (*_explanations(problem, estimate), *problem.notes)
    name = problem.call.method.name
    return Result(
        name, problem.options, problem.data, details, notes, tuple(_warnings(estimate)), estimate
    )


def _explanations(problem: Problem, estimate: Estimate) -> Iterator[str]:
    details = estimate.details
    if estimate.tau == 0 and not problem.call.method.bayesian:
        yield "tau is estimated as 0: the stated uncertainties explain the scatter."
    if details.get("raw_factor", 1) < 1 and details["factor"] == 1:
        yield f"The factor came out as {details['raw_factor']:.3g}, and is floored at 1."
    elif details.get("factor", 1) < 1:
        yield "The factor is below 1: the results scatter less than their uncertainties imply."
    if details.get("effect_dof") == np.inf and estimate.tau and "effect_dof" not in problem.options:
        yield "The effects fit best at the Gaussian limit, as in maximum_likelihood."
    if len(problem.order) == 1:
        yield "There is only one result, so the consensus is that result."
    if problem.data.offset:
        yield f"Details are measured from the exact offset {problem.data.offset:f}."


def _warnings(estimate: Estimate) -> Iterator[str]:
    status, details = Status(int(estimate.status)), estimate.details
    if status & Status.INFINITE_VARIANCE:
        yield Status.INFINITE_VARIANCE.message
        if estimate.posterior is not None and estimate.posterior.tail_power <= 1:
            yield "The posterior has no mean either, so the value is its median."
    if not status & Status.POOR_SAMPLING:
        return
    if details["divergences"]:
        yield f"{details['divergences']} transitions diverged: raise `target_accept` towards 1."
    if not details["r_hat"] <= WORST_R_HAT:
        yield f"The chains disagree (R-hat {details['r_hat']:.3f}): raise `warmup` and `draws`."
    if not details["effective_sample_size"] >= LEAST_EFFECTIVE_SIZE:
        yield f"Only {details['effective_sample_size']:.0f} draws are effective: raise `draws`."
