"""An agency's loans, day by day, with their renewals and reservations. No material is lent twice at once."""

from itertools import count

from fbsflow.sandbox.demo.agency import Agency
from fbsflow.sandbox.demo.calendar import busyness, iso
from fbsflow.sandbox.demo.collection import Material, Shelves
from fbsflow.sandbox.demo.files import Files, flag
from fbsflow.sandbox.demo.money import Money
from fbsflow.sandbox.demo.people import Loaner

LOANS_PER_LOANER_AND_YEAR = 15
_AT_THE_DESK, _SELF_SERVICE, _ON_THE_WEB = "1", "2", "3"
_LOST_AFTER_DAYS = 42
_NEVER = 10**7


class Circulation:
    def __init__(self, files: Files, agency: Agency, loaners: list[Loaner], shelves: Shelves) -> None:
        self._files, self._agency, self._loaners, self._shelves = files, agency, loaners, shelves
        self._calendar, self._chance = agency.calendar, agency.chance
        self._money = Money(files, agency)
        self._ids = map(str, count(1_000_001))

    def write(self) -> None:
        self._write_what_every_demo_shows()
        wanted = 0.0
        for day in range(self._calendar.first, self._calendar.today + 1):
            wanted += len(self._loaners) * LOANS_PER_LOANER_AND_YEAR / 365 * busyness(day)
            while wanted >= 1:
                wanted -= self._visit(day)

    def _write_what_every_demo_shows(self) -> None:
        """Chance alone may leave a small library without these. Its first loaners are one of each kind."""
        today = self._calendar.today
        for place, loaner in enumerate(self._loaners[:8]):
            shown = [
                (today + place % 4, _NEVER),  # due within days
                (today - 3 - place * 5, today - 1) if place % 3 else (today - 45 - place, _NEVER),
            ]
            for due, back in shown:
                day = due - 31
                if day >= self._calendar.first and (material := self._from_shelf(loaner, day)):
                    self._lend(loaner, material, loaner.branch, day, 0.5, due, back)
            if place % 2 == 0 and (material := self._from_shelf(loaner, today)):
                self._lend(loaner, material, loaner.branch, today, place / 8, today + 31, _NEVER)
                self._files["reservations"](
                    (self._agency.isil, f"V{place}", loaner.number, "", iso(today), "", "")
                )

    def _visit(self, day: int) -> int:
        """Some come far more often than others. Returns how many loans it stood for."""
        chance, agency = self._chance, self._agency
        loaner = self._loaners[int(chance() ** 1.5 * len(self._loaners))]
        if day > loaner.last_day:
            return 0
        branch = loaner.branch if chance() < 0.85 else agency.pick([*agency.branches, agency.mobile_library])
        share, habit, size = chance(), chance(), 1 + int(chance() ** 2 * 5)
        for _ in range(size):
            if material := self._from_shelf(loaner, day):
                due = day + material.loan_days
                renewed = chance() < 0.2
                last_due = due + material.loan_days * renewed
                if habit < 0.95:
                    back = last_due - int(habit**2 * (material.loan_days - 3))
                elif habit < 0.9985 or loaner.last_day < self._calendar.today:
                    back = last_due + 1 + int((habit - 0.95) ** 2 * 7000)
                else:
                    back = _NEVER if material.last_day == self._calendar.today else last_due
                renewed = renewed and due - 2 <= self._calendar.today
                loan = self._lend(loaner, material, branch, day, share, last_due if renewed else due, back)
                if renewed:
                    self._renew(loan, material, branch, due - 2, last_due)
        return size

    def _from_shelf(self, loaner: Loaner, day: int) -> Material | None:
        shelf = self._shelves.children if loaner.is_child or self._chance() < 0.15 else self._shelves.adults
        for _ in range(30):
            material = shelf[int(self._chance() * len(shelf))]
            if material.free_on <= day <= material.last_day:
                return material
        return None

    def _lend(
        self, loaner: Loaner, material: Material, branch: str, day: int, share: float, due: int, back: int
    ) -> str:
        calendar, isil, loan, odds = self._calendar, self._agency.isil, next(self._ids), self._chance()
        material.free_on = back + 1
        returned = back <= calendar.today
        is_anonymised = odds < 0.1 and back <= due and back < calendar.today - 30
        is_depot = material.loan_days > 31
        self._files["loans"](
            (
                isil,
                loan,
                "" if is_anonymised else loaner.number,
                material.number,
                branch,
                "bø" if loaner.is_child else "",
                calendar.moment(day, share),
                iso(due),
                calendar.moment(back, share) if returned else "",
                _AT_THE_DESK if share < 0.15 else _SELF_SERVICE,
                loaner.recipient_code,
                loaner.birth_year,
                flag(is_depot and odds > 0.5),
                self._loaners[0].number if is_depot and loaner.is_child and not is_anonymised else "",
                isil if returned and odds > 0.9 else "",
            )
        )
        if odds > 0.95:
            self._files["reservations"]((isil, f"R{loan}", loaner.number, "", iso(day - 2), iso(day), loan))
        if returned and back > due:
            self._money.charge_fee(loaner, loan, due, back)
        elif not returned and due + _LOST_AFTER_DAYS < calendar.today:
            self._money.charge_compensation(loaner, loan, material, due, due + _LOST_AFTER_DAYS)
        return loan

    def _renew(self, loan: str, material: Material, branch: str, day: int, due: int) -> None:
        when = self._calendar.moment(day, self._chance())
        how = _ON_THE_WEB if self._chance() < 0.8 else _SELF_SERVICE
        tentative = flag(material.interlibrary and day > self._calendar.today - 5)
        self._files["renewals"]((self._agency.isil, f"F{loan}", loan, branch, when, iso(due), how, tentative))
