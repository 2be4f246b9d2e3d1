"""Turns a batch of one column's cells into COPY text.

Millions of cells pass here, so each test looks at the whole batch at once. Only the unusual cells are read
one by one.
"""

import re
import unicodedata
from collections.abc import Callable, Collection, Container, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from string import ascii_letters, digits
from typing import NamedTuple

from fbsflow import words
from fbsflow.library.catalog import Column
from fbsflow.library.importing import _stand_ins
from fbsflow.library.importing._workbook import MERGED
from fbsflow.library.importing.encoding import _is_garbled
from fbsflow.library.importing.times import _DANISH, RepeatedHour, _Style
from fbsflow.library.importing.values import _reader_for
from fbsflow.library.spreadsheet import unguard

LONGEST_ID = 200
BLANKS = "".join(filter(str.isspace, map(chr, range(0x3001))))
"""What `str.strip` takes off."""

_CODES = (
    "cpr", "replacement_cpr", "cvr", "pnumber", "ean", "zip_code", "municipality_code", "country_code",
    "migrated_bill_number", "primary_loaner", "returned_branch", "card_number", "handle_type",
    "recipient_code", "supplier_code", "borrower_group", "borrower_category", "affiliation",
)  # fmt: skip
_NAMES = ("name", "street", "co_name", "city", "contact_person")
_MOST_REMEMBERED = 20_000

_INVISIBLE = "\u200b\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2060\u2066\u2067\u2068\u2069\ufeff\xad"
_CONTROLS = {*map(chr, range(1, 32)), "\x7f", "\ufe0f"} - set("\t\n\r")
_DASH = re.compile(r"(?<=\w)[‐‑‒–−](?=\d)")
_WRAPPED = re.compile(r'=(?:T\()?"((?:[^"]|"")*)"\)?')
_QUOTED = re.compile(r"""['`´‘’"“”]+(.*?)['`´‘’"“”]*""")
_ROUNDED = re.compile(r"\d([.,]\d+)?[Ee]\+\d\d")
# A bill number that came back as 700.001 would be a new bill, and be claimed again.
_FORMATTED = re.compile(r"\d{1,3}([.,'’\s]\d{3})+([.,]0+)?|\d+[.,](0+|-)")
_OTHER_ERROR = re.compile(r"#{3,}|(Err|Fejl):5\d\d")
_MONTH = "(?:[Jj]an|[Ff]eb|[Mm]ar|[Aa]pr|[Mm]a[jy]|[Jj]u[nl]|[Aa]ug|[Ss]ep|[Oo][ck]t|[Nn]ov|[Dd]ec)"
_MADE_A_DAY = "#DATE!"
# A spreadsheet reads the id 1-2 as a day, and saves it as 01-feb. A code, unlike these, may really look so.
_SHOWN_AS_DAY = re.compile(rf"\d\d?[-.] ?{_MONTH}|{_MONTH}-\d\d")
_SERIAL_NUMBERS = ("bill_number", "number", "loaner", "item_number")
_LOST_LETTER = re.compile(r"\?[a-z]")
_NUMERIC_DAY = re.compile(r"\d+[-./]\d+[-./]\d+")
_USUAL_CLOCK = re.compile(r"(?!02)(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d", re.ASCII)
_CLOCK_WITHOUT_OFFSET = re.compile(r"[\d:.]+(?: ?[AP]M)?")
_ISIL = re.compile(r"(?i)(dk|fbs)-\d{6}")
_ESCAPES = str.maketrans({"\\": "\\\\", "\t": "\\t", "\n": "\\n", "\r": "\\n"})

_IN_CODES = ascii_letters + digits + "-_/"
_IN_TEXT = _IN_CODES + " .,:;!&()[]@*%æøåÆØÅéèáàäöüÄÖÜÉóíúñçëß"
_ODD_CODE = re.compile(
    f"[^{re.escape(_IN_CODES)}]|^(dk|Dk|dK|fbs|Fbs)-|-{_MONTH}$|^{_MONTH}-|.{{{LONGEST_ID + 1}}}"
)
_ODD_TEXT = re.compile(f"[^{re.escape(_IN_TEXT)}]|^ | $|^(Err|Fejl):")
_AS_ZEROS = str.maketrans(digits + "T", "0" * 10 + " ")
_ISO_SHAPES = {"", *(f"0000-00-00 00:00:00{end}" for end in ("", "Z", "+00", "+00:00"))}


class _Mapped(NamedTuple):
    """What a mapping says about reading a column."""

    style: _Style = _DANISH
    default: str = ""
    drops_invalid: bool = False
    finish: Callable[[str], str] | None = None
    """Changes a value that has been read."""


