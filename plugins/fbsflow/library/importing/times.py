"""Reads days and times as Danes write them. A ValueError says why not, without quoting the value."""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Literal, NamedTuple

from fbsflow import words
from fbsflow.clock import ZONE

RepeatedHour = Literal["refuse", "summer", "winter"]
"""What a time without an offset means in the hour that comes twice, when summer time ends."""


class _Style(NamedTuple):
    """What a mapping says about a column's dates."""

    order: str | None = None
    """DMY, MDY, YMD, or `excel` for a spreadsheet's day numbers."""
    years_from: int | None = None
    """The first of the hundred years that a year of two digits is in."""
    drops_time: bool = False
    """Whether a column of days may have a time of day, which is then left out."""


_DANISH = _Style()
_MONTHS = (
    "januar january", "februar february", "marts march", "april", "maj may", "juni june", "juli july",
    "august", "september", "oktober october", "november", "december",
)  # fmt: skip
_MONTH_NUMBERS = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in (3, 4, None)
}
_HALF = r"(?: ?(?P<half>[ap])\.?m\.?)?"
_OFFSET = r" ?(?P<offset>z|utc|[+-](?:0\d|1[0-4])(?::?[0-5]\d)?)?"
_CLOCK = (
    r"(?:(?:t|,? (?:kl\.? ?)?)(?P<hour>\d\d?)[:.](?P<minute>\d\d)"
    rf"(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d{{1,9}}))?)?{_HALF}{_OFFSET})?"
)
_COMPACT_CLOCK = rf"(?:[t ]?(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?{_OFFSET})"
_DAY, _MONTH, _YEAR, _GAP = r"(?P<day>\d\d?)", r"(?P<month>\d\d?)", r"(?P<year>\d{4}|\d\d)", "[-./] ?"
_COMPACT = r"(?P<year>[12]\d{3})(?P<month>0[1-9]|1[0-2])(?P<day>\d\d)"
_IN_ANY_ORDER = (
    rf"(?P<year>\d{{4}})[-./]{_MONTH}[-./]{_DAY}",
    rf"(?:[a-zø]+dag,? )?(?:den |d\. ?)?{_DAY}\.?[ -]?(?P<month>[a-z]+)\.?[ -]{_YEAR}",
    rf"(?:[a-z]+day, )?(?P<month>[a-z]+)\.? {_DAY},? (?P<year>\d{{4}})",
)
_BY_ORDER = {
    None: (_DAY + _GAP + _MONTH + _GAP + _YEAR, _COMPACT),
    "DMY": (_DAY + _GAP + _MONTH + _GAP + _YEAR, rf"(?P<day>\d\d)(?P<month>\d\d){_YEAR}"),
    "MDY": (_MONTH + _GAP + _DAY + _GAP + _YEAR, rf"(?P<month>\d\d)(?P<day>\d\d){_YEAR}"),
    "YMD": (_YEAR + _GAP + _MONTH + _GAP + _DAY, rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)", _COMPACT),
    "excel": (),
}
_FORMS = {
    order: [day + _CLOCK for day in (*days, *_IN_ANY_ORDER)]
    + [_COMPACT + _COMPACT_CLOCK] * (_COMPACT in days)
    for order, days in _BY_ORDER.items()
}
# Only between two and three at night do the clocks change.
_PLAIN = re.compile(
    r"(?:19|2\d)\d\d-\d\d-\d\d[T ](?!02|24)\d\d:\d\d:\d\d(?:\.\d{1,6})?(?:Z|\+0[0-2](?::00)?)?", re.ASCII
)


def read_day(text: str) -> str:
    """Return a day in ISO form. It may have the time 00:00 or 23:59."""
    return _read_day(_DANISH, text)


def read_moment(repeated_hour: RepeatedHour, text: str) -> str:
    """Return a time in ISO form. It may have no offset, since the database session is in Danish time."""
    return _read_moment(_DANISH, repeated_hour, text)


