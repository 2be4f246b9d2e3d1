"""Steady new work: what the library system, the citizens and the staff do while things break."""

from collections import Counter
from dataclasses import dataclass, field
from decimal import Decimal

from fbsflow import clock
from fbsflow.dst.period import Period
from fbsflow.invoices import actions as invoices
from fbsflow.library import settings, staff_tasks
from fbsflow.notices import actions as notices
from fbsflow.notices.settings import NoticeSettings
from fbsflow.oir import actions as oir
from fbsflow.sandbox.bills import Bill, Firm
from fbsflow.sandbox.parts.cpr import Cpr
from fbsflow.sandbox.parts.economy import Economy, ean_of
from fbsflow.sandbox.parts.oir import DebtorSystem
from fbsflow.sandbox.parts.sftp import Sftp
from tests.support.rows import add, select

AGENCIES = ("DK-790100", "DK-790200")
_FIRST_LOANERS = 8


@dataclass
class Done:
    """Our own account of the work, to hold both sides to."""

    bills: dict = field(default_factory=dict)
    """By agency and bill number, its amount."""
    invoices: dict = field(default_factory=dict)
    """By id, the response code that it must get."""
    moves: list = field(default_factory=list)
    """Agency, loaner and new street, in order."""
    titles: list = field(default_factory=list)
    """One for each loan, which its receipt must name."""
    months: list = field(default_factory=list)
    lifted: set = field(default_factory=set)
    counts: Counter = field(default_factory=Counter)


class Work:
    def __init__(self, stack, random):
        self.stack, self.random, self.done = stack, random, Done()
        self.debtor, self.cpr, self.economy = map(stack.sandbox.part, (DebtorSystem, Cpr, Economy))
        self._serial = 0
        self._loaners = {agency: [] for agency in AGENCIES}
        self._resent = set()

    @property
    def db(self):
        return self.stack.db

    def begin(self):
        for agency in AGENCIES:
            add(self.db, "agencies", isil=agency, cpr_enabled=True, oir_enabled=True, dst_enabled=True)
            settings.save(self.db, agency, NoticeSettings, {"visit_minutes": 0}, by="chaos")
            for _ in range(_FIRST_LOANERS):
                self.new_loaner(agency)

    def some(self):
        kinds = [self.fee, self.reduction, self.payment, self.invoice, self.move, self.loan, self.new_loaner]
        for kind in self.random.choices(kinds, [6, 2, 3, 2, 2, 3, 1], k=3):
            if kind(self.random.choice(AGENCIES)):
                self.done.counts[kind.__name__] += 1

    def _next(self):
        self._serial += 1
        return self._serial

    def new_loaner(self, agency):
        serial = self._next()
        address = {"street": "Torvet 1", "zip_code": "8700", "city": "Horsens", "municipality_code": "0615"}
        cpr = f"{serial // 3000 + 1:02}0380{serial % 3000 + 1000}"
        email = f"l{serial}@example.org"
        row = add(self.db, "loaners", agency=agency, number=f"L{serial}", cpr=cpr, email=email, **address)
        self._loaners[agency].append(row)
        self.stack.enrol(agency)
        return True

    def fee(self, agency):
        bill, amount = f"B{self._next()}", Decimal(self.random.randrange(2000, 50000)) / 100
        loaner = self.random.choice(self._loaners[agency]).number
        add(
            self.db,
            "balances",
            agency=agency,
            bill_number=bill,
            loaner=loaner,
            amount=amount,
            created_at="now",
        )
        self.done.bills[agency, bill] = amount
        return True

    def reduction(self, agency):
        """Small, as are the payments, so that no bill is settled and every one must arrive."""
        if bills := [bill for owner, bill in self.done.bills if owner == agency]:
            bill = self.random.choice(bills[-20:])
            return add(
                self.db, "reductions", agency=agency, id=f"R{self._next()}", bill_number=bill, amount="0.07"
            )

    def payment(self, agency):
        if claims := self.debtor.ledger.claims(agency):
            bill = self.random.choice(claims).bill
            entry = self.random.choice([self.debtor.pay, self.debtor.write_off])(agency, bill, "0.13")
            if self.random.random() < 0.2:
                self.debtor.reverse(agency, entry)
            return True

    def invoice(self, agency):
        document = Bill(str(self._next()), Firm("Biblioteket", ean=ean_of(agency))).xml()
        code = self.random.choice(["BusinessAccept", "BusinessAccept", "BusinessReject"])
        self.done.invoices[self.economy.send(document)] = code
        return True

    def move(self, agency):
        """CPR sends one file a day, and dates nothing closer. These come at once, so they must not race
        with the loaner's first lookup: no one could tell which of the two is newer."""
        loaner = self.random.choice(self._loaners[agency])
        if select(self.db, "loaners", agency=agency, number=loaner.number)[0].cpr_status:
            street = f"Flyttevej {self._next()}"
            self.cpr.change(loaner.cpr, street=street)
            self.cpr.write_delta(agency)
            self.done.moves.append((agency, loaner.number, street))
            return True

    def loan(self, agency):
        key, loaner = str(self._next()), self.random.choice(self._loaners[agency]).number
        with self.db.transaction():
            add(self.db, "records", agency=agency, faust=key, title=f"Bind{key}x")
            add(self.db, "materials", agency=agency, item_number=key, faust=key)
            when = {"loaned_at": clock.now(), "due_on": "2100-01-01"}
            add(self.db, "loans", agency=agency, id=key, item_number=key, loaner=loaner, **when)
        self.done.titles.append(f"Bind{key}x")
        return True

    def next_month(self):
        """One more month of statistics to deliver, going back in time."""
        year, month = divmod(clock.today().year * 12 - 1 - len(self.done.months), 12)
        self.done.months.append(Period(year, month + 1))
        return self.done.months[-1]

    def tend(self):
        """What staff do: decide the invoices, and follow each staff task's advice."""
        for row in select(self.db, "fbsflow.invoices", state="open"):
            if self.done.invoices[str(row.id)] == "BusinessAccept":
                invoices.accept(
                    self.db, row.id, invoices.accounts_for(self.db, row.id, "4711", {}), by="chaos"
                )
            else:
                invoices.reject(self.db, row.id, by="chaos")
        for task in staff_tasks.still_open(self.db):
            if task.kind == "oir.suspended":
                oir.lift(self.db, task.subject, by="chaos")
                self.done.lifted.add(task.subject)
            elif task.kind == "invoices.receipt_refused":
                invoices.resend_receipt(self.db, task.subject, by="chaos")
            elif task.kind == "cpr.refused":
                staff_tasks.close(self.db, task.id, by="chaos")
        for row in select(self.db, "fbsflow.notices", state="failed"):
            if row.id not in self._resent:
                self._resent.add(row.id)
                notices.resend(self.db, row.agency, row.id, by="chaos")
        self.stack.sandbox.part(Sftp).release_receipts()
