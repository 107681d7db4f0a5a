"""Running a command: read the file, do the work, print the answer or one line of error."""

import argparse
import contextlib
import gc
import io
import json
import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

import jax
import numpy as np

import jaxconsensus as jc
from jaxconsensus._cli.adjust import answer_adjust
from jaxconsensus._cli.arguments import method_options, parser
from jaxconsensus._cli.asking import ask, with_uncertainties
from jaxconsensus._cli.budget import answer_budget, groups
from jaxconsensus._cli.files import check_outputs, given_among, reading, save_plot
from jaxconsensus._cli.flags import spelling
from jaxconsensus._cli.link import answer_link
from jaxconsensus._cli.scores import criteria
from jaxconsensus._cli.sensitivity import answer_question
from jaxconsensus._cli.show import Shown, notes_on
from jaxconsensus._comparisons.compare import fit_each
from jaxconsensus._comparisons.comparison import heading_of
from jaxconsensus._fitting.calls import SWITCHES
from jaxconsensus._fitting.fit import solved
from jaxconsensus._fitting.result import wording
from jaxconsensus._measurements.names import listing
from jaxconsensus._messages.notes import SeriousWarning, remark
from jaxconsensus._messages.remedies import spelt_by
from jaxconsensus._methods.registry import METHODS
from jaxconsensus._output.progress import above_the_bars, progress, say
from jaxconsensus._output.table import aligned, printable, wrapped
from jaxconsensus._reading.read import reading_of_source


def main_then_exit() -> NoReturn:
    """The command. It skips the interpreter's clean-up, which is slow to free compiled code."""
    _reserve_closed_descriptors()
    # The process is ours alone. Tracing is quicker with fewer collections and no source locations.
    gc.set_threshold(100_000)
    jax.config.update("jax_traceback_in_locations_limit", 0)
    if not jax.config.values["jax_platforms"]:  # No command repays a GPU's start, or its memory.
        jax.config.update("jax_platforms", "cpu")
    try:
        status = main()
    except SystemExit:  # --help and --version
        status = 0
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with contextlib.suppress(OSError):  # A failed write has been reported already.
            stream.flush()
    os._exit(status)


def _reserve_closed_descriptors() -> None:
    """Or else the next file to be opened would receive what is meant for a closed stream."""
    while (descriptor := os.open(os.devnull, os.O_RDONLY)) <= 2:
        pass
    os.close(descriptor)


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        with spelt_by(spelling), warnings.catch_warnings():
            warnings.simplefilter("ignore", SeriousWarning)  # Every answer prints its own.
            failed = _run_or_ask(list(sys.argv[1:] if argv is None else argv))
    except BrokenPipeError:  # The reader has seen enough, as `head` does.
        return 1
    except (ValueError, OSError) as error:
        say(f"jaxconsensus: error: {printable(_cause(error))}")
        return 2
    except KeyboardInterrupt:
        return 130
    if failed is None:
        return 2
    if failed:
        say(f"jaxconsensus: error: no answer for {printable(listing(failed))}; the rest are done")
        return 2
    return 0


def _run_or_ask(words: list[str]) -> Mapping[str, str] | None:
    """As `_run`, or None if a question was put and not answered."""
    arguments = parser().parse_args(words)
    try:
        return _run(arguments)
    except jc.Question as asked:
        question = with_uncertainties(asked) if _needs_uncertainties(arguments) else asked
    chosen = ask(question, words, as_json=bool(vars(arguments).get("json")))
    return None if chosen is None else _run_or_ask(chosen)


def _cause(error: ValueError | OSError) -> str:
    if not isinstance(error, OSError) or not error.strerror:
        return str(error)
    return error.strerror if error.filename is None else f"{error.filename}: {error.strerror}"


def _show(*lines: str) -> None:
    try:
        with above_the_bars():
            print(*lines, sep="\n", flush=True)
    except OSError as error:
        raise OSError(error.errno, error.strerror, "standard output") from None


def _show_answer(answer: Any, arguments: argparse.Namespace, preamble: str = "") -> None:
    if vars(arguments).get("json"):
        if preamble:
            say(preamble)
        _show(json.dumps(answer.to_dict(), indent=2, allow_nan=False))
    else:
        _show(f"{preamble}\n\n{answer}" if preamble else str(answer))


def _needs_uncertainties(arguments: argparse.Namespace) -> bool | None:
    """Whether a method that will run needs them. None if the results decide which methods run."""
    method = vars(arguments).get("method")
    if method is None:
        return {"scores": False, "link": True}.get(arguments.command)
    names = method if isinstance(method, list) else [method]
    return not all(name in METHODS and not METHODS[name].needs_uncertainties for name in names)


def _reading(arguments: argparse.Namespace) -> dict[str, Any]:
    if _needs_uncertainties(arguments) is False:
        return {"require_uncertainties": False} | reading(arguments)
    return reading(arguments)


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of the command's function."""
    own = ("replicates", "nist", "without_dark", "leave_one_out", "conventional", "scores")
    options = given_among(arguments, *method_options(), *SWITCHES, *own) | criteria(arguments)
    options |= groups(arguments)
    if arguments.command in ("compare", "report"):
        options["sampled"] = not arguments.no_sampling
    if arguments.command == "report":
        title = arguments.title or f"Consensus of {Path(arguments.file).name}"
        options |= {"method": arguments.method, "title": title}
    return options


