"""An agency's records, materials and subscriptions."""

from datetime import date
from typing import NamedTuple

from fbsflow.sandbox.demo import words
from fbsflow.sandbox.demo.agency import Agency
from fbsflow.sandbox.demo.calendar import iso
from fbsflow.sandbox.demo.files import Files, flag

MATERIALS_PER_LOANER = 5
_COPIES = 3
_YEARS_OF_BUYING = 14


class _Kind(NamedTuple):
    type: str
    mono_or_serial: str
    general_term: str
    specific_term: str
    department: str


_NOVEL, _FACTS = _Kind("Bog", "m", "a", "xx", "vo"), _Kind("Fagbog", "m", "a", "xx", "vo")
_PICTURE_BOOK, _MAGAZINE = _Kind("Billedbog", "m", "a", "xx", "bø"), _Kind("Tidsskrift", "p", "a", "xx", "vo")
_KINDS = [
    *[_NOVEL, _PICTURE_BOOK, _FACTS] * 4,
    *[_NOVEL, _PICTURE_BOOK, _MAGAZINE],
    _Kind("Lydbog (cd)", "m", "r", "xc", "vo"),
    _Kind("Musik (cd)", "m", "s", "xc", "mu"),
    _Kind("Film (dvd)", "m", "m", "th", "mu"),
    _Kind("Film (dvd)", "m", "m", "th", "bø"),
]
_LOAN_DAYS = {"standard": 31, "kviklån": 14, "depot": 90, "fjernlån": 31}


class Material:
    """What loans need to know."""

    __slots__ = ("free_on", "interlibrary", "last_day", "loan_days", "number", "price")

    def __init__(self, number: str, acquired: int, last_day: int, group: str, price: str) -> None:
        self.number, self.free_on, self.last_day, self.price = number, acquired, last_day, price
        self.loan_days, self.interlibrary = _LOAN_DAYS[group], group == "fjernlån"


class Shelves(NamedTuple):
    adults: list[Material]
    children: list[Material]


def write_collection(files: Files, agency: Agency) -> Shelves:
    shelves = Shelves([], [])
    for place in range(agency.loaners * MATERIALS_PER_LOANER):
        record, copy = divmod(place, _COPIES)
        kind, faust = _KINDS[record % len(_KINDS)], str(20_000_000 + record * 17)
        if copy == 0:
            files["records"]((agency.isil, faust, *_work(agency, kind), *kind[:4]))
        shelf = shelves.children if kind.department == "bø" else shelves.adults
        shelf.append(_write_material(files, agency, place, faust, kind))
    for place in range(12 + agency.loaners // 100):
        started = agency.calendar.today - agency.between(0, 8 * 365)
        ended = started + agency.between(365, 12 * 365)
        where = agency.branches[agency.some_town()], agency.pick(("vo", "vo", "bø"))
        days = iso(started), iso(ended) if ended < agency.calendar.today else ""
        files["subscriptions"]((agency.isil, f"A{place + 1}", *where, agency.pick("ppnz"), *days))
    return shelves


def _work(agency: Agency, kind: _Kind) -> tuple[str, str, str]:
    """Title, author and classification."""
    author = f"{agency.pick(words.SURNAMES)}, {agency.pick(agency.pick((words.WOMEN, words.MEN)))}"
    if kind is _MAGAZINE:
        return agency.pick(words.MAGAZINES), "", "05.6"
    if kind is _FACTS:
        classification, subject = agency.pick(words.SUBJECTS)
        return f"{subject} {agency.pick(words.ANGLES)}", author, classification
    if kind.department == "bø":
        return f"{agency.pick(words.HEROES)} {agency.pick(words.ADVENTURES)}", author, "sk"
    classification = {"s": "78.794", "m": "77.7"}.get(kind.general_term, "sk")
    return f"{agency.pick(words.THINGS)} {agency.pick(words.WHEREABOUTS)}", author, classification


def _write_material(files: Files, agency: Agency, place: int, faust: str, kind: _Kind) -> Material:
    isil, today, number = agency.isil, agency.calendar.today, str(5_100_000_000 + place * 7)
    group = {11: "kviklån", 17: "depot", 23: "fjernlån"}.get(place % 25, "standard")
    acquired = today - agency.between(0, _YEARS_OF_BUYING * 365)
    discarded = acquired + agency.between(2 * 365, 25 * 365)
    if group == "fjernlån":
        acquired = agency.between(agency.calendar.first, today)
        discarded = acquired + 240
        files["interlibrary_loans"]((isil, f"F{place}", faust, agency.pick("1129"), iso(acquired)))
    branch, price = agency.branches[agency.some_town()], f"{agency.between(8, 39)}9.95"
    days = iso(acquired), iso(discarded) if discarded < today else ""
    note = "Omslaget er repareret" if place % 61 == 0 else ""
    issue = f"{date.fromordinal(acquired):%Y, nr. %m}" if kind is _MAGAZINE else ""
    rest = flag(group == "fjernlån"), price, note, issue
    files["materials"]((isil, number, faust, group, branch, kind.department, *days, *rest))
    if place % 10 == 0:
        now_at = agency.pick(agency.branches)
        shelf = agency.pick(("udl", "udl", "mag")), agency.pick(("", "nye", "anb"))
        floating = (now_at, now_at, "Fælles samling") if place % 30 == 0 else ("", branch, "")
        files["placements"]((isil, number, *shelf, *floating, "sommer" if place % 70 == 0 else ""))
    # The last loan must be back before it is discarded.
    return Material(number, acquired, discarded - 200 if discarded < today else today, group, price)
