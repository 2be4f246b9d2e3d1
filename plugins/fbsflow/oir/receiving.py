"""What the debtor system tells us: payments, write-offs and reversals, and accounts closed or reopened."""

import hashlib
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any
from uuid import UUID

from fbsflow import clock, safexml
from fbsflow.errors import InputError, mask
from fbsflow.library import agencies, audit, inbox, staff_tasks
from fbsflow.library.database import Database
from fbsflow.library.runs import counted
from fbsflow.oir import entry_messages, status_messages, store, wire
from fbsflow.oir.settings import sender_for
from fbsflow.safexml import Element

ENTRIES = "oir.entries"
STATUS = "oir.status"
KINDS = [ENTRIES, STATUS]
PARKED = "oir.parked"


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
                store.run(db, "receiving.book", **vars(entry), **claim._asdict())
                booked += 1
                if entry.kind.endswith("reversal"):
                    # It may make room for a reduction that was held back.
                    store.run(db, "planning.enqueue", agency=claim.agency, loaner=claim.loaner)
        for claim_id, claim in changed.items():
            _report_overpayment(db, claim_id, claim)
    result.done.append(f"{counted(booked, 'entry', 'entries')} booked.")
    return result


def _report_overpayment(db: Database, claim_id: UUID, claim: Any) -> None:
    [(owed,)] = store.run(db, "receiving.owed_there", claim=claim_id, **claim._asdict())
    if owed < 0:
        text = (
            f"Bill {claim.bill_number} has been paid or written off by {-owed} kr. more than was owed. "
            "Check in the debtor system whether a refund is due."
        )
        staff_tasks.open_task(db, claim.agency, "oir.overpaid", claim.bill_number, text)
    else:
        staff_tasks.resolve(db, claim.agency, "oir.overpaid", claim.bill_number)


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