@lru_cache(maxsize=50_000)
def _read_day(style: _Style, text: str) -> str:
    if len(text) == 10 and text[4] == text[7] == "-" and text >= "1800":
        with suppress(ValueError):
            return date.fromisoformat(text).isoformat()
    moment = _read(style, text)
    if moment.tzinfo and moment.year < 9999 and time.min < moment.time() < time(23, 59):
        moment = moment.astimezone(ZONE)
    if time.min < moment.time() < time(23, 59) and not style.drops_time:
        raise ValueError(
            words.text("it has a time of day, but this column holds a day. Write it as 2019-10-30.")
        )
    return moment.date().isoformat()


def _read_moment(style: _Style, repeated_hour: RepeatedHour, text: str) -> str:
    if _PLAIN.fullmatch(text):
        with suppress(ValueError):
            datetime.fromisoformat(text)
            return text
    moment = _read(style, text)
    if moment.tzinfo is not None or moment.hour != 2:
        return moment.isoformat()
    first, second = (moment.replace(tzinfo=ZONE, fold=fold) for fold in (0, 1))
    if first.timestamp() > second.timestamp():
        raise ValueError(
            words.text("there was no such time: that night the clocks went from 02:00 to 03:00.")
        )
    if first.timestamp() < second.timestamp() and repeated_hour == "refuse":
        cause = words.text(
            "ambiguous: this time came twice, when summer time ended. "
            "Add +02:00 or +01:00, or import with --repeated-hour summer or winter."
        )
        raise ValueError(cause)
    return (second if repeated_hour == "winter" else first).isoformat()


@lru_cache
def _forms(order: str | None) -> list[re.Pattern[str]]:
    return [re.compile(each, re.ASCII) for each in _FORMS[order]]


def _read(style: _Style, text: str) -> datetime:
    text = " ".join(text.lower().split())
    found = next((each.groupdict() for form in _forms(style.order) if (each := form.fullmatch(text))), None)
    if found is None and re.fullmatch(r"\d{5}([.,]\d+)?", text):
        if style.order == "excel":
            return datetime(1899, 12, 30) + timedelta(seconds=round(float(text.replace(",", ".")) * 86400))  # noqa: DTZ001
        raise ValueError(
            words.text("it is a spreadsheet's day number. Format the column as dates, and save again.")
        )
    if found is None:
        raise ValueError(
            words.text("not a date. Write it as 2019-10-30 or 30-10-2019, and a time after it as 14:30.")
        )
    hour = int(found["hour"] or 0)
    if found.get("half"):
        if style.order is None and re.match(r"\d\d?[-./] ?\d", text):
            raise ValueError(
                words.text(
                    "not a date in Danish form. With AM or PM the month may come first: say so in a mapping."
                )
            )
        hour = hour % 12 + 12 * (found["half"] == "p") if hour <= 12 else 99
    day = _day(style, found["year"], found["month"], found["day"])
    clock = f"{hour:02}:{found['minute'] or '00'}:{found['second'] or '00'}.{found.get('fraction') or 0}"
    try:
        return datetime.fromisoformat(f"{day}T{clock}{(found['offset'] or '').replace('utc', 'z').upper()}")
    except ValueError:
        raise ValueError(words.text("there is no such time of day.")) from None


def _day(style: _Style, year: str, month: str, day: str) -> date:
    number = int(year)
    if len(year) == 2:
        if style.years_from is None:
            raise ValueError(
                words.text(
                    "a year of two digits is ambiguous. Write all four, or set years_from in a mapping."
                )
            )
        number = style.years_from + (number - style.years_from) % 100
    if number < 1800:
        raise ValueError(words.text("the year is before 1800."))
    try:
        return date(number, int(month) if month.isdigit() else _MONTH_NUMBERS[month], int(day))
    except (KeyError, ValueError):
        hint = words.text("The day comes before the month.") if style.order in (None, "DMY") else ""
        raise ValueError(words.joined(words.text("there is no such day."), hint)) from None
