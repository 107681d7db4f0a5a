"""One row of a study's table, and how its units of work are run on the devices at hand."""

from typing import Any, NamedTuple

import numpy as np

from jaxconsensus._fitting.bulk import Job
from jaxconsensus._methods.shared.declaration import Arguments
from jaxconsensus._runtime import placement
from jaxconsensus._runtime.compiled import footprint, run
from jaxconsensus._runtime.placement import Devices, Work
from jaxconsensus._studies.kernel import SUMS, Design, summing

_BLOCKS_PER_UNIT, _SAMPLED_PER_UNIT = 256, 8


def unit_size(devices: Devices, block: int, *, sampled: bool) -> int:
    """The replicates between two saves: whole blocks, and the same number for every device."""
    if devices.kind == "cpu":
        return devices.count * (_SAMPLED_PER_UNIT if sampled else _BLOCKS_PER_UNIT * block)
    return placement.plan(devices, Work(rows=2**32, block=block)).size


class Cell(NamedTuple):
    """All that is needed to compute the row anywhere.

    Attributes:
        block: How many replicates to vectorise, if the user has said.
        unit: The replicates in a unit of work.
        replicates: Those in the whole cell.
        results: Those in each replicate.
    """

    keys: dict[str, Any]
    design: Design
    job: Job
    inputs: Arguments
    block: int | None
    unit: int
    replicates: int
    results: int
    identity: dict[str, Any]

    def sums(self, start: int, stop: int) -> list[float]:
        """As in `fit_many`, an integral that misses its tolerance is refined."""
        call, rows = self.job.call, min(self.unit, self.replicates)
        if call.sampled(self.inputs["options"]) or call.refined() is None:
            return self._pass(self.job, np.int64(start), stop - start, rows)[0].tolist()
        total, waiting, finer = np.zeros(len(SUMS)), np.arange(start, stop), call.for_first_pass()
        while len(waiting):
            job, listed = self.job._replace(call=finer), np.resize(waiting, self.unit)
            sums, marks = self._pass(job, listed, len(waiting), rows)
            total, waiting, finer = (
                total + sums,
                listed[np.any(marks, axis=0)],
                finer.refined() or finer,
            )
            rows = max(1, rows // 8)  # Few are left, but a fixed number compiles only once.
        return total.tolist()

    def _pass(self, job: Job, replicates: Any, count: int, rows: int) -> tuple[np.ndarray, Any]:
        arguments = self.inputs, replicates, np.int64(count)
        options, devices = self.inputs["options"], placement.here()
        program: dict[str, Any] = {
            "about": f"the study of {job.call.method.name}",
            "effort": job.call.bulk_effort(options) if replicates.ndim else "most",
            "on_every_device": True,
        }

        def footprint_of(block: int) -> int:
            return footprint(summing, (self.design, job, block), arguments, **program)

        work = Work(rows, job.call.block(options, self.results))
        block = self.block or placement.measured_plan(devices, work, footprint_of).block
        sums, marks = run(summing, (self.design, job, block), arguments, **program)
        return np.sum(sums, axis=0), marks
