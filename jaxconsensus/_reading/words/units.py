"""Which words are units."""

import re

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


def is_surely_a_unit(text: str) -> bool:
    """Capitals and numbers are likelier a code, as that of a ward or a batch."""
    is_a_code = re.fullmatch(r"[A-Z]*[ -]?\d*", text) and not re.fullmatch(r"[MGT][WVJNA]|IU", text)
    return not is_a_code and (is_unit(text) or "/" in text)
