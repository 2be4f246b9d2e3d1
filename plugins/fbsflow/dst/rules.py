"""What the ten annual reports are, and how their codes and totals are judged."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

ENCODING = "cp1252"

_PERSONAL = re.compile(r"(?<!\d)(0[1-9]|[12]\d|3[01])(0[1-9]|1[0-2])\d\d[- ]?\d{4}(?!\d)|\w@[\w-]+\.\w")


@dataclass(frozen=True)
class Report:
    """One of the ten annual reports: its query and its columns."""

    name: str
    query: str
    """A file in `include/sql/dst/annual/`, which gives `unit`, the codes, and the count or keys to count."""
    count: str
    codes: tuple[str, ...]
    """The columns between the unit and the count."""
    noun: str
    """What it counts, in English."""
    after_count_by_branch: tuple[str, ...] = ()


_TERMS = ("general_term", "specific_term")
_MONO = ("affiliation", *_TERMS)
_SERIAL = ("affiliation", "serial_type")
_LOAN = ("affiliation", "mono_or_serial", "handle_type", "recipient_code", *_TERMS, "birth_year")
_INTERLIBRARY = ("mono_or_serial", *_TERMS, "supplier_code")
_LOANER = ("borrower_group", "municipality_code", "borrower_category", "birth_year")

REPORTS = (
    Report("bestmon", "materials", "closing", _MONO, "held material"),
    Report("tilvmon", "materials", "added", _MONO, "acquired material"),
    Report("afgamon", "materials", "removed", _MONO, "discarded material"),
    Report("bestser", "subscriptions", "closing", _SERIAL, "running subscription"),
    Report("tilvser", "subscriptions", "added", _SERIAL, "started subscription"),
    Report("afgaser", "subscriptions", "removed", _SERIAL, "ended subscription"),
    Report("udlaan", "loans", "loans", _LOAN, "loan", ("long_term",)),
    Report("forny", "renewals", "renewals", _LOAN, "renewal", ("long_term",)),
    Report("interin", "interlibrary_loans", "received", _INTERLIBRARY, "interlibrary loan"),
    Report("laanere", "loaners", "active", _LOANER, "active loaner"),
)


@dataclass(frozen=True)
class Risk:
    """How many items in a report are on lines with an empty field, which the receiver may drop."""

    report: str
    count: int
    lacking: Mapping[str, int]
    """By column. One loan may lack several."""


@dataclass(frozen=True)
class Figures:
    """A ZIP's totals by report or data set, and what the checks found."""

    totals: Mapping[str, int]
    risks: tuple[Risk, ...] = ()
    imbalances: tuple[str, ...] = ()
    """The lines where the stock does not follow from last year's, additions and discards."""
    previous: Mapping[str, int] = field(default_factory=dict)
    previous_from: Literal["delivery", "recount", "nowhere"] = "nowhere"
    swings: tuple[str, ...] = ()
    """The totals that moved by more than the agency allows since last year's delivery."""

    @property
    def names(self) -> list[str]:
        """The names in `totals`, in the order that they are shown."""
        return [report.name for report in REPORTS if report.name in self.totals] or sorted(self.totals)


@dataclass(frozen=True)
class Package:
    """A built ZIP with its name and figures."""

    name: str
    archive: bytes
    figures: Figures


def clean_code(code: str) -> str:
    """Trim and lower-case a code. The receiver ignores case, and keeps only the last line of a key."""
    return unicodedata.normalize("NFC", unicodedata.normalize("NFC", code).strip().lower())


def looks_personal(code: str) -> bool:
    """Say whether a code holds a CPR number or an email address, as after a shifted column."""
    return bool(_PERSONAL.search(code))


def unwritable(text: str) -> str | None:
    """Describe the first character that windows-1252 lacks. Return None if it has them all."""
    try:
        text.encode(ENCODING)
    except UnicodeEncodeError as error:
        character = text[error.start]
        return f"{character!r} (U+{ord(character):04X})"
    return None


def unit_of(branch: str, agency: str, *, by_branch: bool) -> str:
    """Return the ISIL under which a branch is reported."""
    return branch.strip() if by_branch and branch.startswith("DK-") else agency


def swings(totals: Mapping[str, int], previous: Mapping[str, int], percent: int) -> tuple[str, ...]:
    """Name the totals that differ from the previous ones by more than `percent`."""
    return tuple(
        name
        for name, total in totals.items()
        if name in previous and abs(total - previous[name]) * 100 > previous[name] * percent
    )
