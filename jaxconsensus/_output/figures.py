"""A document's figures. The plots lie in a higher layer, and enter themselves here by name."""

import io
import warnings
from collections.abc import Callable
from typing import Any

from jaxconsensus._output.description import Figure

PLOTS: dict[str, Callable[..., Any]] = {}


def figure_size(rows: int = 9) -> tuple[float, float]:
    return 7.5, min(1.6 + 0.22 * max(rows, 5), 40)


def as_svg(figure: Figure) -> bytes:
    """Its text stays text."""
    import matplotlib.figure

    buffer = io.BytesIO()
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": "jaxconsensus", "text.usetex": False}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser's fonts draw the labels.
        canvas = matplotlib.figure.Figure(figure_size(figure.rows), layout="constrained")
        PLOTS[figure.plot](figure.subject, canvas.subplots(), **figure.options)
        canvas.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
        canvas.clear()  # Its parts refer to each other, and would wait for the garbage collector.
    return buffer.getvalue()
