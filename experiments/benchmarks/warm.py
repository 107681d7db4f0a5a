"""Compiled fits, bulk fits and studies beside release 35bdeff. Arguments choose the methods.

Each version lives in a process of its own, and they take turns.
"""

import sys
from functools import partial

from peers import CHECKOUT, RELEASE, execute, heading, in_turns, server, unpacked_release

import jaxconsensus as jc

#: Fits in a turn, and rows in a batch, for the methods that are slower than a formula.
SIZES = {
    "student_t": (2, 8),
    "hierarchical": (30, 1000),
    "fixed_effects_average": (20, 500),
    "variance_model_average": (2, 8),
    "subset_average": (30, 1000),
    "mixture": (1, 2),
}
OTHERS = {
    "reml": {
        "study": "jc.study('additive', 'reml', {'n': [16]}, replicates=200_000)",
        "bootstrap": "jc.bootstrap(g, 'reml')",
        "correlated fit_many": "jc.fit_many(x[:500], u[:500], 'reml', correlation=r)",
    },
    "weighted_mean": {
        "correlated fit_many": "jc.fit_many(x[:9000], u[:9000], 'weighted_mean', correlation=r)"
    },
}


RELEASED = jc.METHODS[: jc.METHODS.index("mixture") + 1]


def cases(method: str) -> dict[str, str]:
    fits, rows = SIZES.get(method, (100, 100_000))
    batches = 1 if method in SIZES else 5
    return {
        "fit": f"for _ in range({fits}): jc.fit(g, {method!r})",
        "with details": f"for _ in range({fits}): jc.fit(g, {method!r}).details",
        "fit_many": f"for _ in range({batches}): jc.fit_many(x[:{rows}], u[:{rows}], {method!r})",
        **OTHERS.get(method, {}),
    }


if __name__ == "__main__":
    heading(f"Time as a share of {RELEASE}'s")
    with unpacked_release() as release, server(CHECKOUT) as ours, server(release) as theirs:
        for method in sys.argv[1:] or RELEASED:
            shares = []
            for name, code in cases(method).items():
                execute(code, ours, theirs)
                works = [partial(execute, code, process) for process in (ours, theirs)]
                (now, _), (then, _) = in_turns(works, rounds=9)
                shares.append(f"{name} {now / then:.2f}")
            print(f"{method:24}{', '.join(shares)}", flush=True)
