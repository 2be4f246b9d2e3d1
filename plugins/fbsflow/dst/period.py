"""The year or month that a delivery covers, in Danish time."""

import calendar
import re
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from typing import Self

from fbsflow import clock, words
from fbsflow.errors import InputError, mask

FIRST_YEAR, LAST_YEAR = 1900, 2999


@dataclass(frozen=True)
class Period:
    """A year for the annual report; with a month, for the monthly feed."""

    year: int
    month: int | None = None

    def __post_init__(self) -> None:
        if not FIRST_YEAR <= self.year <= LAST_YEAR:
            years = {"first": str(FIRST_YEAR), "last": str(LAST_YEAR), "year": str(self.year)}
            raise InputError(words.text("The year must be between {first} and {last}, not {year}.", **years))
        if self.month is not None and not 1 <= self.month <= 12:
            month = f"{self.month:02}"
            raise InputError(words.text("The month must be between 01 and 12, not {month}.", month=month))

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (found := re.fullmatch(r"([0-9]{4})(?:-([0-9]{2}))?", text.strip())):
            given = mask(repr(text[:20]))
            raise InputError(
                words.text("{given} is neither a year, as 2025, nor a month, as 2025-03.", given=given)
            )
        return cls(int(found[1]), int(found[2]) if found[2] else None)

    @classmethod
    def last_before(cls, moment: datetime, *, monthly: bool) -> Self:
        """Return the last year or month that had ended at `moment`."""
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
        """The first moment after the period."""
        return datetime.combine(self.last_day + timedelta(days=1), time(), clock.ZONE)

    @property
    def a_year_earlier(self) -> Self | None:
        return replace(self, year=self.year - 1) if self.year > FIRST_YEAR else None
