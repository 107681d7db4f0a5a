"""What a release offers, as plain data: its names, arguments, flags, keys, columns and answers.

`PYTHONPATH=CHECKOUT python tests/release.py COMMIT` records that checkout in `tests/releases`, and
`test_release.py` holds today's package to every record.
"""

import argparse
import functools
import inspect
import json
import pickle
import sys
from pathlib import Path

import jaxconsensus as jc
from jaxconsensus._cli.arguments import parser

FOLDER = Path(__file__).parent / "releases"
SMALL = jc.Measurements([0.3, -2.9, 4.4, 1.7], [1.0, 0.7, 1.6, 1.15], list("ABCD"))


def parameters(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def attributes(item):
    return sorted(name for name in dir(item) if not name.startswith("_"))


def signatures():
    """The parameters of each public function, class and method."""
    found = {}
    for module in jc, jc.models, jc.plots, jc.scenarios, jc.datasets:
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            if callable(item) and item not in (jc.Status, jc.SamplingWarning):
                found[path] = parameters(item)
            for part, member in vars(item).items() if inspect.isclass(item) else ():
                if inspect.isfunction(member) and not part.startswith("_"):
                    found[f"{path}.{part}"] = parameters(member)
    return dict(sorted(found.items()))


def names():
    modules = jc, jc.models, jc.plots, jc.scenarios, jc.datasets
    return {module.__name__: sorted(module.__all__) for module in modules} | {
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
}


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
    }
    compact = functools.partial(json.dumps, ensure_ascii=False, separators=(",", ":"))
    blocks = [
        f'"{part}":{{\n' + ",\n".join(f'"{k}":{compact(v)}' for k, v in rows.items()) + "}"
        for part, rows in parts.items()
    ]
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"{commit}.json").write_text("{" + ",\n".join(blocks) + "}\n", "utf-8")
    (FOLDER / f"{commit}.pickle").write_bytes(pickle.dumps(objects))


if __name__ == "__main__":
    record(sys.argv[1])
