"""The flags that say what results are scored against, for `scores` and `report`."""

import argparse
from typing import Any

from jaxconsensus._cli.files import given_among
from jaxconsensus._comparisons.scores import Criteria


def add_criteria(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what the scores are measured against")
    add, one_of = group.add_argument, group.add_mutually_exclusive_group().add_argument
    add("--assigned", metavar="X", help="the assigned value (default: the consensus)")
    one_of("--assigned-uncertainty", type=float, metavar="X", help="its standard uncertainty")
    one_of("--assigned-expanded", type=float, metavar="X", help="or else its expanded one")
    add("--assigned-k", type=float, metavar="K", help="its coverage factor (default: 2)")
    add(
        "--sigma-pt",
        metavar="X",
        help="the standard deviation for z, or a share such as 15%% (default: by Algorithm A)",
    )


def criteria(arguments: argparse.Namespace) -> dict[str, Any]:
    given = given_among(arguments, *Criteria._fields)
    if (expanded := vars(arguments).get("assigned_expanded")) is not None:
        given["assigned_uncertainty"] = expanded / (arguments.assigned_k or 2)
    return given
