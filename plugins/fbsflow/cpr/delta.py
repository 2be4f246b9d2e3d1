"""Reads CPR's delta files (format U12170). An error names the line and the cause, but no personal data."""

import hashlib
import io
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import date
from typing import IO

from fbsflow import words
from fbsflow.cpr import _decoding
from fbsflow.cpr.rules import _STATUSES, NO_ADDRESS, Address, Period, Person, birth_date_of, first_name_first
from fbsflow.errors import InputError

MAX_BYTES = 2_000_000_000
_MAX_PROTECTIONS = 1000
_LEFT_OUT_REMEMBERED = 100_000
_PERSON_RECORDS = frozenset({"001", "002", "003", "004", "005", "008"})
_NO_DATE = ("", "0000-00-00", "0000000000", "00000000")
_FIELDS = {
    str(name): name
    for name in (
        words.text("the end record's count"),
        words.text("the CPR number"),
        words.text("the municipality"),
        words.text("the current CPR number"),
        words.text("the zip code"),
        words.text("the type of protection"),
        words.text("the protection's start"),
        words.text("the protection's end"),
        words.text("the task number"),
        words.text("the production date"),
        words.text("the previous production date"),
    )
}
"""The fields that an error can name, each with its translation."""


@dataclass(frozen=True)
class Header:
    """A delta file's start record."""

    task_number: str
    produced_on: date
    previous_on: date | None


@dataclass(frozen=True)
class Delta:
    """The content of one delta file."""

    header: Header
    persons: list[Person]
    declared_records: int
    records: int
    digest: str
    errors: int = 0
    """How many error records (910) CPR has added."""
    left_out: int = 0
    """How many people were not kept in `persons`."""

    @property
    def wrong_count(self) -> str | None:
        """Describe the difference if the end record's count is wrong. Otherwise return None."""
        if self.declared_records == self.records:
            return None
        return words.text(
            "The end record counts {declared} records, but there are {found}.",
            declared=self.declared_records,
            found=self.records,
        )


class _Wrong(Exception):
    """Says what is wrong with the line that is being read."""


def read(file: IO[bytes], *, keep: Callable[[set[str]], Collection[str]] | None = None) -> Delta:
    """Read and check a whole delta file, which must be seekable.

    `keep` is given the file's CPR numbers in batches, and returns those that are wanted. The others are
    checked and counted, but take no memory.
    """
    require_within_limit(file.seek(0, io.SEEK_END))
    header: Header | None = None
    declared: int | None = None
    persons = _Persons()
    digest = hashlib.sha256()
    number = records = errors = 0
    try:
        for lines in _decoding.chunks_of_lines(file):
            digest.update("".join(map(str.rstrip, lines)).encode())
            if keep:
                persons.choose(lines, keep)
            for line in lines:
                number += 1
                kind = line[:3]
                if kind in _PERSON_RECORDS and header and declared is None:
                    persons.add(kind, line)
                    records += 1
                elif not line or line.isspace():
                    continue
                elif kind == "910" and declared is not None:
                    errors += 1
                elif declared is not None:
                    raise _Wrong(words.text("there are records after the end record (999)"))
                elif header is None:
                    header = _header(line)
                elif kind == "999":
                    declared = int(_digits(line, 13, 21, "the end record's count"))
                elif kind == "000":
                    raise _Wrong(words.text("there is a second start record (000)"))
                elif kind.isdecimal():
                    errors += kind == "910"
                    records += 1
                else:
                    raise _Wrong(words.text("it does not begin with a record type"))
    except _Wrong as wrong:
        raise InputError(words.text("Line {line}: {cause}.", line=number, cause=wrong.args[0])) from None
    if header is None:
        raise InputError(words.text("The file is empty."))
    if declared is None:
        raise InputError(words.text("The file has no end record (999), so it is not complete."))
    return Delta(header, persons.finished(), declared, records, digest.hexdigest(), errors, persons.left_out)


def require_within_limit(size: int) -> None:
    """Raise an InputError if a file of this many bytes is larger than `MAX_BYTES`."""
    if size > MAX_BYTES:
        raise InputError(words.text("The file is past the limit of {n} bytes.", n=MAX_BYTES))


def header_of(beginning: bytes) -> Header | None:
    """Read the start record in a file's first bytes. Return None if there is none."""
    text = beginning.decode(_decoding.encoding_by_mark(beginning) or "latin-1", "replace")
    try:
        return _header(text.lstrip())
    except _Wrong:
        return None


