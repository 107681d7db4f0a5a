"""Running a command: read the file, do the work, print the answer or one line of error."""

import argparse
import contextlib
import gc
import io
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import jax
import numpy as np

import jaxconsensus as jc
from jaxconsensus._cli.arguments import method_options, parser
from jaxconsensus._cli.sensitivity import answer_question
from jaxconsensus._comparisons.compare import fit_each
from jaxconsensus._comparisons.comparison import heading_of
from jaxconsensus._fitting.calls import SWITCHES
from jaxconsensus._fitting.fit import solved
from jaxconsensus._fitting.result import wording
from jaxconsensus._output.progress import above_the_bars, progress, say
from jaxconsensus._output.table import aligned, printable, wrapped
from jaxconsensus._reading.hints import ROLES

#: The flags that are arguments of `read` under the same names.
_READING = (
    *("correlations", "k", "decimal", "separator", "encoding", "sheet", "unit", "exclude", "keep"),
    *("skip_missing", "hidden_rows", "ratio", "level", "last_digits"),
)


def main_then_exit() -> NoReturn:
    """The command. It skips the interpreter's clean-up, which is slow to free compiled code."""
    _reserve_closed_descriptors()
    # The process is ours alone. Tracing is quicker with fewer collections and no source locations.
    gc.set_threshold(100_000)
    jax.config.update("jax_traceback_in_locations_limit", 0)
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
        _run(parser().parse_args(argv))
    except BrokenPipeError:  # The reader has seen enough, as `head` does.
        return 1
    except (ValueError, OSError) as error:
        say(f"jaxconsensus: error: {printable(_cause(error))}")
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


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


def _check_output(arguments: argparse.Namespace) -> None:
    """Refuse a hopeless destination before the work, not after it."""
    outputs = [
        path for name in ("output", "plot") if (path := vars(arguments).get(name)) is not None
    ]
    if not outputs and sys.stdout is None:
        raise ValueError("standard output is closed, so the answer has nowhere to go")
    if len({Path(output).resolve() for output in outputs}) < len(outputs):
        raise ValueError("the table and the plot need a file each")
    for output in outputs:
        if Path(output).is_dir() or not Path(output).absolute().parent.is_dir():
            raise ValueError(f"cannot write {output}: it is a folder, or its folder does not exist")
        for source in filter(None, (arguments.file, arguments.correlations)):
            if Path(output).exists() and Path(output).samefile(source):
                raise ValueError(f"{output} is an input: write to another file")


def _read(given: dict[str, Any]) -> jc.Measurements:
    where: dict[str, list[str]] = {}
    for column, entry in given.get("where", ()):
        where.setdefault(column, []).append(entry)
    data = jc.read(
        given["file"],
        columns={role: given[f"{role}_column"] for role in ROLES if f"{role}_column" in given},
        where=where,
        ignore_columns=given.get("ignore_column"),
        ignore_rows=given.get("ignore_row"),
        **{name: given[name] for name in _READING if name in given},
    )
    # The command prints the notes itself. JSON, which may be read alone, repeats all but the first.
    return data._with_notes_shown(1 if given.get("json") else None)


def _run(arguments: argparse.Namespace) -> None:
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    data = _read(given)
    names = (*method_options(), *SWITCHES, "replicates", "nist", "without_dark")
    options = {name: given[name] for name in names if name in given}
    _check_output(arguments)

    notes = list(data.notes)
    if not np.all(data.included):
        notes.append(f"Excluded: {', '.join(np.array(data.labels)[~data.included])}.")
    preamble = "\n".join(map(wrapped, notes))
    if arguments.command == "compare" and not arguments.json:
        return _stream_comparison(data, arguments, options, preamble)
    with progress(arguments.command):
        answer = _answer(data, arguments, options)
    if given.get("json"):
        say(preamble)
        _show(json.dumps(answer.to_dict(), indent=2, allow_nan=False))
    else:
        _show(f"{preamble}\n\n{answer}")


def _answer(data: jc.Measurements, arguments: argparse.Namespace, options: dict[str, Any]) -> Any:
    command, method = arguments.command, arguments.method
    if command == "fit":
        return solved(data, method, options)[1]
    if command == "bootstrap":
        return jc.bootstrap(data, method, **options)
    if command == "compare":
        return jc.compare(data, method, sampled=not arguments.no_sampling, **options)
    if command == "report":
        title = arguments.title or f"Consensus of {Path(arguments.file).name}"
        options |= {"sampled": not arguments.no_sampling, "leave_one_out": arguments.leave_one_out}
        jc.report(data, arguments.output, method=method, title=title, **options)
        return f"Wrote {arguments.output}."
    if command == "sensitivity":
        return answer_question(data, arguments, options)
    degrees = jc.degrees_of_equivalence(
        data, method, leave_one_out=arguments.leave_one_out, **options
    )
    table = degrees.bilateral if arguments.bilateral else degrees.unilateral
    if arguments.output:
        table.to_csv(arguments.output)
    return table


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
            if np.sum(data.included) > 1:
                verdict = f"{wrapped(jc.consistency(data)._verdict())}\n\n"
            unit = f"Values are in {printable(data.unit)}.\n" if data.unit else ""
            _show(f"{preamble}\n\n{verdict}{unit}{aligned(list(cells), widths)}")
        heading = heading_of(name, wording(result).method)
        if arguments.method is None and heading not in headings:
            headings.add(heading)
            _show("", f"{heading}:")
        _show(aligned(list(cells.values()), widths))

    sampled = not arguments.no_sampling
    with progress("compare"):
        comparison = fit_each(
            data, arguments.method, options, sampled=sampled, on_result=show, as_shown=True
        ).with_cautions()
    _show("", *map(wrapped, comparison.table().notes))
