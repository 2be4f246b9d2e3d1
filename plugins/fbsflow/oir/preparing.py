"""Turns queued loaners' balances and reductions into stored calls."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from uuid import UUID, uuid4

from fbsflow import clock, words
from fbsflow.library import balances, outbox, staff_tasks
from fbsflow.library.database import Database
from fbsflow.oir import _concerns, planning, store, wire
from fbsflow.oir.settings import Sender

LOANERS_AT_A_TIME = 100


@dataclass(frozen=True)
class Call:
    """A request to the debtor system that is stored in the outbox."""

    id: UUID
    account: UUID
    request: bytes
    first: bool
    """True if it is certain that the call has not been sent before."""
    attempts: int = 0


def queued(db: Database, agency: str) -> Iterator[list[Any]]:
    """Yield an agency's queued loaners in batches, going through the queue once."""
    after = 0
    while batch := store.run(
        db, "planning.next_in_queue", agency=agency, after=after, limit=LOANERS_AT_A_TIME
    ):
        after = batch[-1].position
        yield batch


def prepare(
    db: Database, build: wire.Build, sender: Sender, batch: list[Any], reviewed: set[int] | None = None
) -> list[Call]:
    """Store the calls for a batch of queued loaners, and return them.

    The queue rows in `batch` were seen before the facts are read, so deleting them loses no change.
    `reviewed` collects the queue rows whose balances have been checked for holds. Pass one set for a run.
    """
    agency, classes = sender.agency.isil, sender.classes
    with store.ledger(db, agency):
        balances.lock(db, agency)
        owners = store.bills_of(db, agency, [row.loaner for row in batch])
        locked = {row[0] for row in store.run(db, "planning.lock_bills", agency=agency, bills=list(owners))}
        # The library system is writing to a balance of theirs. Leave them to the next run.
        later = {loaner for bill, loaner in owners.items() if bill not in locked}
        loaners = [row.loaner for row in batch if row.loaner not in later]
        bills = [bill for bill, loaner in owners.items() if loaner not in later]
        _review(db, agency, loaners, set() if reviewed is None else reviewed)
        plan = planning.plan(agency, store.facts(db, agency, loaners, bills), clock.now())

        calls = []
        for each in plan.registrations:
            if each.free:
                call = uuid4()
                calls.append(
                    Call(call, each.account.id, wire.request(build, sender, call, each, classes), first=True)
                )
            elif each.account.calling:
                later.add(each.account.terms.loaner)
        outbox.put(db, *(outbox.Message(c.id, agency, store.CALL, str(c.account), c.request) for c in calls))
        store.save(db, agency, loaners, plan, {call.account: call.id for call in calls})
        for bill in store.save_excess(db, agency, bills, plan):
            _report_excess(db, agency, bill)
        _concerns.update_tasks(db, agency, bills)
        done = [number for row in batch if row.loaner not in later for number in row.rows]
        store.run(db, "planning.dequeue", agency=agency, loaners=loaners, rows=done)
        store.run(db, "planning.queue_future", agency=agency, loaners=loaners)
    return calls


def _review(db: Database, agency: str, loaners: list[str], reviewed: set[int]) -> None:
    """Check the whole queue for holds, unless that was done after these loaners' last change."""
    [(changes,)] = store.run(db, "planning.queue_of_loaners", agency=agency, loaners=loaners)
    if not reviewed.issuperset(changes):
        [queue] = store.run(db, "planning.queue_of_agency", agency=agency)
        balances.review(db, agency, loaners)
        # The review passes over future balances. A new queue row gets each reviewed when its time comes.
        store.run(db, "planning.queue_future", agency=agency, loaners=queue.loaners)
        reviewed.update(queue.rows or ())


def _report_excess(db: Database, agency: str, bill: Any) -> None:
    """Open or close the task about a bill that is reduced by more than was owed."""
    if bill.after > bill.before:
        text = words.text(
            "Bill {bill} is reduced by {amount} kr. more than was owed, and that part "
            "was not sent to the debtor system. If the loaner has paid it, arrange a refund there.",
            bill=bill.bill_number,
            amount=bill.after,
        )
        staff_tasks.open_task(db, agency, "oir.reduction_too_large", bill.bill_number, text)
    elif not bill.after:
        staff_tasks.resolve(db, agency, "oir.reduction_too_large", bill.bill_number)
