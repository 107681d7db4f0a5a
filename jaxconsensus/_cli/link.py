"""The `link` command: a comparison of artefacts that drift, or travel in loops."""

import argparse
from pathlib import Path

import jaxconsensus as jc
from jaxconsensus._adjustment.dark import RULES
from jaxconsensus._cli.files import given_among, reading
from jaxconsensus._cli.output import save_plot
from jaxconsensus._output.document import Composed, Document

#: The flags that are arguments of `link` under the same names.
_SETTINGS = (
    *("date_format", "reference_date", "drift", "dark", "dark_per", "weights", "link_only"),
    *("laboratory_correlation", "coverage", "coverage_factor", "parent"),
)


def add_link(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--report", metavar="FILE", help="also write the whole analysis as a report")
    add("--title", help="that report's title (default: from the file's name)")
    add("--plot", metavar="FILE", help="also draw the artefacts over time, as PNG, SVG or PDF")

    add = parser.add_argument_group("the comparison's columns, if they are not found").add_argument
    add("--laboratory-column", metavar="NAME", help="who measured")
    add("--artefact-column", metavar="NAME", action="append", help="what; may be repeated")
    add("--date-column", metavar="NAME", help="when, as dates or as numbers")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y, or number")

    group = parser.add_argument_group("the model")
    drift, add = group.add_mutually_exclusive_group().add_argument, group.add_argument
    drift("--drift", metavar="ARTEFACT", action="append", help="only this drifts; may be repeated")
    drift("--no-drift", dest="drift", action="store_const", const=False, help="none drifts")
    add("--reference-date", metavar="DATE", help="of the values (default: each one's mean date)")
    add("--dark", metavar="RULE", help=f"for the dark uncertainty: {', '.join(RULES)}")
    add("--dark-per", choices=("laboratory", "result"), help="who has it (default: laboratory)")
    add("--weights", choices=("precision", "equal"), help="in the values (default: precision)")
    add("--link-only", metavar="LAB", action="append", help="give it no weight; may be repeated")
    add("--laboratory-correlation", type=float, metavar="R", help="between one's own results")
    add("--parent", metavar="ARTEFACT", action="append", help="keep its value; may be repeated")
    add("--coverage", type=float, metavar="X", help="probability of U (default: 0.95)")


def answer_link(arguments: argparse.Namespace) -> Document:
    """Any plot and report that were asked for are written."""
    for flag, needed in ("dark_per", "dark"), ("title", "report"):
        if getattr(arguments, flag) and not getattr(arguments, needed):
            raise ValueError(f"--{flag.replace('_', '-')} needs --{needed}")
    linkage = jc.link(
        arguments.file,
        laboratory=arguments.laboratory_column,
        artefact=arguments.artefact_column,
        date=arguments.date_column,
        **given_among(arguments, *_SETTINGS),
        **reading(arguments),
    )
    if arguments.plot:
        save_plot(lambda: jc.plots.artefacts(linkage), arguments.plot)
    if arguments.report:
        title = arguments.title or f"Comparison of {Path(arguments.file).name}"
        jc.report(linkage, arguments.report, title=title)
    if not arguments.bilateral:
        return linkage
    blocks = linkage._brief(bilateral=True)
    return Composed(linkage, brief=blocks, whole=blocks, main_table=linkage.bilateral)
