"""What a release offers, as plain data: its names, arguments, flags, keys, columns and answers.

`PYTHONPATH=CHECKOUT python tests/release.py COMMIT` records that checkout in `tests/releases`, and
`test_release.py` holds today's package to every record.
"""

import argparse
import functools
import inspect
import json
import lzma
import pickle
import re
import sys
from pathlib import Path

import jax
import numpy as np

import jaxconsensus as jc
from jaxconsensus._cli.arguments import parser

FOLDER = Path(__file__).parent / "releases"
SMALL = jc.Measurements([0.3, -2.9, 4.4, 1.7], [1.0, 0.7, 1.6, 1.15], list("ABCD"))
LINE = [[1, 0], [1, 1], [1, 2], [1, 3]]
LOOPS = {
    "lab": list("PABPCP" + "PDEAFP"),
    "artefact": ["one"] * 6 + ["two"] * 6,
    "time": [0, 1, 2, 3, 4, 5, 0.5, 1.5, 2.5, 3.5, 4.5, 6],
    "value": [100.7, 103.0, 100.1, 102.0, 102.0, 104.2, 50.1, 47.1, 50.2, 51.8, 50.4, 49.0],
    "u": [0.4, 0.6, 0.5, 0.4, 0.8, 0.4, 0.4, 0.5, 0.6, 0.6, 0.7, 0.4],
}
ANALYTES = {
    "lab": list("ABCABC"),
    "analyte": ["Pb"] * 3 + ["Cd"] * 3,
    "value": [23.1, 24.6, 23.3, 0.51, 0.47, 0.55],
    "u": [0.4, 0.3, 0.5, 0.02, 0.01, 0.03],
}
#: The study in the folders `study_format_1` and `study_format_2`.
STUDY = {
    "scenarios": "additive",
    "methods": "dersimonian_laird",
    "grid": {"n": [5], "tau": [0.5, 2.0]},
    "replicates": 200_001,
}


def cauchy(residual, u):
    return jax.scipy.stats.cauchy.logpdf(residual, scale=u)


def gaussian_effects(residual, u, tau):
    return jax.scipy.stats.norm.logpdf(residual, scale=jax.numpy.hypot(u, tau))


def users_study(folder):
    """What only a folder of format 2 holds: a reference method, and a user's function."""
    methods = [jc.from_density(cauchy), "birge"]
    return jc.study(
        "outliers", methods, {"n": [5]}, replicates=300, reference="reml", folder=folder
    )


def without_address(default):
    return re.sub(r" at 0x\w+", "", repr(default))


def parameters(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else without_address(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def attributes(item):
    return sorted(name for name in dir(item) if not name.startswith("_"))


def modules():
    """The package and its public modules, of which a release may have fewer."""
    members = (getattr(jc, name) for name in jc.__all__)
    return [jc, *filter(inspect.ismodule, members)]


def callables():
    """Each public function and class, by its full name. A pickle of one names its module."""
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in modules()
        for name in module.__all__
        if callable(getattr(module, name))
    }


def signatures():
    """The parameters of each public function, class and method."""
    found = {}
    for path, item in callables().items():
        if item not in (jc.Status, jc.SamplingWarning):
            found[path] = parameters(item)
        for part, member in inspect.getmembers(item) if inspect.isclass(item) else ():
            if inspect.isfunction(member) and not part.startswith("_"):
                found[f"{path}.{part}"] = parameters(member)
    return dict(sorted(found.items()))


def names():
    return {module.__name__: sorted(module.__all__) for module in modules()} | {
        "methods": list(jc.METHODS),
        "tables": jc.datasets.names(),
        "status": [f"{name}={int(flag)}" for name, flag in jc.Status.__members__.items()],
    }


def flags():
    """Each command's flags, with the kind of each and its default."""
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: {
            flag: f"{type(action).__name__} {action.default!r}{' required' * action.required}"
            for action in command._actions
            for flag in action.option_strings or [action.dest]
        }
        for name, command in commands.choices.items()
    }


def answer(table, method):
    """A fit of one of the shipped tables, as JSON and as text."""
    result = jc.fit(jc.datasets.load(table, correlations=False), method)
    found = {"json": result.to_dict(), "details": list(result.details), "text": str(result)}
    del found["json"]["labels"], found["json"]["included"]
    return found


