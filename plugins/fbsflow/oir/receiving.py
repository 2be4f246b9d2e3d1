"""What the debtor system tells us: payments, write-offs and reversals, and accounts closed or reopened."""

import hashlib
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any
from uuid import UUID

from fbsflow import clock, safexml, words
from fbsflow.errors import InputError, mask
from fbsflow.library import agencies, audit, inbox, set_aside, staff_tasks
from fbsflow.library.database import Database
from fbsflow.library.runs import counted
from fbsflow.oir import _concerns, entry_messages, status_messages, store, wire
from fbsflow.oir.settings import sender_for
from fbsflow.safexml import Element

ENTRIES = "oir.entries"
STATUS = "oir.status"
KINDS = [ENTRIES, STATUS]
PARKED = "oir.parked"
LONE_REVERSAL = "oir.lone_reversal"
WRONG_PAYER = "oir.wrong_payer"


@dataclass
class _Result:
    agency: str | None = None
    done: list[str] = field(default_factory=list)
    objections: list[str] = field(default_factory=list)
    awaited: list[UUID] = field(default_factory=list)


def receive_entries(db: Database, body: bytes, content: Element) -> str | None:
    """Store a call and book its entries, each once by its own UUID.

    A call with an entry that cannot be read is also parked, as that may be money and may not come again.
    Gives the reason, then.
    """
    entries, objections = entry_messages.entries_of(content)
    essence = body if objections else repr(entries).encode()
    # A TransaktionsId names a conversation, which may go on with other entries.
    digest = hashlib.sha256(essence).hexdigest()[:16]
    _receive(db, ENTRIES, f"{mask(entry_messages.transaction_of(content)[:100])}/{digest}", body)
    return next(iter(objections), None)


def receive_status(db: Database, body: bytes) -> None:
    """Store even a message that cannot be read, as a refusal would block every later one."""
    try:
        sender_id = status_messages.id_of(safexml.parse(body, long_texts=True))
    except safexml.NotWellFormedError:
        sender_id = None
    _receive(db, STATUS, str(sender_id or hashlib.sha256(body).hexdigest()), body)


def _receive(db: Database, kind: str, sender_id: str, body: bytes) -> None:
    with db.transaction():
        if message := inbox.store(db, kind, sender_id, body):
            _finish(db, message, _apply(db, kind, body, clock.now()))


def _apply(db: Database, kind: str, body: bytes, received_at: datetime) -> _Result:
    try:
        root = safexml.parse(body, long_texts=True)
        if kind == ENTRIES:
            entries, unread = entry_messages.entries_of(wire.content_of(root))
            result = _book(db, entries)
        else:
            changes, unread = status_messages.changes_of(root)
            result = _change_status(db, changes, received_at)
    except InputError as error:
        return _Result(objections=[str(error)])
    result.objections += unread
    return result


def parked(db: Database, message: UUID) -> Any:
    """The inbox row, locked until the caller's transaction ends; None unless it is parked."""
    rows = store.run(db, "receiving.message", id=message, kinds=KINDS)
    return rows[0] if rows and rows[0].state == "parked" else None


def apply_again(db: Database, stored: Any, *, by: str = audit.SYSTEM) -> list[str]:
    """What still keeps a parked message parked."""
    result = _apply(db, stored.kind, stored.body, stored.received_at)
    if not result.objections or result.agency != stored.agency:
        staff_tasks.resolve(db, stored.agency, PARKED, str(stored.id), by=by)
    _finish(db, stored.id, result)
    return result.objections


def dismiss(db: Database, stored: Any, *, by: str) -> None:
    store.run(db, "receiving.forget_awaited", message=stored.id)
    inbox.finish(db, stored.id, stored.agency, "applied", f"dismissed by {by}")
    staff_tasks.resolve(db, stored.agency, PARKED, str(stored.id), by=by)


def apply_awaited(db: Database, agency: str) -> None:
    """After a restore, messages may come before their claims and accounts are known again."""
    for row in store.run(db, "receiving.turned_up", agency=agency):
        with db.transaction():
            if stored := parked(db, row.message):
                apply_again(db, stored)


def _finish(db: Database, message: UUID, result: _Result) -> None:
    store.run(db, "receiving.forget_awaited", message=message)
    if not result.objections:
        inbox.finish(db, message, result.agency, "applied", " ".join(result.done))
        return
    more = len(result.objections) - 3
    reason = " ".join(result.objections[:3]) + (f" And {more:,} more." if more > 0 else "")
    inbox.finish(db, message, result.agency, "parked", reason)
    store.run(db, "receiving.await", message=message, objects=result.awaited)
    text = (
        f"A message from the debtor system is kept, but could not be applied. {reason} "
        f"Ask the sender about it, then run fbsflow oir retry {message} or dismiss it."
    )
    staff_tasks.open_task(db, result.agency, PARKED, str(message), text)


def _agencies_of(db: Database, ids: list[UUID]) -> list[str]:
    return [row.agency for row in store.run(db, "receiving.agencies_of", ids=ids)]


