"""Whatever happens, and in whatever order, our ledger and the debtor system's end equal."""

import itertools
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from decimal import Decimal

import psycopg
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from fbsflow.errors import InputError, PassingError
from fbsflow.library import set_aside
from fbsflow.library.database import connect
from fbsflow.library.importing import ImportRefusedError
from fbsflow.oir import actions, ledger, remedies
from fbsflow.oir.sync import sync
from tests.support.oir import Library
from tests.support.rows import select

kroner = st.integers(1, 15_000).map(lambda ore: Decimal(ore).scaleb(-2))
anyone = st.integers(0, 1000)
loaners = st.sampled_from(["1", "child", "company"])
failures = st.lists(st.sampled_from(["drop", "unavailable", "fault", "reject", "header_error"]), max_size=2)
_agencies = itertools.count()
LARGE = 110


def one_of(items, index):
    return [items[index % len(items)]] if items else []


class History(RuleBasedStateMachine):
    def __init__(self, db, second, sandbox, soap, folder):
        super().__init__()
        self.library = Library(db, sandbox, soap, f"DK-8{next(_agencies):05}")
        self.library.add("loaners", number="child", cpr="0506154321", responsible="1")
        self.library.add("loaners", number="company", kind="company", cvr="12345674")
        self.debtor, self.isil, self.second = self.library.debtor, self.library.isil, second
        self.amounts, self.reduced, self.paid_at_library = {}, {}, set()
        self.pushed, self.numbers = [], itertools.count()
        self.refused_on_the_way = False
        self.library.enforce(balance_amount=LARGE, balance_age_days=36_500, claims_a_day=6)
        self.folder, self.exports, self.imports = folder / self.isil, [], []
        self.approved, self.declined, self.recalled, self.remedied = set(), set(), set(), set()

    @initialize(amount=kroner)
    def first_claim(self, amount):
        self.new_balance("1", amount)
        self.library.sync()

    @rule(loaner=loaners, amount=kroner)
    def new_balance(self, loaner, amount):
        bill = f"B{next(self.numbers)}"
        self.library.bill(bill, loaner=loaner, amount=amount)
        self.amounts[bill], self.reduced[bill] = amount, 0

    @rule(loaner=loaners, amounts=st.lists(kroner, min_size=1, max_size=3))
    def import_an_export_with_new_balances(self, loaner, amounts):
        new = {f"B{next(self.numbers)}": amount for amount in amounts}
        rows = [
            f"{row.bill_number},{row.loaner},fee,{row.amount},{row.created_at},{row.state or ''}"
            for row in select(self.library.db, "balances", agency=self.isil)
        ]
        rows += [f"{bill},{loaner},fee,{amount},2025-04-05 12:00," for bill, amount in new.items()]
        people = select(self.library.db, "loaners", agency=self.isil, kind="person")
        export = {
            "balances": "\n".join(["bill_number,loaner,kind,amount,created_at,state", *rows]),
            "loaners": "\n".join(
                ["number,kind,name,cpr", *(f"{p.number},person,{p.name},{p.cpr}" for p in people)]
            ),
        }
        self.imports.append(self.library.load(self.folder, force=True, **export))
        self.exports.append(export)
        self.amounts |= new
        self.reduced |= dict.fromkeys(new, 0)

    @rule(index=anyone, force=st.booleans())
    def replay_an_old_export(self, index, force):
        for export in one_of(self.exports, index):
            try:
                self.library.load(self.folder, force=force, **export)
            except ImportRefusedError:
                assert not force

    @rule(loaner=st.sampled_from(["1", "child"]), digit=st.integers(1, 3), move=st.booleans())
    def correct_a_number(self, loaner, digit, move):
        self.library.change("loaners", f"cpr = left(cpr, 9) || {digit}", f"number = '{loaner}'")
        if move:
            self.move_to_the_right_person()

    @rule()
    def move_to_the_right_person(self):
        for account in self.library.accounts():
            with suppress(InputError):
                remedies.move_to_right_person(self.library.db, account.id, by="test")

    @rule(index=anyone, approve=st.booleans())
    def decide(self, index, approve):
        for bill in one_of([*self.library.held(), *self.library.held("declined")], index):
            self.library.decide(bill, approve=approve)
            if bill in self.library.held("approved"):
                self.approved.add(bill)
                self.declined.discard(bill)
            elif bill in self.library.held("declined"):
                self.declined.add(bill)

    @rule(index=anyone, by_import=st.booleans())
    def recall(self, index, by_import):
        for each in one_of(self.imports if by_import else list(self.amounts), index):
            choice = remedies.Choice(import_id=each) if by_import else remedies.Choice(bills=[each])
            with suppress(InputError):
                done = remedies.recall(self.library.db, self.isil, choice, by="test")
                self.recalled |= {claim.bill_number for claim in done.claims}
                self.declined |= {*done.unsent}

    @rule(index=anyone, how=st.sampled_from(["waive", "pay at the desk"]), at_once=st.booleans())
    def contradict_a_claim(self, index, how, at_once):
        for claim in one_of(self.library.claims(), index):
            self.remedied.add(claim.bill)
            if how == "waive":
                self.library.change("balances", "state = 'CANCELLED'", f"bill_number = '{claim.bill}'")
            else:
                self.library.pay_at_desk(claim.bill, 3, id=f"P{next(self.numbers)}")
            if at_once:
                with suppress(InputError):
                    remedies.reduce(self.library.db, self.isil, claim.bill, by="test")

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
    def nothing_held_or_declined_is_sent(self):
        large = {bill for bill, amount in self.amounts.items() if amount > LARGE}
        claims, moved = self.library.claims(), self._moved()
        assert not {*self.library.held(), *(large - self.approved)} & {claim.bill for claim in claims}
        # A recall can decline the claim that was to replace one against the wrong person.
        assert not self.declined & {claim.bill for claim in claims if claim.id not in moved}

    @invariant()
    def nothing_is_billed_twice_or_both_claimed_and_paid(self):
        claims, moved = self.library.claims(), self._moved()
        bills = [claim.bill for claim in claims if claim.id not in moved]
        assert len(bills) == len({*bills})
        assert not self.paid_at_library & {*bills}
        twice = {*self.debtor.ledger.sent_twice(self.isil)} - {c.bill for c in claims if c.id in moved}
        assert self.refused_on_the_way or not twice
        for claim in claims:
            lowered = claim.id in moved or claim.bill in self.recalled | self.remedied
            assert claim.reduced <= min(claim.amount, claim.amount if lowered else self.reduced[claim.bill])

    def teardown(self):
        library = self.library
        library.sandbox.troubles.clear()
        self.debtor.pushes.deliver_all()
        for row in set_aside.rows(library.db, self.isil):
            with suppress(InputError):
                remedies.reduce_paid(library.db, self.isil, row.bill_number, by="test")
        library.sync()
        self.lift()
        library.sync()
        self.nothing_held_or_declined_is_sent()
        self.nothing_is_billed_twice_or_both_claimed_and_paid()

        theirs, current = {claim.id: claim for claim in library.claims()}, []
        for bill, amount in self.amounts.items():
            ours = library.balance(bill)
            if (claim := theirs.pop(str(ours.claim), None)) is None:
                assert ours.reason in ("held", "declined") or (
                    bill in self.paid_at_library | self.recalled | self.remedied
                    or self.reduced[bill] >= amount
                )
                assert ours.state in ("not_sendable", "deleted")
                continue
            current.append(claim)
            assert (ours.state, str(ours.account), claim.amount) == ("sent", claim.account, amount)
            assert max(claim.owed, 0) == max(ours.owed, 0)
            if bill in self.recalled:
                assert claim.owed <= 0
            elif bill not in self.remedied:
                assert claim.owed - (self.reduced[bill] - claim.reduced) == ours.owed
        assert all(claim.owed <= 0 for claim in theirs.values()), "a wrong person still owes"
        sent = ledger.totals(library.db, self.isil).by_state["sent"]
        assert (sent.count, sent.owed) == (len(current), sum(claim.owed for claim in current))

    def _moved(self):
        return {str(row.id) for row in select(self.library.db, "fbsflow.oir_claims_owed", former=True)}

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
    db, database_url, sandbox, soap, gateway, tmp_path
):
    with connect(database_url) as one, connect(database_url) as other:
        run_state_machine_as_test(
            lambda: History(db, (one, other), sandbox, soap, tmp_path),
            settings=settings(
                max_examples=int(os.environ.get("OIR_HISTORIES", "10")),
                stateful_step_count=45,
                deadline=None,
                database=None,
                # Shrinking a failure takes longer than the test's timeout, which would then hide it.
                phases=[Phase.generate],
                suppress_health_check=list(HealthCheck),
            ),
        )