class _Persons:
    """Collects a file's records into one `Person` for each wanted CPR number."""

    def __init__(self) -> None:
        self._by_number: dict[str, Person] = {}
        self._registered_co_names: dict[str, str] = {}
        self._wanted: set[str] | None = None
        self._recently_left_out: set[str] = set()
        self.left_out = 0

    def choose(self, lines: list[str], keep: Callable[[set[str]], Collection[str]]) -> None:
        """Ask `keep` which of the people in these lines to store, before the lines are added."""
        numbers = {line[3:13] for line in lines if line[:3] in _PERSON_RECORDS}
        self._wanted = set(keep({cpr for cpr in numbers if cpr not in self._by_number}))

    def add(self, kind: str, line: str) -> None:
        """Check one record, and add its fields to its person."""
        cpr = line[3:13]
        person = self._by_number.get(cpr)
        if person is None:
            person = Person(_digits(line, 3, 13, "the CPR number"))
            if self._wanted is None or cpr in self._wanted:
                self._by_number[cpr] = person
            elif cpr not in self._recently_left_out:
                # The set is bounded, so in a huge file a person whose records are far apart may count twice.
                if len(self._recently_left_out) == _LEFT_OUT_REMEMBERED:
                    self._recently_left_out.clear()
                self._recently_left_out.add(cpr)
                self.left_out += 1
        if kind == "001":
            _read_status(person, line)
        elif kind == "003":
            _read_postal_address(person, line)
        elif kind == "002":
            if person.municipality_code is None:
                person.municipality_code = _code(line, 13, "the municipality")
            if (co_name := line[35:69].strip()) and cpr in self._by_number:
                self._registered_co_names[cpr] = co_name
        elif kind == "008":
            person.name = person.name or first_name_first(line[159:193]) or _full_name(line)
        elif kind == "004":
            _read_protection(person, line)
        else:
            lines = (line[start : start + 34].strip() for start in range(30, 200, 34))
            person.foreign_address = "\n".join(filter(None, lines))

    def finished(self) -> list[Person]:
        """Return the persons. A missing c/o name is taken from the registered address (record 002)."""
        for cpr, co_name in self._registered_co_names.items():
            person = self._by_number[cpr]
            if person.address and person.address.zip_code and not person.address.co_name:
                person.address = person.address._replace(co_name=co_name)
        return list(self._by_number.values())


def _read_status(person: Person, line: str) -> None:
    person.status = line[23:25]
    if person.status not in _STATUSES:
        raise _Wrong(words.text("the status is not one of CPR's"))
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
        raise _Wrong(words.text("the zip code is out of its place, so the record is shifted"))
    person.municipality_code = _code(line, 207, "the municipality") or person.municipality_code or ""
    street, co_name, city = line[115:149].strip(), line[47:81].strip(), line[187:207].strip()
    person.address = (
        Address(street or None, co_name or None, zip_code, city or None) if zip_code else NO_ADDRESS
    )


def _read_protection(person: Person, line: str) -> None:
    if _digits(line, 13, 17, "the type of protection") == "0001":
        start, end = _day(line[17:27], "the protection's start"), _day(line[27:37], "the protection's end")
        period, earlier = Period(start or date.min, end), person.protections or ()
        if len(earlier) == _MAX_PROTECTIONS:
            raise _Wrong(words.text("one person has more than {n} protections", n=_MAX_PROTECTIONS))
        if period not in earlier:
            person.protections = (*earlier, period)


def _full_name(line: str) -> str | None:
    return " ".join(f"{line[13:63]} {line[64:104]} {line[105:145]}".split()) or None


def _header(line: str) -> Header:
    if not line.startswith("000"):
        raise _Wrong(words.text("this is not a CPR delta file, which begins with a start record (000)"))
    task_number = _digits(line, 13, 19, "the task number")
    produced_on = _day(line[19:27], "the production date")
    if produced_on is None:
        raise _Wrong(words.text("the start record has no production date"))
    return Header(task_number, produced_on, _day(line[27:35], "the previous production date"))


def _digits(line: str, start: int, end: int, what: str) -> str:
    """Return a field that must be all digits. `what` names it in the error."""
    text = line[start:end]
    if not (len(text) == end - start and text.isascii() and text.isdigit()):
        raise _Wrong(
            words.text(
                "{what} is not {n} digits, so the record is cut short or shifted",
                what=_FIELDS[what],
                n=end - start,
            )
        )
    return text


def _code(line: str, start: int, what: str) -> str:
    """Read a code of four digits. Blanks and zeros give the empty string."""
    return _digits(line, start, start + 4, what) if line[start : start + 4].strip(" 0") else ""


def _day(text: str, what: str) -> date | None:
    """Parse a date field. Blanks and zeros give None."""
    if text.strip() in _NO_DATE:
        return None
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise _Wrong(words.text("{what} is not a date", what=_FIELDS[what])) from None