class ColumnReader:
    """Reads the cells of one column."""

    def __init__(self, column: Column, repeated_hour: RepeatedHour, mapped: _Mapped | None = None) -> None:
        self.column = column
        style, self._default, self._drops_invalid, self._finish = mapped or _Mapped()
        self.warnings: dict[int, str] = {}
        """The warnings about the last batch, by place."""
        self._read = _reader_for(column, repeated_hour, style)
        self._judge = _stand_ins.judge_for(column)
        self._is_text, self._is_time = column.type == "text", column.type.startswith(("date", "timestamp"))
        self._is_code = self._is_text and (column.is_id or column.name in _CODES)
        self._nulls = _stand_ins.NULLS_IN_TEXT if self._is_text else _stand_ins.NULLS
        if column.name in (*_CODES, *_NAMES, "email") and not column.required:
            self._nulls |= {"-", "--"}
        self._keeps_nulls = column.required and self._is_text and not (self._is_code or mapped)
        self._empty_matters = column.required or bool(self._default)
        self._known: dict[str, str] = {}
        self._has_clocks = self._is_time and (self.column.type != "date" or style.drops_time)
        self._days: dict[str, str] = {}
        self._clocks: dict[str, str] = {}

    def read(self, raw: Sequence[str]) -> tuple[list[str], dict[int, str]]:
        """Return the values, and by place the cause of each cell that is refused and comes out empty."""
        self.warnings = {}
        if len(raw) > 1 and raw[0] == raw[-1] and raw.count(raw[0]) == len(raw):
            [value], refused = self.read(raw[:1])
            if not (refused or self.warnings):
                return [value] * len(raw), {}
        if self._read:
            with suppress(KeyError):
                return list(map(self._known.__getitem__, raw)), {}
        unusual = self._unusual(raw)
        if not unusual:
            return list(raw), {}
        if len(self._known) > _MOST_REMEMBERED:
            self._known = {}
        meanings = self._known
        causes: dict[str, str] = {}
        warnings: dict[str, str] = {}
        new = set(unusual).difference(meanings)
        for cell in self._without_known_halves(new, warnings) if self._has_clocks else new:
            try:
                meanings[cell], warning = self._meaning(cell)
                if warning:
                    warnings[cell] = warning
            except ValueError as error:
                if self._drops_invalid and (self._default or not self.column.required):
                    meanings[cell] = self._meaning("")[0]
                    warnings[cell] = words.joined(words.of_error(error), words.text("It is read as empty."))
                else:
                    meanings[cell], causes[cell] = "", words.of_error(error)
        values = list(map(meanings.get, raw, raw))
        if not (causes or warnings):
            return values, {}
        for cell in (*causes, *warnings):
            del meanings[cell]
        self.warnings = {place: warnings[cell] for place, cell in enumerate(raw) if cell in warnings}
        return values, {place: causes[cell] for place, cell in enumerate(raw) if cell in causes}

    def _without_known_halves(self, cells: set[str], warned: Container[str]) -> Iterator[str]:
        """Yield the times that must be read in full, and put the others together from a known day and clock.

        A file has few days and few times of day, but many pairs of them.
        """
        days, clocks, known = self._days, self._clocks, self._known
        for cell in cells:
            day, _, clock = cell.partition(" ")
            if day in days and (_USUAL_CLOCK.fullmatch(clock) or clock in clocks):
                rest = "" if self.column.type == "date" else clocks.get(clock) or f"T{clock}"
                known[cell] = days[day] + rest
                continue
            yield cell
            value = known[cell]
            is_usual = value not in ("", self._default) and value[11:13] != "02" and cell not in warned
            if is_usual and _NUMERIC_DAY.fullmatch(day) and _CLOCK_WITHOUT_OFFSET.fullmatch(clock):
                days[day] = value[:10]
                if len(clocks) < _MOST_REMEMBERED:
                    clocks[clock] = value[10:]

    def _unusual(self, raw: Sequence[str]) -> Collection[str]:
        """Return the cells that cannot go to PostgreSQL as they are."""
        if self._finish:
            return raw
        if self.column.type.startswith("timestamp"):
            return self._unusual_times(raw)
        if self._read or self._judge:
            return raw
        joined = "\t".join(("", *raw, ""))
        nulls = (each for each in self._nulls if each[0] in joined)
        unusual = {each for each in nulls if f"\t{each}\t" in joined}
        if self._empty_matters and "\t\t" in joined:
            unusual.add("")
        if not self._is_plain(joined, len(raw)):
            unusual.update(filter((_ODD_CODE if self._is_code else _ODD_TEXT).search, set(raw)))
        return unusual

    def _is_plain(self, joined: str, count: int) -> bool:
        """Tell whether none of `count` cells needs a closer look. Each has a tab before and after it."""
        data = joined.encode("latin-1", "replace")
        shape = data.translate(_SHAPES[self._is_code])
        if b"?" in shape or shape.count(b"\t") != count + 1:
            return False
        if self._is_code:
            return b"x" * (LONGEST_ID + 1) not in shape and (b"-" not in data or data == data.upper())
        return not any(each in data for each in (b" \t", b"\t ", b":5"))

    def _unusual_times(self, raw: Sequence[str]) -> Collection[str]:
        filled = list(filter(None, raw))
        joined = "\t".join(filled)
        shapes = joined.translate(_AS_ZEROS)
        first = shapes[: len(filled[0]) if filled else 0]
        are_alike = shapes + "\t" == (first + "\t") * len(filled)
        if (
            not _ISO_SHAPES.issuperset([first] if are_alike else shapes.split("\t"))
            or (self._empty_matters and len(filled) < len(raw))
            or (filled and not "1971" < min(filled) <= max(filled) < "2099")
            or ("+" in joined and re.search(r"\+(?!0[012](:00|\t|$))", joined))
        ):
            return raw
        try:
            all(map(datetime.fromisoformat, filled))
        except ValueError:
            return raw
        # The clocks change between two and three at night.
        if any(
            each in joined for each in (("T02", "T24", " 02", " 24") if " " in joined else ("T02", "T24"))
        ):
            return [cell for cell in filled if cell[11:13] in ("02", "24")]
        return ()

    def _meaning(self, cell: str) -> tuple[str, str]:
        """Return a cell as COPY text, and a warning or an empty string."""
        text, warning = _unwrapped(cell, is_code=self._is_code or not self._is_text), ""
        if text == MERGED:
            raise ValueError(_damage(text, is_code=False))
        if text in self._nulls and self._keeps_nulls:
            warning = words.text("it is a word for no value, but is stored as text.")
        elif text in self._nulls or (self._is_time and _stand_ins.ZERO_DATE.fullmatch(text)):
            text = ""
        if text and self._is_text:
            text = self._text(text)
            if self.column.name in _NAMES and _LOST_LETTER.search(text):
                warning = words.text("a question mark seems to stand for a lost letter. Export it as UTF-8.")
        if text and self._read:
            text = self._read(text)
        if text and self._judge:
            text, warning = self._judge(text)
        if text and self._finish:
            text = self._finish(text)
        text = text or self._default
        if not text and self.column.required:
            raise ValueError(words.text("it is empty, but must have a value."))
        if self._is_text and ("\\" in text or not text.isprintable()):
            text = text.replace("\r\n", "\n").translate(_ESCAPES)
        return text, warning

    def _text(self, text: str) -> str:
        if text.isascii() and text.isalnum() and len(text) <= LONGEST_ID:
            return text
        if self.column.name in _SERIAL_NUMBERS and _SHOWN_AS_DAY.fullmatch(text):
            text = _MADE_A_DAY
        if cause := _damage(text, is_code=self._is_code):
            raise ValueError(cause)
        if self._is_code:
            if len(text) > LONGEST_ID:
                raise ValueError(
                    words.text("it is longer than the limit of {n} characters for an id.", n=LONGEST_ID)
                )
            if (self.column.is_id or self.column.name == "cpr") and " " not in text:
                text = _DASH.sub("-", text)
            if _ISIL.fullmatch(text):
                return text.upper()
        return unicodedata.normalize("NFC", unguard(text).strip())


