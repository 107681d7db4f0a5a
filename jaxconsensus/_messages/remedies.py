"""A remedy names an argument. Whoever speaks to the user decides how that is spelt."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

#: From an argument's name and its value, or `...` for any value, to the words for it.
Spelling = Callable[[str, Any], str]

#: From a command's name and its own arguments to the line that runs it on the same file.
Commanding = Callable[[str, Mapping[str, Any]], str]

_spellings: list[Spelling] = []
_commanders: list[Commanding] = []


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


def command(name: str, given: Mapping[str, Any], *, in_python: str) -> str:
    """A whole line that the user can run."""
    return _commanders[-1](name, given) if _commanders else in_python


def spelt_by(spelling: Spelling) -> contextlib.AbstractContextManager[None]:
    """Like a locale, this holds for the whole process."""
    return _on_top_of(_spellings, spelling)


def commanded_by(commanding: Commanding) -> contextlib.AbstractContextManager[None]:
    return _on_top_of(_commanders, commanding)


@contextlib.contextmanager
def _on_top_of(stack: list[Any], item: Any) -> Iterator[None]:
    stack.append(item)
    try:
        yield
    finally:
        stack.pop()
