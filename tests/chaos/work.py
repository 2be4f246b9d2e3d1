"""Steady new work: what the library system, the citizens and the staff do while things break."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, timedelta
from decimal import Decimal

from fbsflow import clock
from fbsflow.cpr.settings import CprSettings
from fbsflow.dst.period import Period
from fbsflow.errors import InputError
from fbsflow.invoices import actions as invoices
from fbsflow.library import holds, integration, settings, staff_tasks
from fbsflow.library.safeguards import SafeguardSettings
from fbsflow.notices import actions as notices
from fbsflow.notices.settings import NoticeSettings
from fbsflow.oir import actions as oir
from fbsflow.oir import remedies
from fbsflow.sandbox.bills import Bill, Firm
from fbsflow.sandbox.parts.cpr import Cpr
from fbsflow.sandbox.parts.economy import Economy, ean_of
from fbsflow.sandbox.parts.oir import DebtorSystem
from fbsflow.sandbox.parts.oir.pushes import Pushes
from fbsflow.sandbox.parts.sftp import Sftp
from tests.support.rows import add, select

AGENCIES = ("DK-790100", "DK-790200")
SECRET_STREET = "Skjulestien"
_FIRST_LOANERS = 8
_CHANNELS = ("email", "digital_post, remote_print")
"""For each agency's receipts. A third of the loaners have no Digital Post."""