def correlated_answer(method):
    try:
        return jc.fit(jc.datasets.load("planck_2015_bich"), method).to_dict()
    except ValueError as error:
        return str(error)


#: One call for each kind of object that the package returns.
OBJECTS = {
    "measurements": lambda: SMALL,
    "fit": lambda: jc.fit(SMALL.excluding("C"), "reml"),
    "bayesian_fit": lambda: jc.fit(SMALL, "hierarchical"),
    "compare": lambda: jc.compare(SMALL, ["reml", "birge"]),
    "consistency": lambda: jc.consistency(SMALL),
    "recommend": lambda: jc.recommend(SMALL),
    "requirement": lambda: jc.requirement(jc.datasets.load("planck_2015_bich")),
    "bootstrap": lambda: jc.bootstrap(SMALL, "birge", replicates=100),
    "equivalence": lambda: jc.degrees_of_equivalence(SMALL, "weighted_mean"),
    "sensitivity": lambda: jc.sensitivity(SMALL, "weighted_mean"),
    "leave_one_out": lambda: jc.leave_one_out(SMALL, "reml"),
    "cumulative": lambda: jc.cumulative(SMALL, "reml"),
    "sweep": lambda: jc.sweep(SMALL, "reml", "value", [0, 9], label="A"),
    "planning_map": lambda: jc.planning_map(SMALL, "reml", [0, 9], [1]),
    "subsets": lambda: jc.subsets(SMALL, best=3),
    "fit_many": lambda: jc.fit_many([SMALL.values], SMALL.uncertainties, "weighted_mean"),
    "study": lambda: jc.study("additive", "dersimonian_laird", {"n": [5], "tau": [0.5]}),
    "robust_fit": lambda: jc.fit(SMALL, "robust"),
    "exact_mixture_fit": lambda: jc.fit(SMALL, "mixture", exact=True),
    "density_fit": lambda: jc.fit(SMALL, jc.from_density(cauchy)),
    "density_fit_with_tau": lambda: jc.fit(SMALL, jc.from_density(gaussian_effects)),
    "tree_fit": lambda: jc.fit(SMALL, "decision_tree", leaf="dersimonian_laird"),
    "sampled_fit": lambda: jc.fit(SMALL, "mixture", chains=4, draws=400),
    "robust_equivalence": lambda: jc.degrees_of_equivalence(SMALL, "robust", replicates=200),
    "trusting_equivalence": lambda: jc.degrees_of_equivalence(
        SMALL, "subset_average", replicates=200
    ),
    "conventional_equivalence": lambda: jc.degrees_of_equivalence(SMALL, "power_moderated_mean"),
    "all_subsets": lambda: jc.all_subsets(SMALL, "reml"),
    "fragility": lambda: jc.fragility(SMALL, "weighted_mean"),
    "sobol": lambda: jc.sobol(SMALL, "weighted_mean"),
    "correlation_range": lambda: jc.correlation_range(SMALL, "weighted_mean", bounds=(0, 0.2)),
    "scores": lambda: jc.scores(SMALL),
    "adjust": lambda: jc.adjust(SMALL, LINE, "reml"),
    "adjust_many": lambda: jc.adjust_many([SMALL.values], SMALL.uncertainties, LINE, "reml"),
    "link": lambda: jc.link(LOOPS, dark="reml"),
    "by_measurand": lambda: jc.by_measurand(ANALYTES, "analyte").fit("reml"),
}