def _shapes(plain: str) -> bytes:
    """Return the table that makes x of each plain character, keeps tabs, and makes ? of the rest."""
    return "".join("x" if c in plain else c if c == "\t" else "?" for c in map(chr, range(256))).encode()


_SHAPES = {True: _shapes(_IN_CODES), False: _shapes(_IN_TEXT)}


def _damage(text: str, *, is_code: bool) -> str:
    """Return how a spreadsheet or a wrong encoding has damaged a cell, or an empty string."""
    if text.isascii() and text.isalnum():
        return ""
    if "\0" in text:
        return words.text("it holds a NUL character, which text cannot.")
    if text.upper() in _stand_ins.ERRORS or _OTHER_ERROR.fullmatch(text):
        return words.text("it is a spreadsheet's error value, or a formula without a result.")
    if text == MERGED:
        return words.text("it is merged with the cell above. Unmerge them, and give each row its own value.")
    if text == _MADE_A_DAY:
        return words.text("a spreadsheet has made a date of it, as in 01-feb. Format the column as text.")
    if _ROUNDED.fullmatch(text):
        return words.text("a spreadsheet has rounded it, as in 5,79E+12. Format the column as text.")
    if not text.isascii() and _is_garbled(text):
        return words.text("its letters are garbled, as in KjÃ¦r. Export it again as UTF-8.")
    if is_code and _FORMATTED.fullmatch(text):
        return words.text("a spreadsheet has made a number of it, as in 8.600. Format the column as text.")
    if is_code and text.startswith("="):
        return words.text("it is a formula. Export the value instead.")
    return ""


def _unwrapped(cell: str, *, is_code: bool) -> str:
    """Take off what reports and pasting put around a value. Only a code or a number loses its quotes."""
    text = cell.strip()
    if not (text.isascii() and text.isprintable()):
        text = "".join(map(_plain_character, text)) if is_code else text.replace("\u200b", "")
        text = text.strip(BLANKS + _INVISIBLE)
    if text[:1].isalnum():
        return text
    if found := _WRAPPED.fullmatch(text):
        return found[1].replace('""', '"').strip()
    if is_code and (found := _QUOTED.fullmatch(text)) and unguard(text) == text:
        return found[1].strip()
    return text


def _plain_character(character: str) -> str:
    kind = unicodedata.category(character)
    if kind == "Nd" and unicodedata.east_asian_width(character) == "F":
        return str(int(character))
    if kind == "Zs":
        return " "
    return "" if kind == "Cf" or character in _CONTROLS else character
