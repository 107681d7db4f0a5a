"""The commands' arguments, built from the tables of methods and options."""

import argparse
import textwrap
from collections.abc import Callable
from typing import Any, NoReturn

from jaxconsensus._cli.adjust import add_adjust
from jaxconsensus._cli.budget import add_groups, add_sources
from jaxconsensus._cli.flags import flag_of, flag_of_role
from jaxconsensus._cli.link import add_link
from jaxconsensus._cli.scores import add_criteria
from jaxconsensus._cli.sensitivity import add_questions
from jaxconsensus._methods.registry import CHOOSERS, METHODS
from jaxconsensus._methods.shared.options import Optimizer, Option
from jaxconsensus._reading.words.arms import MEASURES
from jaxconsensus._reading.words.hints import LISTED_ROLES, ROLES
from jaxconsensus._version import __version__

_COMMANDS = {
    "show": "print what is read from the file, and why, without fitting",
    "compare": "test the results for consistency, and combine them by every method",
    "fit": "combine the results by one method",
    "report": "write the whole analysis as one page, workbook or LaTeX file",
    "equivalence": "give each laboratory's degree of equivalence",
    "scores": "score each result by z, z', zeta and En",
    "link": "analyse a comparison of several artefacts, with drift and loops",
    "adjust": "test whether some columns, such as the year or the technique, explain the scatter",
    "sensitivity": "show what could move the consensus, and how far",
    "budget": "break the consensus's uncertainty down by source",
    "bootstrap": "evaluate a classical method's uncertainty by simulation",
}
_FORMATS = ".xlsx, .tex, .md, .html, .json or .csv"
_WITHOUT_METHOD = ("show", "link", "adjust")


def method_options() -> dict[str, Option]:
    """The options that can be typed. Methods that share a name share a flag, and its meaning."""
    declared = (METHODS | CHOOSERS).values()
    options = {name: option for method in declared for name, option in method.fit_options.items()}
    return {name: option for name, option in options.items() if option.kind is not Optimizer}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _converter(option: Option) -> Callable[[str], Any]:
    def number(text: str) -> Any:
        if option.vector:
            return [float(entry) for entry in text.split(",")]
        return text if text in option.words else option.kind(text)

    return number


def _add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="the results: CSV, TSV, text, xlsx, ods, JSON or ncb")
    group = parser.add_argument_group("reading the file")
    add = group.add_argument
    add("--correlations", metavar="FILE", help="pairs of labels with a coefficient, or a matrix")
    add("--covariance", metavar="FILE", help="a covariance matrix, which gives the uncertainties")
    add(
        "--measure", choices=tuple(MEASURES), help="the effect to compute from two arms, or r and n"
    )
    add(
        "--exclude", metavar="LABEL", action="append", default=[], help="leave out; may be repeated"
    )
    add(
        "--where",
        metavar="COLUMN=ENTRY",
        type=_condition,
        action="append",
        help="read only the rows that have this entry; may be repeated",
    )
    add("--skip-missing", action="store_true", help="leave out rows that lack a number")
    add("--keep", metavar="LABEL", action="append", help="a result, though it looks otherwise")
    add("--ignore-column", metavar="NAME", action="append", help="pass over; may be repeated")
    add("--ignore-row", metavar="N", type=int, action="append", help="likewise, a row")
    add("--hidden-rows", choices=("use", "skip"), help="for rows that a sheet hides or filters out")
    switch = argparse.BooleanOptionalAction
    add("--ratio", action=switch, help="the values are ratios, to be pooled as logarithms")
    add("--k", type=float, help="coverage factor by which to divide the uncertainties")
    add("--level", type=float, metavar="PERCENT", help="the level of the file's confidence limits")
    add("--last-digits", action=switch, help="the uncertainties count the values' last digits")
    add("--require-uncertainties", action=switch, help="whether every result must have one")
    add("--decimal", metavar="MARK", help="the decimal mark, . or ,")
    add("--separator", metavar="CHAR", help="the character between cells")
    add("--encoding", metavar="NAME", help="the text encoding")
    add("--sheet", metavar="NAME", help="the workbook's sheet")
    add("--unit", help="the unit of the values")
    for role in ROLES:
        text = f"heading or number of the {role.replace('_', ' ')} column"
        if role in LISTED_ROLES:
            what = "shared part" if role == "shared" else role
            text = f"heading or number of a {what}'s column; may be repeated"
        action = "append" if role in LISTED_ROLES else "store"
        add(flag_of_role(role), metavar="NAME", action=action, help=text)


def _condition(text: str) -> tuple[str, str]:
    column, sign, entry = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"expected COLUMN=ENTRY, as in analyte=Pb, not {text!r}")
    return column.strip(), entry.strip()