@dataclass
class Done:
    """The run's own record of the work, which both sides are compared with."""

    bills: dict = field(default_factory=dict)
    """By agency and bill number, its amount."""
    held: dict = field(default_factory=dict)
    """The same for the large fees that no one has decided yet. An approved one moves to `bills`."""
    sent_unapproved: list = field(default_factory=list)
    exports: list = field(default_factory=list)
    """The exports that are not yet imported, oldest first: folder, agency and a bill."""
    to_recall: list = field(default_factory=list)
    recalled: set = field(default_factory=set)
    recalled_on_the_way: set = field(default_factory=set)
    """Those that the debtor system had not yet taken. If it refuses that call, they are never sent again."""
    protected: list = field(default_factory=list)
    """The loaners who have moved to a protected address."""
    reminded: list = field(default_factory=list)
    """The CPR numbers that must get one NemSMS."""
    raced: set = field(default_factory=set)
    """The loaners who moved before their subscription and first lookup, which may show a later address."""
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
        self._payable = {agency: [] for agency in AGENCIES}
        self._to_protect = []
        self._newest_export = clock.now().astimezone(UTC)

    @property
    def db(self):
        return self.stack.db

    def begin(self):
        for number, (agency, channels) in enumerate(zip(AGENCIES, _CHANNELS, strict=True)):
            flags = {"cpr_enabled": True, "oir_enabled": True, "dst_enabled": True}
            add(self.db, "agencies", isil=agency, cvr=f"2918988{number}", **flags)
            chosen = {"visit_minutes": 0, "loan_receipt_channels": channels, "reminder_channels": "nemsms"}
            settings.save(self.db, agency, NoticeSettings, chosen, by="chaos")
            settings.save(self.db, agency, SafeguardSettings, {"enforce": True}, by="chaos")
            if number:  # The other agency keeps the older lookup service.
                settings.save(self.db, agency, CprSettings, self.cpr.agree_on_sf1520(agency), by="chaos")
            for _ in range(_FIRST_LOANERS):
                self.new_loaner(agency)
            for kind in self._kinds():
                self._do(kind, agency)

    def some(self):
        kinds = self._kinds()
        for kind in self.random.choices(list(kinds), list(kinds.values()), k=3):
            self._do(kind, self.random.choice(AGENCIES))

    def _kinds(self):
        """Each kind of work, with how common it is."""
        common = {
            self.fee: 6,
            self.reduction: 2,
            self.payment: 3,
            self.invoice: 2,
            self.move: 2,
            self.loan: 3,
        }
        rare = {self.large_fee: 0.6, self.export: 0.2, self.protection: 0.3, self.reminder: 0.4}
        return common | {self.new_loaner: 1} | rare

    def _do(self, kind, agency):
        if kind(agency):
            self.done.counts[kind.__name__] += 1

    def _next(self):
        self._serial += 1
        return self._serial

    def _loaner(self, agency, *, digital=True):
        serial = self._next()
        address = {"street": "Torvet 1", "zip_code": "8700", "city": "Horsens", "municipality_code": "0615"}
        # The sandbox exempts the numbers that end in 0 from Digital Post and NemSMS.
        cpr = f"{serial // 300 % 28 + 1:02}{serial // 8400 + 1:02}80{serial % 300 + 100}{int(digital)}"
        email = f"l{serial}@example.org"
        row = add(self.db, "loaners", agency=agency, number=f"L{serial}", cpr=cpr, email=email, **address)
        self.stack.enrol(agency)
        return row

    def new_loaner(self, agency):
        self._loaners[agency].append(self._loaner(agency, digital=len(self._loaners[agency]) % 3 > 0))
        return True

    def _balance(self, agency, amount):
        bill, loaner = f"B{self._next()}", self.random.choice(self._loaners[agency]).number
        add(
            self.db,
            "balances",
            agency=agency,
            bill_number=bill,
            loaner=loaner,
            amount=amount,
            created_at="now",
        )
        return bill

    def fee(self, agency):
        amount = Decimal(self.random.randrange(2000, 50000)) / 100
        bill = self._balance(agency, amount)
        self.done.bills[agency, bill] = amount
        self._payable[agency].append(bill)
        return True

    def large_fee(self, agency):
        """Add a fee that must be held until staff decide."""
        self.done.held[agency, self._balance(agency, 6000)] = 6000
        return True

    def export(self, agency):
        """Write an export with three fees for `library_import`. Staff recall the first once it is sent."""
        bills = [f"B{self._next()}" for _ in range(3)]
        # An export that looks older than the last one is refused, as it should be.
        self._newest_export = max(self._newest_export, clock.now().astimezone(UTC))
        rest = (
            f"{self.random.choice(self._loaners[agency]).number},fee,75.50,{self._newest_export.isoformat()}"
        )
        folder = self.stack.home / "exports" / bills[0]
        folder.mkdir(parents=True)
        lines = ["agency,bill_number,loaner,kind,amount,created_at", *(f"{agency},{b},{rest}" for b in bills)]
        (folder / "balances.csv").write_text("\n".join(lines) + "\n")
        self.done.bills |= {(agency, bill): Decimal("75.50") for bill in bills}
        self.done.exports.append((folder, agency, bills[0]))
        self.done.to_recall.append((agency, bills[0]))
        return True

    def next_export(self):
        """Return the folder of the oldest export that is not yet imported, if any."""
        for folder, agency, bill in list(self.done.exports):
            if not select(self.db, "balances", agency=agency, bill_number=bill):
                return folder
            self.done.exports.pop(0)
        return None

    def reduction(self, agency):
        """Reduce a fee. Reductions and payments are small, so no bill is settled and all must arrive."""
        if bills := self._payable[agency]:
            bill = self.random.choice(bills[-20:])
            return add(
                self.db, "reductions", agency=agency, id=f"R{self._next()}", bill_number=bill, amount="0.07"
            )

    def payment(self, agency):
        if bills := sorted(self._sent(agency) & set(self._payable[agency])):
            bill = self.random.choice(bills)
            entry = self.random.choice([self.debtor.pay, self.debtor.write_off])(agency, bill, "0.13")
            if self.random.random() < 0.2:
                self.debtor.reverse(agency, entry)
            return True

    def _sent(self, agency):
        return {claim.bill for claim in self.debtor.ledger.claims(agency)}

    def invoice(self, agency):
        document = Bill(str(self._next()), Firm("Biblioteket", ean=ean_of(agency))).xml()
        code = self.random.choice(["BusinessAccept", "BusinessAccept", "BusinessReject"])
        self.done.invoices[self.economy.send(document)] = code
        return True

    def move(self, agency):
        """Move a loaner, and send CPR's file at once. It often races with a new loaner's first lookup."""
        loaner = self.random.choice(self._loaners[agency][self.random.choice([0, -1]) :])
        if not self._is_followed(loaner):
            self.done.raced.add(loaner.number)
        street = f"Flyttevej {self._next()}"
        self.cpr.change(loaner.cpr, street=street)
        self.cpr.write_delta(agency)
        self.done.moves.append((agency, loaner.number, street))
        return True

    def _is_followed(self, loaner):
        [row] = select(self.db, "loaners", agency=loaner.agency, number=loaner.number)
        return row.cpr_status and row.cpr in self.cpr.subscribed(row.agency)

    def protection(self, agency):
        """Add a loaner who moves to a protected address once CPR has answered, so that a file brings it."""
        self._to_protect.append(self._loaner(agency))
        return True

    def reminder(self, agency):
        """Add a loaner with a loan that soon falls due, and is too old for a receipt."""
        loaner, key = self._loaner(agency), str(self._next())
        when = {"loaned_at": clock.now() - timedelta(days=28), "due_on": clock.today() + timedelta(days=2)}
        add(self.db, "loans", agency=agency, id=key, item_number=key, loaner=loaner.number, **when)
        self.done.reminded.append(loaner.cpr)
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
        """Return one more month of statistics to deliver, going back in time."""
        year, month = divmod(clock.today().year * 12 - 1 - len(self.done.months), 12)
        self.done.months.append(Period(year, month + 1))
        return self.done.months[-1]

    def tend(self):
        """Do what staff do: decide invoices and holds, recall claims, and follow each task's advice."""
        self._decide_holds()
        self._recall()
        self._protect()
        for row in select(self.db, "fbsflow.invoices", state="open"):
            if self.done.invoices[row.id_as_sent.lower()] == "BusinessAccept":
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
        # A notice whose answer was lost and that then failed waits an hour for a late status. Skip it.
        waiting = [row.id for row in select(self.db, "fbsflow.notices") if row.not_before]
        if waiting and not Pushes(self.stack.sandbox).waiting():
            self.db.execute("UPDATE fbsflow.notices SET not_before = NULL WHERE id = ANY (%s)", [waiting])
        self.stack.sandbox.part(Sftp).release_receipts()

    @property
    def unfinished(self):
        """What staff and citizens still wait to do."""
        return [*self.done.held, *self.done.to_recall, *(each.number for each in self._to_protect)]

    def _decide_holds(self):
        """Decline a third of the large fees, and approve all else."""
        for hold in holds.waiting(self.db):
            kind, sent = integration.hold_kinds()[hold.kind], self._sent(hold.agency)
            for item in holds.items(self.db, hold.agency, hold.kind):
                bill, is_large = (hold.agency, item.subject), hold.kind == "balances.large"
                approve = not is_large or self.random.random() > 1 / 3
                if holds.decide(self.db, hold.agency, kind, approve=approve, by="chaos", ids=[item.id])[0]:
                    self.done.counts["approval" if approve else "refusal"] += 1
                    if item.subject in sent:
                        self.done.sent_unapproved.append(item.subject)
                    if is_large and (amount := self.done.held.pop(bill)) and approve:
                        self.done.bills[bill] = amount

    def _recall(self):
        for agency, bill in list(self.done.to_recall):
            with suppress(InputError):  # It is not sent yet, so we try again later.
                remedies.recall(self.db, agency, remedies.Choice(bills=[bill]), by="chaos")
                self.done.to_recall.remove((agency, bill))
                self.done.recalled.add(bill)
                self.done.recalled_on_the_way |= {bill} - self._sent(agency)
                self.done.counts["recall"] += 1

    def _protect(self):
        for loaner in list(filter(self._is_followed, self._to_protect)):
            street = f"{SECRET_STREET} {self._next()}"
            self.cpr.change(loaner.cpr, street=street, protected_from=str(clock.today()))
            self.cpr.write_delta(loaner.agency)
            self._to_protect.remove(loaner)
            self.done.protected.append(loaner.number)
