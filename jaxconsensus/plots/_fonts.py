"""Fonts for labels that matplotlib's own cannot draw, such as Chinese names."""

import contextlib
import functools
from typing import Any


def lend_fonts(figure: Any) -> str:
    """Add installed fonts to the texts that need them. Returns the characters that none has."""
    from matplotlib.text import Text

    lacking: set[str] = set()
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            families = tuple(text.get_fontfamily())
            missing = {each for each in text.get_text() if each.isprintable()}
            missing = {each for each in missing if not any(_has(own, each) for own in families)}
            lenders = {each: _lender(each) for each in sorted(missing)}
            text.set_fontfamily([*families, *dict.fromkeys(filter(None, lenders.values()))])
            lacking |= {each for each, family in lenders.items() if family is None}
    return "".join(sorted(lacking))


@functools.cache
def _has(family: str, character: str) -> bool:
    from matplotlib import font_manager

    with contextlib.suppress(OSError, RuntimeError, ValueError):  # It cannot be loaded.
        return bool(font_manager.get_font(_file_of(family)).get_char_index(ord(character)))
    return False


@functools.cache
def _file_of(family: str) -> str:
    from matplotlib import font_manager

    return font_manager.findfont(
        font_manager.FontProperties(family=[family]), fallback_to_default=False
    )


@functools.cache
def _lender(character: str) -> str | None:
    return next((family for family in _families() if _has(family, character)), None)


@functools.cache
def _families() -> list[str]:
    """Those without serifs come first. matplotlib's own list lacks any font that is newer."""
    from matplotlib import font_manager

    manager = font_manager.fontManager
    for path in sorted(
        {*font_manager.findSystemFonts()} - {font.fname for font in manager.ttflist}
    ):
        with contextlib.suppress(OSError, RuntimeError, ValueError, NotImplementedError):
            manager.addfont(path)
    plain = {font.name for font in manager.ttflist if (font.style, font.weight) == ("normal", 400)}
    real = [name for name in plain if not name.startswith(("Last Resort", "cm"))]
    return sorted(real, key=lambda name: ("Sans" not in name or "Mono" in name, name))
