"""What CPR says of a person, and what that means for a loaner."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

from stdnum.dk.cpr import get_birth_date
from stdnum.exceptions import ValidationError
from text_unidecode import unidecode

ANNULLED = "30"
DEAD = "90"
REPLACED = frozenset({"50", "60"})
NOT_IN_DENMARK = frozenset({"20", "70", "80"})
_STATUSES = frozenset({"01", "03", "05", "07", "20", "30", "50", "60", "70", "80", "90"})
_LEAVING = NOT_IN_DENMARK | {ANNULLED, DEAD}
# CPR gives no address with these, which does not mean that ours is wrong.
_SILENT_ON_ADDRESS = REPLACED | {ANNULLED, DEAD}


@dataclass(frozen=True)
class Period:
    """The days of a protection, both included. `end` is CPR's deletion date, and may be missing."""

    start: date
    end: date | None

    def touches(self, first: date, last: date) -> bool:
        """Return whether the period includes any day from `first` to `last`."""
        return self.start <= last and max(self.start, first) <= (self.end or date.max)


class Address(NamedTuple):
    street: str | None = None
    co_name: str | None = None
    zip_code: str | None = None
    city: str | None = None


NO_ADDRESS = Address()


@dataclass(slots=True)
class Person:
    """What CPR says of one person. A field is None if CPR did not say.

    It is not frozen, since a file gives a person one record at a time.
    """

    cpr: str
    status: str | None = None
    current_cpr: str | None = None
    birth_date: str | None = None
    name: str | None = None
    address: Address | None = None
    municipality_code: str | None = None
    """Empty where CPR says that there is none."""
    foreign_address: str | None = None
    """Its lines; empty where CPR knows of none."""
    protections: tuple[Period, ...] | None = None
    """From a delta file. A lookup gives only a protection that has not begun."""
    protected: bool | None = None
    """From a lookup."""
    digital_post: bool | None = None
    nemsms: bool | None = None

    def __repr__(self) -> str:
        return "Person(…)"

    @property
    def replaced_by(self) -> str | None:
        """Return the person's new CPR number, or None if this one has not been replaced."""
        return self.current_cpr if self.status in REPLACED and self.current_cpr != self.cpr else None

    def protected_on(self, day: date) -> bool:
        return any(period.touches(day, day) for period in self.protections or ())


def whereabouts(person: Person) -> tuple[Address | None, str | None]:
    """Return the Danish address and the municipality that a loaner should get. None means no change."""
    if person.status in _SILENT_ON_ADDRESS:
        return None, None
    if person.status in NOT_IN_DENMARK:
        return NO_ADDRESS, ""
    if person.status is None and person.address is None and person.foreign_address is not None:
        return NO_ADDRESS, ""
    return person.address, person.municipality_code


def first_name_first(addressing_name: str) -> str | None:
    """Turn `Last,First` into `First Last`. A blank name gives None."""
    if "," not in addressing_name:
        return addressing_name.strip() or None
    last, _, first = addressing_name.partition(",")
    return f"{first.strip()} {last.strip()}".strip() or None


def birth_date_of(cpr: str) -> date | None:
    """Return the birth date in a CPR number, or None if it holds no date. Modulus 11 is not checked."""
    try:
        born: date = get_birth_date(cpr)
    except ValidationError:
        return None
    return born


def _have_a_part_in_common(name: str, other: str) -> bool:
    """Return whether two names share a word, ignoring case, accents and the spelling of æ, ø and å."""
    return bool(_parts(name) & _parts(other))


def _parts(name: str) -> set[str]:
    """Return a name's words in a plain spelling, without initials."""
    # CPR's files have only the letters of ISO-8859-1, so Łukasz is Lukasz there.
    plain = re.sub("(?<=a)[ae]|(?<=[ou])e", "", unidecode(name).casefold())
    # An initial is no evidence.
    return set(re.findall(r"[^\W\d_]{2,}", plain))


def _working_days(after: date, until: date) -> int:
    """Count the days on which CPR makes a file: weekdays, except 5 June and 24 and 31 December."""
    days = (after + timedelta(days=offset + 1) for offset in range((until - after).days))
    return sum(day.weekday() < 5 and (day.month, day.day) not in ((6, 5), (12, 24), (12, 31)) for day in days)
