"""Text and numbers as a reader sees them."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


class Spelt:
    """A column of text, `spell(*entries)` for each row, which is made only as it is read."""

    def __init__(self, spell: Callable[..., str], *columns: Any) -> None:
        self._spell, self._columns = spell, columns

    def __len__(self) -> int:
        return len(self._columns[0])

    def __getitem__(self, rows: slice) -> list[str]:
        return list(map(self._spell, *(column[rows] for column in self._columns)))


def in_words(cell: Any) -> str:
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        return "-" if math.isnan(cell) else f"{cell + 0:.4g}"
    return printable("-" if cell is None else str(cell))


def fixed(number: float, decimals: int) -> str:
    """A zero has no sign."""
    return "-" if math.isnan(number) else f"{round(number, decimals) + 0:.{decimals}f}"


def printable(text: str) -> str:
    """Text without control characters, which could rewrite a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def width_of(text: str) -> int:
    """In a terminal's columns, of which a Chinese character takes two."""
    if text.isascii():
        return len(text)
    spacing = [each for each in text if not unicodedata.combining(each)]
    return len(spacing) + sum(unicodedata.east_asian_width(each) in "WF" for each in spacing)


def aligned(cells: Sequence[str], widths: Sequence[int]) -> str:
    pairs = zip(cells, widths, strict=False)
    return "  ".join(cell + " " * (width - width_of(cell)) for cell, width in pairs).rstrip()


def wrapped(text: str) -> str:
    return textwrap.fill(printable(text), 100, subsequent_indent="  ", break_on_hyphens=False)
