"""The year or month that a delivery covers, in Danish time."""

import calendar
import re
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from typing import Self

from fbsflow import clock
from fbsflow.errors import InputError

FIRST_YEAR, LAST_YEAR = 1900, 2999


@dataclass(frozen=True)
class Period:
    """A year for the annual report; with a month, for the monthly feed."""

    year: int
    month: int | None = None

    def __post_init__(self) -> None:
        if not FIRST_YEAR <= self.year <= LAST_YEAR:
            raise InputError(f"The year must be between {FIRST_YEAR} and {LAST_YEAR}, not {self.year}.")
        if self.month is not None and not 1 <= self.month <= 12:
            raise InputError(f"The month must be between 01 and 12, not {self.month:02}.")

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (found := re.fullmatch(r"([0-9]{4})(?:-([0-9]{2}))?", text.strip())):
            raise InputError(f"{text[:20]!r} is neither a year, as 2025, nor a month, as 2025-03.")
        return cls(int(found[1]), int(found[2]) if found[2] else None)

    @classmethod
    def last_before(cls, moment: datetime, *, monthly: bool) -> Self:
        """The latest whole year or month."""
        day = clock.day_of(moment)
        if not monthly:
            return cls(day.year - 1)
        end_of_last = day.replace(day=1) - timedelta(days=1)
        return cls(end_of_last.year, end_of_last.month)

    def __str__(self) -> str:
        return f"{self.year}-{self.month:02}" if self.month else str(self.year)

    @property
    def first_day(self) -> date:
        return date(self.year, self.month or 1, 1)

    @property
    def last_day(self) -> date:
        month = self.month or 12
        return date(self.year, month, calendar.monthrange(self.year, month)[1])

    @property
    def start(self) -> datetime:
        return datetime.combine(self.first_day, time(), clock.ZONE)

    @property
    def end(self) -> datetime:
        """The first moment after it."""
        return datetime.combine(self.last_day + timedelta(days=1), time(), clock.ZONE)

    @property
    def a_year_earlier(self) -> Self | None:
        return replace(self, year=self.year - 1) if self.year > FIRST_YEAR else None
