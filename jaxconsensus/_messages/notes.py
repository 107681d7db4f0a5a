"""A note is a sentence for people, with a code for programs."""

import sys
import warnings
from collections.abc import Iterable

_PACKAGE = __name__.partition(".")[0]


class Note(str):
    """A sentence about an answer or its data. Every note, warning and caution is one.

    The words may improve between releases, so a program should test the `code`.

    Args:
        text: The sentence.
        code: Its kind, such as "unused_columns" or "not_one_measurand".
        serious: Whether the answer may be wrong. Serious notes come first, and are also issued as
            Python warnings.

    Example:
        >>> import jaxconsensus as jc
        >>> data = jc.read({"lab": ["A", "B"], "x": ["1.0(1)", "1.2(2)"], "site": ["Ulm", "Rome"]})
        >>> [(note.code, note.serious) for note in data.notes]
        [('columns', False), ('unused_columns', False)]
    """

    code: str
    serious: bool
    _gist: str | None = None

    def __new__(cls, text: str, code: str = "note", serious: bool = False) -> "Note":
        note = super().__new__(cls, text)
        note.code, note.serious = code, serious
        return note


class SeriousWarning(UserWarning):
    """Its one argument is a serious `Note`."""


def as_notes(texts: Iterable[str], code: str) -> tuple[Note, ...]:
    """With the serious ones first. Plain text gets this code."""
    notes = (text if isinstance(text, Note) else Note(text, code) for text in texts)
    return tuple(sorted(notes, key=lambda note: not note.serious))


def prefixed(prefix: str, text: str) -> Note:
    """The same note, after a word such as "Caution: "."""
    (note,) = as_notes([text], "note")
    longer = Note(prefix + note, note.code, note.serious)
    return with_gist(longer, prefix + gist(note))


def remark(note: str) -> Note:
    """As it is printed under an answer."""
    return prefixed("Warning: " if getattr(note, "serious", False) else "Note: ", note)


def with_gist(note: Note, words: str) -> Note:
    """`words` say the same without what is particular, so that like notes can be given once."""
    note._gist = words
    return note


def gist(note: str) -> str:
    return getattr(note, "_gist", None) or str(note)


def warn_of(notes: Iterable[Note]) -> None:
    """Issue the serious ones as warnings, from the line of the user's call."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame, level = frame.f_back, level + 1
    for note in notes:
        if note.serious:
            warnings.warn(SeriousWarning(note), stacklevel=level)
