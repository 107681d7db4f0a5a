"""A column of dates as times. It is read in one format, and only if no other would change it."""

import contextlib
import datetime
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxconsensus._measurements.numbers import is_number, marks_in, parse
from jaxconsensus._messages.remedies import argument
from jaxconsensus._reading.words.doubts import Answer, Doubt

NUMBER = "number"
_EPOCH = datetime.datetime(1970, 1, 1)
DAYS_IN_A_YEAR = 365.25
_CLOCK = re.compile(r"[ T](\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?(?: ?([AaPp])[Mm])?$")
_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d"),
    *(f"{a}{s}{b}{s}%{y}" for a, b in (("%d", "%m"), ("%m", "%d")) for s in "-/." for y in "Yy"),
    *(f"%y{s}%m{s}%d" for s in "-/."),
    *(f"%d{s}%b{s}%{y}" for s in "- /" for y in "Yy"),
    *(f"%y{s}%b{s}%d" for s in "- /"),
    *("%Y-%b-%d", "%d %B %Y", "%d. %B %Y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y"),
    *("%Y-%m", "%Y/%m", "%m/%Y", "%m-%Y", "%b %Y", "%B %Y", "%b-%Y"),
)


class Times(NamedTuple):
    """Years since 1970 if they are `on_calendar`, and otherwise the numbers as written."""

    times: np.ndarray
    on_calendar: bool
    note: str

    def text(self, time: float) -> str:
        if not self.on_calendar:
            return f"{time:.10g}"
        moment = _EPOCH + datetime.timedelta(seconds=round(time * DAYS_IN_A_YEAR * 86_400))
        return moment.isoformat(" ").removesuffix(" 00:00:00")

    def middle(self, times: np.ndarray) -> float:
        """Their mean, rounded so that it can be quoted."""
        mean, span = float(np.mean(times)), float(np.ptp(times))
        if span == 0:
            return float(times[0])
        if not self.on_calendar:
            return round(mean, 1 - math.floor(math.log10(span)))
        return round(mean * DAYS_IN_A_YEAR) / DAYS_IN_A_YEAR

    def one(self, given: object) -> float:
        """A time that the user names, on the same scale."""
        if not self.on_calendar and is_number(str(given)):
            return float(parse(str(given)).value)
        if self.on_calendar and (moment := _iso(str(given))):
            return _years(moment)
        form = "a date such as 2024-03-15" if self.on_calendar else "a number, as the dates are"
        raise ValueError(f"the reference date must be {form}, not {str(given)!r}")


def times_in(entries: Sequence[str], places: Sequence[str], date_format: str | None) -> Times:
    """`places` names the rows, for the errors. `date_format` is `strptime`'s, or "number"."""
    for entry, place in zip(entries, places, strict=True):
        if not entry:
            raise Doubt(f"{place} has no date")
    if date_format is None and all(map(_is_plain_number, entries)):
        date_format = _format_of_numbers(entries)
    if date_format == NUMBER:
        return Times(_numbers(entries, places), False, "The dates are taken as plain numbers.")
    readings = {form: _read(entries, form) for form in ([date_format] if date_format else _FORMATS)}
    whole = {form: moments for form, moments in readings.items() if all(moments)}
    if not whole:
        raise _unreadable(entries, places, readings, date_format)
    (form, moments), *others = whole.items()
    for _, its_moments in others:
        for entry, place, one, other in zip(entries, places, moments, its_moments, strict=True):
            if one != other:
                raise Doubt(
                    f"{place}: the date {entry!r} could be read two ways, as {one:%d %B %Y} or "
                    f"{other:%d %B %Y}",
                    *(_in_format(own, entries) for own in whole),
                )
    note = f"The dates are read so that {entries[0]!r} is {moments[0]:%d %B %Y}."
    return Times(np.array([_years(moment) for moment in moments if moment]), True, note)


def looks_like_a_date(entry: str) -> bool:
    return any(_read([entry], form)[0] for form in _FORMATS)


def _is_plain_number(entry: str) -> bool:
    return is_number(entry) and entry.count(".") < 2


