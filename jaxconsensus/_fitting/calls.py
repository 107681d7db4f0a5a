"""From a method's name, its options and some results to the arguments of its pure function."""

import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxconsensus._measurements.measurements import Measurements
from jaxconsensus._measurements.names import unknown
from jaxconsensus._methods.hierarchical import conflict_with_sampling
from jaxconsensus._methods.shared.estimate import Estimate
from jaxconsensus._methods.shared.options import OPTIONS, check
from jaxconsensus._methods.shared.table import Method, method_named
from jaxconsensus._runtime.compiled import Effort

Arguments = dict[str, Any]
MethodName = str | Callable[..., Estimate]

#: The options of `fit` that no pure function has.
SWITCHES = ("seed", "ignore_correlation", "ignore_dof")


class NotApplicable(ValueError):
    """A method cannot be used on these results, though both are valid."""


class Call(NamedTuple):
    """A method with the options that fix its compiled code. Hashable, to key that code."""

    method: Method
    static: tuple[tuple[str, Any], ...]

    def __call__(self, arguments: Arguments) -> Estimate:
        """`arguments["key"]`, if there is one, is a raw key: see `raw_key`."""
        if "key" in arguments:
            arguments = arguments | {"key": typed_key(arguments["key"])}
        return self.method.function(**dict(self.static), **arguments)

    def setting(self, name: str) -> Any:
        return dict(self.static).get(name)

    def replacing(self, **static: Any) -> "Call":
        return self._replace(static=tuple((dict(self.static) | static).items()))

    def sampled(self, arguments: Arguments) -> bool:
        return self.method.sampled(dict(self.static) | arguments)

    def block(self, arguments: Arguments, n: int) -> int:
        """How many fits to vectorise."""
        size = n * (n if "correlation" in arguments else 1)
        return 1 if self.sampled(arguments) else max(1, self.method.block * 16 // max(size, 16))


def raw_key(seed: int) -> np.ndarray:
    """The data of `jax.random.key(seed)`, made without compiling anything."""
    if not isinstance(seed, numbers.Integral) or not 0 <= int(seed) < 2**63:
        raise ValueError(f"seed must be a whole number from 0 to 2**63 - 1, not {seed!r}")
    return np.array(divmod(int(seed), 2**32), np.uint32)


def typed_key(raw: Any, index: Any = None) -> jax.Array:
    """The key with this data, or the one of its independent streams that has this index."""
    key = jax.random.wrap_key_data(raw, impl="threefry2x32")
    return key if index is None else jax.random.fold_in(key, index)


def split_options(method: MethodName, options: Arguments) -> tuple[Call, Arguments]:
    """Check the options and fill in the defaults. Numbers stay apart, so they never recompile."""
    row = method_named(method)
    for name in options:
        if name not in row.options:
            raise unknown(f"{row.name} option", name, [*row.options, *SWITCHES])
    static, numeric = {}, {}
    for name in row.options:
        value = options.get(name, row.defaults[name])
        if value is not None or row.defaults[name] is not None:
            check(name, value)
        if OPTIONS[name].static:
            static[name] = value
        elif value is not None:
            numeric[name] = np.asarray(value, float)
    return Call(row, tuple(static.items())), numeric


def bucket(n: int) -> int:
    """The padded length. Sets that differ by a few results share one, and so one compilation."""
    size = 24.0
    while size < n:
        size *= 2 if size < 96 else 1.25
    return 8 * int(np.ceil(size / 8))


class Problem(NamedTuple):
    """A call ready to run. Entry j of its arrays is result `order[j]`; padding follows."""

    call: Call
    arguments: Arguments
    data: Measurements
    order: np.ndarray
    notes: list[str]
    options: Arguments

    @property
    def effort(self) -> Effort:
        """A small classical fit runs in under a millisecond, however it is compiled."""
        method = self.call.method
        quick = not method.bayesian and method.block > 1 and len(self.arguments["x"]) <= 96
        return "least" if quick else "some"

    def in_file_order(self, array: np.ndarray, axis: int = 0) -> np.ndarray:
        """One entry for each of the data's results. Those left out get NaN, False or -1."""
        array = np.moveaxis(np.asarray(array), axis, 0)
        blank = {"f": np.nan, "b": False}.get(array.dtype.kind, -1)
        full = np.full((len(self.data), *array.shape[1:]), blank, array.dtype)
        full[self.order] = array[: len(self.order)]
        return np.moveaxis(full, 0, axis)


def prepare(
    data: Measurements,
    method: MethodName,
    options: Arguments,
    *,
    everyone: bool = False,
    spare: int = 0,
) -> Problem:
    """With `everyone`, the excluded results follow the included ones, masked."""
    given = {name: value for name, value in options.items() if name not in SWITCHES}
    if given.get("shades") == "auto" and "max_shades" in given:
        check("max_shades", given.pop("max_shades"))
    call, arguments = split_options(method, given)
    row, included = call.method, np.flatnonzero(data.included)
    if len(included) < row.least:
        raise NotApplicable(f"{row.name} needs at least {row.least} results, not {len(included)}")
    for name, value in arguments.items():
        if value.ndim != OPTIONS[name].vector:
            shape = (
                "a list of numbers" if OPTIONS[name].vector else "one number; sweep tries several"
            )
            raise ValueError(f"{name} must be {shape}")
    if arguments.get("unbiased", 0) > len(included):
        raise NotApplicable(
            f"unbiased={given['unbiased']} needs that many results, not {len(included)}"
        )
    order = np.append(included, np.flatnonzero(~data.included)) if everyone else included
    size = bucket(len(order) + spare)

    def padded(values: np.ndarray, fill: Any) -> np.ndarray:
        return np.pad(values[order], (0, size - len(order)), constant_values=fill)

    arguments |= {
        "x": padded(data.deviations, data.deviations[order[0]]),
        "u": padded(data.uncertainties, data.uncertainties[order[0]]),
        "mask": padded(data.included, False),
    }
    if "weights" in arguments:
        if len(arguments["weights"]) != len(data):
            raise ValueError(
                f"there are {len(data)} results but {len(arguments['weights'])} weights"
            )
        arguments["weights"] = padded(arguments["weights"], 0)
    notes = []

    if data.correlation is not None:
        correlated = data._correlated(included)
        if options.get("ignore_correlation"):
            notes += ["The correlations are ignored, as asked."] * correlated
        elif "correlation" in row.defaults and not call.sampled(arguments):
            arguments["correlation"] = np.eye(size)
            arguments["correlation"][: len(order), : len(order)] = data.correlation[
                np.ix_(order, order)
            ]
        elif correlated:
            raise NotApplicable(
                f"{row.name} cannot use correlations: to leave them out, pass "
                "ignore_correlation=True or --ignore-correlation"
            )
    if data.dof is not None and np.any(np.isfinite(data.dof[included])):
        conflict = conflict_with_sampling(call.setting("prior"), "correlation" in arguments)
        if (
            "dof" in row.defaults
            and not options.get("ignore_dof")
            and not (row.bayesian and conflict)
        ):
            arguments["dof"] = padded(data.dof, np.inf)
        else:
            reason = f", because {conflict}" if "dof" in row.defaults and conflict else ""
            notes.append(f"The degrees of freedom are not used{reason}.")
    if data.uncertainties_plus is not None:
        if "asymmetry" in row.defaults:
            arguments["asymmetry"] = padded(data.uncertainties_plus / data.uncertainties - 1, 0)
        else:
            notes.append("Each pair of asymmetric errors is replaced by its mean; pdg uses both.")
    key = raw_key(options.get("seed") or 0)
    if call.sampled(arguments):
        arguments["key"] = key
        options = options | {"seed": options.get("seed") or 0}
    return Problem(call, arguments, data, order, notes, options)
