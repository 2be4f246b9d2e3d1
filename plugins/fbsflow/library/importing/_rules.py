"""Applies a mapping's rules to a batch: tests its cells, and makes each of our columns from the file's."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from hashlib import blake2b

from fbsflow import words
from fbsflow.clock import ZONE
from fbsflow.library.catalog import Column
from fbsflow.library.importing import _stand_ins
from fbsflow.library.importing._mapping import Place, Rule, Section
from fbsflow.library.importing._workbook import Day
from fbsflow.library.importing.cells import _MADE_A_DAY, ColumnReader, _damage, _Mapped, _unwrapped
from fbsflow.library.importing.times import RepeatedHour, _Style
from fbsflow.library.importing.values import reader_for

Cells = Sequence[str]
Lookup = Callable[[str], Cells]
"""Gives a batch's cells by the name that the file's header has for them."""

LOAN_MARK = "\x1f"
"""Stands between the item and the time in a loan's id, until `loan_at` has been looked up."""

_ANY_CODE = Column("x", "text", False, None, (), True)
_MOMENT = Column("x", "timestamp with time zone", True, None, (), False)
_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001
_EMPTY_DIGEST = blake2b(digest_size=10)


def header_key(name: str) -> str:
    """Return the form in which a mapping's names are compared with a header's."""
    return " ".join(unicodedata.normalize("NFC", _unwrapped(name, is_code=True)).casefold().split())


def headers_used(section: Section) -> Iterator[tuple[str, Place]]:
    """Yield each header that a section names, with the place where it does."""
    rules = section.rules or {}
    for rule in rules.values():
        for key in ("from", "loan_at", "derive"):
            names = (each for each in rule.options.get(key, ()) if key != "derive" or each not in rules)
            yield from ((name, rule.place) for name in names)
    for key, tests in (("only", section.only), ("skip", section.skip)):
        yield from ((name, (*section.place, key, name)) for name in tests)


def matching(cells: Cells, values: list[str]) -> tuple[list[bool], dict[int, str]]:
    """Return which cells have one of the values, and by place the cause of each damaged cell."""
    wanted, distinct = set(map(_value_key, values)), set(cells)
    found = {cell for cell in distinct if _value_key(cell) in wanted}
    damaged = {cell: cause for cell in distinct - found if (cause := _damage(_cleaned(cell), is_code=False))}
    causes = {place: damaged[cell] for place, cell in enumerate(cells) if cell in damaged} if damaged else {}
    return list(map(found.__contains__, cells)), causes


