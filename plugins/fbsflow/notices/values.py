"""Dates and amounts that print the Danish way."""

from datetime import date
from decimal import ROUND_HALF_UP, Decimal
from functools import lru_cache

from babel.dates import format_date

_DANISH_MARKS = str.maketrans(",.", ".,")
_ORE = Decimal("0.01")


@lru_cache(maxsize=4096)
def day_in_words(day: date, language: str = "da", pattern: str | None = None) -> str:
    return format_date(day, pattern or ("d MMMM y" if language == "en" else "dd. MMMM y"), locale=language)


def amount_in_figures(amount: Decimal | int | float, language: str = "da") -> str:
    figures = f"{Decimal(amount).quantize(_ORE, ROUND_HALF_UP):,}"
    return figures if language == "en" else figures.translate(_DANISH_MARKS)


class Day(date):
    __slots__ = ()

    def __str__(self) -> str:
        return day_in_words(self)


class Kroner(Decimal):
    __slots__ = ()

    def __str__(self) -> str:
        return amount_in_figures(self)


def as_json(value: object) -> str | float:
    """Convert a date or an amount for `json.dumps`. A float holds an amount's fifteen digits exactly."""
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Decimal):
        return float(value)
    raise TypeError(type(value).__name__)
