"""An agency's loaners: adults, their children, newcomers without a CPR number, and institutions."""

from collections import Counter
from dataclasses import dataclass
from datetime import date
from operator import mul
from typing import NamedTuple

from stdnum import ean

from fbsflow.sandbox.demo import words
from fbsflow.sandbox.demo.agency import Agency
from fbsflow.sandbox.demo.calendar import iso
from fbsflow.sandbox.demo.files import Files

_MODULUS_11 = (4, 3, 2, 7, 6, 5, 4, 3, 2, 1)
_IN_MAIL = str.maketrans(
    {"æ": "ae", "ø": "oe", "å": "aa", "ü": "u", "é": "e", "ş": "s", "ı": "i", "ł": "l", " ": "."}
)
# By place in each hundred, so that the smallest library has some of every kind.
_INSTITUTIONS = {3: "company", 8: "group", 9: "library", 53: "company"}
_NEWCOMER, _LEFT, _CHILD_ALONE = 7, (24, 74), 46


class Loaner(NamedTuple):
    """What loans need to know."""

    number: str
    branch: str
    birth_year: int | None
    recipient_code: str
    is_child: bool
    last_day: int
    """Of borrowing. One who has left stopped well before."""


class CprNumbers:
    """No two alike. All fail the modulus 11 test, which nearly every real number passes."""

    def __init__(self) -> None:
        self._taken: Counter[date] = Counter()

    def take(self, born: date, *, male: bool) -> str:
        while True:
            self._taken[born] += 1
            pair = (born.toordinal() * 131 + self._taken[born] * 37) % 1999 + 1
            number = f"{born:%d%m%y}{(4000 if born.year >= 2000 else 0) + pair * 2 + male:04}"
            if sum(map(mul, _MODULUS_11, map(int, number))) % 11:
                return number


@dataclass
class _Row:
    """In the order of the file."""

    number: str
    kind: str = "person"
    name: str = ""
    branch: str = ""
    cpr: str = ""
    replacement_cpr: str = ""
    cvr: str = ""
    pnumber: str = ""
    ean: str = ""
    contact_person: str = ""
    birth_date: date | None = None
    responsible: str = ""
    street: str = ""
    co_name: str = ""
    zip_code: str = ""
    city: str = ""
    country_code: str = "DK"
    municipality_code: str = ""
    email: str = ""
    language: str = "da"
    borrower_group: str = "1"
    borrower_category: str = "01"
    deleted_on: str = ""


def write_loaners(files: Files, agency: Agency, numbers: CprNumbers) -> list[Loaner]:
    loaners, today = [], agency.calendar.today
    adult = _Row("")
    for place in range(agency.loaners):
        row, role, last_day = _resident(agency, f"L{place + 1:07}"), place % 100, today
        is_child = place % 5 == 1
        if role in _INSTITUTIONS:
            _make_institution(agency, row, _INSTITUTIONS[role])
        elif is_child:
            _make_person(agency, row, numbers, range(6, 18), adult.name.split()[-1])
            _move_in(row, adult, answered_for=role != _CHILD_ALONE)
        else:
            _make_person(agency, row, numbers, range(19, 86), agency.pick(words.SURNAMES))
            adult = row
        if role == _NEWCOMER:
            row.cpr, row.replacement_cpr = "", f"{int(row.cpr[:2]) + 60}{row.cpr[2:]}"
            row.language = "en"
        if role in _LEFT:
            left = today - agency.between(1, 700)
            row.deleted_on, last_day = iso(left), left - 200
        files["loaners"]((agency.isil, *vars(row).values()))
        if is_child and place % 3 == 0:
            files["loaner_group_members"]((agency.isil, row.number, agency.pick(("3a", "6b"))))
        year = row.birth_date.year if row.birth_date else None
        loaners.append(Loaner(row.number, row.branch, year, row.borrower_category, is_child, last_day))
    return loaners


def _resident(agency: Agency, number: str) -> _Row:
    town = agency.some_town()
    row = _Row(number, branch=agency.branches[town], municipality_code=agency.municipality.code)
    row.zip_code, row.city = agency.municipality.towns[town]
    row.street = f"{agency.pick(words.STREETS)} {agency.between(1, 120)}"
    if agency.chance() < 0.3:
        row.street += f", {agency.pick(words.FLOORS)}"
    return row


def _make_person(agency: Agency, row: _Row, numbers: CprNumbers, ages: range, surname: str) -> None:
    male = agency.chance() < 0.42
    first = agency.pick(words.MEN if male else words.WOMEN)
    middle = f" {agency.pick(words.MIDDLE_NAMES)}" if agency.chance() < 0.35 else ""
    row.name = f"{first}{middle} {surname}"
    row.birth_date = date.fromordinal(agency.calendar.today - agency.between(ages[0] * 366, ages.stop * 364))
    row.cpr = numbers.take(row.birth_date, male=male)
    if agency.chance() < 0.88:
        mailbox = f"{first} {surname}".lower().translate(_IN_MAIL)
        row.email = f"{mailbox}{int(row.number[1:])}@example.{agency.pick(('org', 'com', 'net'))}"
    if agency.chance() < 0.06:
        row.language = "en"
    if agency.chance() < 0.03:
        row.co_name = f"{agency.pick(words.WOMEN)} {agency.pick(words.SURNAMES)}"


def _move_in(child: _Row, adult: _Row, *, answered_for: bool) -> None:
    child.branch, child.street, child.co_name = adult.branch, adult.street, adult.co_name
    child.zip_code, child.city, child.language = adult.zip_code, adult.city, adult.language
    child.borrower_category = "02"
    if answered_for:
        child.responsible, child.email = adult.number, adult.email


def _make_institution(agency: Agency, row: _Row, kind: str) -> None:
    row.kind, row.borrower_group, row.borrower_category = kind, "2", "03"
    row.name = {
        "company": f"{agency.pick(words.SURNAMES)} {agency.pick(words.TRADES)}",
        "group": f"{agency.pick(words.INSTITUTIONS)} {agency.pick(words.NICKNAMES)}",
        "library": f"{row.city} Gymnasiums Bibliotek",
    }[kind]
    row.contact_person = f"{agency.pick(words.WOMEN)} {agency.pick(words.SURNAMES)}"
    row.email = f"kontor{int(row.number[1:])}@example.org"
    if kind != "group":
        row.cvr, row.pnumber = agency.some_cvr(), f"10{agency.between(0, 99_999_999):08}"
        row.ean = f"579800{agency.between(0, 999_999):06}"
        row.ean += ean.calc_check_digit(row.ean)
