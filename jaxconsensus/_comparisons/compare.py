"""Every method that applies, side by side."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from jaxconsensus._comparisons.consistency import Consistency, consistency
from jaxconsensus._comparisons.recommend import Recommendation, recommend
from jaxconsensus._fitting.calls import SWITCHES, MethodName
from jaxconsensus._fitting.fit import solved
from jaxconsensus._fitting.result import Result, wording
from jaxconsensus._measurements.measurements import Measurements
from jaxconsensus._measurements.names import numbered, unknown
from jaxconsensus._methods.shared.declaration import Arguments, Method
from jaxconsensus._methods.shared.table import METHODS, method_named
from jaxconsensus._numerics.status import NotApplicable
from jaxconsensus._output.table import Table, jsonable, wrapped
from jaxconsensus._reading.tables import as_measurements
from jaxconsensus._runtime.placement import cores

RECOMMENDED = "recommended"


class Comparison(Mapping[str, Result]):
    """A mapping from each method's name to its `Result`.

    Attributes:
        data: The results that were combined.
        consistency: Their `Consistency`, or None for a single result.
        recommendation: The Decision Tree's `Recommendation`, or None for a single result.
        recommended: The `Result` of that recommendation, if it was run.
        skipped: The reason for each method that is missing.
    """

    def __init__(
        self,
        data: Measurements,
        outcomes: Mapping[str, Result | str],
        recommendation: Recommendation | None,
    ) -> None:
        self.data, self.recommendation = data, recommendation
        self.consistency: Consistency | None = consistency(data) if recommendation else None
        self.skipped = {name: why for name, why in outcomes.items() if isinstance(why, str)}
        self._rows = {name: row for name, row in outcomes.items() if isinstance(row, Result)}
        self.recommended = self._rows.get(RECOMMENDED)

    def __getitem__(self, name: str) -> Result:
        return self._rows[name]

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._rows if name != RECOMMENDED)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    @property
    def spread(self) -> float:
        """The standard deviation of the methods' values."""
        values = [result.deviation for result in self.values()]
        return float(np.std(values, ddof=1)) if len(values) > 1 else 0.0

    @property
    def spread_share(self) -> float:
        """`spread` over the recommended method's uncertainty, or else the methods' median one."""
        return self.spread / self._yardstick()[1]

    def _yardstick(self) -> tuple[str, float]:
        if self.recommended and math.isfinite(self.recommended.uncertainty):
            return "the recommended method's", self.recommended.uncertainty
        return "their median", float(np.median([row.uncertainty for row in self._rows.values()]))

    def table(self) -> Table:
        """One row for each method, with the notes and warnings of all."""
        rows = self._rows.values()
        columns: dict[str, Any] = {"method": list(self._rows)}
        for name in ("value", "uncertainty"):
            columns[name] = [getattr(row, name) for row in rows]
        columns["lower"], columns["upper"] = zip(*(row.interval for row in rows), strict=True)
        columns["tau"] = [math.nan if row.tau is None else row.tau for row in rows]
        columns["concise"] = [row.concise for row in rows]
        texts = [wording(row).headline for row in rows]
        shown = {"method": columns["method"]} | {k: [text[k] for text in texts] for k in texts[0]}
        return Table(columns, "", self._summary() + self._remarks(), shown)

    def _summary(self) -> list[str]:
        spread = (
            f"The methods' values have a standard deviation of {100 * self.spread_share:.0f} % of "
            f"{self._yardstick()[0]} uncertainty."
        )
        reasons = [" ".join(self.recommendation.reasons)] if self.recommendation else []
        return [*reasons, spread] if len(self) > 1 else reasons

    def _remarks(self) -> list[str]:
        """Each remark once, after the methods that make it."""
        makers: dict[str, list[str]] = {}
        for name, row in self._rows.items():
            for remark in wording(row).remarks:
                makers.setdefault(remark, []).append(name)
        for name, why in self.skipped.items():
            makers.setdefault(f"Skipped: {why.removeprefix(name).lstrip(': ')}", []).append(name)
        return [
            remark.replace(":", f" ({', '.join(names)}):" if len(names) < len(self) else ":", 1)
            for remark, names in makers.items()
        ]

    def to_dict(self) -> dict[str, Any]:
        """Everything, ready for JSON."""
        parts = {
            name: getattr(self, name) for name in ("consistency", "recommendation", RECOMMENDED)
        }
        return jsonable(
            {name: part and part.to_dict() for name, part in parts.items()}
            | {"results": {name: result.to_dict() for name, result in self.items()}}
            | {"skipped": self.skipped, "spread": self.spread, "spread_share": self.spread_share}
        )

    def __str__(self) -> str:
        verdict = f"{wrapped(self.consistency._verdict())}\n\n" if self.consistency else ""
        return f"{verdict}{self.table()}"

    __repr__ = __str__

    def _repr_html_(self) -> str:
        table = self.table()
        table.title = self.consistency._verdict() if self.consistency else ""
        return table._repr_html_()


