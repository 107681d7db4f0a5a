"""The files of a command: the arguments for reading its input, and the outputs that it writes."""

import argparse
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxconsensus._cli.flags import words_for
from jaxconsensus._measurements.names import unknown
from jaxconsensus._output.formats.suffixes import format_of
from jaxconsensus._reading.words.hints import ROLES
from jaxconsensus._reading.words.settings import SETTINGS

#: The flags that are arguments of `read` under the same names.
_READING = (
    *("correlations", "k", "decimal", "separator", "encoding", "sheet", "unit", "exclude", "keep"),
    *("skip_missing", "hidden_rows", "ratio", "level", "last_digits", "measure", "covariance"),
    "require_uncertainties",
)
_PICTURES = ("png", "svg", "pdf")


def given_among(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The flags of these names that the command has, and that are not None."""
    return {name: value for name in names if (value := vars(arguments).get(name)) is not None}


def reading(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `read`."""
    where: dict[str, list[str]] = {}
    for column, entry in arguments.where or ():
        where.setdefault(column, []).append(entry)
    named = given_among(arguments, *(f"{role}_column" for role in ROLES))
    given = {
        "columns": {flag.removesuffix("_column"): name for flag, name in named.items()},
        "where": where,
        "ignore_columns": arguments.ignore_column,
        "ignore_rows": arguments.ignore_row,
        "budget": _budget(arguments),
        **given_among(arguments, *_READING),
    }
    return {name: value for name, value in given.items() if value not in (None, [], {})}


def command_line(arguments: argparse.Namespace, name: str, given: Mapping[str, Any]) -> str:
    """Another command on the same file, which reads it in the same way."""
    switches = {k: v for k, v in reading(arguments).items() if (k, v) != ("skip_missing", False)}
    own = {k: v for k, v in given.items() if v is not None}
    for option in own.keys() - {"drift", "link_only", "artefact", "parent"}:
        if isinstance(own[option], list | tuple):
            own[option] = ",".join(map(str, own[option]))
    words = switches | given_among(arguments, "by") | own
    flags = [word for pair in words.items() for word in words_for(*pair)]
    return shlex.join(["jaxconsensus", name, arguments.file, *flags])


def _budget(arguments: argparse.Namespace) -> Any:
    """A flag about a source implies that the file is a budget."""
    settings: dict[str, dict[str, str]] = {}
    for setting in SETTINGS:
        for name, entry in vars(arguments).get(f"source_{setting}") or ():
            settings.setdefault(name, {})[setting] = entry
    if settings and arguments.budget is False:
        raise ValueError("the flags about sources need a budget, so they cannot have --no-budget")
    return settings or arguments.budget or None


def check_outputs(arguments: argparse.Namespace) -> None:
    """Refuse a hopeless destination before the work, not after it."""
    outputs = list(given_among(arguments, "output", "plot", "report").values())
    if not outputs and sys.stdout is None:
        raise ValueError("standard output is closed, so the answer has nowhere to go")
    if len({Path(output).resolve() for output in outputs}) < len(outputs):
        others = ", like the report," if vars(arguments).get("report") else ""
        raise ValueError(f"the table and the plot{others} need a file each")
    for output in outputs:
        if Path(output).is_dir() or not Path(output).absolute().parent.is_dir():
            raise ValueError(f"cannot write {output}: it is a folder, or its folder does not exist")
        for source in filter(
            Path.exists,
            map(Path, given_among(arguments, "file", "correlations", "covariance").values()),
        ):
            if Path(output).exists() and Path(output).samefile(source):
                raise ValueError(f"{output} is an input: write to another file")
    if vars(arguments).get("excel") and not arguments.output:
        raise ValueError("--excel is for a CSV file: name one with -o")
    for name, path in given_among(arguments, "output", "report").items():
        is_a_table = name == "output" and arguments.command != "report"
        format_of(path, "csv" if is_a_table else "html", excel=is_a_table and arguments.excel)
    if (plot := vars(arguments).get("plot")) and _kind(plot) not in _PICTURES:
        raise unknown("kind of picture", _kind(plot), _PICTURES)


def _kind(path: str) -> str:
    return Path(path).suffix[1:].lower()
