"""Reads one cell as its column's type. A ValueError says why not, without quoting the value."""

import re
from collections.abc import Callable
from functools import partial

from fbsflow import words
from fbsflow.library.catalog import Column
from fbsflow.library.importing import _names
from fbsflow.library.importing.times import _DANISH, RepeatedHour, _read_day, _read_moment, _Style

Reader = Callable[[str], str]
"""Turns a trimmed cell that is not empty into what PostgreSQL reads."""

_FLAGS = {
    **dict.fromkeys(("true", "1", "ja", "sand", "sandt", "yes", "t", "j", "y"), "t"),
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
    """Return the reader for a column, or None for text that is taken as it is."""
    return _reader_for(column, repeated_hour, _DANISH)


def _reader_for(column: Column, repeated_hour: RepeatedHour, style: _Style) -> Reader | None:
    if column.choices:
        return partial(_choice, column.choices, _names.choices_by_name(column.choices))
    if column.type in _DIGITS_OF:
        return partial(_number, _DIGITS_OF[column.type], 0)
    if sized := re.fullmatch(r"numeric\((\d+),(\d+)\)", column.type):
        return partial(_number, int(sized[1]) - int(sized[2]), int(sized[2]))
    if column.type == "timestamp with time zone":
        return partial(_read_moment, style, repeated_hour)
    by_name = {"cpr": _cpr, "replacement_cpr": _replacement_cpr, "cvr": _cvr, "country_code": _country}
    by_type: dict[str, Reader] = {"boolean": _flag, "date": partial(_read_day, style)}
    return by_name.get(column.name) or by_type.get(column.type)


def _choice(choices: tuple[str, ...], by_name: dict[str, str], text: str) -> str:
    if text.lower() not in by_name:
        raise ValueError(words.text("it must be one of {choices}.", choices=", ".join(choices)))
    return by_name[text.lower()]


def _flag(text: str) -> str:
    if text.lower() not in _FLAGS:
        raise ValueError(words.text("it must be true or false, 1 or 0, ja or nej, sand or falsk."))
    return _FLAGS[text.lower()]


def _number(digits: int, places: int, text: str) -> str:
    text = " ".join(text.lower().replace("−", "-").split())
    found = _NUMBER.fullmatch(_CURRENCY.sub(r"\1", text) if places else text)
    if found is None and places:
        raise ValueError(words.text("not an amount. Write it as 1106,32 or 1106.32."))
    if found is None:
        raise ValueError(words.text("not a whole number."))
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", found[0]):
        if "." in found[0] and found[0] != text:  # Beside kr., a point can only separate thousands.
            return _number(digits, places, found[0].replace(".", ""))
        cause = words.text(
            "ambiguous: the three last digits may be thousands or decimals. Write it as {example}.",
            example="1106,00 / 1,11" if places else "1106",
        )
        raise ValueError(cause)
    whole, decimals = re.sub(r"\D", "", found["whole"]), (found["decimals"] or "").rstrip("0-")
    if len(decimals) > places:
        too_many = words.text("it has more than {n} decimals.", n=places)
        raise ValueError(too_many if places else words.text("not a whole number."))
    if len(whole.lstrip("0")) > digits:
        raise ValueError(words.text("it is larger than the limit of {n} digits.", n=digits))
    return f"{found['sign']}{whole.lstrip('0') or 0}.{decimals}".rstrip(".")


def _cpr(text: str) -> str:
    if not _CPR.fullmatch(text):
        raise ValueError(
            words.text("not a CPR number. It has ten digits, with or without a hyphen after the sixth.")
        )
    return _replacement_cpr(text)


def _replacement_cpr(text: str) -> str:
    """Read a replacement number as a CPR number. One that holds letters is kept as it is."""
    found = _CPR.fullmatch(text)
    return (found[1] + found[2]).zfill(10) if found else text


def _country(text: str) -> str:
    if text.upper().strip(". ") in ("DK", "DNK", "DANMARK", "DENMARK"):
        return "DK"
    return text.upper() if len(text) == 2 else text


def _cvr(text: str) -> str:
    found = re.fullmatch(r"(?:DK)?(\d{8})", re.sub(r"[\s-]", "", text.upper()), re.ASCII)
    return found[1] if found else text
