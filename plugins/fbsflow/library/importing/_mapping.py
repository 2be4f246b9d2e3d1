"""Reads a mapping: the TOML file that describes an export in another layout than ours."""

import codecs
import re
import tomllib
from bisect import bisect_left
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from fbsflow import words
from fbsflow.errors import mask
from fbsflow.library.catalog import Column, Table
from fbsflow.library.importing import _names
from fbsflow.library.importing._rows import Dialect
from fbsflow.library.importing.cells import ColumnReader
from fbsflow.library.importing.report import Findings
from fbsflow.library.importing.times import RepeatedHour

LARGEST_MAPPING = 200_000

Place = tuple[str | int, ...]
"""The keys that lead to something in a mapping."""

_TEXT, _TEXTS, _NUMBER, _WHOLE, _FLAG, _SCALAR, _TABLE = (
    "text",
    "texts",
    "number",
    "whole",
    "flag",
    "scalar",
    "table",
)
_TOP: dict[str, Any] = {"agency": _TEXT, "repeated_hour": ("refuse", "summer", "winter"), "ignore": _TEXTS}
_OF_FILES: dict[str, Any] = {"quotes": _FLAG, "encoding": _TEXT, "delimiter": _TEXT}
_OF_A_SECTION: dict[str, Any] = _OF_FILES | {
    "files": _TEXTS,
    "optional": _FLAG,
    "header": _TEXTS,
    "only": _TABLE,
    "skip": _TABLE,
    "duplicates": ("first", "last"),
    "extends": _FLAG,
    "keep_stored": _FLAG,
    "columns": _TABLE,
}
_OF_A_COLUMN: dict[str, Any] = {
    "from": _TEXTS,
    "value": _SCALAR,
    "derive": _TEXTS,
    "separator": _TEXT,
    "split": _TEXT,
    "part": _WHOLE,
    "first": _WHOLE,
    "last": _WHOLE,
    "case": ("upper", "lower"),
    "values": _TABLE,
    "otherwise": _SCALAR,
    "default": _SCALAR,
    "invalid": ("refuse", "empty"),
    "format": ("DMY", "MDY", "YMD", "excel"),
    "years_from": _WHOLE,
    "add_days": _WHOLE,
    "multiply": _NUMBER,
    "loan_at": _TEXTS,
}


@dataclass(frozen=True)
class Rule:
    """How one of our columns gets its value. `options` are as the mapping has them, and have been checked."""

    column: Column
    place: Place
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Section:
    """One way to fill a table: which files, which of their rows, and a rule for each column."""

    table: Table
    place: Place = ()
    rules: Mapping[str, Rule] | None = None
    """None for a file in our own layout, whose header decides."""
    files: Collection[str] = ()
    optional: bool = False
    dialect: Dialect = field(default_factory=Dialect)
    header: list[str] | None = None
    only: Mapping[str, list[str]] = field(default_factory=dict)
    skip: Mapping[str, list[str]] = field(default_factory=dict)
    duplicates: str | None = None
    extends: bool = False
    keep_stored: bool = False


