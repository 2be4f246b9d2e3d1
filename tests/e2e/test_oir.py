from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from fbsflow import clock
from tests.support import eventually
from tests.support.oir import CPR, Library
from tests.support.rows import select


@pytest.fixture(scope="module", autouse=True)
def billed(stack):
    """Billed first of all, so that the wait for the clock passes while other tests run."""
    library = Library(stack.db, stack.sandbox, isil="DK-700501")
    library.bill(amount=120)
    return library, clock.now()


def scheduled_run_after(stack, moment):
    """The id of the first scheduled run that was due after this moment, once it has succeeded."""
    earliest = f"scheduled__{moment.astimezone(UTC).isoformat()}"

    def begun():
        return sorted(
            run.run_id for run in select(stack.db, "fbsflow.runs", job="oir_sync") if run.run_id > earliest
        )

    return stack.finished("oir_sync", eventually(begun, 200, every=0.5)[0]).id


def test_a_claim_lives_its_whole_life_and_the_next_fee_gets_a_new_account(stack):
    library = Library(stack.db, stack.sandbox, isil="DK-700502")
    debtor, isil = library.debtor, library.isil

    def both_ledgers_say(owed):
        eventually(lambda: library.balance().owed == library.claim().owed == Decimal(owed), 60)

    library.bill(amount=120)
    logs = stack.run_dag("oir_sync", agency=isil).logs
    both_ledgers_say("120.00")
    library.add("reductions", amount="19.50")
    assert isil in stack.fbsflow("oir", "sync", "--agency", isil).stdout
    both_ledgers_say("100.50")
    payment = debtor.pay(isil, "1", "40.25")
    both_ledgers_say("60.25")
    debtor.write_off(isil, "1")
    both_ledgers_say("0.00")
    debtor.reverse(isil, payment)
    both_ledgers_say("40.25")
    debtor.pay(isil, "1")
    both_ledgers_say("0.00")

    account, passed = library.claim().account, clock.now() - timedelta(days=2)
    debtor.close(isil, account, passed)
    eventually(lambda: library.accounts()[0].closed)
    debtor.reopen(isil, account)
    eventually(lambda: not library.accounts()[0].closed)
    debtor.close(isil, account, passed)
    eventually(lambda: library.accounts()[0].closed)
    stack.run_dag("housekeeping")
    assert not library.accounts()

    library.bill("2")
    logs += stack.run_dag("oir_sync", agency=isil).logs
    old, new = library.claims()
    assert (old.bill, new.bill) == ("1", "2")
    assert new.account != account
    assert not debtor.ledger.sent_twice(isil)
    assert CPR not in logs


def test_balance_by_plain_sql_is_one_claim_after_the_next_scheduled_run_and_the_one_after(stack, billed):
    library, committed = billed
    first = scheduled_run_after(stack, committed)
    [sent] = [
        run for run in select(stack.db, "fbsflow.runs", agency=library.isil) if run.counts.get("claims")
    ]
    assert "scheduled__" < sent.run_id <= first
    assert [(claim.bill, claim.owed) for claim in library.claims()] == [("1", 120)]

    scheduled_run_after(stack, datetime.fromisoformat(first.removeprefix("scheduled__")))
    assert [(claim.bill, claim.owed) for claim in library.claims()] == [("1", 120)]
    assert len(library.calls()) == 1
