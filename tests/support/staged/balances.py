from fbsflow.library import balances, holds
from fbsflow.oir.sync import sync
from fbsflow.serviceplatform.soap import SoapSession
from fbsflow.stack.enrolment import endpoint_of
from tests.support.rows import add


def stage(db, sandbox, isil):
    """H1 is held and H2 declined. W1 went under a wrong number, and was then paid at the desk."""
    add(db, "loaners", agency=isil, number="staged", name="Tove Tvivl", cpr="0101701235")
    for bill, state in (("H1", "Rykket"), ("H2", "Rykket"), ("W1", None)):
        add(db, "balances", agency=isil, bill_number=bill, loaner="staged", amount=40, state=state)
    with SoapSession(endpoint_of(sandbox)) as soap:
        sync(db, soap, isil)
        holds.decide(db, isil, balances.KINDS[0], approve=False, by="test", subjects=["H2"])
        with db.transaction():
            db.execute("SET LOCAL fbsflow.set_aside = on")
            add(db, "payments", agency=isil, id="desk", bill_number="W1", amount=15)
            db.execute(
                "UPDATE library.loaners SET cpr = '0101701236' WHERE (agency, number) = (%s, 'staged')",
                [isil],
            )
        sync(db, soap, isil)
