"""What is done around every plot: its subject is checked, and its labels are given fonts."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from jaxconsensus._output.figures import PLOTS
from jaxconsensus.plots._fonts import lend_fonts

Plot = TypeVar("Plot", bound=Callable[..., Any])


def takes(what: str, *kinds: type, column: str | None = None) -> Callable[[Plot], Plot]:
    """The subject is of one of those kinds, or is a table with that column."""

    def decorate(function: Plot) -> Plot:
        first = next(iter(inspect.signature(function).parameters))

        @functools.wraps(function)
        def checked(*arguments: Any, **named: Any) -> Any:
            subject = arguments[0] if arguments else named.get(first)
            has_column = column in getattr(subject, "keys", tuple)() and column is not None
            if not (isinstance(subject, kinds) or has_column):
                given = type(subject).__name__
                raise ValueError(f"this plot needs {what}, and was given a {given}")
            ax = function(*arguments, **named)
            lend_fonts(ax.figure)
            return ax

        PLOTS[function.__name__] = checked
        return cast(Plot, checked)

    return decorate
