"""One row of a study's table, and how its units of work are run on the devices at hand."""

from typing import Any, NamedTuple

import numpy as np

from jaxconsensus._fitting.bulk import Job
from jaxconsensus._methods.shared.declaration import Arguments
from jaxconsensus._methods.shared.inputs import INPUTS
from jaxconsensus._methods.shared.options import as_key
from jaxconsensus._numerics.seeds import raw_key
from jaxconsensus._runtime import placement
from jaxconsensus._runtime.batches import map_rows
from jaxconsensus._runtime.compiled import footprint, run
from jaxconsensus._runtime.placement import Devices, Work
from jaxconsensus._runtime.snapshot import Snapshot
from jaxconsensus._studies.kernel import SUMS, Design, of_one_replicate, summing
from jaxconsensus._studies.pairs import PAIRED_SUMS, paired_sums

_BLOCKS_PER_UNIT, _SAMPLED_PER_UNIT = 256, 8


class Contender(NamedTuple):
    """A method as a study runs it, with its numeric options."""

    job: Job
    options: Arguments
    tolerance: float | None = None

    @property
    def sampled(self) -> bool:
        return self.job.call.sampled(self.options)

    @property
    def snapshots(self) -> list[Snapshot]:
        """Of the user's functions: the method itself, or an option such as a prior."""
        parts = [self.job.call.snapshot, *dict(self.job.call.static).values()]
        return [part for part in parts if isinstance(part, Snapshot)]

    def as_it_is_now(self, n: int) -> "Contender":
        sampler = {"key": raw_key(0)} if self.sampled else {}
        arguments = (
            self.options | {name: INPUTS[name].neutral_array(n) for name in ("x", "u")} | sampler
        )
        static = {k: as_key(v.function) for k, v in self.job.call.static if isinstance(v, Snapshot)}
        call = self.job.call.replacing(static).as_it_is_now(arguments)
        return self._replace(job=self.job._replace(call=call))

    def first_pass(self, n: int) -> Job:
        drawn = {name: INPUTS[name].neutral_array(n) for name in ("x", "u")}
        return self.job.first_pass(self.options, drawn, self.tolerance)[0]

    def block(self, n: int) -> int:
        return self.first_pass(n).call.block(self.options, n)

    def is_same(self, other: "Contender") -> bool:
        return (
            self.job == other.job
            and self.options.keys() == other.options.keys()
            and all(
                np.array_equal(self.options[name], other.options[name], equal_nan=True)
                for name in self.options
            )
        )


def unit_size(devices: Devices, block: int, *, sampled: bool) -> int:
    """The replicates between two saves: whole blocks, and the same number for every device."""
    if devices.kind == "cpu":
        return devices.count * (_SAMPLED_PER_UNIT if sampled else _BLOCKS_PER_UNIT * block)
    return placement.plan(devices, Work(rows=2**32, block=block)).size


class Cell(NamedTuple):
    """All that is needed to compute the row anywhere.

    Attributes:
        keys: The row's first columns.
        reference: The method from which to take paired differences, if any.
        inputs: The random key, and the scenario's numeric parameters.
        block: How many replicates to vectorise, if the user has said.
        replicates: Those in the whole cell.
        results: Those in each replicate.
        identity: What a folder keeps of it.
        unit: The replicates in a unit of work, which depend on the devices.
    """

    keys: dict[str, Any]
    design: Design
    own: Contender
    reference: Contender | None
    inputs: Arguments
    block: int | None
    replicates: int
    results: int
    identity: dict[str, Any]
    unit: int = 0

    @property
    def contenders(self) -> list[Contender]:
        return [self.own, self.reference] if self.reference else [self.own]

    @property
    def names_of_sums(self) -> tuple[str, ...]:
        return SUMS + PAIRED_SUMS if self.reference else SUMS

    @property
    def is_small(self) -> bool:
        return all(Work(self.replicates, c.block(self.results)).is_small for c in self.contenders)

    def sized_for(self, devices: Devices) -> "Cell":
        units = (
            unit_size(devices, each.block(self.results), sampled=each.sampled)
            for each in self.contenders
        )
        return self._replace(unit=min(units))

    def functions(self) -> dict[str, list[str]]:
        """The fingerprints of the user's functions."""
        scenario = self.design.scenario
        return {
            "scenario": [scenario.fingerprint] if isinstance(scenario, Snapshot) else [],
            "method": [part.fingerprint for each in self.contenders for part in each.snapshots],
        }

    def sums(self, start: int, stop: int) -> list[float]:
        """As in `fit_many`, an integral that misses its tolerance is refined."""
        if self.reference:
            own = self._each_replicate(self.own, np.arange(start, stop))
            same = self.own.is_same(self.reference)
            other = own if same else self._each_replicate(self.reference, np.arange(start, stop))
            return [*np.sum(own, axis=0).tolist(), *paired_sums(own, other)]

        job, rows = self.own.first_pass(self.results), min(self.unit, self.replicates)
        if self.own.sampled or job.call.refined() is None:
            return self._pass(job, np.int64(start), stop - start, rows)[0].tolist()
        total, waiting = np.zeros(len(SUMS)), np.arange(start, stop)
        while len(waiting):
            listed = np.resize(waiting, self.unit)
            sums, marks = self._pass(job, listed, len(waiting), rows)
            total, waiting, job = total + sums, listed[np.any(marks, axis=0)], job.refined() or job
            rows = max(1, rows // 8)  # Few are left, but a fixed number compiles only once.
        return total.tolist()

    def _pass(self, job: Job, replicates: Any, count: int, rows: int) -> tuple[np.ndarray, Any]:
        options, devices = self.own.options, placement.here()
        arguments = self.inputs | {"options": options}, replicates, np.int64(count)
        program: dict[str, Any] = {
            "about": f"the study of {job.call.method.name}",
            "effort": job.call.bulk_effort(options) if replicates.ndim else "most",
            "on_every_device": True,
        }

        def footprint_of(block: int) -> int:
            return footprint(summing, (self.design, job, block), arguments, **program)

        work = Work(rows, job.call.block(options, self.results), is_fixed=True)
        block = self.block or placement.measured_plan(devices, work, footprint_of).block
        sums, marks = run(summing, (self.design, job, block), arguments, **program)
        return np.sum(sums, axis=0), marks

    def _each_replicate(self, contender: Contender, indices: np.ndarray) -> np.ndarray:
        """What each replicate adds to the sums. Each method has one program, whatever its pair."""
        job, options = contender.first_pass(self.results), contender.options
        terms, waiting = np.empty((len(indices), len(SUMS))), np.arange(len(indices))
        while len(waiting):
            terms[waiting], again = map_rows(
                of_one_replicate,
                (self.design, job),
                self.inputs | {"options": options},
                indices[waiting],
                block=self.block or job.call.block(options, self.results),
                about=f"the study of {job.call.method.name}",
                effort=job.call.bulk_effort(options),
            )
            waiting, job = waiting[again], job.refined() or job
        return terms
