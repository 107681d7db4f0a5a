"""A remedy names an argument. Whoever speaks to the user decides how that is spelt."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

#: From an argument's name and its value, or `...` for any value, to the words for it.
Spelling = Callable[[str, Any], str]

_spellings: list[Spelling] = []


def argument(name: str, value: Any = ..., *, of: str | None = None) -> str:
    """As in "k=2". `of` names the function that takes it, if that is not the one in use."""
    if _spellings:
        return _spellings[-1](name, value)
    keyword = f"{name}=" if value is ... else f"{name}={value!r}".replace("Ellipsis", "...")
    return f"{of}({keyword})" if of else keyword


def arguments(**given: Any) -> str:
    """Several, as they would stand together."""
    return (" " if _spellings else ", ").join(argument(*pair) for pair in given.items())


def column_argument(role: str) -> str:
    """The argument of `read` that gives a column this role."""
    return argument("columns", {role: ...})


@contextlib.contextmanager
def spelt_by(spelling: Spelling) -> Iterator[None]:
    """Like a locale, this holds for the whole process."""
    _spellings.append(spelling)
    try:
        yield
    finally:
        _spellings.pop()
