"""What CPR says of a person, and what that means for a loaner."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from stdnum.dk.cpr import get_birth_date
from stdnum.exceptions import ValidationError

ANNULLED = "30"
DEAD = "90"
REPLACED = frozenset({"50", "60"})
NOT_IN_DENMARK = frozenset({"20", "70", "80"})
# CPR gives no address with these, which does not mean that ours is wrong.
_SILENT_ON_ADDRESS = REPLACED | {ANNULLED, DEAD}


@dataclass(frozen=True)
class Period:
    """Both days count. A protection may have no end."""

    start: date
    end: date | None

    def touches(self, first: date, last: date) -> bool:
        return self.start <= last and max(self.start, first) <= (self.end or date.max)


class Address(NamedTuple):
    street: str | None = None
    co_name: str | None = None
    zip_code: str | None = None
    city: str | None = None


NO_ADDRESS = Address()


@dataclass(slots=True)
class Person:
    """None means that CPR did not say. Not frozen, since a file gives a person a record at a time."""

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
    """From a delta file, which gives dates."""
    protected: bool | None = None
    """From a lookup, which gives none."""

    def __repr__(self) -> str:
        return "Person(…)"

    @property
    def replaced_by(self) -> str | None:
        return self.current_cpr if self.status in REPLACED and self.current_cpr != self.cpr else None

    def protected_on(self, day: date) -> bool:
        return any(period.touches(day, day) for period in self.protections or ())


def whereabouts(person: Person) -> tuple[Address | None, str | None]:
    """The Danish address and the municipality that a loaner should get; None leaves ours alone."""
    if person.status in _SILENT_ON_ADDRESS:
        return None, None
    if person.status in NOT_IN_DENMARK:
        return NO_ADDRESS, ""
    if person.status is None and person.address is None and person.foreign_address is not None:
        return NO_ADDRESS, ""
    return person.address, person.municipality_code


def first_name_first(addressing_name: str) -> str | None:
    if "," not in addressing_name:
        return addressing_name.strip() or None
    last, _, first = addressing_name.partition(",")
    return f"{first.strip()} {last.strip()}".strip() or None


def birth_date_of(cpr: str) -> date | None:
    """The century follows from the seventh digit and the year. Modulus 11 is not checked."""
    try:
        born: date = get_birth_date(cpr)
    except ValidationError:
        return None
    return born
