"""Reads CPR's delta files (format U12170). An error names a line and a cause, and quotes nothing."""

import codecs
import hashlib
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import IO

from fbsflow.cpr.rules import NO_ADDRESS, Address, Period, Person, birth_date_of, first_name_first
from fbsflow.errors import InputError

MAX_BYTES = 2_000_000_000
_MAX_LINE = 10_000
_CHUNK = 1 << 18
_PERSON_RECORDS = frozenset({"001", "002", "003", "004", "005", "008"})
_STATUSES = frozenset({"01", "03", "05", "07", "20", "30", "50", "60", "70", "80", "90"})
_MISREAD_UTF8 = re.compile("Ã[\x80-\xbf…†˜]")
_NO_DATE = ("", "0000-00-00", "0000000000", "00000000")


@dataclass(frozen=True)
class Header:
    task_number: str
    produced_on: date
    previous_on: date | None


@dataclass(frozen=True)
class Delta:
    header: Header
    persons: list[Person]
    declared_records: int
    records: int
    digest: str

    @property
    def wrong_count(self) -> str | None:
        if self.declared_records == self.records:
            return None
        return f"The end record counts {self.declared_records:,} records, but there are {self.records:,}."


class _Wrong(Exception):
    """What is wrong with the line in hand."""


def read(file: IO[bytes]) -> Delta:
    """The file must be seekable. Only what it says of each person is held in memory."""
    header: Header | None = None
    declared: int | None = None
    persons = _Persons()
    digest = hashlib.sha256()
    number = records = 0
    try:
        for lines in _chunks_of_lines(file):
            digest.update("".join(map(str.rstrip, lines)).encode())
            for line in lines:
                number += 1
                kind = line[:3]
                if kind in _PERSON_RECORDS and header and declared is None:
                    persons.add(kind, line)
                    records += 1
                elif not line or line.isspace():
                    continue
                elif declared is not None:
                    raise _Wrong("there are records after the end record (999)")
                elif header is None:
                    header = _header(line)
                elif kind == "999":
                    declared = int(_digits(line, 13, 21, "the end record's count"))
                elif kind == "000":
                    raise _Wrong("there is a second start record (000)")
                elif kind.isdecimal():
                    records += 1
                else:
                    raise _Wrong("it does not begin with a record type")
    except _Wrong as wrong:
        raise InputError(f"Line {number:,}: {wrong}.") from None
    if header is None:
        raise InputError("The file is empty.")
    if declared is None:
        raise InputError("The file has no end record (999), so it is not complete.")
    return Delta(header, persons.finished(), declared, records, digest.hexdigest())


def require_within_limit(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"The file is past the limit of {MAX_BYTES:,} bytes.")


def header_of(beginning: bytes) -> Header | None:
    """What a file's first bytes say, if they are a start record."""
    text = beginning.decode(_encoding_by_mark(beginning) or "latin-1", "replace")
    try:
        return _header(text.lstrip())
    except _Wrong:
        return None


class _Persons:
    def __init__(self) -> None:
        self._by_number: dict[str, Person] = {}
        self._registered_co_names: dict[str, str] = {}

    def add(self, kind: str, line: str) -> None:
        cpr = line[3:13]
        person = self._by_number.get(cpr)
        if person is None:
            person = self._by_number[cpr] = Person(_digits(line, 3, 13, "the CPR number"))
        if kind == "001":
            _read_status(person, line)
        elif kind == "003":
            _read_postal_address(person, line)
        elif kind == "002":
            if person.municipality_code is None:
                person.municipality_code = _code(line, 13, "the municipality")
            if co_name := line[35:69].strip():
                self._registered_co_names[cpr] = co_name
        elif kind == "008":
            person.name = person.name or first_name_first(line[159:193]) or _full_name(line)
        elif kind == "004":
            _read_protection(person, line)
        else:
            lines = (line[start : start + 34].strip() for start in range(30, 200, 34))
            person.foreign_address = "\n".join(filter(None, lines))

    def finished(self) -> list[Person]:
        for cpr, co_name in self._registered_co_names.items():
            person = self._by_number[cpr]
            if person.address and person.address.zip_code and not person.address.co_name:
                person.address = person.address._replace(co_name=co_name)
        return list(self._by_number.values())


