"""How an uncertainty's unit bears on that of the values: the same, or a share of the value."""

import re
from typing import NamedTuple

from jaxconsensus._reading.headings import Heading, fraction
from jaxconsensus._reading.messages import ask
from jaxconsensus._reading.remarks import remarks_in
from jaxconsensus._reading.table import Table

#: Units that are written out. Any other long word in their place may be a qualifier.
_UNIT_WORD = re.compile(
    r"\w*(gram|met[er]{2}|lit[er]{2}|second|minute|hour|year|month|week|kelvin|celsius|degree|"
    r"mol|volt|amp[eè]re|watt|joule|hertz|pascal|newton|tesla|becquerel|count|unit|point|inch|"
    r"pound|ounce|arcsec|arcmin|percent|permil|mmhg|parsec|radian|tonne|dalton|gauss|barn)\w*",
    re.IGNORECASE,
)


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
    is_strange = not all(map(_UNIT_WORD.fullmatch, re.findall(r"[^\W\d]{5,}", own)))
    if is_strange and column not in table.columns.named:
        raise ask(
            f"in {table.name(column)}, {own!r} is neither a known qualifier nor a unit",
            "give --unit if it is a unit, or else name the column with --uncertainty-column",
            "unit= or columns=",
        )
    return Measure(unit=own)


def _after_the_value(heading: Heading, value: Heading) -> str | None:
    """What is left of a unit that starts by naming the value, as in "u(x)/x" and "u/x (%)"."""
    names = {"x", "value", value.compact, (heading.argument or "x").lower()}
    match = re.fullmatch(r"\|?(\w+)\|?\s*(?:[(\[/]|in )?\s*(.*?)[)\]]?", heading.unit or "")
    return match[2] if match and match[1].lower() in names and "/" in heading.text else None


def _share_in_remarks(table: Table) -> float:
    """A heading that says only "relative" may have its "in %" in the title."""
    for remark in remarks_in(table.texts):
        found = re.search(r"(?<![\d ]) ?\(?(%|‰|\bpp[mb]\b|\bper ?cent\b)", remark.text)
        if found and (remark.names_uncertainty or remark.says("relativ")):
            return fraction(found[1].replace(" ", "")) or 1.0
    return 1.0
