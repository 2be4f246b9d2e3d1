"""An agency, and the short lists that describe it."""

from collections.abc import Sequence
from random import Random
from typing import TypeVar

from stdnum.dk import cvr

from fbsflow.sandbox.demo.calendar import Calendar
from fbsflow.sandbox.demo.files import Files, flag
from fbsflow.sandbox.demo.places import Municipality

T = TypeVar("T")

_LISTS: dict[str, list[tuple[str, ...]]] = {
    "departments": [
        ("vo", "Voksen", "VO", "voksen"),
        ("bø", "Børn", "BØ", "børn"),
        ("mu", "Musik og film", "MU", "voksen"),
    ],
    "locations": [("udl", "Udlån", "UDL"), ("mag", "Magasin", "MAG")],
    "sublocations": [("nye", "Nye bøger", "NYE"), ("anb", "Vi anbefaler", "ANB")],
    "themes": [("sommer", "Sommerlæsning", "vo", "udl")],
    "material_groups": [
        ("standard", "Almindeligt udlån", flag(False), flag(False)),
        ("kviklån", "Kviklån, 14 dage", flag(False), flag(False)),
        ("depot", "Depot til institutioner", flag(False), flag(True)),
        ("fjernlån", "Lånt fra andre biblioteker", flag(True), flag(False)),
    ],
    "loaner_groups": [("skole", "Byskolen", ""), ("3a", "3.A", "skole"), ("6b", "6.B", "skole")],
}


class Agency:
    """Each has its own random numbers, so that asking for more agencies leaves the first as they were."""

    def __init__(self, municipality: Municipality, loaners: int, seed: int, calendar: Calendar) -> None:
        self.municipality, self.loaners, self.calendar = municipality, loaners, calendar
        self.isil = f"DK-7{municipality.code}00"
        self.branches = [f"{self.isil[:-2]}{place:02}" for place in range(len(municipality.towns))]
        self.mobile_library = f"FBS-{municipality.code}010"
        self.chance = Random(f"{seed} {self.isil}").random

    def between(self, low: int, high: int) -> int:
        """Draw a whole number from a range with both ends included. It is faster than `randint`."""
        return low + int(self.chance() * (high - low + 1))

    def pick(self, among: Sequence[T]) -> T:
        return among[int(self.chance() * len(among))]

    def some_town(self) -> int:
        """Half of everything is in the main town."""
        return 0 if self.chance() < 0.4 else self.between(0, len(self.branches) - 1)

    def some_cvr(self) -> str:
        while not cvr.is_valid(number := str(self.between(10_000_000, 44_999_999))):
            pass
        return number


def write_agency(files: Files, agency: Agency, *, by_branch: bool) -> None:
    isil, place, on = agency.isil, agency.municipality, flag(True)
    name, grouping = f"{place.name} Bibliotekerne", "branch" if by_branch else "agency"
    files["agencies"]((isil, name, place.code, agency.some_cvr(), on, on, on, grouping))
    for branch, (_, town) in zip(agency.branches, place.towns, strict=True):
        name = f"{place.name} Hovedbibliotek" if branch == isil else f"{town} Bibliotek"
        files["branches"]((isil, branch, name, "HB" if branch == isil else town[:3].upper()))
    files["branches"]((isil, agency.mobile_library, "Bogbussen", "BUS"))
    for table, rows in _LISTS.items():
        for row in rows:
            files[table]((isil, *row))
