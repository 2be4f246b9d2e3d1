"""Whatever happens, and in whatever order, our ledger and the debtor system's end equal."""

import itertools
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from decimal import Decimal

import psycopg
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from fbsflow.errors import InputError, PassingError
from fbsflow.library.database import connect
from fbsflow.oir import actions, ledger
from fbsflow.oir.sync import sync
from tests.support.oir import Library

kroner = st.integers(1, 15_000).map(lambda ore: Decimal(ore).scaleb(-2))
anyone = st.integers(0, 1000)
loaners = st.sampled_from(["1", "child", "company"])
failures = st.lists(st.sampled_from(["drop", "unavailable", "fault", "reject", "header_error"]), max_size=2)
_agencies = itertools.count()


def one_of(items, index):
    return [items[index % len(items)]] if items else []


class History(RuleBasedStateMachine):
    def __init__(self, db, second, sandbox, soap):
        super().__init__()
        self.library = Library(db, sandbox, soap, f"DK-8{next(_agencies):05}")
        self.library.add("loaners", number="child", cpr="0506154321", responsible="1")
        self.library.add("loaners", number="company", kind="company", cvr="12345674")
        self.debtor, self.isil, self.second = self.library.debtor, self.library.isil, second
        self.amounts, self.reduced, self.paid_at_library = {}, {}, set()
        self.pushed, self.numbers = [], itertools.count()
        self.refused_on_the_way = False

    @initialize(amount=kroner)
    def first_claim(self, amount):
        self.new_balance("1", amount)
        self.library.sync()

    @rule(loaner=loaners, amount=kroner)
    def new_balance(self, loaner, amount):
        bill = f"B{next(self.numbers)}"
        self.library.bill(bill, loaner=loaner, amount=amount)
        self.amounts[bill], self.reduced[bill] = amount, 0

    @rule(index=anyone, amount=kroner)
    def reduce(self, index, amount):
        for bill in one_of(list(self.amounts), index):
            self.library.add("reductions", id=f"R{next(self.numbers)}", bill_number=bill, amount=amount)
            self.reduced[bill] += amount

    @rule(index=anyone)
    def pay_at_the_library(self, index):
        for bill in one_of(list(self.amounts), index):
            with suppress(psycopg.errors.CheckViolation):
                self.library.add("payments", id=f"P{next(self.numbers)}", bill_number=bill, amount=1)
                self.paid_at_library.add(bill)

    @rule(index=anyone, amount=kroner, how=st.sampled_from(["pay", "write_off"]))
    def settle_in_the_debtor_system(self, index, amount, how):
        for claim in one_of(self.library.claims(), index):
            getattr(self.debtor, how)(self.isil, claim.bill, amount)

    @rule(index=anyone)
    def reverse(self, index):
        entries = [each for each in self.debtor.ledger.entries(self.isil) if each["kind"] != "reduction"]
        for entry in one_of(entries, index):
            with suppress(InputError):
                self.debtor.reverse(self.isil, entry["id"])

    @rule(index=anyone, repeated=anyone)
    def push_one_out_of_order_and_repeat_another(self, index, repeated):
        self.pushed += one_of(self.debtor.pushes.waiting(), index)
        for push in self.pushed[-1:] + one_of(self.pushed, repeated):
            assert self.debtor.pushes.deliver(push)

    @rule(failures=failures)
    def sync_once(self, failures):
        self._plan(failures)
        self._sync(self.library.db)

    @rule(loaner=loaners, amount=kroner, index=anyone, failures=failures)
    def sync_twice_at_once_while_the_library_writes(self, loaner, amount, index, failures):
        self.new_balance(loaner, amount)
        self._plan(failures)
        with ThreadPoolExecutor(2) as pool:
            runs = [pool.submit(self._sync, db) for db in self.second]
            self.pay_at_the_library(index)
            self.reduce(index + 1, Decimal("0.50"))
        for run in runs:
            run.result()

    @rule()
    def lift(self):
        for account in self.library.accounts(suspended=True):
            actions.lift(self.library.db, account.id, by="test")

    @invariant()
    def nothing_is_billed_twice_or_both_claimed_and_paid(self):
        assert not self.debtor.ledger.billed_twice(self.isil)
        assert self.refused_on_the_way or not self.debtor.ledger.sent_twice(self.isil)
        for claim in self.library.claims():
            assert claim.bill not in self.paid_at_library
            assert claim.reduced <= min(claim.amount, self.reduced[claim.bill])

    def teardown(self):
        self.library.sandbox.troubles.clear()
        self.debtor.pushes.deliver_all()
        self.library.sync()
        self.lift()
        self.library.sync()
        self.nothing_is_billed_twice_or_both_claimed_and_paid()

        theirs = {claim.bill: claim for claim in self.library.claims()}
        for bill, amount in self.amounts.items():
            ours = self.library.balance(bill)
            if bill not in theirs:
                assert bill in self.paid_at_library or self.reduced[bill] >= amount
                assert ours.state == "not_sendable"
                continue
            claim = theirs[bill]
            held_back = self.reduced[bill] - claim.reduced
            assert (ours.state, str(ours.claim), str(ours.account)) == ("sent", claim.id, claim.account)
            assert (claim.amount, claim.owed - held_back) == (amount, ours.owed)
            assert not held_back or claim.owed <= 0
        sent = ledger.totals(self.library.db, self.isil).by_state["sent"]
        assert (sent.count, sent.owed) == (len(theirs), sum(claim.owed for claim in theirs.values()))

    def _plan(self, failures):
        for kind in failures:
            self.library.fail(kind)
        # Such a fault may hide that an earlier attempt was taken; the same UUIDs then go in a new call.
        self.refused_on_the_way |= "fault" in failures

    def _sync(self, db):
        with suppress(PassingError):
            sync(db, self.library.soap, self.isil)


@pytest.mark.slow
def test_ledgers_always_end_equal_with_no_claim_twice_and_none_missing(
    db, database_url, sandbox, soap, gateway
):
    with connect(database_url) as one, connect(database_url) as other:
        run_state_machine_as_test(
            lambda: History(db, (one, other), sandbox, soap),
            settings=settings(
                max_examples=int(os.environ.get("OIR_HISTORIES", "10")),
                stateful_step_count=30,
                deadline=None,
                database=None,
                suppress_health_check=list(HealthCheck),
            ),
        )