def _add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("options of the methods").add_argument
    for name, option in method_options().items():
        users = [method for method in METHODS.values() if name in method.options]
        text = option.help + (f": {', '.join(option.words)}" if option.kind is str else "")
        if 0 < len(users) < len(METHODS):
            text += f" [{', '.join(method.name for method in users)}]"
        defaults = {method.defaults[name] for method in users}
        if len(defaults) == 1 and None not in defaults:
            text += f" (default: {defaults.pop()})"
        flag = flag_of(name)
        if option.kind is bool:
            add(flag, action=argparse.BooleanOptionalAction, help=text)
        else:
            shape = "A,B,..." if option.vector else {str: "NAME", int: "N", float: "X"}[option.kind]
            add(flag, type=_converter(option), metavar=shape, help=text)
    add("--seed", type=int, metavar="N", help="seeds samplers and simulations (default: 0)")
    add("--ignore-correlation", action="store_const", const=True, help="leave out the correlations")
    add("--ignore-dof", action="store_const", const=True, help="leave out the degrees of freedom")


def parser() -> argparse.ArgumentParser:
    listing = "\n".join(
        textwrap.fill(f"  {name:24}{method.summary}", 100, subsequent_indent=" " * 26)
        for name, method in (METHODS | CHOOSERS).items()
    )
    style: Any = {
        "epilog": f"methods:\n{listing}",
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    top = _Parser(prog="jaxconsensus", description="One value from results that disagree.", **style)
    top.add_argument("--version", action="version", version=f"jaxconsensus {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, text in _COMMANDS.items():
        own_style = {} if name in _WITHOUT_METHOD else style
        command = commands.add_parser(
            name, help=text, description=text, allow_abbrev=False, **own_style
        )
        _add_own_flags(command, name)
        _add_input(command)
        add_sources(command, is_implied=name == "budget")
        if name not in _WITHOUT_METHOD:
            _add_options(command)
    return top


def _add_own_flags(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument
    if name == "compare":
        add("--method", action="append", help="fit only this method; may be repeated")
        add("--models", action="store_true", help="rank the models by leave-one-out prediction")
        add("--plot", metavar="FILE", help="with --models, also draw them, as PNG, SVG or PDF")
    elif name == "report":
        add("--method", help="the method for the answer (default: the Decision Tree's choice)")
        add("-o", "--output", metavar="FILE", required=True, help=f"the file to write: {_FORMATS}")
        add("--title", help="the report's title (default: from the file's name)")
        add("--scores", action="store_true", help="add a section of scores")
    elif name == "scores":
        add("--method", help="the method for the assigned value (default: algorithm_a)")
        add("--plot", metavar="FILE", help="also draw them, as PNG, SVG or PDF")
    elif name not in _WITHOUT_METHOD:
        add("--method", default="reml", help="one of those below (default: reml)")
    if name in ("compare", "fit", "report", "equivalence", "scores", "budget"):
        add("--by", metavar="COLUMN", action="append", help="do so for each measurand in it")
    if name != "report":
        add("--json", action="store_true", help="print JSON")
    if name in ("compare", "report"):
        add("--no-sampling", action="store_true", help="skip the slow, sampled methods")
        add("--conventional", action="store_true", help="also compare the committees' methods")
    if name != "report":
        add("-o", "--output", metavar="FILE", help=f"also write the answer: {_FORMATS}")
        add("--excel", action="store_true", help="write that CSV as Excel needs it")
    if name in ("equivalence", "scores", "report", "link"):
        add("--coverage-factor", type=float, metavar="K", help="the k of expanded uncertainties")
    if name in ("equivalence", "report"):
        add("--leave-one-out", action="store_true", help="compare each with the others' consensus")
        add(
            "--without-dark",
            choices=("laboratory", "everywhere"),
            help="whose dark uncertainty the narrower U95 leaves out",
        )
    if name in ("equivalence", "link"):
        add("--bilateral", action="store_true", help="give the table of all pairs")
    if name in ("equivalence", "bootstrap"):
        add("--replicates", type=int, metavar="N", help="number of simulated comparisons")
        add(
            "--nist",
            action=argparse.BooleanOptionalAction,
            help="NIST's bootstrap for dersimonian_laird",
        )
    if name in ("scores", "report", "equivalence"):
        add_criteria(command, for_scores=name != "equivalence")
    if name in ("budget", "report"):
        add_groups(command)
    if name == "budget":
        add("--plot", metavar="FILE", help="also draw it, as PNG, SVG or PDF")
    if name == "sensitivity":
        add_questions(command)
    if name == "link":
        add_link(command)
    if name == "adjust":
        add_adjust(command)
