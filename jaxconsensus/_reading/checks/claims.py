"""What titles, footnotes and comments claim about the results must fit how they were read."""

import re

import numpy as np

from jaxconsensus._reading.cells import without_mark
from jaxconsensus._reading.checks.sample import Sample
from jaxconsensus._reading.headings import fraction
from jaxconsensus._reading.messages import ask, quoted
from jaxconsensus._reading.remarks import TELLING, Remark, plain_mark, remarks_in
from jaxconsensus._reading.statements import Statement
from jaxconsensus._reading.table import Table

_STANDARD = r"standard ?(unc|err|dev|unsich)|\b1 ?(σ|sigma)|k\s*=\s*1\b(?![.,]\d)|divided by"
_RELATIVE = r"(?<!not )\brelativ(?!e (risk|to))|\bin (%|‰|per ?cent|prozent)|percentages? of"
_IN_A_UNIT = re.compile(
    r"(?:uncertaint\w+|errors?)\s+(?:are\s+|is\s+)?(?:given\s+|stated\s+|expressed\s+)?in\s+"
    r"(?:units of\s+)?([^\s,;]{1,4}(?:/[^\s,;.]+)?|1\S+?)[.,;]?(?:\s|$)",
    re.IGNORECASE,
)
_NO_UNITS = {
    "the",
    "this",
    "each",
    "all",
    "a",
    "an",
    "both",
    "last",
    "row",
    "col",
    "bold",
    "same",
    "our",
}


def check_claims(table: Table, sample: Sample, errors: Statement) -> None:
    marks = {i: plain_mark(mark) for i, mark in table.marks().items()}
    for remark in remarks_in(table.texts):
        escape = f"--ignore-row {remark.number}", "ignore_rows="
        marked = _marked_rows(table, sample, marks, remark) if remark.mark else None
        if marked != []:
            _check_uncertainties(table, errors, remark, escape, for_some=bool(marked))
        if remark.says_excluded:
            for i in marked or _named_rows(table, sample, remark):
                _refuse_row(table, sample, i, remark)
    for column, heading in enumerate(table.headings[:-1]):
        if (
            heading.role == "value"
            and column not in errors.uses
            and not table.columns.holds_errors(column)
        ):
            remark = Remark(f"the heading of {table.name(column)}", heading.text)
            _check_coverage(table, errors, remark, ("", ""), for_some=False)
    for column in table.leftovers():
        _check_cells(table, sample, errors, column)


def _marked_rows(
    table: Table, sample: Sample, marks: dict[int, str], remark: Remark
) -> list[int] | None:
    """Those in the sample that bear the footnote's mark. None if no row does."""
    bearers = {i for i, mark in marks.items() if mark == remark.mark}
    bearers |= {
        i
        for i, label in enumerate(table.labels)
        if plain_mark(without_mark(label)[1]) == remark.mark
    }
    return sorted(bearers.intersection(sample.rows.tolist())) if bearers else None


def _named_rows(table: Table, sample: Sample, remark: Remark) -> list[int]:
    if table.columns.label is None:
        return []
    text = remark.text[len(remark.mark) :]
    found = (
        i for i in sample.rows.tolist() if table.labels[i] in text and not table.labels[i].isdigit()
    )
    return [
        i for i in found if re.search(rf"(?<![\w-]){re.escape(table.labels[i])}(?![\w-])", text)
    ]


def _refuse_row(table: Table, sample: Sample, position: int, remark: Remark) -> None:
    if not sample.kept[np.searchsorted(sample.rows, position)]:
        label = table.labels[position][:60]
        problem = f"{table.place(position)} may be meant to be excluded, as {remark.place} says {quoted(remark.text)}"
        raise ask(problem, f"give --exclude {label!r}, or --keep {label!r}", "exclude= or keep=")


def _check_cells(table: Table, sample: Sample, errors: Statement, column: int) -> None:
    cells = table.cells(column)
    texts = {cell for cell in cells if isinstance(cell, str)}
    if table.columns.is_numeric(column) or not TELLING.search("\n".join(texts)):
        return
    remarks = {
        text: Remark(table.name(column), text[:500]) for text in texts if TELLING.search(text)
    }
    excluding = {text for text, remark in remarks.items() if remark.says_excluded}
    checked = set()
    for i in sample.rows.tolist():
        if cells[i] in excluding:
            _refuse_row(table, sample, i, remarks[cells[i]])
        if cells[i] in remarks and cells[i] not in checked:
            checked.add(cells[i])
            remark = remarks[cells[i]]._replace(place=f"{table.place(i)}, {table.name(column)},")
            escape = f"--ignore-column {table.title(column)!r}", "ignore_columns="
            _check_coverage(table, errors, remark, escape, for_some=len(texts) > 1)


