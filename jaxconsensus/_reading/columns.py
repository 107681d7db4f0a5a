"""Which of a table's columns hold what. Where two readings are possible, the user is asked."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxconsensus._measurements.names import unknown
from jaxconsensus._measurements.numbers import is_number
from jaxconsensus._reading.headings import Heading, heading

#: The columns that can state an uncertainty, from the most direct to the least.
ERRORS = (
    "minus",
    "uncertainty",
    "variance",
    "expanded",
    "relative",
    "expanded_relative",
    "deviation",
)
#: The roles that a user can give to a column.
ROLES = (
    "label",
    "value",
    "uncertainty",
    "variance",
    "relative",
    "expanded",
    "minus",
    "plus",
    "dof",
    "include",
)
_LATEST_HEADING = 100  # rows


class Row(NamedTuple):
    """A row's number in its file, and its cells. An empty cell is an empty string."""

    number: int
    cells: list[Any]

    def cell(self, column: int) -> Any:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[Any]:
        return [cell for cell in self.cells if cell != ""]

    @property
    def is_comment(self) -> bool:
        return bool(self.filled) and str(self.filled[0]).startswith(("#", "//"))


class Layout(NamedTuple):
    """A table's headings, each role's column, and the rows that follow the headings."""

    headings: list[Heading]
    roles: dict[str, int]
    body: list[Row]
    headed: bool

    def name(self, role: str) -> str:
        column = self.roles[role]
        return f"column {self.headings[column].text or column + 1!r}"


def _headings(row: Row) -> list[Heading]:
    first = row.cell(0)
    return [
        heading(cell)
        for cell in [
            first.lstrip("# ") if row.is_comment and isinstance(first, str) else first,
            *row.cells[1:],
        ]
    ]


def heading_score(row: Row, named: dict[str, Any]) -> float:
    """How much a row looks like the headings. Zero if it cannot be."""
    if any(map(is_number, row.cells)) and not sum(not is_number(c) for c in row.filled) >= 2:
        return 0
    headings = _headings(row)
    given = sum(h.text.lower() in (str(name).lower() for name in named.values()) for h in headings)
    roles = {h.role for h in headings} - {None}
    if not given and not roles & {"value", *ERRORS}:
        return 0
    score = len(roles) + given - row.is_comment / 2
    return 0 if score < 2 and (row.is_comment or any(map(is_number, row.cells))) else score


def lay_out(rows: Sequence[Row], named: dict[str, Any]) -> Layout:
    """`named` maps roles to the headings, or the numbers from 1, of columns that the user chose."""
    for role in named:
        if role not in ROLES:
            raise unknown("column role", role, ROLES)
    scores = [heading_score(row, named) for row in rows[:_LATEST_HEADING]]
    if any(scores) and not _results_precede(rows, scores.index(max(scores))):
        at = scores.index(max(scores))
        headings, body = _headings(rows[at]), list(rows[at + 1 :])
        roles = _chosen(headings, named)
        return Layout(headings, _recognised(headings, body, roles), body, True)
    return _without_headings(rows, named)


def _results_precede(rows: Sequence[Row], at: int) -> bool:
    """Whether a supposed heading has results above it, as a footnote or a second table has."""
    above = [row for row in rows[:at] if not row.is_comment]
    return sum(sum(map(is_number, row.cells)) >= 2 for row in above) >= 2


def _chosen(headings: list[Heading], named: dict[str, Any]) -> dict[str, int]:
    texts, roles = [h.text for h in headings], {}
    for role, name in named.items():
        found = [i for i, text in enumerate(texts) if text == name]
        found = found or [i for i, text in enumerate(texts) if text.lower() == str(name).lower()]
        if not found and str(name).isdecimal() and 1 <= int(name) <= len(texts):
            found = [int(name) - 1]
        if len(found) > 1:
            raise ValueError(f"more than one column is headed {name!r}: give its number instead")
        if not found:
            raise unknown("column", name, filter(None, texts))
        roles[role] = found[0]
    return roles


def _ask(problem: str, role: str) -> ValueError:
    return ValueError(
        f"{problem}: choose with --{role}-column (columns={{{role!r}: ...}} in Python)"
    )


