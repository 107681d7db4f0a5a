"""One fit, and very many refits of it with some of its arguments changed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxconsensus._fitting.bulk import refit
from jaxconsensus._fitting.calls import MethodName, Problem
from jaxconsensus._fitting.fit import solved
from jaxconsensus._fitting.passes import tolerance_and_options
from jaxconsensus._fitting.result import Result
from jaxconsensus._methods.shared.declaration import Arguments
from jaxconsensus._methods.shared.estimate import Estimate

_BLOCKS_IN_A_SHORT_CALL = 8  # `placement.plan` gives one program to any number up to this.


class Refits(NamedTuple):
    """The problem holds the included results alone, with no padding."""

    problem: Problem
    result: Result
    tolerance: float | None = None

    @property
    def x(self) -> np.ndarray:
        return self.problem.arguments["x"]

    @property
    def u(self) -> np.ndarray:
        return self.problem.arguments["u"]

    @property
    def sampled(self) -> bool:
        return self.problem.call.sampled(self.problem.arguments)

    @property
    def block(self) -> int:
        return self.problem.call.block(self.problem.arguments, len(self.x))

    def require_no_sampling(self, what: str) -> None:
        if self.sampled:
            raise ValueError(
                f"{what} searches for an extreme, and would find it in the noise of the sampled "
                f"{self.result.method}: use its exact form (exact=True, ignore_dof=True with "
                "Gaussian effects, or correlations in small blocks) or another method"
            )

    def many(self, rows: Arguments, outputs: tuple[str, ...]) -> Estimate:
        return refit(self.problem, rows, self.tolerance, outputs=outputs)

    def in_a_search(self, name: str, rows: np.ndarray, outputs: tuple[str, ...]) -> Estimate:
        """As `many`, for one argument whose number of rows changes from step to step."""
        return self.by_one_program(lambda some: self.many({name: some}, outputs), rows)

    def by_one_program(self, compute: Callable[[np.ndarray], Any], rows: np.ndarray) -> Any:
        """Gives `compute` at least a block of rows and at most a few, so that it compiles once."""
        size, parts = _BLOCKS_IN_A_SHORT_CALL * self.block, []
        for first in range(0, len(rows), size):
            some = rows[first : first + size]
            parts.append(compute(np.resize(some, (max(len(some), self.block), *some.shape[1:]))))
        return jax.tree.map(lambda *pieces: np.concatenate(pieces)[: len(rows)], *parts)


def refits_of(data: Any, method: MethodName, options: Arguments, tolerance: Any) -> Refits:
    tolerance, options = tolerance_and_options(method, tolerance, options)
    solution, result = solved(data, method, options)
    return Refits(solution.problem.unpadded().iterating(), result, tolerance)


def require_count(name: str, count: Any, *, least: int, most: int) -> int:
    if not isinstance(count, int | np.integer) or not least <= count <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {count!r}")
    return int(count)


def random_numbers(options: Arguments) -> np.random.Generator:
    """`fit` has checked the seed."""
    return np.random.default_rng(options.get("seed") or 0)