class ExportMapping:
    """A mapping. Each mistake in it is added to `findings` with its line."""

    def __init__(self, path: Path, tables: Mapping[str, Table], findings: Findings) -> None:
        self.name, self._findings, self._lines = path.name, findings, [""]
        document = self._load(path)
        top = self._checked(document, (), _TOP | _OF_FILES | dict.fromkeys(tables))
        self.agency: str | None = top.get("agency")
        self.repeated_hour: RepeatedHour = top.get("repeated_hour", "refuse")
        self.ignore: list[str] = top.get("ignore", [])
        self.sections: list[Section] = []
        defaults = {key: top[key] for key in _OF_FILES if key in top}
        self._check_dialect(defaults, ())
        for name in (each for each in top if each in tables):
            many = isinstance(top[name], list)
            for number, given in enumerate(top[name] if many else [top[name]]):
                place = (name, number) if many else (name,)
                if tables[name].is_ours:
                    self.mistake(place, words.text("only fbsflow writes it."))
                elif not isinstance(given, dict):
                    self.mistake(place, words.text("it must be a table of keys and values."))
                else:
                    self.sections.append(self._section(tables[name], place, given, defaults))
        if not self.sections and not findings.in_file[self.name]:
            findings.add(self.name, None, None, words.text("it describes no table."))

    def mistake(self, place: Place, cause: str) -> None:
        """Report a mistake at the line where this place is written."""
        key = next((each for each in reversed(place) if isinstance(each, str)), "")
        said = words.joined(mask(key), cause, separator=": ")
        self._findings.add(self.name, self.line_of(place), None, said)

    def line_of(self, place: Place) -> int:
        """Return the line where a place is written."""
        return _line_of(self._lines, place)

    def _load(self, path: Path) -> dict[str, Any]:
        line, cause = None, ""
        try:
            with path.open("rb") as file:
                content = file.read(LARGEST_MAPPING + 1)
            if len(content) <= LARGEST_MAPPING:
                self._lines = _decoded(content).replace("\r\n", "\n").split("\n")
                return tomllib.loads("\n".join(self._lines), parse_float=Decimal)
            cause = words.text("it is larger than the limit of {n} bytes for a mapping.", n=LARGEST_MAPPING)
        except OSError as error:
            cause = words.text("it cannot be read: {cause}.", cause=error.strerror)
        except (ValueError, RecursionError) as error:
            found = re.search(r"\(at line (\d+)", str(error))
            line = int(found[1]) if found else len(self._lines)
            cause = words.text("it is not valid TOML: {cause}.", cause=mask(str(error).partition(" (at ")[0]))
        self._findings.add(self.name, line, None, cause)
        return {}

    def _checked(self, given: Mapping[str, Any], place: Place, kinds: Mapping[str, Any]) -> dict[str, Any]:
        """Return the keys that are known and whose values are of the right kind."""
        found = {}
        for key, value in given.items():
            try:
                if key not in kinds:
                    raise ValueError(_unknown(key, kinds))
                found[key] = _as(kinds[key], value)
            except ValueError as error:
                self.mistake((*place, key), words.of_error(error))
        return found

    def _check_dialect(self, options: Mapping[str, Any], place: Place) -> None:
        if len(delimiter := options.get("delimiter", ",")) != 1 or delimiter in '"\r\n ':
            self.mistake((*place, "delimiter"), words.text("it must be one character, such as a semicolon."))
        try:
            "".encode(options.get("encoding", "utf-8"))
            b"a,b\n".decode(options.get("encoding", "utf-8"), "fbsflow.mark")
        except (LookupError, ValueError):
            self.mistake((*place, "encoding"), words.text("there is no such encoding."))

    def _section(
        self, table: Table, place: Place, given: dict[str, Any], defaults: dict[str, Any]
    ) -> Section:
        options = self._checked(given, place, _OF_A_SECTION)
        self._check_dialect(options, place)
        dialect = Dialect(**defaults | {key: options.pop(key) for key in _OF_FILES if key in options})
        for key in {"only", "skip"} & options.keys():
            options[key] = self._checked(options[key], (*place, key), dict.fromkeys(options[key], "scalars"))
        columns, rules = options.pop("columns", None), {}
        for name, rule in (columns or {}).items():
            at = (*place, "columns", name)
            if name in table.our_columns:
                self.mistake(at, words.text("only fbsflow writes it."))
            elif name not in table.columns:
                self.mistake(at, _unknown(name, table.columns))
            else:
                rules[name] = self._rule(table, table.columns[name], at, rule)
        for name in table.key:
            if name not in rules and name != _names.agency_column(table):
                self.mistake(
                    place, words.text("{name} is the key, so it needs a line under columns.", name=name)
                )
        if "files" not in given and any("value" not in rule.options for rule in rules.values()):
            self.mistake(place, words.text("it needs files, unless every column is a constant."))
        for rule in rules.values():
            others = [rules[name].options for name in rule.options.get("derive", ()) if name in rules]
            if any("derive" in each or "loan_at" in each for each in others):
                self.mistake(rule.place, words.text("an id cannot be derived from a derived one."))
            if "loan_at" in rule.options and table.name == "loans" and not options.get("extends"):
                self.mistake(
                    rule.place, words.text("{key} needs {other}.", key="loan_at", other="extends = true")
                )
        return Section(table, place, rules, dialect=dialect, **options)

    def _rule(self, table: Table, column: Column, place: Place, given: Any) -> Rule:
        given = given if isinstance(given, dict) else {"from": given}
        options = self._checked(given, place, _OF_A_COLUMN)
        if len(options) < len(given):
            return Rule(column, place, options)
        if len(options.keys() & {"from", "value", "derive"}) != 1:
            self.mistake(place, words.text("it needs exactly one of from, value and derive."))
        for key, other in (("split", "part"), ("part", "split"), ("otherwise", "values")):
            if key in options and other not in options:
                self.mistake((*place, key), words.text("{key} needs {other}.", key=key, other=other))
        is_time = column.type.startswith(("date", "timestamp"))
        fits = {
            "format": is_time or "loan_at" in options,
            "years_from": (is_time or "loan_at" in options) and 1800 <= options.get("years_from", 0) <= 2100,
            "add_days": column.type == "date" and abs(options.get("add_days", 0)) <= 36_500,
            "multiply": column.type.startswith("numeric"),
            "derive": column.is_id and len(options) == 1,
            "loan_at": column.name == ("id" if table.name == "loans" else "loan") and "from" in options,
            "split": options.get("split") != "",
            "part": options.get("part") != 0,
            "first": options.get("first", 0) > 0,
            "last": options.get("last", 0) > 0,
        }
        if "value" in options:
            fits |= dict.fromkeys(("split", "first", "last", "case", "values"), False)
        for key in (each for each in options if not fits.get(each, True)):
            self.mistake((*place, key), words.text("it cannot be used so for {name}.", name=column.name))
        if "values" in options:
            kinds = dict.fromkeys(options["values"], _SCALAR)
            options["values"] = self._checked(options["values"], (*place, "values"), kinds)
        constants: dict[Place, str] = {(key,): options[key] for key in ("value", "default") if key in options}
        if "format" not in options and "years_from" not in options:
            constants |= {("values", key): each for key, each in options.get("values", {}).items() if each}
            constants |= {("otherwise",): options["otherwise"]} if options.get("otherwise") else {}
        for keys, constant in constants.items():
            for cause in ColumnReader(column, "summer").read([constant])[1].values():
                self.mistake((*place, *keys), cause)
        return Rule(column, place, options)


