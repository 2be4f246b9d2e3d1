"""What the erasure of a loaner does to their balances and calls."""

import pytest

from fbsflow.oir import actions
from fbsflow.operations import erasure
from tests.support.oir import CPR
from tests.support.rows import select

pytestmark = pytest.mark.slow


def test_a_declined_balance_stays_declined_when_the_number_goes_to_another_person(library):
    library.enforce(claims_a_day=0, balance_age_days=36_500)
    library.bill("declined")
    library.decide(approve=False)
    assert erasure.erase(library.db, library.isil, "1", by="ida").erased
    library.enforce(claims_a_day=200)
    library.change("loaners", "name = 'Bo Berg', cpr = '0101901234', deleted_on = NULL")
    library.bill("right")
    assert library.sent() == {*library.stated()} == {"right"}


def test_a_refused_call_is_erased_although_its_account_is_gone(library):
    library.bill()
    library.fail("reject")
    library.sync()
    library.change("balances", "state = 'CANCELLED'")
    actions.lift(library.db, library.accounts(suspended=True)[0].id, by="ida")
    library.add("loaners", number="2", cpr="0101901234")
    library.bill("2", loaner="2")
    assert library.sent() == {"2"}
    assert erasure.erase(library.db, library.isil, "1", by="ida").erased
    [kept] = [row.body for row in select(library.db, "fbsflow.outbox") if row.body]
    assert CPR.encode() not in kept
