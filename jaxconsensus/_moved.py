"""Where earlier releases kept the classes and functions that pickles name by their module."""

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
    "_reading.dates": "_reading.words.dates",
}

#: These modules held public functions, which are found where they are exported.
_EXPORTED = {
    "jaxconsensus": [
        f"_methods.{name}"
        for name in (
            *("algorithm_a", "arithmetic_mean", "fixed_effects_average", "hierarchical"),
            *("huber", "laplace", "linear_pool", "median"),
            *("multiplicative", "pdg", "power_moderated_mean", "random_effects"),
            *("robust", "student_t", "subset_average", "vangel_rukhin"),
            *("variance_model_average", "weighted_median"),
        )
    ],
    "jaxconsensus.models": [
        f"models._{name}"
        for name in (
            "effects",
            "fixed_effects",
            "hierarchical",
            "mixture",
            "student",
            "subsets",
            "variance",
        )
    ],
}
#: These modules and folders still exist, and must offer the functions that they held.
_STILL_OFFERED = {
    "_sensitivity.what_if": ("jaxconsensus", "sweep"),
    "_methods.mixture": ("jaxconsensus", "mixture"),
    "models._gaussian": ("jaxconsensus.models", "gaussian_log_evidence", "gaussian_log_likelihood"),
}


def keep_old_pickles_readable() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"jaxconsensus.{old}"] = importlib.import_module(f"jaxconsensus.{new}")
    for exporter, modules in _EXPORTED.items():
        for old in modules:
            sys.modules.setdefault(f"jaxconsensus.{old}", sys.modules[exporter])
    for folder, (exporter, *names) in _STILL_OFFERED.items():
        for name in names:
            setattr(
                sys.modules[f"jaxconsensus.{folder}"], name, getattr(sys.modules[exporter], name)
            )
