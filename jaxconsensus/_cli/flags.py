"""How an argument of the library is spelt on the command line."""

import argparse
import shlex
from collections.abc import Mapping
from typing import Any

#: The arguments whose flags are not just their names.
_FLAGS = {
    "ignore_columns": "--ignore-column",
    "ignore_rows": "--ignore-row",
    "laboratory": "--laboratory-column",
    "artefact": "--artefact-column",
    "date": "--date-column",
}
_JOINED_BY_COMMAS = ("weights",)


def flag_of(name: str) -> str:
    return _FLAGS.get(name) or "--" + name.replace("_", "-")


def flag_of_role(role: str) -> str:
    return flag_of(f"{role}_column")


def named_entry(text: str) -> tuple[str, str]:
    name, sign, entry = text.rpartition("=")
    if not (sign and name.strip()):
        raise argparse.ArgumentTypeError(f"expected a name, = and its entry, not {text!r}")
    return name.strip(), entry.strip()


def words_for(name: str, value: Any) -> list[str]:
    """The words that give this argument. A value of `...` is left for the user to supply."""
    if name == "columns" and isinstance(value, Mapping):
        return [word for role, own in value.items() for word in words_for(f"{role}_column", own)]
    if name == "budget" and isinstance(value, Mapping):
        settings = ((source, *pair) for source, own in value.items() for pair in own.items())
        return [
            w
            for k, setting, x in settings
            for w in words_for(f"source_{setting}", f"{k}={_entry(x)}")
        ]
    if name == "where" and isinstance(value, Mapping):
        value = [f"{column}={entry}" for column, own in value.items() for entry in _listed(own)]
    if value is ... or value is True:
        return [flag_of(name)]
    if value is False:
        return [flag_of(f"no_{name}")]
    entries = [f"{e:.15g}" if isinstance(e, float) else str(e) for e in _listed(value)]
    if name in _JOINED_BY_COMMAS:
        entries = [",".join(entries)]
    pairs = ([f"{flag_of(name)}={e}"] if e.startswith("-") else [flag_of(name), e] for e in entries)
    return [word for pair in pairs for word in pair]


def _entry(value: Any) -> str:
    return (
        {True: "yes", False: "no"}[value]
        if isinstance(value, bool)
        else str(value).removesuffix(".0")
    )


def spelling(name: str, value: Any) -> str:
    return shlex.join(words_for(name, value))


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
