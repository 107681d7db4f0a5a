"""The flags that describe a budget's sources, and the `budget` command."""

import argparse
from typing import Any

import jaxconsensus as jc
from jaxconsensus._cli.flags import flag_of, named_entry
from jaxconsensus._cli.output import save_plot
from jaxconsensus._output.document import Composed
from jaxconsensus._reading.words.settings import SETTINGS


def add_sources(parser: argparse.ArgumentParser, *, is_implied: bool) -> None:
    add = parser.add_argument_group(
        "reading a budget (NAME may be * for all the others)"
    ).add_argument
    add(
        "--budget",
        action=argparse.BooleanOptionalAction,
        default=is_implied or None,
        help="the file has a column or a row for each source; --correlations is then by source",
    )
    for setting, text in SETTINGS.items():
        flag = flag_of(f"source_{setting}")
        add(flag, metavar="NAME=X", type=named_entry, action="append", help=text)


def add_groups(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--group",
        metavar="NAME=SOURCE,...",
        type=named_entry,
        action="append",
        help="merge these sources in the budget; wildcards serve, as in JES=*JES*",
    )


def groups(arguments: argparse.Namespace) -> dict[str, Any]:
    """The argument `groups`, if any flag gives it."""
    found: dict[str, list[str]] = {}
    for name, members in vars(arguments).get("group") or ():
        found.setdefault(name, []).extend(member.strip() for member in members.split(","))
    return {"groups": found} if found else {}


def answer_budget(
    data: jc.Measurements, arguments: argparse.Namespace, options: dict[str, Any]
) -> Any:
    """Any plot that was asked for is written."""
    budget = jc.uncertainty_budget(data, arguments.method, **options)
    if arguments.plot:
        save_plot(lambda: jc.plots.uncertainty_budget(budget), arguments.plot)
    return Composed(budget, brief=[budget, budget.weight_table()])
