"""Each way in which a table states its uncertainties, as sizes on the scale of the pooling."""

import re
from typing import Any, NamedTuple

import numpy as np

from jaxconsensus._reading.cells import Percentage
from jaxconsensus._reading.headings import Heading, fraction
from jaxconsensus._reading.messages import ask, ask_for_column
from jaxconsensus._reading.remarks import remarks_in
from jaxconsensus._reading.table import Fault, Faults, Table
from jaxconsensus._reading.values import Values

_WORDS = {
    "sd": "uncertainty",
    "expanded": "expanded uncertainty",
    "minus": "error below",
    "plus": "error above",
    "part": "part of the uncertainty",
    "interval": "half-width of the confidence interval",
}
#: Units that are written out. Any other long word in their place may be a qualifier.
_UNIT_WORD = re.compile(
    r"\w*(gram|met[er]{2}|lit[er]{2}|second|minute|hour|year|month|week|kelvin|celsius|degree|"
    r"mol|volt|amp[eè]re|watt|joule|hertz|pascal|newton|tesla|becquerel|count|unit|point|inch|"
    r"pound|ounce|arcsec|arcmin|percent|permil|mmhg|parsec|radian)\w*",
    re.IGNORECASE,
)


class Statement(NamedTuple):
    """Errors below and above each value. A row without them has NaN, and an entry in `faults`.

    Attributes:
        uses: What its columns are taken as.
        heading: The heading that says what kind of uncertainty it is.
        rounding: How far rounding may have moved the errors.
        question: What the user must settle before it can be used.
        factor: Where the coverage factor by which it has been divided came from, if anywhere.
        level: The level of confidence that its cells state.
        unit: The unit that its heading lends to the values.
    """

    uses: dict[int, str]
    heading: Heading
    minus: np.ndarray
    plus: np.ndarray
    rounding: np.ndarray
    faults: Faults
    question: ValueError | None = None
    factor: str | None = None
    level: Any = None
    dof: np.ndarray | None = None
    unit: str | None = None

    @property
    def column(self) -> int:
        return next(iter(self.uses))

    @property
    def size(self) -> np.ndarray:
        return self.minus / 2 + self.plus / 2

    def divided(self, by: Any) -> "Statement":
        return self._replace(
            minus=self.minus / by, plus=self.plus / by, rounding=self.rounding / by
        )

    def described(self, words: str) -> "Statement":
        return self._replace(uses=self.uses | {self.column: f"{self.uses[self.column]} {words}"})


def in_column(table: Table, values: Values, column: int) -> Statement:
    """A column with one size in each cell, or two as in "+0.3/-0.2"."""
    heading, figures = table.headings[column], table.figures(column)
    what = _WORDS.get(heading.role or "", heading.role or "")
    size = (
        np.abs(figures.value)
        if heading.side == "minus" or heading.role == "minus"
        else figures.value
    )
    two_sided = np.isnan(size)
    minus, plus = (np.where(two_sided, figures.part(side), size) for side in ("minus", "plus"))
    bad = ~((minus > 0) & (plus > 0)) | (~two_sided & np.isfinite(figures.part("plus")))
    statement = Statement(
        {column: what},
        heading,
        np.where(bad, np.nan, minus),
        np.where(bad, np.nan, plus),
        np.where(two_sided, figures.rounding("plus"), figures.rounding()),
        table.faults(column, what, bad, "one positive number"),
    )
    if heading.role == "variance":
        root = np.sqrt(statement.plus)
        lowest = np.sqrt(np.maximum(statement.plus - statement.rounding, 0))
        return statement._replace(minus=root, plus=root, rounding=root - lowest)
    try:
        return _in_the_values_unit(table, values, statement)
    except ValueError as question:
        return statement._replace(question=question)


