"""Coverage factors and levels of confidence, as headings, titles and comments write them."""

import re
from typing import NamedTuple

ONE_SIGMA_LEVEL = 0.69  # Just above 68.27 %. A higher level is that of an expanded uncertainty.

_NUMBER = r"[0-9]+(?:[.,][0-9]+)?"
_FACTOR = re.compile(
    rf"[,;]?\s*(?<![A-Za-z])(?:[kк]\s*[=≈:]\s*|k(?=[1-3](?![0-9A-Za-z]))"
    rf"|coverage factors?\W*(?:k\W*)?(?:(?:of|is|was)\s+)?)({_NUMBER})",
    re.IGNORECASE,
)
_COUNTS = {"one": "1", "two": "2", "three": "3", "twice": "2", "double": "2"}
_MULTIPLE = re.compile(
    rf"(?<![A-Za-z0-9.,/^-])([1-6](?:[.,][0-9]+)?|{'|'.join(_COUNTS)})"
    r"(?:[ _×x*·-]*(?:the )?(σm?|sigmas?|sig|s\.?d\.?|s\.?e\.?m?|standard (?=dev|err|unc))"
    r"|[×*·]?(s|uc?))(?:(?<= )|(?![A-Za-z]))",
    re.IGNORECASE,
)
_LEVELS = r"(?<![0-9,])(?<!(?<![A-Za-z])\.)(?:68|80|9[0-9])(?:[.,][0-9]+)?(?![0-9])"
#: What a level stands beside when it has no per cent sign, as in "ci95" and "lower_95".
_BESIDE = r"(?:ci[lu]?|cl|lower|upper|low|high|lo|hi|l|u|unc|err|lci|uci|lcl|ucl)"
_LEVEL = re.compile(
    rf"({_LEVELS})\s*(?:%|percent|per cent|pct)-?|(?<![a-z])({_BESIDE})[ _.]?({_LEVELS})\s*%?"
    rf"|({_LEVELS})[ _.]?(?={_BESIDE}(?![a-z]))",
    re.IGNORECASE,
)
_TAIL = re.compile(r"(?:q|p|ci)?[ _]?(0\.5|2\.5|97\.5|99\.5)\s*%?", re.IGNORECASE)


class Coverage(NamedTuple):
    """A coverage factor other than a plain "1σ", and a level as a probability."""

    k: float | None = None
    level: float | None = None


def _number(text: str) -> float:
    return float(_COUNTS.get(text.lower(), text).replace(",", "."))


def without_coverage(text: str) -> tuple[str, Coverage]:
    """The text without its coverage factor and level, and those. "2σ" leaves "σ"."""
    if tail := _TAIL.fullmatch(text):
        percent = float(tail[1])
        return f"ci {'lower' if percent < 50 else 'upper'}", Coverage(level=abs(percent - 50) / 50)
    factors, levels = [], []

    def factor(found: re.Match[str]) -> str:
        factors.append(_number(found[1]))
        return ""

    def multiple(found: re.Match[str]) -> str:
        name = found[2] or "sigma"
        name = name if name.endswith(" ") else name.replace(".", "").replace("σm", "se")
        name = re.sub(r"(?i)^sig(mas)?$", "sigma", name)
        if _number(found[1]) == 1:
            return f"standard {name}"
        factors.append(_number(found[1]))
        return name

    def level(found: re.Match[str]) -> str:
        levels.append(_number(found[1] or found[3] or found[4]) / 100)
        word = found[2] or ""
        return f"{'lower' if word.lower() == 'l' else word} "

    text = _LEVEL.sub(level, _MULTIPLE.sub(multiple, _FACTOR.sub(factor, text)))
    k = next((k for k in factors if k != 1), factors[0] if factors else None)
    return text.strip(), Coverage(k or None, levels[0] if levels else None)
