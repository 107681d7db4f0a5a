"""A study as cells, one for each scenario, grid point and method."""

import functools
import inspect
import itertools
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

import jaxconsensus.scenarios as built_in
from jaxconsensus._fitting.bulk import Job, Precision
from jaxconsensus._fitting.calls import split_options
from jaxconsensus._measurements.names import unknown
from jaxconsensus._methods.shared.declaration import Arguments
from jaxconsensus._methods.shared.table import method_named
from jaxconsensus._numerics.seeds import raw_key
from jaxconsensus._output.table import jsonable
from jaxconsensus._runtime import placement
from jaxconsensus._runtime.compiled import run
from jaxconsensus._runtime.snapshot import Snapshot
from jaxconsensus._studies.cell import Cell, unit_size
from jaxconsensus._studies.kernel import Design, Scenario


def _named_scenarios(scenarios: Any) -> dict[str, Scenario]:
    def function(scenario: Any) -> Scenario:
        if not callable(scenario) and scenario not in built_in.__all__:
            raise unknown("scenario", scenario, built_in.__all__)
        return scenario if callable(scenario) else getattr(built_in, scenario)

    if isinstance(scenarios, Mapping):
        return {str(name): function(scenario) for name, scenario in scenarios.items()}
    listed = [scenarios] if isinstance(scenarios, str) or callable(scenarios) else scenarios
    named = {getattr(f, "__name__", "scenario"): f for f in map(function, listed)}
    if len(named) < len(listed):
        raise ValueError("two scenarios have one name: pass a dict from names to scenarios")
    return named


def _named_methods(methods: Any) -> Iterator[tuple[str, Any, Arguments]]:
    single = isinstance(methods, str) or callable(methods) or isinstance(methods[-1], Mapping)
    for entry in [methods] if single else methods:
        method, options = entry if isinstance(entry, tuple | list) else (entry, {})
        settings = ", ".join(f"{name}={value}" for name, value in jsonable(options).items())
        name = method_named(method).name
        yield f"{name}({settings})" if options else name, method, options


def _points(
    scenario: Scenario, grid: Mapping[str, Sequence[Any]]
) -> Iterator[tuple[Arguments, Design, Arguments]]:
    """Each combination of the scenario's own parameters, split into the static and the numeric."""
    accepted = dict(list(inspect.signature(scenario).parameters.items())[1:])
    takes_any = any(p.kind is p.VAR_KEYWORD for p in accepted.values())
    own = {name: values for name, values in grid.items() if takes_any or name in accepted}
    for combination in itertools.product(*own.values()):
        point = dict(zip(own, combination, strict=True))
        numeric = {
            name: np.float64(value)
            for name, value in point.items()
            if isinstance(value, float)
            or (
                isinstance(value, numbers.Real)
                and isinstance(getattr(accepted.get(name), "default", None), float)
            )
        }
        static = tuple((name, value) for name, value in point.items() if name not in numeric)
        yield point, _as_it_is_now(Design(scenario, static), numeric), numeric


def _as_it_is_now(design: Design, parameters: Arguments) -> Design:
    """A user's scenario may read globals that have changed since its last study."""
    if any(design.scenario is getattr(built_in, name) for name in built_in.__all__):
        return design
    with jax.enable_x64(True):
        snapshot = Snapshot(design.scenario, use=design.draw, examples=(raw_key(0), parameters, 0))
    return design._replace(scenario=snapshot)


def _first_replicates(design: Design, arguments: tuple[Array, Arguments]) -> tuple[Array, ...]:
    return jax.vmap(functools.partial(design.draw, *arguments))(jax.numpy.arange(256))[:2]


def _fingerprint(design: Design, key: np.ndarray, parameters: Arguments) -> tuple[int, list[float]]:
    """The number of results, and sums over the first replicates that tell scenarios apart."""
    x, u = run(_first_replicates, design, (key, parameters), about="a scenario", effort="least")
    if x.ndim != 2 or x.shape != u.shape:
        raise ValueError(
            f"a scenario must return two vectors of one length, not {x.shape[1:]} and {u.shape[1:]}"
        )
    weights = np.sqrt(1.0 + np.arange(x.size)).reshape(x.shape)
    parts = (np.abs(x), np.maximum(x, 0), u)
    return x.shape[1], [float(np.sum(weights * part, where=np.isfinite(part))) for part in parts]


def plan(
    scenarios: Any,
    methods: Any,
    grid: Mapping[str, Any],
    seed: int,
    coverage: float,
    precision: Precision,
    block: int | None,
    replicates: int,
) -> list[Cell]:
    grid = {name: jsonable(v) if np.ndim(v) else [jsonable(v)] for name, v in grid.items()}
    key, devices, cells = raw_key(seed), placement.here(), []
    for scenario_name, scenario in _named_scenarios(scenarios).items():
        for point, design, parameters in _points(scenario, grid):
            n, fingerprint = _fingerprint(design, key, parameters)
            for label, method, options in _named_methods(methods):
                call, numeric = split_options(method, {"coverage": coverage} | options)
                keys = {"scenario": scenario_name, "n": n, **point, "method": label}
                cell = Cell(
                    keys,
                    design,
                    Job(call, ("value", "interval"), precision),
                    inputs={"key": key, "parameters": parameters, "options": numeric},
                    block=block,
                    unit=unit_size(devices, call.block(numeric, n), sampled=call.sampled(numeric)),
                    replicates=replicates,
                    results=n,
                    identity=keys | {"fingerprint": fingerprint},
                )
                cells.append(cell)
    if not cells:
        raise ValueError("a study needs a scenario, a method, and a value for each grid parameter")
    for name in set(grid) - {name for cell in cells for name in cell.keys}:
        raise ValueError(f"no scenario has the parameter {name!r}")
    return cells
