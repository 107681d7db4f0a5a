"""How an uncertainty's unit bears on that of the values: the same, or a share of the value."""

import re
from typing import NamedTuple

from jaxconsensus._reading.headings import Heading, fraction
from jaxconsensus._reading.headings import heading as parsed_heading
from jaxconsensus._reading.messages import ask
from jaxconsensus._reading.table import Table

_PREFIX = "(?:da|[EPTGMkhdcmuµμnpfa])"
_SYMBOL = (
    "(?:m|g|s|A|K|mol|cd|Hz|N|Pa|J|W|C|V|F|Ω|[oO]hm|S|Wb|T|H|lm|lx|Bq|Gy|Sv|kat|rad|sr|[lL]|t|eV|Da|"
    "u|b|pc|as|Jy|Ci|bar|M|G|Gal|cal|Wh|a|yr?|B|Eq|I?U|Torr|erg|R|rem|c)"
)
_PLAIN = (
    "min|hr?|d|days?|sec|ms|mo|wk|deg[CF]?|mag|dex|[aA][uU]|amu|ly|Å|pp[mbt]v?|atm|psi|ft|in|mi|lbs?|"
    "oz|cc|bpm|rpm|cp[sm]|dp[sm]|CFU|BP|pH|dB[Am]?|mmHg|wt|vol|at|dry|per|[MRL]_?sun|USD|EUR|GBP"
)
_WORD = (
    r"(?i:\w*(?:gram|met[er]{2}|lit[er]{2}|second|minute|hour|year|month|week|kelvin|celsius|degree|"
    r"mol|volt|amp[eè]re|watt|joule|hertz|pascal|newton|tesla|becquerel|count|unit|point|inch|"
    r"pound|ounce|arcsec|arcmin|percent|permil|parsec|radian|tonne|dalton|gauss|barn)\w*)"
)
#: One word of a unit. Any other word in a unit's place may be a qualifier, as FWHM is.
_UNIT = re.compile(rf"(?:{_PREFIX}?{_SYMBOL}){{1,2}}|{_PLAIN}|{_WORD}")


def is_unit(text: str) -> bool:
    words = re.findall(r"[^\W\d_]+", text)
    return all(_UNIT.fullmatch(word) or not word.isascii() and len(word) < 4 for word in words)


def differ_by_a_prefix(texts: set[str]) -> bool:
    """Whether they are all units, and multiples of one another, as mg/kg and µg/g are."""
    prefix = re.compile(rf"(?<!\w){_PREFIX}(?={_SYMBOL}(?![^\W\d]))")
    bases = {prefix.sub("", text) for text in texts}
    are_codes = all(text.isupper() for text in texts)
    return len(texts) > 1 and len(bases) == 1 and not are_codes and all(map(is_unit, texts))


class Measure(NamedTuple):
    """What 1 is as a share of the value, in a relative column; or a unit to lend to the values."""

    share: float | None = None
    unit: str | None = None


def measure_of(table: Table, value_column: int, column: int) -> Measure:
    heading, unit = table.headings[column], table.unit
    own, relative = heading.unit, heading.says("relative")
    if own and not relative and own.replace(" ", "") == (unit or "").replace(" ", ""):
        return Measure()
    if (rest := _after_the_value(heading, table.headings[value_column])) is not None:
        own, relative = rest or None, True
    elif own and _names_the_value(own, table.headings[value_column]):
        own = None
    if own is None:
        return Measure(_share_in_remarks(table) if relative else None)
    if fraction(own) and (relative or (unit and not own[0].isdigit() and not fraction(unit))):
        return Measure(fraction(own))
    if relative or unit or fraction(own) or re.search(r"\d", own):
        raise ValueError(
            f"{table.name(column)} is in {own!r}, and the values are in "
            f"{unit or 'no stated unit'}: put both in one unit, "
            "or head it u_rel (%) if it is relative"
        )
    if not is_unit(own) and column not in table.columns.named:
        raise ask(
            f"in {table.name(column)}, {own!r} is neither a known qualifier nor a unit",
            "give --unit if it is a unit, or else name the column with --uncertainty-column",
            "unit= or columns=",
        )
    return Measure(unit=own)


def _names_the_value(text: str, value: Heading) -> bool:
    """As the words in the brackets of "SE (log OR)" and "u (mass)" do."""
    inner = parsed_heading(text)
    is_an_estimate = inner.role in ("value", "estimate") and inner.says("log", "ratio", "value")
    is_its_name = inner.name == value.name and len(inner.compact) > 2 and inner.compact.isalpha()
    return is_its_name or (is_an_estimate and not is_unit(text))


def _after_the_value(heading: Heading, value: Heading) -> str | None:
    """What is left of a unit that starts by naming the value, as in "u(x)/x" and "u/x (%)"."""
    names = {"x", "value", value.compact, (heading.argument or "x").lower()}
    match = re.fullmatch(r"\|?(\w+)\|?\s*(?:[(\[/]|in )?\s*(.*?)[)\]]?", heading.unit or "")
    return match[2] if match and match[1].lower() in names and "/" in heading.text else None


def _share_in_remarks(table: Table) -> float:
    """A heading that says only "relative" may have its "in %" in the title."""
    for remark in table.remarks:
        found = re.search(r"(?<![\d ]) ?\(?(%|‰|\bpp[mb]\b|\bper ?cent\b)", remark.text)
        if found and (remark.names_uncertainty or remark.says("relativ")):
            return fraction(found[1].replace(" ", "")) or 1.0
    return 1.0