def _in_the_values_unit(table: Table, values: Values, statement: Statement) -> Statement:
    column, heading = statement.column, statement.heading
    share, unit = _share(table, column)
    whole = 1.0 if values.ratio else np.abs(values.value)
    scale = np.ones(len(table))
    if share is not None:
        scale = scale * share * whole
        words = statement.uses[column].replace("uncertainty", "relative uncertainty")
        parts = f" in parts of {share:g} of the value" * (share != 1)
        statement = statement._replace(uses={column: words + parts})
    elif table.hints.last_digits or (heading.says("digits") and table.hints.last_digits is None):
        scale = _last_digit(table, values) / (values.value if values.ratio else 1)
        statement = statement.described("in the value's last digits")
    elif values.ratio and heading.role in ("minus", "plus", "interval"):
        scale = 1 / values.value

    faults, value_cells = dict(statement.faults), table.cells(values.column)
    for i in np.flatnonzero(table.figures(column).part("is_percent")).tolist():
        shown = isinstance(table.cells(column)[i], Percentage)
        if shown and share is None and isinstance(value_cells[i], Percentage):
            continue
        scale[i] = (1 if shown else 0.01) * np.broadcast_to(whole, len(table))[i]
        if share is None and (unit or table.unit) in (None, "%"):
            problem = "a percentage may be relative or absolute: head it u_rel if relative"
            faults[i], scale[i] = Fault(column, problem), np.nan
    for i in np.flatnonzero(scale == 0).tolist():
        faults[i] = Fault(column, "a value of 0 has no relative uncertainty")
    return statement.divided(1 / np.where(scale == 0, np.nan, scale))._replace(
        faults=faults, unit=unit
    )


def _share(table: Table, column: int) -> tuple[float | None, str | None]:
    """What 1 is as a share of the value, if the column is relative; and a unit for the values."""
    heading, unit = table.headings[column], table.unit
    own, relative = heading.unit, heading.says("relative")
    if own and not relative and own.replace(" ", "") == (unit or "").replace(" ", ""):
        return None, None
    if own and (rest := _after_the_value(table, heading)) is not None:  # as in "u(x)/x"
        own, relative = rest or None, True
    if own is None:
        return (_share_in_remarks(table) if relative else None), None
    if fraction(own) and (relative or (unit and not own[0].isdigit() and not fraction(unit))):
        return fraction(own), None
    if not relative and unit is None and not fraction(own) and not re.search(r"\d", own):
        strange = [w for w in re.findall(r"[^\W\d]{5,}", own) if not _UNIT_WORD.fullmatch(w)]
        if strange and column not in table.columns.named:
            problem = f"in {table.name(column)}, {own!r} is neither a known qualifier nor a unit"
            remedy = "if it is a unit, give --unit; or else name the column with "
            raise ask(problem, remedy + "--uncertainty-column, and --k", "unit=, columns= and k=")
        return None, own
    raise ValueError(
        f"{table.name(column)} is in {own!r}, and the values are in {unit or 'no stated unit'}: "
        "put both in one unit, or head it u_rel (%) if it is relative"
    )


def _after_the_value(table: Table, heading: Heading) -> str | None:
    """What is left of a unit that starts by naming the value."""
    value = table.columns.one("value")
    names = {"x", "y", "value", (heading.argument or "x").lower()}
    names |= {table.headings[value].compact} if value is not None else set()
    match = re.fullmatch(r"\|?(\w+)\|?(?:\s*(?:[(\[/]|in )?\s*(.*?)[)\]]?)", heading.unit or "")
    if not match or match[1].lower() not in names or "/" not in heading.text:
        return None
    is_years = match[1] == "y" and heading.argument != "y" and "y" not in names - {"y"}
    return None if is_years and table.headings[value or 0].compact != "y" else match[2]


def _share_in_remarks(table: Table) -> float:
    """A heading that says only "relative" may have its "in %" in the title."""
    for remark in remarks_in(table.texts):
        found = re.search(r"(?<![\d ]) ?\(?(%|‰|\bpp[mb]\b|\bper ?cent\b)", remark.text)
        if found and (remark.names_uncertainty or remark.says("relativ")):
            return fraction(found[1].replace(" ", "")) or 1.0
    return 1.0


def _last_digit(table: Table, values: Values) -> np.ndarray:
    worth = table.figures(values.column).last_digit()
    if np.any(np.isnan(worth) & np.isfinite(values.value)):
        raise ValueError(
            "uncertainties in the last digits need the values as text: a number keeps no final zeros"
        )
    return worth