def _format_of_numbers(entries: Sequence[str]) -> str:
    """Digits may spell a date, whose differences are then not those of the numbers."""
    if all(re.fullmatch(r"(19|20)\d{6}", entry) for entry in entries):
        return "%Y%m%d"
    spellings = {
        "%Y%m": r"(19|20)\d\d(0[1-9]|1[0-2])",
        "%y%m%d": r"\d{6}",
        "%d%m%Y": r"\d{3,4}(19|20)\d\d",
        "%m%d%Y": r"\d{3,4}(19|20)\d\d",
        "%Y.%m": r"(19|20)\d\d\.(0[1-9]|1[0-2]?)",
        "%m.%Y": r"\d\d?\.(19|20)\d\d",
    }
    for form, pattern in spellings.items():
        if all(re.fullmatch(pattern, entry) for entry in entries) and all(_read(entries, form)):
            raise Doubt(
                f"the date {entries[0]!r} could be read two ways, as a number or on the calendar",
                _in_format(form, entries),
                Answer("the dates are plain numbers", {"date_format": NUMBER}),
            )
    return NUMBER


def _numbers(entries: Sequence[str], places: Sequence[str]) -> np.ndarray:
    marks, numbers = marks_in(entries), []
    for entry, place in zip(entries, places, strict=True):
        try:
            numbers.append(float(parse(entry, marks).value))
        except ValueError as error:
            raise ValueError(f"{place}, the date: {error}") from None
    return np.array(numbers)


def _read(entries: Sequence[str], form: str) -> list[datetime.datetime | None]:
    """A workbook's date cells come as ISO's, which fit beside text in any other format."""
    moments = {
        entry: _moment(entry, form) or (_iso(entry) if "-" in entry else None)
        for entry in set(entries)
    }
    return [moments[entry] for entry in entries]


def _iso(text: str) -> datetime.datetime | None:
    with contextlib.suppress(ValueError):
        moment = datetime.datetime.fromisoformat(text)
        return moment.replace(tzinfo=None) - (moment.utcoffset() or datetime.timedelta())
    return None


def _moment(text: str, form: str) -> datetime.datetime | None:
    """A month with no day counts as its 15th. A time of day may follow any format."""
    since_midnight = datetime.timedelta()
    if "%H" not in form and "%I" not in form and (clock := _CLOCK.search(text)):
        hours, minutes, seconds, half = clock.groups()
        hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
        since_midnight = datetime.timedelta(
            0, 3600 * hour + 60 * int(minutes) + float(seconds or 0)
        )
        text = text[: clock.start()]
    try:
        moment = datetime.datetime.strptime(text, form)
    except (ValueError, re.error):
        return None
    moment = moment.replace(tzinfo=None) - (moment.utcoffset() or datetime.timedelta())
    is_a_month = bool(re.search("%[mbB]", form)) and "%d" not in form
    return (moment.replace(day=15) if is_a_month else moment) + since_midnight


def _years(moment: datetime.datetime) -> float:
    return (moment - _EPOCH) / datetime.timedelta(DAYS_IN_A_YEAR)


def _unreadable(
    entries: Sequence[str],
    places: Sequence[str],
    readings: dict[str, list[datetime.datetime | None]],
    date_format: str | None,
) -> ValueError:
    """Names the first date that the likeliest format cannot read."""
    best = max(readings.values(), key=lambda moments: sum(map(bool, moments)))
    if not any(best) and not date_format and any(map(_is_plain_number, entries)):
        first = list(map(_is_plain_number, entries)).index(False)
    else:
        first = best.index(None)
    form = f"the format {date_format!r}" if date_format else "one form with the other dates"
    return Doubt(
        f"{places[first]}: {entries[first]!r} is not a date in {form}: write every date as "
        f"2024-03-15, or give their {argument('date_format')}"
    )


def _in_format(form: str, entries: Sequence[str]) -> Answer:
    (moment,) = _read(entries[:1], form)
    return Answer(f"{entries[0]!r} is {moment:%d %B %Y}", {"date_format": form})