def _recognised(headings: list[Heading], body: list[Row], roles: dict[str, int]) -> dict[str, int]:
    free = [i for i in range(len(headings)) if i not in roles.values()]
    rows = [row for row in body if row.filled and not row.is_comment]

    def headed(role: str | None) -> list[int]:
        return [i for i in free if headings[i].role == role]

    def numeric(column: int) -> bool:
        return 2 * sum(is_number(row.cell(column)) for row in rows[:50]) > len(rows[:50])

    def take(role: str, columns: list[int]) -> None:
        if role in roles or not columns:
            return
        if len(columns) > 1:
            names = " and ".join(repr(headings[i].text) for i in columns)
            option = role if role in ROLES else "include" if role == "exclude" else "uncertainty"
            raise _ask(f"columns {names} could each be the {role}", option)
        roles[role] = columns[0]

    stated = next((role for role in ERRORS if role in roles), None)
    error = stated or next((role for role in ERRORS if headed(role)), None)
    if error == "deviation" and headed("size"):
        raise _ask(
            "a standard deviation beside a sample size may not be the uncertainty", "uncertainty"
        )
    if error is not None:
        take(error, headed(error))
    for role in ["dof", "include", "exclude"] + ["plus"] * (error == "minus"):
        take(role, headed(role) if role != "exclude" or "include" not in roles else [])
    if error == "minus" and "plus" not in roles or "plus" in roles and error != "minus":
        raise _ask("asymmetric errors need both a minus and a plus column", "plus")
    if error in ("expanded", "expanded_relative"):
        take("k", headed("k"))
    take("unit", headed("unit")[:1])
    others = [i for i in headed(None) if numeric(i) and not _counts_rows(rows, i)]
    take("value", headed("value") or others)
    if "value" not in roles:
        raise _ask("no column is recognised as the value", "value")
    texts = [i for i in headed(None) + headed("index") if i != roles["value"] and not numeric(i)]
    texts = [i for i in sorted(texts) if any(row.cell(i) != "" for row in rows)]
    numbered = [i for i in headed("index") if not _counts_rows(rows, i)]
    take("label", (headed("label") or texts or numbered)[:1])
    return roles


def _counts_rows(rows: Sequence[Row], column: int) -> bool:
    cells = [str(row.cell(column)).removesuffix(".0") for row in rows]
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _without_headings(rows: Sequence[Row], named: dict[str, Any]) -> Layout:
    """The Consensus Builder's layouts: an optional label, the value, u, and an optional dof."""
    rows = [row for row in rows if row.filled]
    live = [row for row in rows if not row.is_comment]
    first = next((row for row in live if any(map(is_number, row.cells))), None)
    if first is None:
        raise ValueError("no results were found: no row holds a number")
    above = [row for row in live if row.number < first.number and len(row.filled) > 1]
    if above and not named:
        names = ", ".join(repr(cell) for cell in above[-1].filled[:8])
        raise _ask(f"row {above[-1].number}: none of {names} is recognised as the value", "value")
    body = [row for row in rows if row.number >= first.number]
    live = live[live.index(first) :]
    used = [i for i in range(max(len(r.cells) for r in live)) if any(r.cell(i) != "" for r in live)]
    headings = [Heading("", None, None, None)] * (used[-1] + 1)
    if named:
        roles = _chosen(headings, named)
        if "value" not in roles:
            raise _ask("the table has no headings", "value")
        return Layout(headings, roles, body, False)
    words = 2 * sum(not is_number(row.cell(used[0])) for row in live) > len(live)
    labelled = words or len(used) == 4
    if len(used) > 4:
        raise _ask(f"the table has {len(used)} columns and no headings", "value")
    numbered = not words and len(used) in (3, 4) and len(live) > 1 and _counts_rows(live, used[0])
    if numbered and (len(used) == 3 or not is_number(first.cell(used[1]))):
        raise _ask("the table has no headings, and column 1 may only number the rows", "value")
    order = ["label"] * labelled + ["value", "uncertainty", "dof"]
    if len(used) <= labelled:
        raise _ask("no column is recognised as the value", "value")
    return Layout(headings, dict(zip(order, used, strict=False)), body, False)