def _decoded(content: bytes) -> str:
    """Decode a mapping as Notepad may have saved it."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def _as(kind: Any, value: Any) -> Any:
    """Return a value in its usual form, or raise ValueError if it is not of this kind."""
    if isinstance(kind, tuple) and value not in kind:
        raise ValueError(words.text("it must be one of {choices}.", choices=", ".join(kind)))
    if kind in (_TEXTS, "scalars"):
        values = value if isinstance(value, list) and value else [value]
        return [_as(_TEXT if kind == _TEXTS else _SCALAR, each) for each in values]
    if kind == _SCALAR and not isinstance(value, list | dict):
        return str(value).lower() if isinstance(value, bool) else str(value)
    if kind in (_TEXT, _SCALAR) and not isinstance(value, str):
        raise ValueError(words.text("it must be text in quotation marks."))
    if kind == _WHOLE and type(value) is not int:
        raise ValueError(words.text("not a whole number."))
    if kind == _NUMBER and not (
        type(value) in (int, Decimal) and Decimal(value).is_finite() and abs(value) < 1e9
    ):
        raise ValueError(words.text("it must be a number."))
    if kind == _FLAG and not isinstance(value, bool):
        raise ValueError(words.text("it must be one of {choices}.", choices="true, false"))
    if kind == _TABLE and not isinstance(value, dict):
        raise ValueError(words.text("it must be a table of keys and values."))
    return value


def _unknown(key: str, known: Collection[str]) -> str:
    alike = get_close_matches(key, known, 1)
    hint = words.text("it must be one of {choices}.", choices=", ".join(known))
    return words.joined(words.text("unknown."), words.text("Is it {name}?", name=alike[0])) if alike else hint


def _line_of(lines: list[str], place: Place) -> int:
    """Return the line where a place begins, by parsing the first lines only: `tomllib` keeps no positions."""

    def parsed(count: int) -> Any:
        try:
            return tomllib.loads("\n".join(lines[:count]))
        except tomllib.TOMLDecodeError:
            return None

    def has_place(count: int) -> bool:
        # A value may go over several lines, and is whole only after the last.
        found = next(each for end in range(count, len(lines) + 1) if (each := parsed(end)) is not None)
        try:
            for key in place:
                found = found[key]
        except (KeyError, IndexError, TypeError):
            return False
        return True

    return min(bisect_left(range(len(lines) + 1), True, key=has_place), len(lines))