class Maker:
    """Makes one of our columns. `causes` and `warnings` tell about the last batch, by place."""

    def __init__(
        self, rule: Rule, repeated_hour: RepeatedHour, *, is_mapped: bool = True, is_sheet: bool = False
    ) -> None:
        self.column, self._options = rule.column, rule.options
        self.causes: dict[int, str] = {}
        self.warnings: dict[int, str] = {}
        options = rule.options
        self.is_derived = "derive" in options
        is_of_event = rule.place[:1] in (("loans",), ("renewals",)) and rule.column.name == "id"
        self._begins_with_time = is_of_event or rule.column.name == "loan"
        self._values = {_value_key(key): each for key, each in options.get("values", {}).items()}
        self._changes_text = bool(options.keys() & {"split", "first", "last", "case", "values"})
        style = _Style(options.get("format"), options.get("years_from"), drops_time=True)
        default = options.get("default", "")
        mapped = _Mapped(
            style,
            default and ColumnReader(rule.column, "summer").read([default])[0][0],
            options.get("invalid") == "empty",
            self._finish if options.keys() & {"add_days", "multiply"} else None,
        )
        self._reader = ColumnReader(rule.column, repeated_hour, mapped if is_mapped else None)
        # A mapping may well make a code from a part of a date, or from a date and something else.
        is_whole = len(options.get("from", ())) == 1 and not options.keys() & {"split", "first", "last"}
        self._refuses_days = is_sheet and self._reader._is_code and is_whole
        self._time_reader = ColumnReader(_MOMENT, repeated_hour, _Mapped(style))
        self._code_reader = ColumnReader(_ANY_CODE, repeated_hour)

    def make(self, cells_of: Lookup, count: int, made: Mapping[str, tuple[Column, Cells]]) -> Cells:
        """Return the column as COPY text. `made` has the other columns, for an id that is derived."""
        options = self._options
        if "value" in options:
            [value], self.causes = self._reader.read([options["value"]])
            return [value] * count
        if self.is_derived:
            return self._derive(cells_of, made)
        columns = [cells_of(name) for name in options["from"]]
        raw = _joined(columns, options.get("separator", " "), is_code=self._reader._is_code)
        if self._refuses_days:
            raw = [_MADE_A_DAY if type(cell) is Day else cell for cell in raw]
        if self._changes_text:
            raw = list(map({cell: self._changed(cell) for cell in set(raw)}.__getitem__, raw))
        values, self.causes = self._reader.read(raw)
        self.warnings = self._reader.warnings
        if "loan_at" not in options:
            return values
        times, causes = self._time_reader.read(_joined([cells_of(name) for name in options["loan_at"]], " "))
        self.causes |= {place: cause for place, cause in causes.items() if values[place]}
        return [item and at and f"{item}{LOAN_MARK}{at}" for item, at in zip(values, times, strict=True)]

    def _changed(self, cell: str) -> str:
        options, is_code = self._options, self._reader._is_code
        text = _cleaned(cell, is_code=is_code)
        # A damaged cell must be refused, and not be cut up or become `otherwise`.
        if _damage(text, is_code=is_code and "split" not in options):
            return str(self._values.get(_value_key(text), text))
        if "split" in options:
            parts, number = text.split(options["split"]), options["part"]
            text = parts[number - (number > 0)].strip() if abs(number) <= len(parts) else ""
        text = text[: options.get("first")][-options.get("last", 0) :]
        if "case" in options:
            text = text.upper() if options["case"] == "upper" else text.lower()
        if "values" not in options:
            return text
        return str(self._values.get(_value_key(text), options.get("otherwise", text)))

    def _finish(self, value: str) -> str:
        if "multiply" in self._options:
            read = reader_for(self.column, "refuse")
            assert read
            return read(f"{Decimal(value) * self._options['multiply']:.12f}")
        try:
            return str(date.fromisoformat(value) + timedelta(self._options["add_days"]))
        except OverflowError:
            raise ValueError(words.text("there is no such day.")) from None

    def _derive(self, cells_of: Lookup, made: Mapping[str, tuple[Column, Cells]]) -> Cells:
        """Hash values as they were read, so that the id does not depend on how a file spells them.

        Stored ids were made this way. A change here would make every such row new.
        """
        parts, self.causes, instants = [], {}, None
        for name in self._options["derive"]:
            if name not in made:
                values, causes = self._code_reader.read(cells_of(name))
                self.causes |= causes
            elif made[name][0].type.startswith("timestamp"):
                times = made[name][1]
                values = list(map({each: _instant(each) for each in set(times)}.__getitem__, times))
                instants = instants or values
            else:
                values = list(made[name][1])
            parts.append(values)
        texts = list(map("\t".join, zip(*parts, strict=True)))
        if (nothing := "\t" * (len(parts) - 1)) in texts and self.column.required:
            cause = words.text("it is empty, but must have a value.")
            self.causes |= {place: cause for place, text in enumerate(texts) if text == nothing}
        ids = [""] * len(texts)
        for place, text in enumerate(texts):
            if text != nothing:
                digest = _EMPTY_DIGEST.copy()  # Faster than making a new one.
                digest.update(text.encode())
                ids[place] = digest.hexdigest()
        if instants and self._begins_with_time:
            # Loans and renewals come in millions, and an index takes ids faster in order than at random.
            # The hash need only tell apart the rows of one second.
            return [each and instant + each[:13] for instant, each in zip(instants, ids, strict=True)]
        return ids


def _instant(text: str) -> str:
    if not text:
        return ""
    moment = datetime.fromisoformat(text)
    if moment.tzinfo:
        return str(int(moment.timestamp()))
    return str(int((moment - _EPOCH - (ZONE.utcoffset(moment) or timedelta())).total_seconds()))


def _cleaned(cell: str, *, is_code: bool = False) -> str:
    text = _unwrapped(cell, is_code=is_code)
    return "" if text in _stand_ins.NULLS else text


def _value_key(cell: str) -> str:
    """Return the form in which a mapping's values are compared with cells."""
    return header_key(_cleaned(cell))


def _joined(columns: list[Cells], separator: str, *, is_code: bool = False) -> Cells:
    """Join columns cell by cell, leaving out the empty ones. A damaged cell is kept alone, to be refused."""
    if len(columns) == 1:
        return columns[0]
    texts = {cell: _cleaned(cell, is_code=is_code) for cell in set().union(*columns)}
    texts |= {cell: "" for cell, text in texts.items() if text in _stand_ins.NULLS_IN_TEXT}
    rows: Iterable[Cells] = zip(*(map(texts.__getitem__, each) for each in columns), strict=True)
    if damaged := {text for text in texts.values() if _damage(text, is_code=is_code)}:
        rows = ([text for text in row if text in damaged][:1] or row for row in rows)
    return [separator.join(filter(None, row)) for row in rows]