def _check_uncertainties(
    table: Table, errors: Statement, remark: Remark, escape: tuple[str, str], *, for_some: bool
) -> None:
    _check_coverage(table, errors, remark, escape, for_some=for_some)
    if not remark.names_uncertainty or errors.dof is not None:
        return
    words, claim = errors.uses[errors.column], f"{remark.place} says {quoted(remark.text)}"
    is_a_column = errors.column not in table.columns.all("value")
    has_relative = any(own.says("relative") or fraction(own.unit) for own in table.headings)
    is_settled = has_relative or "relative" in words or errors.column in table.columns.named
    is_settled |= any(str(cell).endswith("%") for cell in table.columns.cells(errors.column))
    if (
        remark.says(_RELATIVE)
        and not is_settled
        and not remark.says(r"absolut|values? (are )?in %")
    ):
        raise _ask(
            claim, "if the uncertainties are relative, give --relative-column", "columns=", escape
        )
    if remark.says(r"(last|final|least significant) (\w+ )?(digit|place|figure)") and is_a_column:
        if table.hints.last_digits is None and not errors.heading.says("digits"):
            raise _ask(
                claim,
                "if that holds for the uncertainties, give --last-digits",
                "last_digits=",
                escape,
            )
    if (
        (unit := _IN_A_UNIT.search(remark.text))
        and not is_settled
        and unit[1].lower() not in _NO_UNITS
    ):
        if (
            unit[1] != (table.unit or "")
            and remark.text.count(unit[1]) == 1
            and not remark.says(r"\band (unc|err)")
        ):
            raise _ask(
                claim,
                f"put the values in that unit too, and give --unit {unit[1]!r}",
                "unit=",
                escape,
            )
    if remark.says(r"\b(are|is|as) (the )?variances?\b") and errors.heading.role == "uncertainty":
        if errors.column not in table.columns.named and not table.columns.all("variance"):
            raise _ask(
                claim, "if the column holds variances, give --variance-column", "columns=", escape
            )


def _check_coverage(
    table: Table, errors: Statement, remark: Remark, escape: tuple[str, str], *, for_some: bool
) -> None:
    k, level = remark.coverage
    claim, own = f"{remark.place} says {quoted(remark.text)}", errors.heading
    if errors.factor in ("heading", "remark") or (errors.factor == "user" and for_some):
        k = 1.0 if for_some and not k and remark.says(_STANDARD) else k
        differs = k and own.coverage.k and abs(k - own.coverage.k) > 0.05
        differs = differs or (
            level and own.coverage.level and level != own.coverage.level and own.role == "interval"
        )
        if differs and not _is_explained(table, errors, ("expanded", "lower", "interval")):
            raise _ask(
                f"{claim}, unlike {table.name(errors.column)}",
                "give each row's factor in a column k",
                "columns=",
                escape,
            )
    if errors.factor or not (k or level or remark.says_expanded):
        return
    is_strong = remark.says_expanded or (k and remark.names_uncertainty)
    if _is_explained(
        table, errors, ("expanded",) if is_strong else ("expanded", "lower", "interval")
    ):
        return
    if (own.is_standard and not is_strong) or errors.dof is not None:
        return
    if (
        (own.is_standard or own.says("symbol"))
        and remark.says(_STANDARD)
        and not remark.says("multipl")
    ):
        return
    remedy = f"give --k {k or 2:g} if the uncertainties are expanded, or --k 1 if they are standard"
    if for_some:
        remedy = "give each row's coverage factor in a column k"
    raise _ask(claim, remedy, "k=", escape)


def _is_explained(table: Table, errors: Statement, roles: tuple[str, ...]) -> bool:
    """Whether another column is what the remark may speak of."""
    return any(
        (
            own.role in roles
            or own.companion in roles
            or (own.role == "aside" and own.says("expanded", "interval"))
        )
        for column, own in enumerate(table.headings)
        if column not in errors.uses and (own.role != "value" or table.columns.holds_errors(column))
    )


def _ask(claim: str, remedy: str, in_python: str, escape: tuple[str, str]) -> ValueError:
    if escape[0]:
        remedy, in_python = f"{remedy}, or else {escape[0]}", f"{in_python} or {escape[1]}"
    return ask(claim, remedy, in_python)
