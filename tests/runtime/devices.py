"""Bulk fits and studies on whatever devices JAX has. `test_devices.py` runs it with four."""

import json

import jax
import numpy as np
from support import awkward_sets, headline

import jaxconsensus as jc
from jaxconsensus._runtime import compiled

STUDIES = [
    ("additive", "dersimonian_laird", {"n": [5], "tau": [0.5, 2.0]}, 200_001),
    ("outliers", "subset_average", {"n": [5]}, 1001),
]


def answers():
    x, u = awkward_sets(20_011, 5, seed=3)
    with jax.enable_x64(True):
        on_device = jax.device_put((x, u))
    return {
        "host": headline(jc.fit_many(x, u, "dersimonian_laird")).tolist(),
        "device": headline(jc.fit_many(*on_device, "dersimonian_laird")).tolist(),
        "fewer rows than devices": headline(jc.fit_many(x[:3], u[:3], "weighted_mean")).tolist(),
        "refined": headline(jc.fit_many(x[:301], u[:301], "subset_average")).tolist(),
        "studies": [
            row for *what, count in STUDIES for row in jc.study(*what, replicates=count).rows()
        ],
    }


if __name__ == "__main__":
    call, working = compiled._call, []

    def watched(executable, leaves):
        """Note how many devices made a part of the first output that is not all zeros."""
        outputs = call(executable, leaves)
        shards = jax.tree.leaves(outputs)[0].addressable_shards
        working.append(len({shard.device for shard in shards if np.any(shard.data)}))
        return outputs

    found = answers()
    compiled._call = watched
    jc.fit_many(*awkward_sets(20_011, 5, seed=3), "dersimonian_laird")
    found["devices in fit_many"] = min(working)
    jc.study(*STUDIES[0][:3])
    found["devices in a default study"] = working[-1]
    print(json.dumps(found))
