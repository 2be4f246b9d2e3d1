"""The demo library's days, as ordinals, and how busy each is."""

from datetime import date
from functools import cache

from fbsflow import clock
from fbsflow.errors import InputError

_BY_MONTH = (1.12, 1.10, 1.08, 0.95, 0.88, 0.98, 0.90, 0.97, 1.03, 1.15, 1.09, 0.75)
_BY_WEEKDAY = (1.30, 1.15, 1.10, 1.20, 0.95, 0.95, 0.35)
_CLOCK = [f"{minute // 60:02}:{minute % 60:02}:00" for minute in range(24 * 60)]
_OPENS, _OPEN_FOR = 10 * 60, 9 * 60


@cache
def iso(day: int) -> str:
    return date.fromordinal(day).isoformat()


def busyness(day: int) -> float:
    """1 on average."""
    when = date.fromordinal(day)
    return _BY_MONTH[when.month - 1] * _BY_WEEKDAY[when.weekday()]


class Calendar:
    def __init__(self, today: date | None, since: date | None) -> None:
        now = clock.now() if today is None else None
        last = today or clock.today()
        self.today = last.toordinal()
        self.first = (since or date(last.year - 3, 1, 1)).toordinal()
        if self.first > self.today:
            raise InputError("The demo library's first day is after its last.")
        self._now = now

    def moment(self, day: int, share: float) -> str:
        """That far into the day's opening hours, which today end at this minute."""
        if day < self.today or self._now is None:
            return f"{iso(day)}T{_CLOCK[_OPENS + int(share * _OPEN_FOR)]}"
        minutes = self._now.hour * 60 + self._now.minute
        opened = max(0, minutes - _OPEN_FOR)
        return f"{iso(day)}T{_CLOCK[opened + int(share * (minutes - opened))]}{self._now:%z}"