def in_value_cells(table: Table, values: Values) -> Statement | None:
    """Errors written with the values, as in 10.5(3), 10.5 ± 0.3 and, under "mean (SD)", 25.3 (4)."""
    column, heading = values.column, table.headings[values.column]
    figures = table.figures(column)
    minus, plus = figures.part("minus"), figures.part("plus")
    if np.all(np.isnan(plus)):
        return None
    role = heading.companion or ("expanded" if heading.coverage.k else "uncertainty")
    if heading.unit in ("u", "U") and re.search(r"\([uU]\b", heading.text):  # "value (U)"
        role, table.unit = "expanded" if heading.unit == "U" else role, table.hints.unit
    heading = heading._replace(role="uncertainty" if role == "part" else role, subject=())
    if not heading.says("symbol", "se", "sd", "error"):
        heading = heading._replace(meanings=heading.meanings | {"uncertainty"})

    faults = table.faults(column, "uncertainty", (minus <= 0) | (plus <= 0), "positive")
    faults = {
        i: fault._replace(problem="the uncertainty must be positive") for i, fault in faults.items()
    }
    missing = Fault(
        column, "no uncertainty is given: name its column with --uncertainty-column", True
    )
    faults |= dict.fromkeys(np.flatnonzero(np.isnan(plus)).tolist(), missing)
    scale = _scale_in_cells(table, values, heading)
    scale = np.where((minus > 0) & (plus > 0), scale, np.nan)
    for i in np.flatnonzero(figures.part("is_percent") * np.isfinite(plus) > 0).tolist():
        faults[i] = Fault(column, "the per cent sign may belong to the value or to its uncertainty")
    if values.ratio and not heading.says("se"):
        scale = scale / values.value
    words = f"value and its {'standard deviation' if role == 'sd' else 'uncertainty'}"
    uses = {column: words if role != "uncertainty" else "value"}
    return Statement(
        uses, heading, minus * scale, plus * scale, figures.rounding("plus") * scale, faults
    )


def _scale_in_cells(table: Table, values: Values, heading: Heading) -> Any:
    """Whole numbers in brackets count the last digits, and after ± they do not, unless told."""
    choice = table.hints.last_digits
    names_a_spread = heading.says("sd", "se")
    if choice is None and not names_a_spread:
        return 1.0
    cells = list(map(str, table.cells(values.column)))
    bracketed = np.array([bool(re.search(r"\d\s*\(\s*\d+\s*\)$", cell)) for cell in cells])
    digit = table.figures(values.column).last_digit()
    if choice:
        return np.where(["(" in cell[1:] for cell in cells], 1, digit)
    spelt_out = any(re.search(r"\d\s+\(|\(\d*[.,]\d+\)", cell) for cell in cells)
    if choice is None and np.any(bracketed & (digit != 1)) and not spelt_out:
        problem = f"in {table.name(values.column)}, the brackets may count the value's last digits"
        raise ask(problem, "choose with --last-digits or --no-last-digits", "last_digits=")
    return np.where(bracketed, 1 / digit, 1)


def on_two_sides(table: Table, values: Values) -> Statement | None:
    below, above = table.columns.one("minus"), table.columns.one("plus")
    if below is None and above is None:
        return None
    if below is None or above is None:
        problem = "asymmetric errors need both a minus and a plus column"
        raise ask_for_column(problem, "minus" if below is None else "plus")
    minus, plus = in_column(table, values, below), in_column(table, values, above)
    return minus._replace(
        uses=minus.uses | plus.uses,
        plus=plus.plus,
        faults=plus.faults | minus.faults,
        question=minus.question or plus.question,
    )


def of_the_mean(table: Table, spread: Statement) -> Statement:
    """A standard deviation over the root of its count, if the table has one."""
    if (column := table.columns.one("count")) is None:
        return spread
    count = table.figures(column).value
    bad = ~(count >= 2) | (count != np.round(count))
    faults = table.faults(column, "count", bad, "a whole number, at least 2")
    faults = {
        i: fault._replace(absent=fault.absent or count[i] == 1) for i, fault in faults.items()
    }
    count = np.where(bad, np.nan, count)
    words = spread.uses[spread.column].replace("uncertainty", "standard deviation")
    return spread.divided(np.sqrt(count))._replace(
        uses={spread.column: words, column: "count"}, faults=faults | spread.faults, dof=count - 1
    )
