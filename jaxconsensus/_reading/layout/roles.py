"""Settling which column holds what. Where two readings are possible, the user is asked."""

import itertools
import re

from jaxconsensus._measurements.numbers import is_number
from jaxconsensus._messages.remedies import column_argument
from jaxconsensus._reading.layout.arm_roles import check_for_arms, settle_measure
from jaxconsensus._reading.layout.cells import holds_number, text_of
from jaxconsensus._reading.layout.columns import Columns
from jaxconsensus._reading.layout.grounds import Ground
from jaxconsensus._reading.layout.heading_row import Layout, numbered_alike
from jaxconsensus._reading.layout.source_roles import give_sources
from jaxconsensus._reading.words.doubts import Answer, Doubt
from jaxconsensus._reading.words.headings import ERRORS, heading
from jaxconsensus._reading.words.hints import Hints
from jaxconsensus._reading.words.vocabulary import (
    EXACT_DOF,
    MEASURANDS,
    NO,
    OCCASIONS,
    ROLE_NAMES,
    SIGMA_PT,
    YES,
    words,
)

_NEVER_VALUES = {"pvalue", "pval", "jahr", "zscore"}
_MOST_OFFERED = 8  # columns
_PARTNERS = {"minus": "plus", "plus": "minus", "lower": "upper", "upper": "lower"}


def settled_columns(layout: Layout, hints: Hints) -> Columns:
    columns = Columns(layout, hints)
    if hints.budget is not None:
        return _of_a_budget(columns, layout, hints)
    if layout.top is None and not (hints.columns or hints.measure):
        _by_position(columns)
        return columns
    if layout.headed:
        _revise_by_cells(columns)
    choosers = columns.find(hints.where)
    if hints.measure:
        settle_measure(columns, hints.measure)
    else:
        check_for_arms(columns)
        if not layout.headed and not columns.all("value", "replicate"):
            raise _without_value(columns, _why_unheaded(layout))
        if not columns.all("replicate"):
            _choose_value(columns, spoken_for=choosers | {columns.label})
        _set_aside_others_errors(columns)
    if layout.headed and columns.label is None:
        _choose_label(columns, choosers)
    return columns


def _of_a_budget(columns: Columns, layout: Layout, hints: Hints) -> Columns:
    if layout.top is None:
        raise Doubt("a budget needs headings, which name its sources")
    choosers = columns.find(hints.where)
    _choose_value(columns, spoken_for=choosers | {columns.label})
    if not columns.all("value"):
        raise _without_value(columns, "no column is recognised as the value")
    give_sources(columns, layout.top, choosers | {columns.label})
    if columns.label is None:
        _choose_label(columns, choosers)
    return columns


def _why_unheaded(layout: Layout) -> str:
    if layout.top is None:
        return "the table has no headings"
    names = ", ".join(repr(cell) for cell in layout.top.filled[:8])
    return f"row {layout.top.number}: none of {names} is recognised as the value"


def value_answers(columns: Columns, candidates: list[int]) -> list[Answer]:
    """Each of these that may hold the values, with any column of text as the labels.

    Where some have a column after them that could hold their errors, the others are passed over.
    """

    def is_followed(column: int) -> bool:
        after = column + 1
        has_next = after < len(columns.headings) and columns.is_numeric(after)
        return columns.holds_errors(column) or (has_next and not columns.holds_years(after))

    found = [i for i in candidates if columns.is_numeric(i) and not columns.counts_rows(i)]
    found = [i for i in found if i not in columns.named | columns.ignored]
    found = [i for i in found if not columns.holds_years(i)] or found
    found = [i for i in found if columns.all(*ERRORS) or is_followed(i)] or found
    texts = [
        i for i in columns.all(None, "label") if columns.cells(i) and not columns.is_numeric(i)
    ]
    is_free = columns.label_ground is not Ground.USER and not columns.all("label")
    label = texts[0] if texts and is_free else None
    return [columns.naming(label=label, value=i).if_they_agree() for i in found[:_MOST_OFFERED]]


