"""An agency's fees and compensations. Old ones were paid at the library; recent ones are still owed."""

from decimal import Decimal
from itertools import count

from fbsflow.sandbox.demo.agency import Agency
from fbsflow.sandbox.demo.calendar import iso
from fbsflow.sandbox.demo.collection import Material
from fbsflow.sandbox.demo.files import Files, flag
from fbsflow.sandbox.demo.people import Loaner

_OWED_FOR_DAYS = 40
_REASONS = ("Sygdom", "Afleveret i bogkassen før fristen", "Nedsat efter aftale")


class Money:
    def __init__(self, files: Files, agency: Agency) -> None:
        self._files, self._agency = files, agency
        self._bills = count(700_001)

    def charge_fee(self, loaner: Loaner, loan: str, due: int, day: int) -> None:
        late = day - due
        kroner = 20 if late <= 7 else 55 if late <= 14 else 120 if late <= 30 else 230
        amount = Decimal(kroner) / (2 if loaner.is_child else 1)
        self._charge(loaner, loan, "fee", amount, due, day, "Gebyr for overskredet lånetid")

    def charge_compensation(self, loaner: Loaner, loan: str, material: Material, due: int, day: int) -> None:
        text = "Erstatning for bortkommet materiale"
        self._charge(loaner, loan, "compensation", Decimal(material.price), due, day, text)

    def _charge(
        self, loaner: Loaner, loan: str, kind: str, amount: Decimal, due: int, day: int, text: str
    ) -> None:
        agency, calendar, bill = self._agency, self._agency.calendar, next(self._bills)
        when = calendar.moment(day, 1)
        acknowledged = flag(kind == "compensation" and agency.chance() < 0.5)
        facts = f"{amount:.2f}", when, iso(due), iso(day + 30), text, acknowledged
        self._files["balances"]((agency.isil, bill, loaner.number, kind, *facts))
        self._files["balance_loans"]((agency.isil, bill, loan))
        if bill % 7 == 2:
            reduction = int(amount / 2)
            amount -= reduction
            facts_of_reduction = f"{reduction:.2f}", when, agency.pick(_REASONS)
            self._files["reductions"]((agency.isil, f"N{bill}", bill, *facts_of_reduction))
        if day < calendar.today - _OWED_FOR_DAYS:
            paid = calendar.moment(day + agency.between(1, 25), agency.chance())
            self._files["payments"]((agency.isil, f"B{bill}", bill, f"{amount:.2f}", paid))
