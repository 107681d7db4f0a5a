"""Drawing and fitting replicates on the devices, and reducing them to a few sums."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import PartitionSpec

from jaxconsensus._fitting.bulk import Job
from jaxconsensus._methods.shared.declaration import Arguments
from jaxconsensus._numerics.guards import stored
from jaxconsensus._numerics.seeds import raw_key, typed_key
from jaxconsensus._numerics.status import FAILED, Status, needs_refining
from jaxconsensus._runtime import placement
from jaxconsensus._runtime.snapshot import Snapshot, released

Scenario = Callable[..., tuple[Any, ...]]

#: What is summed over the replicates. The first three count them; the rest skip the failed.
SUMS = ("replicates", "failed", "warned", "error", "error2", "error4", "covered", "width", "width2")


class Design(NamedTuple):
    """A scenario, with the parameters that fix its compiled code."""

    scenario: Scenario
    static: tuple[tuple[str, Any], ...]

    def draw(self, key: Array, parameters: Arguments, index: Array) -> tuple[Array, ...]:
        """One replicate's values and uncertainties, a sampler's raw key, and any correlations."""
        key = typed_key(key, index)
        drawn = self.scenario(key, **{k: released(v) for k, v in self.static}, **parameters)
        if not (isinstance(drawn, tuple | list) and len(drawn) in (2, 3)):
            raise ValueError(
                "a scenario must return the pair (values, uncertainties), or those and their "
                "correlation matrix"
            )
        x, u, *correlation = (jnp.asarray(part, float) for part in drawn)
        return x, u, jax.random.key_data(jax.random.fold_in(key, 2**32 - 1)), *correlation

    def as_it_is_now(self, parameters: Arguments) -> "Design":
        """A user's scenario may read globals that have changed since its last study."""
        with jax.enable_x64(True):
            examples = raw_key(0), parameters, 0
            return self._replace(scenario=Snapshot(self.scenario, use=self.draw, examples=examples))


def _terms(
    job: Job, options: Arguments, x: Array, u: Array, key: Array, correlation: Array | None = None
) -> tuple[Array, Array]:
    """What one replicate adds to each sum, and whether it is to be fitted again instead.

    Among the options, a correlation of NaN stands for the scenario's own.
    """
    row = {"x": x, "u": u} | ({"key": key} if job.call.sampled(options) else {})
    if correlation is not None and (assumed := options.get("correlation")) is not None:
        row["correlation"] = jnp.where(jnp.isnan(assumed), correlation, assumed)
    estimate = job(options, row)
    error, (lower, upper) = estimate.value, estimate.interval
    failed = (estimate.status & int(FAILED) != 0) | ~jnp.isfinite(error + lower + upper)
    warned = estimate.status & int(Status.POOR_SAMPLING) != 0
    covered, width = (lower <= 0) & (upper >= 0), upper - lower
    measures = jnp.stack([warned, error, error**2, error**4, covered, width, width**2])
    terms = jnp.concatenate([jnp.stack([1.0, failed]), jnp.where(failed, 0, measures)])
    return terms, needs_refining(estimate.status) & (job.call.refined() is not None)


def of_one_replicate(static: tuple[Design, Job], inputs: Arguments, index: Array) -> Any:
    """For `map_rows`, where the replicates of two methods must meet before they are summed."""
    design, job = static
    drawn = stored(design.draw(inputs["key"], inputs["parameters"], index))
    return _terms(job, inputs["options"], *drawn)


def _computed_once(function: Callable[[Array], Any], argument: Array, true: Array) -> Any:
    """XLA would draw the data again in each sum that reads them. It cannot fuse across a branch."""
    shapes = jax.eval_shape(function, argument)
    return lax.cond(true, function, lambda _: jax.tree.map(jnp.zeros_like, shapes), argument)


def summing(
    static: tuple[Design, Job, int], arguments: tuple[Arguments, Array, Array]
) -> tuple[Array, Array | None]:
    """Each device's sums over `count` replicates.

    They are either listed, or are those from one index on. With a list, the second answer marks
    the entries that are left out of the sums, to be fitted again. The devices take the blocks in
    turn, and never wait for each other.
    """
    design, job, block = static
    mesh = placement.mesh()

    def on_device(inputs: Arguments, replicates: Array, count: Array) -> tuple[Array, Any]:
        draw = functools.partial(design.draw, inputs["key"], inputs["parameters"])
        terms = functools.partial(_terms, job, inputs["options"])

        def add_block(state: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
            first, sums, marks = state
            places = first + jnp.arange(block)
            indices = (
                replicates + places if marks is None else replicates.at[places].get(mode="clip")
            )
            if block == 1:
                rows, again = (part[None] for part in terms(*draw(indices[0])))
            else:
                drawn = _computed_once(jax.vmap(draw, out_axes=-1), indices, first < count)
                rows, again = jax.vmap(terms, -1)(*drawn)
            counted = places < count
            if marks is not None:
                marks, counted = (
                    marks.at[places].set(again & counted, mode="drop"),
                    counted & ~again,
                )
            return first + block * mesh.size, sums + jnp.sum(rows, 0, where=counted[:, None]), marks

        first = block * lax.axis_index("devices").astype(count.dtype)
        marks = jnp.zeros(replicates.shape, bool) if replicates.ndim else None
        start = first, jnp.zeros(len(SUMS)), marks
        _, *found = lax.while_loop(lambda state: state[0] < count, add_block, start)
        return jax.tree.map(lambda leaf: leaf[None], tuple(found))

    everywhere, by_device = PartitionSpec(), PartitionSpec("devices")
    sharded = jax.shard_map(
        on_device, mesh=mesh, in_specs=everywhere, out_specs=by_device, check_vma=False
    )
    return sharded(*arguments)