def _without_value(columns: Columns, problem: str) -> Doubt:
    candidates = [i for i in range(len(columns.headings)) if columns.role(i) not in ERRORS]
    if answers := value_answers(columns, candidates):
        return Doubt(problem, *answers)
    return Doubt(f"{problem}: name it with {column_argument('value')}")


def _by_position(columns: Columns) -> None:
    """The Consensus Builder's layouts: an optional label, the value, u, and an optional dof."""
    rows = [row for row in columns.rows() if any(map(holds_number, row.cells[:5]))]
    rows = rows or list(columns.rows())
    used = [i for i in columns.all(None) if any(row.cell(i) != "" for row in rows)]
    if len(used) > 4 or not used:
        raise _without_value(columns, f"the table has {len(used)} columns and no headings")
    worded = not columns.is_numeric(used[0])
    if not worded and len(used) in (3, 4) and len(rows) > 1:
        could_be_value = len(used) == 3 or not is_number(rows[0].cell(used[1]))
        if could_be_value and columns.counts_rows(used[0]):
            problem = "the table has no headings, and column 1 may only number the rows"
            raise _without_value(columns, problem)
    if not worded and len(used) == 4 and all(map(_is_a_fraction, columns.cells(used[0]))):
        raise _without_value(columns, "the table has no headings, and column 1 is no label")
    if worded or len(used) == 4:
        columns.label, columns.label_ground = used.pop(0), Ground.POSITION
    if len(used) == 3 and all(map(_is_a_remark, columns.cells(used[2]))):
        used.pop()
    if not used:
        raise _without_value(columns, "no column is recognised as the value")
    for column, role in zip(used, ("value", "uncertainty", "dof"), strict=False):
        columns.give(column, role, Ground.POSITION)


def _is_a_fraction(cell: object) -> bool:
    return bool(re.search(r"[.,]\d\d", text_of(cell)))


def _is_a_remark(cell: object) -> bool:
    return isinstance(cell, str) and cell[:1].isalpha() and cell.lower() not in EXACT_DOF


def _revise_by_cells(columns: Columns) -> None:
    """Some headings have two meanings, between which the cells or the neighbours decide."""
    headings = columns.headings
    lower_levels = {headings[i].coverage.level for i in columns.all("lower")} - {None}
    for column, own in enumerate(headings):
        if column in columns.named | columns.ignored:
            continue
        twins = [h for h in headings if h.name == own.name and h.text != own.text]
        if own.companion and not columns.holds_errors(column):
            if any(not twin.companion for twin in twins) or columns.holds_limits(column):
                headings[column] = own._replace(role=own.companion)  # "Age ± 2σ" beside "Age"
        elif own.role == "interval" and columns.holds_errors(column):
            headings[column] = own._replace(role="estimate", companion="interval")
        elif own.role == "interval" and _spans_two(columns, column):
            headings[column : column + 2] = own._replace(role="lower"), own._replace(role="upper")
        elif own.role == "expanded" and own.coverage.level in lower_levels:
            columns.give(column, "upper")  # U95 beside L95
        elif own.role in ERRORS and own.unit == "-" and any(h.says("plus") for h in headings):
            role = "part" if own.role == "part" else "minus"
            headings[column] = own._replace(role=role, unit=None, meanings=own.meanings | {"minus"})
        elif own.meanings == {"total"} and not own.subject and columns.all("part"):
            columns.give(column, "uncertainty")
        elif own.compact == "s" and columns.all("count") and not columns.all(*ERRORS):
            headings[column] = own._replace(role="sd", subject=())
        elif own.role in ("level", "count"):
            fits = columns.holds_levels if own.role == "level" else columns.is_numeric
            columns.give(column, own.role if fits(column) else None)


