"""Text about the results: titles, comments and footnotes, and what they claim."""

import re
import unicodedata
from typing import NamedTuple

from jaxconsensus._reading.layout.cells import Row, holds_number, leading_mark
from jaxconsensus._reading.words.qualifiers import ONE_SIGMA_LEVEL, Coverage, without_coverage

_UNCERTAINTY = re.compile(
    r"uncert|\bunc\b|\berrors?\b|sigma|σ|±|\+/-|confidence|credible|coverage|correlat|"
    r"\bCIs?\b|\bCL\b|"
    r"standard dev|\bS\.?[DE]M?\b|\blimits\b|\bintervals?\b|\bvariances?\b|(?-i:\bU\b)|unsicher|"
    r"fehler|konfidenz|vertrauens|incert|erreur|confian|onzeker|неопредел|погрешн|不确定|不確|불확",
    re.IGNORECASE,
)
_EXPANDED = re.compile(
    r"(?<!not )\b(?:expanded|extended unc|erweitert|[ée]largi|expandid|estes[ae])"
    r"|расширен|扩展|拡張|확장",
    re.IGNORECASE,
)
#: Other uses of "3σ" and "k = 4".
_NO_COVERAGE = re.compile(
    r"outlier|tension|discrepan|clip|signific|\bcut\b|beyond|k\s*=\s*\d+\s+(?:stud|trial|lab|clus)",
    re.IGNORECASE,
)
_EXCLUSION = re.compile(
    r"(?<!not )(?<!no )(?<!non-)(?<!not an )\b(?:exclu|outlier|withdrawn|withdrew|reject|retract|"
    r"supersed|discard|omit|invalid|ausgeschlossen|ausrei[sß]|zurückgezogen|aberrant)"
    r"|\bnot (?:be )?(?:used|included|counted|valid|in the)|do not use|nicht (?:verwendet|berück)",
    re.IGNORECASE,
)
#: A clause in which it is some of a study's members that were left out, and not its result.
_OF_MEMBERS = re.compile(
    r"\b(?:(?:one|1) participant|participants|patients?|subjects?|people|persons?|individuals?|"
    r"wom[ae]n|men|children|adults?|infants?|smokers?|animals?|cases|events|points?|samples|"
    r"replicates?|readings?|runs|criteria|criterion|those)\b"
    r"|(?<!results )(?<!values )(?<!data )\bwere\b",
    re.IGNORECASE,
)
_CLAUSE_END = re.compile(r"[,;:(]|\.\s| - |\b(?:because|due|owing|since|for|as|after)\b")
_STATED = re.compile(r"#\s*(unit|source)\s*:\s*(.+)", re.IGNORECASE)
_LARGEST_FACTOR = 13  # Student's 95 % factor for one degree of freedom is 12.7.
_LONGEST = 2000  # characters
_TELLING = re.compile(
    r"unc|err|sig|σ|±|k ?[=≈:]|\d ?s[de]|\d ?%|ex[cpt]|outl|withd|rej|retr|supers|disc|omit|inval|"
    r"not |nicht|aus|zurück|aberr|erweit|largi|estes|cover|[^\0-ɏ]"
)


def may_be_telling(text: str) -> bool:
    """A quick test, which passes all text that `Remark` could find a claim in."""
    return _TELLING.search(text.lower()) is not None


class Remark(NamedTuple):
    """A text, and the words for where it stands."""

    place: str
    text: str
    number: int | None = None

    @property
    def coverage(self) -> Coverage:
        """Any that it states, other than that of a standard uncertainty."""
        k, level = without_coverage(self.text)[1]
        if not (k and 1 < k < _LARGEST_FACTOR) or _NO_COVERAGE.search(self.text):
            k = None
        if level and (level < ONE_SIGMA_LEVEL or not _UNCERTAINTY.search(self.text)):
            level = None
        return Coverage(k, level)

    @property
    def names_uncertainty(self) -> bool:
        return bool(_UNCERTAINTY.search(self.text))

    @property
    def says_expanded(self) -> bool:
        short = len(self.text.split()) < 3
        return bool(_EXPANDED.search(self.text)) and (self.names_uncertainty or short)

    @property
    def says_excluded(self) -> bool:
        if not _EXCLUSION.search(self.text):
            return False
        is_of_laboratories = self.number is not None  # A footnote's "participants" may be those.
        clauses = filter(_EXCLUSION.search, _CLAUSE_END.split(self.text) or [self.text])
        return is_of_laboratories or not all(map(_OF_MEMBERS.search, list(clauses) or [""]))

    @property
    def heads_rejects(self) -> bool:
        """Whether it is a title such as "Rejected analyses" or "Results not used"."""
        found = _EXCLUSION.search(self.text)
        if found and self.says(r"\b(following|below)\b|:$|^[^(]{0,40}s \([a-z ]{0,25}\)$"):
            return True
        is_short = len(self.text.split()) <= 6 and not re.search(
            r":\s*\S|\b(was|were)\b", self.text
        )
        before = self.text[: found.start()].strip(" -=*[(") if found else "?"
        return is_short and bool(re.fullmatch(r"(?i)(\w+s|data)?", before))

    @property
    def mark(self) -> str:
        return plain_mark(leading_mark(self.text))

    def says(self, pattern: str) -> bool:
        return bool(re.search(pattern, self.text, re.IGNORECASE))


def plain_mark(mark: str) -> str:
    """So that "ᵃ" in a cell meets "a)" in its footnote."""
    return unicodedata.normalize("NFKC", mark).replace("∗", "*").strip("()[]{}^.: ")


def remarks_in(texts: list[Row]) -> list[Remark]:
    """All but the comments that state the unit or the source, and the results commented out."""
    return [
        Remark(f"row {row.number}", row.text.lstrip("#/ ")[:_LONGEST], row.number)
        for row in texts
        if not _STATED.fullmatch(row.text)
        if not (row.is_comment and sum(map(holds_number, row.cells)) > 1)
    ]


def stated(texts: list[Row], above: int) -> dict[str, str]:
    """What comments such as "# unit: mg" say. Of several, the last one above that row counts."""
    texts = sorted(texts, key=lambda row: row.number < above)
    matches = (_STATED.fullmatch(row.text) for row in texts if row.is_comment)
    return {match[1].lower(): match[2] for match in matches if match}
