"""English sentences that remember their values, so that the console can show them in Danish.

Write `words.text("Bill {bill} is overpaid by {amount} kr.", bill=bill, amount=amount)` with a literal
sentence, and put its Danish in `include/templates/console/words/<area>.po`. The result is an ordinary
string in a log or a terminal. An `int` is printed as a count, so pass a year or an id as a string. A
`Decimal` is printed as money. A value may be another `Text`. Adding to a `Text`, or using it in an
f-string, gives a plain string; use `joined` to keep the translation.
"""

import re
from collections.abc import Callable, Mapping
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from fbsflow import clock


class Text(str):
    """An English sentence with its values filled in. Make one with `text`, `plural` or `joined`."""

    sentence: str
    many: str | None
    """The plural form of `sentence`, if the value `n` chooses between the two."""
    values: Mapping[str, object]


def text(sentence: str, /, **values: object) -> Text:
    """Fill in a sentence whose values are written `{name}`."""
    return _filled(sentence, None, values)


def plural(one: str, many: str, n: int, /, **values: object) -> Text:
    """Fill in the singular or the plural form of a sentence. The count is written `{n}`."""
    return _filled(one, many, {"n": n, **values})


def joined(*parts: str, separator: str = " ") -> Text:
    """Put sentences after each other. Empty parts are left out."""
    values = {f"p{number}": part for number, part in enumerate(parts) if part}
    return _filled(separator.join(f"{{{name}}}" for name in values), None, values)


def _recognised(said: str, *known: Text) -> str:
    """Return `said` as a `Text` if it is one of the known sentences with other values, or else as it is."""
    for each in known:
        pattern = re.sub(r"\\{(\w+)\\}", r"(?P<\1>.*)", re.escape(each.sentence))
        if found := re.fullmatch(pattern, said):
            return _filled(each.sentence, None, found.groupdict())
    return said


def of_error(error: BaseException) -> str:
    """Return the message of one of our errors: a `Text` if it was raised with one."""
    return error.args[0] if error.args and isinstance(error.args[0], Text) else str(error)


def to_json(said: str, clean: Callable[[str], str] = str) -> dict[str, Any] | None:
    """Return a `Text` as JSON data, or None for a plain string. `clean` filters string values."""
    if not isinstance(said, Text):
        return None
    values = {name: _value_to_json(value, clean) for name, value in said.values.items()}
    return {"sentence": said.sentence, "many": said.many, "values": values}


def from_json(stored: Mapping[str, Any] | None, otherwise: str = "") -> str:
    """Return the `Text` that `to_json` stored, or `otherwise` if it stored none."""
    if not stored:
        return otherwise
    values = {name: _value_from_json(value) for name, value in stored["values"].items()}
    return _filled(stored["sentence"], stored["many"], values)


def _filled(sentence: str, many: str | None, values: Mapping[str, object]) -> Text:
    form = many if many is not None and values["n"] != 1 else sentence
    said = Text(form.format(**{name: _in_english(value) for name, value in values.items()}))
    said.sentence, said.many, said.values = sentence, many, values
    return said


def _in_english(value: object) -> str:
    match value:
        case int():
            return f"{value:,}"
        case Decimal():
            return f"{value:,.2f}"
        case datetime():
            return f"{value.astimezone(clock.ZONE):%Y-%m-%d %H:%M}"
    return str(value)


_TYPES: dict[str, tuple[type, Callable[[str], object]]] = {
    "money": (Decimal, Decimal),
    "moment": (datetime, datetime.fromisoformat),
    "day": (date, date.fromisoformat),
}


def _value_to_json(value: object, clean: Callable[[str], str]) -> object:
    if isinstance(value, Text):
        return to_json(value, clean)
    for name, (kind, _) in _TYPES.items():
        if isinstance(value, kind):
            return {name: str(value)}
    return value if isinstance(value, int) else clean(str(value))


def _value_from_json(value: object) -> object:
    if not isinstance(value, dict):
        return value
    if "sentence" in value:
        return from_json(value)
    [(name, written)] = value.items()
    return _TYPES[name][1](written)