def _spans_two(columns: Columns, column: int) -> bool:
    """Whether one heading stands over both limits, as a merged cell does."""
    after = column + 1
    unheaded = after < len(columns.headings) and not columns.headings[after].text
    return unheaded and columns.is_numeric(after) and not columns.holds_limits(column)


def _choose_value(columns: Columns, spoken_for: set[int | None]) -> None:
    if columns.one("value") is not None:
        return
    free = [i for i in columns.all(None, "estimate") if i not in spoken_for]
    numeric = [i for i in free if columns.is_numeric(i) and not columns.counts_rows(i)]
    replicates = [i for i in numbered_alike(columns.headings) if i in numeric]
    estimates = [i for i in numeric if columns.role(i) == "estimate"]
    has_errors = columns.all(*set(ERRORS) - {"sd"}) or len(columns.all("sd")) > 1
    if len(replicates) > 1 and not estimates and not has_errors:
        for column in replicates:
            columns.give(column, "replicate", Ground.NUMBERING)
        return
    candidates = _likeliest(columns, estimates)
    if not candidates and columns.all("o_minus_e") and columns.all("variance"):
        return
    guessed = not candidates
    candidates = candidates or _likeliest(columns, numeric) or _misread(columns)
    if len(candidates) > 1:
        leading = [i for i in candidates if i + 1 in columns.all(*ERRORS)]
        raise columns.ask_which(candidates, "value", likely=leading if guessed else [])
    unread = [i for i in free[1:] if i not in numeric and _starts_with_numbers(columns, i)]
    if not candidates or (guessed and unread and not columns.holds_errors(candidates[0])):
        if unread:
            raise Doubt(
                f"no column is recognised as the value, unless {columns.name(unread[0])} holds it "
                f"in a form that is not read: mend that, or give {column_argument('value')}"
            )
        raise _without_value(columns, "no column is recognised as the value")
    columns.give(candidates[0], "value", Ground.ELIMINATION if guessed else Ground.HEADING)


def _likeliest(columns: Columns, candidates: list[int]) -> list[int]:
    """A value shows itself by an uncertainty that is named after it, or that it holds or leads."""
    headings = columns.headings
    candidates = [i for i in candidates if headings[i].compact not in _NEVER_VALUES]
    errors = [set(headings[i].name) for i in columns.all(*ERRORS)]
    for sign in (
        lambda i: headings[i].name and any(set(headings[i].name) < name for name in errors),
        lambda i: headings[i].says("log") and any(headings[j].says("ratio") for j in candidates),
        lambda i: columns.holds_errors(i),
        lambda i: headings[i].says("value") and _leads_errors(columns, i),
    ):
        if shown := list(filter(sign, candidates)):
            return shown
    return candidates


def _leads_errors(columns: Columns, column: int) -> bool:
    """Whether it stands before the first errors, or is the twin of the column that does."""
    if column + 1 not in (errors := columns.all(*ERRORS)):
        return False
    first = errors[0]
    own, leader = columns.headings[column], columns.headings[first - 1]
    return own.name[:1] == leader.name[:1] and columns.role(column + 1) == columns.role(first)


def _misread(columns: Columns) -> list[int]:
    """A quantity whose name is also a role's, as "count" is, stands just before its uncertainty."""
    before = [i - 1 for i in columns.all("uncertainty", "expanded", "variance")[:1] if i > 0]
    roles = ("count", "level", "part", "lower", "upper", "interval", "sd")
    return [
        i
        for i in before
        if columns.role(i) in roles and columns.is_numeric(i) and i not in columns.named
        if columns.headings[i].compact not in ("n", "ni", "samplesize", "sd", "std")
        if len(columns.all(columns.role(i), "lower", "upper")) == 1
    ]


def _starts_with_numbers(columns: Columns, column: int) -> bool:
    """Whether it may hold values in a form that is not read, such as "10.5 mg"."""
    cells = columns.cells(column)
    pattern = re.compile(r"\W?\d+[.,]\d+(?![.,]?\d)|\W?\d+\s*[(±]")
    return 2 * sum(bool(pattern.match(str(cell))) for cell in cells) > len(cells)


