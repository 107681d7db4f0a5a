"""Where earlier releases kept the classes that users pickle. A pickle names its class's module."""

import importlib
import sys

_MOVED = {
    "_analysis.bootstrap": "_comparisons.bootstrap",
    "_analysis.calls": "_fitting.calls",
    "_analysis.compare": "_comparisons.compare",
    "_analysis.consistency": "_comparisons.consistency",
    "_analysis.equivalence": "_comparisons.equivalence",
    "_analysis.fit": "_fitting.fit",
    "_analysis.recommend": "_comparisons.recommend",
    "_analysis.result": "_fitting.result",
    "_analysis.sensitivity": "_sensitivity.sensitivity",
    "_analysis.table": "_output.table",
    "_methods.estimate": "_methods.shared.estimate",
    "_analysis": "_fitting",
}


def keep_old_pickles_readable() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"jaxconsensus.{old}"] = importlib.import_module(f"jaxconsensus.{new}")
