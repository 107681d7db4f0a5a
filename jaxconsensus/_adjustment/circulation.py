"""Who measured which artefact, and when: a comparison's table, and the design that follows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxconsensus._measurements.measurements import Measurements
from jaxconsensus._measurements.names import listing, unknown
from jaxconsensus._reading.dates import Times, looks_like_a_date, times_in
from jaxconsensus._reading.hints import several
from jaxconsensus._reading.keys import entries_of, near_namesakes
from jaxconsensus._reading.messages import ask
from jaxconsensus._reading.read import naming, open_table
from jaxconsensus._reading.table import Table

MOST_RESULTS = 5_000
_ONLY_ARTEFACT = "artefact"
_TIMES = {
    "date",
    "dates",
    "time",
    "t",
    "day",
    "days",
    "week",
    "weeks",
    "month",
    "months",
    "year",
    "years",
}


class Circulation(NamedTuple):
    """Each array has an entry for every result. `dates` is None if the table has none."""

    data: Measurements
    laboratory: np.ndarray
    artefact: np.ndarray
    dates: Times | None

    def artefacts(self) -> list[str]:
        return list(dict.fromkeys(self.artefact))

    def laboratories(self) -> list[str]:
        return list(dict.fromkeys(self.laboratory))

    def included_laboratories(self) -> list[str]:
        included = set(self.laboratory[self.data.included])
        return [name for name in self.laboratories() if name in included]

    def measured(self, artefact: str) -> np.ndarray:
        """Marks its included results."""
        return (self.artefact == artefact) & self.data.included


def read_circulation(
    source: Any, columns: dict[str, Any], date_format: str | None, reading: dict[str, Any]
) -> Circulation:
    """`columns` names those of the laboratory, the artefact and the date, or has None for them."""
    keys = {key: [] if names is None else several(names) for key, names in columns.items()}
    if not keys["artefact"]:
        keys["loop"] = []
    opened = open_table(source, keys, {"require_uncertainties": True} | reading)
    table = opened.table
    with naming(source):
        entries = {key: entries_of(table, key) for key in keys}
        if entries["laboratory"] is None:
            if table.columns.label is None:
                problem = "no column is recognised as the laboratory"
                raise ask(problem, "choose with --laboratory-column", "laboratory=")
            entries["laboratory"] = table.words(table.columns.label)
    _exclude_by_laboratory(table, entries["laboratory"] or [])
    data, _, positions = opened.read_whole()
    with naming(source):
        _ask_about_spare_columns(table, entries)
        if len(data) > MOST_RESULTS:
            raise ValueError(f"the table has {len(data):,} results; {MOST_RESULTS:,} can be linked")
        laboratory = _of_results(table, positions, "laboratory", entries["laboratory"] or [])
        artefact = _of_results(table, positions, "artefact", _artefacts(table, entries))
        dates = None
        if written := entries["date"]:
            places = [table.place(i) for i in positions]
            dates = times_in([written[i] for i in positions], places, date_format)
            data = data._with(notes=(*data.notes, dates.note))
        elif date_format is not None:
            raise ask("no column is recognised as the date", "choose with --date-column", "date=")
    return Circulation(data, laboratory, artefact, dates)


def _exclude_by_laboratory(table: Table, laboratories: list[str]) -> None:
    """Where each result has a label of its own, a laboratory's name stands for all of its own."""
    if len(set(table.labels)) < len(table):
        return
    labels = []
    for name in map(str, table.hints.exclude):
        its_own = [own for own, lab in zip(table.labels, laboratories, strict=True) if lab == name]
        labels += [name] if name in table.all_labels or not its_own else its_own
    table.hints = table.hints._replace(exclude=labels)


def _ask_about_spare_columns(table: Table, entries: dict[str, list[str] | None]) -> None:
    """Dates or artefacts under an unusual heading must not be passed over."""
    for column in table.leftovers():
        words, name = table.words(column), set(table.headings[column].name)
        if entries["date"] is None and (name & _TIMES or looks_like_a_date(words[0])):
            key = "date"
        elif not (entries["artefact"] or entries.get("loop")) and 1 < len(set(words)) < len(words):
            key = "artefact"
        else:
            continue
        raise ask(
            f"{table.name(column)} may give the {key}",
            f"name it with --{key}-column, or pass it over with --ignore-column "
            f"{table.title(column)!r}",
            f"{key}= or ignore_columns=",
        )


def _artefacts(table: Table, entries: dict[str, list[str] | None]) -> list[str]:
    """With no column of artefacts, each loop has one."""
    artefacts, loops = entries["artefact"], entries.get("loop")
    if artefacts and loops and len(set(zip(artefacts, loops, strict=True))) > len(set(artefacts)):
        loop, artefact = (table.title(table.columns.keys[key][0]) for key in ("loop", "artefact"))
        raise ask(
            "one artefact's name occurs in several loops",
            f"give --artefact-column {artefact!r} if it is the same artefact, and "
            f"--artefact-column {loop!r} as well if each loop has its own",
            "artefact=",
        )
    if artefacts or loops:
        return artefacts or loops or []
    return [_ONLY_ARTEFACT] * len(table)


def _of_results(table: Table, positions: np.ndarray, key: str, entries: list[str]) -> np.ndarray:
    for position in (i for i in positions if not entries[i]):
        raise ValueError(f"{table.place(position)} has no {key}")
    names = np.array(entries, object)[positions]
    for words in near_namesakes(names):
        raise ValueError(
            f"{words}: write them alike if they are one {key}, or else more distinctly"
        )
    return names


def require_links(circulation: Circulation) -> None:
    """Every artefact must be tied to every other by a chain of laboratories."""
    loops: list[tuple[list[str], set[str]]] = []
    for artefact in circulation.artefacts():
        artefacts, members = [artefact], set(circulation.laboratory[circulation.measured(artefact)])
        if not members:
            raise ValueError(f"every result for {artefact!r} is excluded, so it has no value")
        for loop in [loop for loop in loops if loop[1] & members]:
            loops.remove(loop)
            artefacts, members = loop[0] + artefacts, loop[1] | members
        loops.append((artefacts, members))
    if len(loops) > 1:
        groups = (f"{listing(map(repr, names))} ({listing(sorted(labs))})" for names, labs in loops)
        raise ValueError(
            f"the loops have no laboratory in common, so nothing links them: "
            f"{listing(groups, between='; ')}. Include a laboratory that measured in both, or take "
            "each apart with --where (where= in Python)"
        )


def drifting(circulation: Circulation, drift: bool | str | Sequence[str] | None) -> list[str]:
    """The artefacts that get a slope. For each, some laboratory must have measured it twice."""
    dates, known = circulation.dates, circulation.artefacts()
    if drift is None or isinstance(drift, bool | np.bool_):
        named = known if drift or (drift is None and dates) else []
    else:
        named = list(map(str, several(drift)))
    for name in set(named) - set(known):
        raise unknown("artefact", name, known)
    if not named:
        return []
    if dates is None:
        raise ask("a drift needs dates", "name their column with --date-column", "date=")

    def is_repeated(artefact: str) -> bool:
        rows = circulation.measured(artefact)
        visits = set(zip(circulation.laboratory[rows], dates.times[rows], strict=True))
        return len(visits) > len(set(circulation.laboratory[rows]))

    if once := [name for name in named if not is_repeated(name)]:
        raise ask(
            f"the drift of {listing(map(repr, once))} needs a repeated measurement, but no "
            "laboratory measured it on two dates",
            "give --no-drift, or name with --drift each artefact that has one",
            "drift=",
        )
    return [name for name in known if name in named]