def _set_aside_others_errors(columns: Columns) -> None:
    """Take the role from those that the user replaced, that hold words, or that are another's."""
    errors = columns.all(*ERRORS)
    named = {columns.role(i) for i in errors if i in columns.named}
    of_others = _of_other_quantities(columns)
    missing_halves = {_PARTNERS.get(role or "") for role in named} - named
    for column in errors:
        if column in columns.named:
            continue
        role, cells = columns.role(column), columns.cells(column)
        replaced = bool(named - {"part"}) and role not in missing_halves
        is_worded = len(errors) > 1 and not any(map(_may_be_an_error, cells))
        is_worded &= columns.is_sampled_whole() or bool(cells)
        if replaced or is_worded or column in of_others or _describes_another(columns, column):
            columns.give(column, "aside")


def _of_other_quantities(columns: Columns) -> set[int]:
    """Where one heading of errors recurs, each quantity has the errors that directly follow it."""
    errors, value = columns.all(*ERRORS), columns.one("value")
    if value is None or value + 1 not in errors:
        return set()
    leaders = [i for i in errors if i and i - 1 not in errors and columns.is_numeric(i - 1)]
    if len({columns.headings[i].text for i in leaders}) == len(leaders):
        return set()
    return set(errors) - set(itertools.takewhile(errors.__contains__, itertools.count(value + 1)))


def _may_be_an_error(cell: object) -> bool:
    """Anything with a digit, but for the name of a kind, such as "95 % CI"."""
    text = str(cell)
    return bool(re.search(r"\d", text)) and not (text[-1].isalpha() and heading(text).role)


def _describes_another(columns: Columns, column: int) -> bool:
    """Whether it is named after another column of numbers, as "u_temp" and "u(T)" may be.

    Beside another uncertainty, "sigma_pt" describes the round.
    """
    own, value = columns.headings[column], columns.one("value")
    value_name = set() if value is None else set(columns.headings[value].name)
    subject = set(own.subject) | set(words(own.argument or ""))
    if value_name and (subject <= value_name or value_name < set(own.name)):
        columns.headings[column] = own._replace(subject=())
        return False
    if own.compact in SIGMA_PT and len(columns.all(*ERRORS)) > 1:
        return True
    others = [i for i in columns.all(None, "estimate", "index") if columns.is_numeric(i)]
    return any(subject & set(columns.headings[i].name) for i in others)


def _choose_label(columns: Columns, choosers: set[int]) -> None:
    """Unless a heading says so, it is the first text that tells the rows apart."""

    def is_yes_or_no(column: int) -> bool:
        return {text_of(cell).lower() for cell in columns.cells(column)} <= YES | NO

    def is_shared_by_rows(column: int) -> bool:
        """By all of them, or by some under a heading such as "run"."""
        cells, name = columns.cells(column), set(columns.headings[column].name)
        most = len(cells) - 1 if name and name <= OCCASIONS | {"batch", "round"} else 1
        return len(set(cells)) <= most and len(cells) > 1

    texts = [i for i in columns.all(None, "estimate", "index") if not columns.is_numeric(i)]
    texts = [i for i in texts if any(row.cell(i) != "" for row in columns.rows())]
    texts.sort(
        key=lambda i: (
            i in choosers or columns.headings[i].compact in MEASURANDS,
            is_yes_or_no(i) and len(columns.sample) > 2,
            is_shared_by_rows(i),
        )
    )
    numbered = [i for i in columns.all("index") if not columns.counts_rows(i)]
    headed = sorted(
        columns.all("label"), key=lambda i: columns.headings[i].compact not in ROLE_NAMES
    )
    columns.label = next(iter(headed or texts or numbered), None)
    columns.label_ground = Ground.HEADING if headed else Ground.ELIMINATION
