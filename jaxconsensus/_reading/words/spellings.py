"""One name, written in several ways."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

_IMMATERIAL = re.compile(r"[\s_]|\.$|(?<=[^\W\d])[-.]")
_RAISED = re.compile("(?<=[0-9])[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_DECIMAL = re.compile(r"-?(?:0|[1-9][0-9]*)[.,](?:[0-9]{1,2}|[0-9]{4,})")


def first_spellings(names: Iterable[str]) -> dict[str, str]:
    """For each name, the first that is surely the same: 1.0 is 1, but 10² is not 102."""
    distinct = list(dict.fromkeys(names))
    is_an_outline = any(name.endswith(".10") and f"{name[:-2]}9" in distinct for name in distinct)

    def identity(name: str) -> str:
        if _DECIMAL.fullmatch(name) and not is_an_outline:
            return name.rstrip("0").rstrip(".,")
        return unicodedata.normalize("NFKC", _RAISED.sub(lambda power: f"^{power[0]}", name))

    firsts: dict[str, str] = {}
    return {name: firsts.setdefault(identity(name), name) for name in distinct}


def near_namesakes(names: Iterable[str]) -> Iterator[list[str]]:
    """Each group of names that may be one, though they may also differ, as Co and CO do."""
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        spellings.setdefault(_IMMATERIAL.sub("", name.casefold()), []).append(name)
    return (alike for alike in spellings.values() if len(alike) > 1)


def about_namesakes(alike: list[str]) -> str:
    return f"{' and '.join(map(repr, alike))} differ only in case or punctuation"
