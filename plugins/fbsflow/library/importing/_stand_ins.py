"""Recognises what systems write where they have no value: NULL, 0000-00-00, 31-12-9999, a CPR of zeros."""

import re
from collections.abc import Callable

from stdnum.dk import cvr

from fbsflow import clock, words
from fbsflow.library.catalog import Column

NULLS = frozenset(("NULL", "Null", "null", "\\N", "(null)", "(NULL)", "<null>", "<NULL>", "[NULL]"))
NULLS_IN_TEXT = NULLS | {"None", "NaN", "nan", "<NA>", "N/A", "n/a", "undefined", "(blank)", "(tom)"}
"""In a column of numbers or dates, these others are refused as what they are not."""
ERRORS = frozenset(
    "#I/T #N/A #REFERENCE! #REF! #VÆRDI! #VALUE! #NAVN? #NAME? #DIVISION/0! #DIV/0! #NUM! #NUL! #NULL! "  # noqa: SIM905
    "#OVERLØB! #SPILL! #BEREGN! #CALC! #ERROR! #FEJL! #FELT! #FIELD! #GETTING_DATA "
    "#UKENDT! #UNKNOWN! #BLOKERET! #BLOCKED! #ERROR #FEJL #DELETED #SLETTET".split()
)
ZERO_DATE = re.compile(r"(0+[-./]0+[-./]0+|0{8}|0|0001-01-01|01[-./]01[-./]0001|1753-01-01|01[-./]01[-./]1753"
                       r"|00[-./]01[-./]1900|00:00:00)([ T][0:.]+Z?)?")  # fmt: skip

_FIRST_DAYS = ("1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01")
_MADE_UP = re.compile(r"(\d)\1{7,}|(\d\d)\2{4}|0+|0?123456789?0?")
_CPR_DAY = re.compile(r"(0[1-9]|[12]\d|3[01])(0[1-9]|1[0-2])")

Judge = Callable[[str], tuple[str, str]]
"""Takes a value that has been read. Returns the value to store, and a warning or an empty string."""


def judge_for(column: Column) -> Judge | None:
    """Return the function that spots stand-ins in this column, if it can have any."""
    if column.name == "birth_date":
        return _birth_date
    if column.type.startswith(("date", "timestamp")) and not column.required:
        return lambda day: _dropped() if _is_no_day(day) else (day, "")
    if column.type.startswith(("date", "timestamp")):
        return _required_day if column.type == "date" else _required_moment
    by_name: dict[str, Judge] = {
        "cpr": _cpr,
        "replacement_cpr": lambda number: _dropped() if _MADE_UP.fullmatch(number) else (number, ""),
        "cvr": lambda number: _number(number, cvr.is_valid(number)),
        "pnumber": lambda number: _number(number, len(number) == 10),
        "ean": lambda number: _number(number, len(number) == 13),
        "zip_code": lambda code: (code, "") if code.strip("0") else _dropped(),
        "birth_year": lambda year: (year, "") if 1900 < int(year) < 2099 else _dropped(),
    }
    return by_name.get(column.name)


def _is_no_day(text: str) -> bool:
    return text.startswith((*_FIRST_DAYS, "1970-01-01", "2099-12-31", "2100-01-01")) or text >= "2199"


def _birth_date(day: str) -> tuple[str, str]:
    if day in _FIRST_DAYS or day >= "2099":
        return _dropped()
    # A year of two digits in the wrong century would make a child of an old loaner.
    if day > clock.today().isoformat():
        return "", words.text("it is in the future, so it is read as empty.")
    return day, ""


def _required_day(day: str) -> tuple[str, str]:
    """Keep the day: old stock may have no better one, and a permanent loan no due day."""
    return day, words.text("it looks like a stand-in, but is stored as it is.") if _is_no_day(day) else ""


def _required_moment(text: str) -> tuple[str, str]:
    if _is_no_day(text):
        raise ValueError(words.text("it is a stand-in for no value, but the column must have one."))
    return text, ""


def _cpr(number: str) -> tuple[str, str]:
    if _MADE_UP.fullmatch(number):
        return _dropped()
    return number, "" if _CPR_DAY.match(number) and not number.endswith("0000") else _not_valid()


def _number(number: str, is_valid: bool) -> tuple[str, str]:
    if _MADE_UP.fullmatch(number) and len(set(number)) == 1:
        return _dropped()
    return number, "" if is_valid else _not_valid()


def _dropped() -> tuple[str, str]:
    return "", words.text(
        "it is a stand-in, such as 31-12-9999 or a number of zeros, so it is read as empty."
    )


def _not_valid() -> str:
    return words.text("no such number can exist. Fix it in the library system.")
