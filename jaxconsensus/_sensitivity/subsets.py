"""Explicit tables of subsets, enumerated block by block."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxconsensus._fitting.calls import MethodName, Problem, prepare
from jaxconsensus._measurements.measurements import Measurements
from jaxconsensus._methods.shared import single_subsets
from jaxconsensus._methods.shared.options import check
from jaxconsensus._numerics.status import Status
from jaxconsensus._output.notation import notation
from jaxconsensus._output.table import Table
from jaxconsensus._reading.tables import as_measurements
from jaxconsensus._runtime.batches import map_rows
from jaxconsensus._runtime.compiled import run
from jaxconsensus.models._data import Data, standardise

MOST_SUBSETS = 2**22
_MOST_NODES, _MOST_WORK = 2**20, 2**35  # The work is the nodes times the subsets.
_MOST_CELLS = 2**21  # of the masks that are held at once


def _standardised(_: None, arguments: dict[str, Any]) -> Data:
    return standardise(arguments["x"], arguments["u"], correlation=arguments.get("correlation"))


def _standard(problem: Problem) -> Data:
    n, arguments = len(problem.order), problem.arguments
    names = [name for name in ("x", "u", "correlation") if name in arguments]
    data = run(
        _standardised, None, {k: arguments[k][(slice(n),) * arguments[k].ndim] for k in names}
    )
    if data.status:
        raise ValueError(Status(int(data.status)).message)
    return data


def _gaussian(columns: tuple[int, ...], data: Data, members: Array) -> Array:
    summary = single_subsets.gaussian_subset(data, members)
    return jax.numpy.stack([summary[column] for column in columns])


def _trusted(_: None, shared: tuple[Array, Array, Array], members: Array) -> Array:
    return single_subsets.trusted_subset(*shared, members)


def _trust_terms(_: None, arguments: tuple[Data, Array]) -> tuple[Array, ...]:
    return *single_subsets.node_terms(*arguments), single_subsets.none_trusted(arguments[0])


def _of_size(n: int, size: int) -> Iterator[np.ndarray]:
    """Blocks of masks with that many members."""
    choices = itertools.combinations(range(n), min(size, n - size))
    while chosen := list(itertools.islice(choices, max(1, _MOST_CELLS // n))):
        masks = np.zeros((len(chosen), n), bool)
        np.put_along_axis(masks, np.array(chosen, int).reshape(len(chosen), -1), True, axis=1)
        yield masks if size <= n - size else ~masks


def _refuse_if_many(count: int, instead: str) -> None:
    if count > MOST_SUBSETS:
        raise ValueError(f"that is more than the limit of {MOST_SUBSETS:,} subsets: {instead}")


Blocks = Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]


def _unbiased_blocks(data: Data, size: int) -> Blocks:
    """The masks, their summaries and their log priors."""
    n = len(data.x)
    for masks in _of_size(n, size):
        summaries = map_rows(_gaussian, (0, 1, 2), data, masks, max(1, 8192 // n))
        summaries[:, 0] -= (size - 1) * np.log(data.scale)
        yield masks, summaries, np.zeros(len(masks))


def _trusted_blocks(data: Data, trust: float) -> Blocks:
    n = len(data.x)
    first, last, count = single_subsets.shared_nodes(np.asarray(data.x), np.asarray(data.u))
    if count > _MOST_NODES or count * 2**n > _MOST_WORK:
        raise ValueError(
            "the results span too many uncertainties to list subsets: use subset_average"
        )
    nodes = np.linspace(first, last, count)
    base, gains, empty = run(_trust_terms, None, (data, nodes))
    if not np.isfinite(empty[0]):
        raise ValueError("the integral for the empty subset failed: use subset_average")
    for start in range(0, 2**n, 2**16):
        masks = (np.arange(start, min(start + 2**16, 2**n))[:, None] >> np.arange(n) & 1).astype(
            bool
        )
        summaries = map_rows(_trusted, None, (nodes, base, gains), masks, max(1, 2**16 // count))
        sizes = masks.sum(axis=1)
        summaries[sizes == 0] = empty
        summaries[:, 0] -= (n - 1) * np.log(data.scale)
        with np.errstate(divide="ignore"):
            yield masks, summaries, np.log(trust**sizes * (1 - trust) ** (n - sizes))


def subsets(
    data: Any, method: MethodName = "subset_average", *, best: int | None = None, **options: Any
) -> Table:
    """List the subsets that a method averages over, the most probable first.

    Args:
        data: As for `fit`.
        method: "subset_average", whose subsets are the trusted results, or
            "fixed_effects_average", whose subsets are the unbiased ones.
        best: Keep only this many rows, so that memory stays small.
        **options: The method's `trust` or `unbiased`.

    Returns:
        A `Table` of `left_out` (the labels outside the subset), `size`, `log_evidence`,
        `probability`, `mean` and `standard_deviation`. More than 2**22 subsets are refused.
    """
    problem = prepare(as_measurements(data), method, options)
    name, n = problem.call.method.name, len(problem.order)
    if name not in ("subset_average", "fixed_effects_average"):
        raise ValueError(f"{name} has no subsets: use subset_average or fixed_effects_average")
    if best is not None and not (isinstance(best, int | np.integer) and best >= 1):
        raise ValueError(f"best must be a whole number, at least 1, not {best!r}")
    size = int(problem.arguments.get("unbiased", n // 2 + 1))
    trusting = name == "subset_average"
    _refuse_if_many(2**n if trusting else math.comb(n, size), f"{name} averages over all exactly")
    standard = _standard(problem)
    blocks = (
        _trusted_blocks(standard, problem.arguments["trust"])
        if trusting
        else _unbiased_blocks(standard, size)
    )

    kept: list[tuple[np.ndarray, ...]] = []
    log_total = -np.inf
    for masks, summaries, log_priors in blocks:
        scores = summaries[:, 0] + log_priors
        log_total = np.logaddexp(log_total, np.logaddexp.reduce(scores))
        kept.append((scores, masks, summaries))
        kept = [_highest(kept, best)] if best else kept
    scores, masks, summaries = _highest(kept, best)

    labels, offset = np.array(problem.data.labels, object)[problem.order], problem.data.offset
    means, sds = (
        standard.origin + standard.scale * summaries[:, 1],
        standard.scale * summaries[:, 2],
    )
    columns = {
        "left_out": np.array([", ".join(labels[~members]) for members in masks], object),
        "size": masks.sum(axis=1),
        "log_evidence": summaries[:, 0],
        "probability": np.exp(scores - log_total),
    }
    texts = [
        notation(m, s, offset).concise(m, s) for m, s in zip(means[:200], sds[:200], strict=True)
    ]
    shown = {"probability": columns["probability"], "mean": texts, "left out": columns["left_out"]}
    columns |= {"mean": float(offset) + means, "standard_deviation": sds}
    return Table(columns, f"Subsets of {name}", problem.notes, shown)


def _highest(blocks: list[tuple[np.ndarray, ...]], count: int | None) -> tuple[np.ndarray, ...]:
    joined = [np.concatenate(parts) for parts in zip(*blocks, strict=True)]
    order = np.argsort(-joined[0], kind="stable")[:count]
    return tuple(part[order] for part in joined)


def largest_consistent_subset(data: Any, alpha: float = 0.05) -> Measurements:
    """The results, with the fewest excluded for the rest to pass the chi-square test.

    Among subsets of one size the lowest chi2 wins. The answer's `notes` say how many passed.
    """
    check("alpha", alpha)
    problem = prepare(as_measurements(data), "weighted_mean", {})
    standard, n, tried = _standard(problem), len(problem.order), 0
    block = problem.call.block(problem.arguments, n)
    for size in range(n, 1, -1):
        tried += math.comb(n, size)
        _refuse_if_many(tried, f"none of over {size} is consistent; subset_average weighs them all")
        passing, lowest = 0, list[tuple[np.ndarray, ...]]()
        for masks in _of_size(n, size):
            chi2, p_values = map_rows(_gaussian, (3, 4), standard, masks, block).T
            passing += int(np.sum(p_values > alpha))
            lowest = [_highest([*lowest, (-chi2, masks)], 1)]
        if passing:
            note = (
                f"The best of {passing} consistent subset{'s' * (passing > 1)} of {size} results."
            )
            included = problem.in_file_order(lowest[0][1][0])
            return problem.data._with(included=included, notes=(*problem.data.notes, note))
    raise ValueError(f"no two results are consistent at the {alpha:g} level")