def _read_status(person: Person, line: str) -> None:
    person.status = line[23:25]
    if person.status not in _STATUSES:
        raise _Wrong("the status is not one of CPR's")
    if line[13:23].strip(" 0"):
        person.current_cpr = _digits(line, 13, 23, "the current CPR number")
    born: date | None
    try:
        born = date.fromisoformat(line[39:49])
    except ValueError:
        born = birth_date_of(person.cpr)
    person.birth_date = born.isoformat() if born else None


def _read_postal_address(person: Person, line: str) -> None:
    person.name = first_name_first(line[13:47]) or person.name
    zip_code = _code(line, 183, "the zip code")
    if line[183:187].isspace() and line[187:207].lstrip()[:4].isdecimal():
        raise _Wrong("the zip code is out of its place, so the record is shifted")
    person.municipality_code = _code(line, 207, "the municipality") or person.municipality_code or ""
    street, co_name, city = line[115:149].strip(), line[47:81].strip(), line[187:207].strip()
    person.address = (
        Address(street or None, co_name or None, zip_code, city or None) if zip_code else NO_ADDRESS
    )


def _read_protection(person: Person, line: str) -> None:
    if _digits(line, 13, 17, "the type of protection") == "0001":
        start, end = _day(line[17:27], "the protection's start"), _day(line[27:37], "the protection's end")
        person.protections = (*(person.protections or ()), Period(start or date.min, end))


def _full_name(line: str) -> str | None:
    return " ".join(f"{line[13:63]} {line[64:104]} {line[105:145]}".split()) or None


def _header(line: str) -> Header:
    if not line.startswith("000"):
        raise _Wrong("this is not a CPR delta file, which begins with a start record (000)")
    task_number = _digits(line, 13, 19, "the task number")
    produced_on = _day(line[19:27], "the production date")
    if produced_on is None:
        raise _Wrong("the start record has no production date")
    return Header(task_number, produced_on, _day(line[27:35], "the previous production date"))


def _digits(line: str, start: int, end: int, what: str) -> str:
    text = line[start:end]
    if not (len(text) == end - start and text.isascii() and text.isdigit()):
        raise _Wrong(f"{what} is not {end - start} digits, so the record is cut short or shifted")
    return text


def _code(line: str, start: int, what: str) -> str:
    """Four digits, or the empty text for none."""
    return _digits(line, start, start + 4, what) if line[start : start + 4].strip(" 0") else ""


def _day(text: str, what: str) -> date | None:
    if text.strip() in _NO_DATE:
        return None
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise _Wrong(f"{what} is not a date") from None


def _chunks_of_lines(file: IO[bytes]) -> Iterator[list[str]]:
    require_within_limit(file.seek(0, io.SEEK_END))
    encoding = _encoding(file)
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    file.seek(0)
    rest = ""
    while True:
        data = file.read(_CHUNK)
        try:
            text = rest + decoder.decode(data, final=not data).replace("\x1a", "")
        except UnicodeError:
            raise InputError(f"The file begins as {encoding.removesuffix('-sig')}, but is not.") from None
        if "\0" in text:
            raise InputError("The file holds zero bytes, so it is not a text file.")
        if "\ufffd" in text or ("Ã" in text and _MISREAD_UTF8.search(text)):
            raise InputError("The file's Danish letters were garbled when it was saved. Use the original.")
        # Fields are found by position, which a letter stored apart from its accent would shift.
        lines = (text if encoding == "latin-1" else unicodedata.normalize("NFC", text)).split("\n")
        if max(map(len, lines)) > _MAX_LINE:
            raise InputError(f"A line is past {_MAX_LINE:,} characters, so this is not a CPR delta file.")
        rest = lines.pop() if data else ""
        yield lines
        if not data:
            return


def _encoding(file: IO[bytes]) -> str:
    """CPR writes ISO-8859-1. Danish letters in that are never valid UTF-8, so a resaved file shows."""
    file.seek(0)
    if marked := _encoding_by_mark(file.read(4)):
        return marked
    file.seek(0)
    trial = codecs.getincrementaldecoder("utf-8")()
    try:
        while data := file.read(_CHUNK):
            trial.decode(data)
        trial.decode(b"", final=True)
    except UnicodeError:
        return "latin-1"
    return "utf-8"


def _encoding_by_mark(beginning: bytes) -> str | None:
    if beginning.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    if beginning.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if unmarked := re.match(rb"(0\x000\x00)|\x000\x000", beginning):
        return "utf-16-le" if unmarked[1] else "utf-16-be"
    return None
