"""Where a command's answer goes: to standard output, and to any file that was asked for."""

import argparse
import io
import itertools
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from jaxconsensus._output.atomic import write_atomically
from jaxconsensus._output.document import Document
from jaxconsensus._output.formats import json_text
from jaxconsensus._output.progress import above_the_bars, say
from jaxconsensus._output.words import wrapped
from jaxconsensus.plots._fonts import lend_fonts

_PIECES_AT_ONCE = 4096


def show(*lines: str) -> None:
    _print(f"{line}\n" for line in lines)


def _print(pieces: Iterable[str]) -> None:
    pieces = iter(pieces)
    try:
        with above_the_bars():
            while some := list(itertools.islice(pieces, _PIECES_AT_ONCE)):
                print("".join(some), end="", flush=True)
    except OSError as error:
        raise OSError(error.errno, error.strerror, "standard output") from None


def save(answer: Document, arguments: argparse.Namespace) -> None:
    if arguments.output:
        answer.save(arguments.output, excel=arguments.excel)


def deliver(answer: Document, arguments: argparse.Namespace, preamble: str = "") -> None:
    save(answer, arguments)
    if arguments.json:
        if preamble:
            say(preamble)
        _print(json_text.pieces(answer))
    else:
        show(f"{preamble}\n\n{answer}" if preamble else str(answer))


def save_plot(draw: Callable[[], Any], path: str) -> None:
    import matplotlib.pyplot as plt

    # Agg needs no screen. But a switch could close the figures of a script that calls `main`.
    if not plt.get_fignums():
        plt.switch_backend("Agg")
    figure, buffer = draw().figure, io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(buffer, format=Path(path).suffix[1:].lower(), dpi=150)
    if lacking := lend_fonts(figure):
        some = lacking[:8] + ("…" if len(lacking) > 8 else "")
        text = (
            f"Note: No installed font has {some}, so {path} has boxes in their place. Install one "
            "that does, such as Noto Sans, or write a page with -o, which a browser draws."
        )
        say(wrapped(text))
    plt.close(figure)
    write_atomically(path, buffer.getvalue())