def _run(arguments: argparse.Namespace) -> Mapping[str, str]:
    """Returns the measurands that failed, if there are several."""
    check_outputs(arguments)
    if arguments.command == "show":
        _show_answer(Shown(reading_of_source(arguments.file, reading(arguments))), arguments)
    elif arguments.command == "link":
        _show_answer(answer_link(arguments), arguments)
    elif arguments.command == "adjust":
        _show_answer(answer_adjust(arguments), arguments)
    elif vars(arguments).get("by"):
        return _run_for_each(arguments, _options(arguments))
    else:
        _run_for_one(arguments, _options(arguments))
    return {}


def _run_for_each(arguments: argparse.Namespace, options: dict[str, Any]) -> Mapping[str, str]:
    if vars(arguments).get("models"):
        raise ValueError("--models ranks the models of one measurand: choose it with --where")
    if vars(arguments).get("plot"):
        raise ValueError("--plot draws one measurand: choose it with --where, or use report")
    measurands = jc.by_measurand(arguments.file, arguments.by, **_reading(arguments))
    if arguments.command == "report":
        failed = measurands.report(arguments.output, **options)
        causes = (wrapped(f"Failed: {name}: {cause}") for name, cause in failed.items())
        _show(*causes, f"Wrote {arguments.output}.")
        return failed
    answers: jc.ByMeasurand[Any]
    if arguments.command == "equivalence":
        answers = measurands.degrees_of_equivalence(
            arguments.method, bilateral=arguments.bilateral, **options
        )
    elif arguments.command == "budget":
        answers = measurands.uncertainty_budget(arguments.method, **options)
    else:
        answers = getattr(measurands, arguments.command)(arguments.method, **options)
    if arguments.output:
        answers.table().to_csv(arguments.output)
    _show_answer(answers, arguments)
    return answers.failed


def _run_for_one(arguments: argparse.Namespace, options: dict[str, Any]) -> None:
    ranks_models = vars(arguments).get("models")
    if arguments.command == "compare" and arguments.plot and not ranks_models:
        raise ValueError("--plot draws a comparison of models, so it needs --models")
    if arguments.command in ("fit", "compare") and arguments.output and not ranks_models:
        raise ValueError("--output writes a table of measurands, so it needs --by: use --json")
    data = jc.read(arguments.file, **_reading(arguments))
    preamble = "\n".join(wrapped(remark(n) if n.serious else n) for n in notes_on(data))
    # The command prints the notes itself. JSON, which may be read alone, repeats nearly all.
    is_json = vars(arguments).get("json")
    data = data._with_notes_shown(n for n in data.notes if n.code == "columns" or not is_json)
    if arguments.command == "compare" and not (arguments.json or ranks_models):
        return _stream_comparison(data, arguments, options, preamble)
    with progress(arguments.command):
        answer = _answer(data, arguments, options)
    _show_answer(answer, arguments, preamble)


def _answer(data: jc.Measurements, arguments: argparse.Namespace, options: dict[str, Any]) -> Any:
    command, method = arguments.command, arguments.method
    if command == "fit":
        return solved(data, method, options)[1]
    if command == "bootstrap":
        return jc.bootstrap(data, method, **options)
    if command == "compare":
        return (
            _ranked(data, arguments, options)
            if arguments.models
            else jc.compare(data, method, **options)
        )
    if command == "report":
        jc.report(data, arguments.output, **options)
        return f"Wrote {arguments.output}."
    if command == "sensitivity":
        return answer_question(data, arguments, options)
    if command == "budget":
        return answer_budget(data, arguments, options)
    table: jc.Table
    if command == "scores":
        table = scores = jc.scores(data, method, **options)
        if arguments.plot:
            save_plot(lambda: jc.plots.scores(scores), arguments.plot)
    else:
        degrees = jc.degrees_of_equivalence(data, method, **options)
        table = degrees.bilateral if arguments.bilateral else degrees.unilateral
    if arguments.output:
        table.to_csv(arguments.output)
    return table


def _ranked(
    data: jc.Measurements, arguments: argparse.Namespace, options: dict[str, Any]
) -> jc.ModelComparison:
    del options["sampled"]  # No model needs a sampler here.
    if options.pop("conventional"):
        raise ValueError("the committees' methods have no evidence, so --models cannot rank them")
    found = jc.compare_models(data, arguments.method, **options)
    if arguments.output:
        found.table().to_csv(arguments.output)
    if arguments.plot:
        save_plot(lambda: jc.plots.models(found), arguments.plot)
    return found


def _stream_comparison(
    data: jc.Measurements, arguments: argparse.Namespace, options: dict[str, Any], preamble: str
) -> None:
    widths: list[int] = []
    headings: set[str] = set()

    def show(name: str, result: jc.Result) -> None:
        cells = {"method": name} | wording(result).headline
        if not widths:
            widths.extend(
                [max(map(len, jc.METHODS)), *(len(c) + 2 for c in list(cells.values())[1:])]
            )
            widths[2] = max(widths[2], len(list(cells)[2]))
            verdict = ""
            if np.sum(data.included) > 1 and data._has_uncertainties:
                verdict = f"{wrapped(jc.consistency(data)._verdict())}\n\n"
            unit = f"Values are in {printable(data.unit)}.\n" if data.unit else ""
            _show(f"{preamble}\n\n{verdict}{unit}{aligned(list(cells), widths)}")
        heading = heading_of(name, wording(result).method)
        if arguments.method is None and heading not in headings:
            headings.add(heading)
            _show("", f"{heading}:")
        _show(aligned(list(cells.values()), widths))

    settings = {name: options.pop(name) for name in ("sampled", "conventional")}
    with progress("compare"):
        comparison = fit_each(
            data,
            arguments.method,
            options,
            **settings,
            on_result=show,
            as_shown=True,
            is_one_off=True,
        ).with_cautions()
    _show("", *map(wrapped, comparison.table().notes))
