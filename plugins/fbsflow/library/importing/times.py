"""Reads days and times as Danes write them. A ValueError says why not, without quoting the value."""

import re
from datetime import date, datetime, time
from functools import lru_cache
from typing import Literal

from fbsflow.clock import ZONE

RepeatedHour = Literal["refuse", "summer", "winter"]
"""What a time without an offset means in the hour that comes twice, when summer time ends."""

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
_CLOCK = (
    r"(?:(?:t|,? (?:kl\.? ?)?)(?P<hour>\d\d?)[:.](?P<minute>\d\d)"
    r"(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
    r" ?(?P<offset>z|utc|[+-](?:0\d|1[0-4])(?::?[0-5]\d)?)?)?"
)
_FORMS = [
    re.compile(day + _CLOCK, re.ASCII)
    for day in (
        r"(?P<year>\d{4})[-./](?P<month>\d\d?)[-./](?P<day>\d\d?)",
        r"(?P<day>\d\d?)[-./] ?(?P<month>\d\d?)[-./] ?(?P<year>\d{4}|\d\d)",
        r"(?:[a-zø]+dag,? )?(?:den |d\. ?)?"
        r"(?P<day>\d\d?)\.?[ -]?(?P<month>[a-z]+)\.?[ -](?P<year>\d{4}|\d\d)",
    )
]
# Only between two and three at night do the clocks change.
_PLAIN = re.compile(
    r"(?:19|2\d)\d\d-\d\d-\d\d[T ](?!02|24)\d\d:\d\d:\d\d(?:\.\d{1,6})?(?:Z|\+0[0-2](?::00)?)?", re.ASCII
)


@lru_cache(maxsize=50_000)
def read_day(text: str) -> str:
    moment = _read(text)
    if moment.tzinfo:
        moment = moment.astimezone(ZONE)
    if moment.time() != time.min:
        raise ValueError("it has a time of day, but this column holds a day. Write it as 2019-10-30.")
    return moment.date().isoformat()


def read_moment(repeated_hour: RepeatedHour, text: str) -> str:
    """Without an offset where the text has none: the database session is in Danish time."""
    if _PLAIN.fullmatch(text):
        try:
            datetime.fromisoformat(text)
        except ValueError:
            pass
        else:
            return text
    moment = _read(text)
    if moment.tzinfo is not None or moment.hour != 2:
        return moment.isoformat()
    first, second = (moment.replace(tzinfo=ZONE, fold=fold) for fold in (0, 1))
    if first.timestamp() > second.timestamp():
        raise ValueError("there was no such time: that night the clocks went from 02:00 to 03:00.")
    if first.timestamp() < second.timestamp() and repeated_hour == "refuse":
        raise ValueError(
            "ambiguous: this time came twice, when summer time ended. "
            "Add +02:00 or +01:00, or import with --repeated-hour summer or winter."
        )
    return (second if repeated_hour == "winter" else first).isoformat()


def _read(text: str) -> datetime:
    text = " ".join(text.lower().split())
    for form in _FORMS:
        if found := form.fullmatch(text):
            break
    else:
        if re.fullmatch(r"\d{5}([.,]\d+)?", text):
            raise ValueError("it is a spreadsheet's day number. Format the column as dates, and save again.")
        raise ValueError("not a date. Write it as 2019-10-30 or 30-10-2019, and a time after it as 14:30.")
    day = _day(found["year"], found["month"], found["day"])
    clock = f"{found['hour'] or '':0>2}:{found['minute'] or '00'}:{found['second'] or '00'}"
    offset = (found["offset"] or "").replace("utc", "z").upper()
    try:
        return datetime.fromisoformat(f"{day}T{clock}.{found['fraction'] or 0}{offset}")
    except ValueError:
        raise ValueError("there is no such time of day.") from None


def _day(year: str, month: str, day: str) -> date:
    if len(year) == 2:
        raise ValueError("a year of two digits is ambiguous. Write all four.")
    if int(year) < 1800:
        raise ValueError("the year is before 1800.")
    try:
        return date(int(year), int(month) if month.isdigit() else _MONTH_NUMBERS[month], int(day))
    except (KeyError, ValueError):
        raise ValueError("there is no such day. The day comes before the month.") from None
