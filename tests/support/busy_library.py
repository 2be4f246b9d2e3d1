"""A library in which every integration has run against the sandbox, so that every page has something."""

import json
import smtplib
from datetime import timedelta
from decimal import Decimal
from uuid import uuid4

from fbsflow import clock
from fbsflow.dst.delivery import Order, deliver
from fbsflow.dst.period import Period
from fbsflow.notices import sending
from fbsflow.oir import ledger
from fbsflow.oir.sync import sync
from fbsflow.sandbox.bills import Bill, Firm
from fbsflow.sandbox.parts.economy import ean_of
from fbsflow.sandbox.parts.oir import DebtorSystem, messages
from fbsflow.sandbox.parts.oir.system import VERDICTS
from fbsflow.stack import wiring
from fbsflow.stack.enrolment import enrol
from tests.support import eventually
from tests.support.rows import add

ADULT_CPR, NUMBERED_CPR = "0203841234", "1506751111"
ADDRESS = {"street": "Søgade 7", "zip_code": "8700", "city": "Horsens"}


def connection_variables(sandbox):
    return {
        f"AIRFLOW_CONN_{name.upper()}": json.dumps(each) for name, each in wiring.connections(sandbox).items()
    }


def invoice_for(isil, number, **changes):
    return Bill(number, Firm("Biblioteket", ean=ean_of(isil)), **changes).xml()


def add_agency(db, sandbox, isil, name, surname="Ørum"):
    """Mette (1) has an email and a loan due soon. Åge, whose number is his CPR number, gets letters."""
    flags = dict.fromkeys(("cpr_enabled", "oir_enabled", "dst_enabled"), True)
    add(db, "agencies", isil=isil, name=name, cvr="99100054", **flags)
    for number, cpr, first, email in (
        ("1", ADULT_CPR, "Mette", f"mette@{isil.lower()}.example.org"),
        (NUMBERED_CPR, NUMBERED_CPR, "Åge", None),
    ):
        own = {"agency": isil, "loaner": number}
        add(
            db,
            "loaners",
            agency=isil,
            number=number,
            cpr=cpr,
            name=f"{first} {surname}",
            email=email,
            **ADDRESS,
        )
        add(db, "materials", agency=isil, item_number=first)
        due = clock.today() + timedelta(days=2)
        add(db, "loans", id=first, item_number=first, loaned_at=f"{due.year - 2}-03-01", due_on=due, **own)
    enrol(db, sandbox, isil)


def run_everything(db, sandbox, soap, sftp_session, isil):
    """Bill B1 is sent, B2 is on a suspended account, and B3's loaner has no number."""
    add(db, "loaners", agency=isil, number="3", name="Ukendt Gæst")
    add(db, "balances", agency=isil, bill_number="B1", loaner="1", amount=120)
    add(db, "reductions", agency=isil, bill_number="B1", amount=20)
    add(db, "balances", agency=isil, bill_number="B3", loaner="3", amount=7)
    # In the real stack, the scheduler's sync may be the one that gets there.
    eventually(lambda: sync(db, soap, isil) and sandbox.part(DebtorSystem).ledger.entries(isil), 60)
    sandbox.troubles.plan(VERDICTS, "reject", agency=isil)
    add(db, "balances", agency=isil, bill_number="B2", loaner=NUMBERED_CPR, amount=55)
    eventually(lambda: sync(db, soap, isil) and ledger.accounts(db, isil, suspended=True), 60)
    deliver(db, sftp_session, isil, Order(Period(clock.today().year - 2), "a run"))
    # Åge's letter would otherwise wait for CPR's first answer.
    db.execute("INSERT INTO fbsflow.cpr_unawaited VALUES (%s, %s)", [isil, NUMBERED_CPR])
    sending.send_reminders(db, isil, lambda: smtplib.SMTP(sandbox.host, sandbox.ports.smtp, "localhost"))


def park_a_payment(db, sandbox, isil):
    """The debtor system sends one entry twice, with two amounts. Needs the gateway."""
    claim, entry = sandbox.part(DebtorSystem).ledger.claim(isil, "B1").id, str(uuid4())
    for amount in (10, 11):
        assert (
            sandbox.push("/oir/payments", messages.entry("payment", entry, claim, Decimal(amount)))[0] == 200
        )