_GRID, _EACH = [0.0, 0.5, 1.0], [0.0, -1.0, 2.0, 1.0]
#: Calls of `jc.models` on `SMALL`: the function, and its arguments after x and u.
MODEL_CALLS = {
    "gaussian": ("gaussian_log_likelihood", (0.5, 2.0), {"factor": 1.5}),
    "gaussian on a grid": ("gaussian_log_likelihood", (_GRID, 2.0), {}),
    "gaussian evidence": ("gaussian_log_evidence", (2.0,), {}),
    "student": ("student_t_log_likelihood", (0.5, 2.0, 3.0), {}),
    "student by result": ("student_t_log_likelihood", (_EACH, 2.0, 3.0), {}),
    "laplace": ("laplace_effects_log_likelihood", (0.5, 2.0), {}),
    "laplace at tau = 0": ("laplace_effects_log_likelihood", (0.5, 0.0), {}),
    "laplace on a column": ("laplace_effects_log_likelihood", (np.c_[_GRID], 2.0), {}),
    "skew-t": ("skew_t_log_likelihood", (0.5, 2.0, -1.0, 5.0), {}),
    "skew-t by result": ("skew_t_log_likelihood", (_EACH, 2.0, -1.0, 5.0), {}),
    "hierarchical evidence": ("hierarchical_log_evidence", (), {}),
    "fixed effects": ("fixed_effects_log_likelihood", (0.5,), {}),
    "fixed effects by result": ("fixed_effects_log_likelihood", (_EACH,), {}),
    "fixed effects evidence": ("fixed_effects_log_evidence", (), {"unbiased": 2}),
    "subset": ("subset_log_likelihood", (0.5,), {}),
    "subset by result": ("subset_log_likelihood", (_EACH,), {"trust": [1, 0, 0.3, 1]}),
    "subset evidence": ("subset_log_evidence", (), {"trust": 0.3}),
    "additive on a column": ("variance_log_likelihood", (np.c_[_GRID], 2.0, "additive"), {}),
    "multiplicative": ("variance_log_likelihood", (_EACH, 2.0, "multiplicative"), {}),
    "bounded": ("variance_log_likelihood", (0.5, 2.0, "bounded_common"), {}),
    "bounded evidence": ("variance_log_evidence", ("bounded_relative", np.r_[2.0, 3.0]), {}),
    "mixture": ("mixture_log_likelihood", (0.5, [1.0, 3.0]), {}),
    "mixture of one number": ("mixture_log_likelihood", (0.5, 3.0), {}),
    "mixture of none": ("mixture_log_likelihood", (0.5, []), {}),
    "mixture by result": ("mixture_log_likelihood", (_EACH, [1.0, -3.0]), {}),
}


def model_answer(call):
    name, arguments, options = MODEL_CALLS[call]
    with jax.enable_x64(True):
        function = jax.jit(lambda x, u: getattr(jc.models, name)(x, u, *arguments, **options))
        return function(SMALL.values, SMALL.uncertainties).tolist()


def described(item):
    """An object's attributes, its JSON, its tables' columns and its text."""
    found = {"attributes": attributes(item)}
    if hasattr(item, "to_dict"):
        found |= {"json": item.to_dict(), "text": str(item)}
    if hasattr(item, "_fields"):
        found["fields"] = list(item._fields)
    tables = {"own": item} | {
        name: getattr(item, name, None) for name in ("unilateral", "bilateral", "replicates")
    }
    tables["table"] = item.table() if hasattr(item, "table") else None
    for name, table in tables.items():
        if isinstance(table, jc.Table):
            found[f"{name} columns"] = list(table)
            found[f"{name} rows"] = table.to_dict()["rows"][:4]
    return found


def record(commit):
    objects = {name: make() for name, make in OBJECTS.items()}
    parts = {
        "names": names(),
        "signatures": signatures(),
        "flags": flags(),
        "objects": {name: described(item) for name, item in objects.items()},
        "answers": {
            f"{method} {table}": answer(table, method)
            for method in jc.METHODS
            for table in jc.datasets.names()
        },
        "correlated": {method: correlated_answer(method) for method in jc.METHODS},
        "models": {call: model_answer(call) for call in MODEL_CALLS},
    }
    compact = functools.partial(json.dumps, ensure_ascii=False, separators=(",", ":"))
    blocks = [
        f'"{part}":{{\n' + ",\n".join(f'"{k}":{compact(v)}' for k, v in rows.items()) + "}"
        for part, rows in parts.items()
    ]
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"{commit}.json").write_text("{" + ",\n".join(blocks) + "}\n", "utf-8")
    objects["callables"] = callables()
    (FOLDER / f"{commit}.pickle.xz").write_bytes(lzma.compress(pickle.dumps(objects)))


if __name__ == "__main__":
    import release  # Pickles name the users' functions by this module, and not by __main__.

    release.record(sys.argv[1])