def _book(db: Database, entries: list[entry_messages.Entry]) -> _Result:
    concerned = _agencies_of(db, [entry.claim for entry in entries])
    result = _Result(concerned[0] if concerned else None)
    changed, booked = {}, 0
    with store.ledger(db, *concerned):
        for entry in entries:
            kind = entry.kind.replace("write_off", "write-off").replace("_", " ")
            what = f"A {kind} of {entry.amount:.2f} kr."
            claims = store.run(db, "receiving.claim", claim=entry.claim)
            if before := store.run(db, "receiving.booked", id=entry.id):
                if tuple(before[0]) != (entry.kind, entry.amount, entry.claim):
                    result.objections.append(f"{what} has the UUID {entry.id} of another entry.")
            elif not claims:
                result.objections.append(f"{what} is for the unknown claim {entry.claim}.")
                result.awaited.append(entry.claim)
            else:
                claim = changed[entry.claim] = claims[0]
                query = "receiving.book_on_former" if claim.former else "receiving.book"
                store.run(db, query, **vars(entry), **claim._asdict())
                booked += 1
                if entry.kind.endswith("reversal"):
                    # It may make room for a reduction that was held back.
                    store.run(db, "planning.enqueue", agency=claim.agency, loaner=claim.loaner)
        for claim_id, claim in changed.items():
            if claim.former:
                report_wrong_payer(db, claim.agency, claim.bill_number)
            else:
                _update_tasks(db, claim_id, claim)
    result.done.append(f"{counted(booked, 'entry', 'entries')} booked.")
    return result


def _update_tasks(db: Database, claim_id: UUID, claim: Any) -> None:
    agency, bill = claim.agency, claim.bill_number
    [sums] = store.run(db, "receiving.after_booking", claim=claim_id, **claim._asdict())
    if sums.paid_at_desk and sums.owed < 0:
        text = set_aside.overpaid_in_both_places(bill, -sums.owed)
        staff_tasks.open_task(db, agency, set_aside.OVERPAID, bill, text)
    elif sums.owed_there < 0:
        text = words.text(
            "Bill {bill} has been paid or written off by {amount} kr. more than was owed. "
            "Check in the debtor system whether a refund is due.",
            bill=bill,
            amount=-sums.owed_there,
        )
        staff_tasks.open_task(db, agency, set_aside.OVERPAID, bill, text)
    else:
        staff_tasks.resolve(db, agency, set_aside.OVERPAID, bill)
    if not sums.lone_reversal:
        staff_tasks.resolve(db, agency, LONE_REVERSAL, bill)
    if claim.noticed:
        _concerns.update_tasks(db, agency, [bill])


def report_wrong_payer(db: Database, agency: str, bill: str) -> None:
    """Keep a task open for as long as a wrong person's payment on the bill is not reversed."""
    [(paid,)] = store.run(db, "receiving.paid_by_wrong_person", agency=agency, bill=bill)
    if paid > 0:
        text = words.text(
            "{amount} kr. was paid on a claim for bill {bill} that went to the wrong person. "
            "It does not count on the new claim. Have it refunded or moved in the debtor system.",
            amount=paid,
            bill=bill,
        )
        staff_tasks.open_task(db, agency, WRONG_PAYER, bill, text)
    else:
        staff_tasks.resolve(db, agency, WRONG_PAYER, bill)


def report_lone_reversals(db: Database) -> None:
    """Open a task for each reversal whose payment or write-off has not arrived within a day."""
    for agency, bill, amount in store.run(db, "upkeep.lone_reversals", kind=LONE_REVERSAL):
        text = words.text(
            "The debtor system has reversed {amount} kr. on bill {bill}, but never sent the payment or "
            "write-off itself. Ask it to send its entries for that claim again.",
            amount=amount,
            bill=bill,
        )
        staff_tasks.open_task(db, agency, LONE_REVERSAL, bill, text)


def _change_status(
    db: Database, changes: list[status_messages.StatusChange], received_at: datetime
) -> _Result:
    concerned = _agencies_of(db, [change.account for change in changes])
    result = _Result(concerned[0] if concerned else None)
    with store.ledger(db, *concerned):
        for change in changes:
            accounts = store.run(db, "answers.account", account=change.account)
            if not accounts:
                result.objections.append(f"The account {change.account} is unknown.")
                result.awaited.append(change.account)
                continue
            owner = sender_for(db, agencies.get(db, accounts[0].agency)).cvr
            if owner and change.authority_cvr not in (None, owner):
                result.objections.append(
                    f"The account {change.account} belongs to CVR {owner}, not {change.authority_cvr}."
                )
            elif store.run(db, "receiving.set_status", **vars(change) | {"at": change.at or received_at}):
                result.done.append(f"Account {change.account} {'closed' if change.closed else 'reopened'}.")
            else:
                result.done.append(f"Ignored, as account {change.account} has a later event.")
    return result
