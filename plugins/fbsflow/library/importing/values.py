"""Reads one cell as its column's type. A ValueError says why not, without quoting the value."""

import re
from collections.abc import Callable
from functools import partial

from fbsflow.library.catalog import Column
from fbsflow.library.importing.times import RepeatedHour, read_day, read_moment

Reader = Callable[[str], str]
"""From a trimmed cell that is not empty to what PostgreSQL reads."""

_FLAGS = {
    **dict.fromkeys(("true", "1", "ja", "sand", "yes", "t", "j", "y"), "t"),
    **dict.fromkeys(("false", "0", "nej", "falsk", "no", "f", "n"), "f"),
}
_DIGITS_OF = {"smallint": 4, "integer": 9, "bigint": 18}
_CURRENCY = re.compile(r"^(-?) ?(?:kr\.?|dkk) ?| ?(?:kr\.?|dkk)$")
_NUMBER = re.compile(
    r"(?P<sign>[+-]?)(?P<whole>\d+|[1-9]\d{0,2}(?P<group>[., ])\d{3}(?:(?P=group)\d{3})*)"
    r"(?:(?!(?P=group))[.,](?P<decimals>\d+|-))?",
    re.ASCII,
)
_CPR = re.compile(r"(\d{5,6})[- ]?(\d{4})", re.ASCII)


def reader_for(column: Column, repeated_hour: RepeatedHour) -> Reader | None:
    """None for text that is taken as it is."""
    if column.choices:
        return partial(_choice, {each.lower(): each for each in column.choices})
    if column.type in _DIGITS_OF:
        return partial(_number, _DIGITS_OF[column.type], 0)
    if sized := re.fullmatch(r"numeric\((\d+),(\d+)\)", column.type):
        return partial(_number, int(sized[1]) - int(sized[2]), int(sized[2]))
    if column.type == "timestamp with time zone":
        return partial(read_moment, repeated_hour)
    by_name = {"cpr": _cpr, "replacement_cpr": _replacement_cpr}
    by_type: dict[str, Reader] = {"boolean": _flag, "date": read_day}
    return by_name.get(column.name) or by_type.get(column.type)


def _choice(choices: dict[str, str], text: str) -> str:
    if text.lower() not in choices:
        raise ValueError(f"it must be one of {', '.join(choices.values())}.")
    return choices[text.lower()]


def _flag(text: str) -> str:
    if text.lower() not in _FLAGS:
        raise ValueError("it must be true or false, 1 or 0, ja or nej, sand or falsk.")
    return _FLAGS[text.lower()]


def _number(digits: int, places: int, text: str) -> str:
    text = " ".join(text.lower().replace("−", "-").split())
    found = _NUMBER.fullmatch(_CURRENCY.sub(r"\1", text) if places else text)
    if found is None:
        raise ValueError(
            "not an amount. Write it as 1106,32 or 1106.32." if places else "not a whole number."
        )
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", found[0]):
        plain = "1106,00 or 1,11" if places else "1106"
        raise ValueError(
            f"ambiguous: the three last digits may be thousands or decimals. Write it as {plain}."
        )
    whole, decimals = re.sub(r"\D", "", found["whole"]), (found["decimals"] or "").rstrip("0-")
    if len(decimals) > places:
        raise ValueError(f"it has more than {places} decimals." if places else "not a whole number.")
    if len(whole.lstrip("0")) > digits:
        raise ValueError(f"it is larger than the limit of {digits} digits.")
    return f"{found['sign']}{whole.lstrip('0') or 0}.{decimals}".rstrip(".")


def _cpr(text: str) -> str:
    if not _CPR.fullmatch(text):
        raise ValueError("not a CPR number. It has ten digits, with or without a hyphen after the sixth.")
    return _replacement_cpr(text)


def _replacement_cpr(text: str) -> str:
    """A replacement number may hold letters, and is then kept as it is."""
    found = _CPR.fullmatch(text)
    return (found[1] + found[2]).zfill(10) if found else text