def compare(
    data: Any,
    methods: Sequence[MethodName] | dict[str, MethodName] | None = None,
    *,
    sampled: bool = True,
    on_result: Callable[[str, Result], object] | None = None,
    **options: Any,
) -> Comparison:
    """Fit every method that applies, and the one that the Decision Tree recommends.

    Args:
        data: As for `fit`.
        methods: Names or your own functions, in a list or in a dict that labels them. By default
            all the built-in methods, and the recommended one.
        sampled: False leaves out whatever needs a sampler, which takes most of the time.
        on_result: Called with each name and `Result`, in order, as soon as it is ready.
        **options: Each goes to the methods that take it.
    """
    data = as_measurements(data)
    declared = METHODS if methods is None else _labelled(methods)
    known = dict.fromkeys([*SWITCHES, *(o for m in declared.values() for o in m.fit_options)])
    for name in set(options) - {*known, *_procedure_options()}:
        raise unknown("option", name, known)

    def attempt(method: Method, own: Arguments) -> Result | str:
        own = {k: v for k, v in options.items() if k in SWITCHES or k in method.fit_options} | own
        if not sampled and method.sampled(own):
            return "it needs a sampler."
        if not sampled and method.sampled({"dof": data.dof}):
            own["ignore_dof"] = True
        try:
            return solved(data, method.function, own)[1]
        except NotApplicable as error:
            return str(error)

    outcomes: dict[str, Result | str] = {}
    threads = min(cores(), 4) + 1  # Compilation releases the interpreter's lock.
    # The last of the slow methods start at once, or they would end long after the rest. One thread
    # is left to take the rows in order.
    slow = [name for name, method in declared.items() if method.cost.block <= 2]
    starts = dict.fromkeys([*slow[1 - threads :], *declared])
    pool = ThreadPoolExecutor(threads)
    try:
        started = {name: pool.submit(attempt, declared[name], {}) for name in starts}
        futures = {name: started[name] for name in declared}
        advice = None
        if np.sum(data.included) > 1:
            advice = pool.submit(recommend, data._with_notes_shown(), seed=options.get("seed") or 0)
            if methods is None:
                futures[RECOMMENDED] = pool.submit(
                    lambda: attempt(METHODS[advice.result().method], advice.result().options)
                )
        for name, future in futures.items():
            outcome = outcomes[name] = future.result()
            if on_result and isinstance(outcome, Result):
                on_result(name, outcome)
        recommendation = advice.result() if advice else None
    finally:
        pool.shutdown(cancel_futures=True)
    if not any(isinstance(outcome, Result) for outcome in outcomes.values()):
        raise ValueError(f"no method applies: {next(iter(outcomes.values()), 'none was named')}")
    return Comparison(data, outcomes, recommendation)


def _labelled(methods: Any) -> dict[str, Method]:
    """A built-in method keeps its name. A user's function that shares one gets a number."""
    if isinstance(methods, dict) and any(
        isinstance(m, str) or callable(m) for m in methods.values()
    ):
        labels = numbered(map(str, methods), taken=[RECOMMENDED])
        return dict(zip(labels, map(method_named, methods.values()), strict=True))
    listed = [methods] if isinstance(methods, str) or callable(methods) else methods
    declared = list(map(method_named, listed))
    built_in = [method.name for method in declared if not method.is_users]
    users = iter(numbered([m.name for m in declared if m.is_users], taken=[RECOMMENDED, *built_in]))
    return {next(users) if method.is_users else method.name: method for method in declared}


def _procedure_options() -> list[str]:
    """These are accepted even where the method that takes them is left out."""
    return [name for m in METHODS.values() if m.procedure for name in m.procedure.options]
