"""The reader's questions. Each names the flag that settles it, and its argument in Python."""

from collections.abc import Iterable

from jaxconsensus._measurements.names import listing

_LONGEST_QUOTE = 100  # characters


def ask(problem: str, remedy: str, in_python: str) -> ValueError:
    return ValueError(f"{problem}: {remedy} ({in_python} in Python)")


def ask_for_column(problem: str, role: str) -> ValueError:
    return ask(problem, f"choose with --{role}-column", f"columns={{{role!r}: ...}}")


def ask_or_ignore(problem: str, name: str, *roles: str) -> ValueError:
    """For a column that has one of these roles, or else none."""
    flags = " or ".join(f"--{role}-column" for role in roles)
    remedy = f"pass it over with --ignore-column {name!r}"
    if not roles:
        return ask(problem, remedy, "ignore_columns=")
    return ask(problem, f"name it with {flags}, or {remedy}", "columns= or ignore_columns=")


def quoted(text: object) -> str:
    text = " ".join(str(text).split())
    return repr(text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 1] + "…")


def counted(noun: str, items: Iterable[object]) -> str:
    """As in "row 4" and "rows 4, 7"."""
    texts = list(map(str, items))
    return f"{noun}{'s' * (len(texts) > 1)} {listing(texts)}"
