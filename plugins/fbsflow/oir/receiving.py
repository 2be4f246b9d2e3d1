"""Applies what the debtor system tells us: payments, write-offs, reversals, and an account's status."""

import hashlib
from datetime import timedelta
from typing import Any
from uuid import UUID

from fbsflow import safexml, words
from fbsflow.errors import InputError, mask
from fbsflow.library import agencies, audit, beskedfordeler, inbox, set_aside, staff_tasks
from fbsflow.library.database import Database
from fbsflow.library.inbox import Result
from fbsflow.oir import _concerns, entry_messages, status_messages, store, wire
from fbsflow.oir.settings import sender_for
from fbsflow.safexml import Element

ENTRIES = "oir.entries"
STATUS = "oir.status"
KINDS = [ENTRIES, STATUS]
PARKED = inbox.PARKED
LONE_REVERSAL = "oir.lone_reversal"
WRONG_PAYER = "oir.wrong_payer"


def parked_kinds() -> list[str]:
    """Return the kinds of message that a person can retry or dismiss: ours, and Beskedfordeler's."""
    return [ENTRIES, *beskedfordeler.kinds()]


def receive_entries(db: Database, body: bytes, content: Element) -> str | None:
    """Store a call and book its entries, each once by its own UUID.

    If an entry cannot be read, park the call and return the reason. It may be a payment that is not sent
    again.
    """
    entries, objections = entry_messages.entries_of(content)
    essence = body if objections else repr(entries).encode()
    # A TransaktionsId names a conversation, which may go on with other entries.
    digest = hashlib.sha256(essence).hexdigest()[:16]
    sender_id = f"{mask(entry_messages.transaction_of(content)[:100])}/{digest}"
    with db.transaction():
        if message := inbox.store(db, ENTRIES, sender_id, body):
            inbox.settle(db, message, _apply_entries(db, message, body))
    return next(iter(objections), None)


def receive_status(db: Database, body: bytes) -> None:
    """Store and apply a Beskedfordeler message. It only calls `beskedfordeler.receive`."""
    beskedfordeler.receive(db, body)


def _apply_entries(db: Database, message: UUID, body: bytes) -> Result:
    try:
        entries, unread = entry_messages.entries_of(wire.content_of(safexml.parse(body, long_texts=True)))
    except InputError as error:
        return Result(objections=[words.of_error(error)])
    result = _book(db, message, entries)
    result.objections += unread
    return result


def parked(db: Database, message: UUID) -> Any:
    """Lock and return a parked message's inbox row. Return None if it is not parked."""
    rows = store.run(db, "receiving.message", id=message, kinds=parked_kinds())
    return rows[0] if rows and rows[0].state == "parked" else None


def apply_again(db: Database, stored: Any, *, by: str = audit.SYSTEM) -> list[str]:
    """Apply a parked message again, and return the objections that keep it parked."""
    store.run(db, "receiving.forget_awaited", message=stored.id)
    if stored.kind == ENTRIES:
        result = _apply_entries(db, stored.id, stored.body)
    else:
        result = beskedfordeler.apply(db, stored.id, stored.body, stored.received_at)
    if not result.objections or result.agency != stored.agency:
        staff_tasks.resolve(db, stored.agency, PARKED, str(stored.id), by=by)
    inbox.settle(db, stored.id, result)
    return result.objections


def dismiss(db: Database, stored: Any, *, by: str) -> None:
    """End the wait of a parked message without applying it, and close its task."""
    store.run(db, "receiving.forget_awaited", message=stored.id)
    inbox.finish(db, stored.id, stored.agency, "applied", words.text("dismissed by {user}", user=by))
    staff_tasks.resolve(db, stored.agency, PARKED, str(stored.id), by=by)


def apply_awaited(db: Database, agency: str) -> None:
    """Apply the parked messages whose claim or account has turned up, as it does after a restore."""
    for row in store.run(db, "receiving.turned_up", agency=agency):
        with db.transaction():
            if stored := parked(db, row.message):
                apply_again(db, stored)


def _agencies_of(db: Database, ids: list[UUID]) -> list[str]:
    return [row.agency for row in store.run(db, "receiving.agencies_of", ids=ids)]


def _book(db: Database, message: UUID, entries: list[entry_messages.Entry]) -> Result:
    """Book the entries that are new, and object to those with an unknown claim or a reused UUID."""
    concerned = _agencies_of(db, [entry.claim for entry in entries])
    result = Result(concerned[0] if concerned else None)
    changed, booked = {}, 0
    with store.ledger(db, *concerned):
        for entry in entries:
            claims = store.run(db, "receiving.claim", claim=entry.claim)
            if before := store.run(db, "receiving.booked", id=entry.id):
                if tuple(before[0]) != (entry.kind, entry.amount, entry.claim):
                    result.objections.append(
                        words.text(
                            "{entry} has the UUID {id} of another entry.",
                            entry=_named(entry),
                            id=str(entry.id),
                        )
                    )
            elif not claims:
                result.objections.append(
                    words.text(
                        "{entry} is for the unknown claim {claim}.",
                        entry=_named(entry),
                        claim=str(entry.claim),
                    )
                )
                store.run(db, "receiving.await", message=message, object=entry.claim)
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
    result.done.append(words.plural("{n} entry booked.", "{n} entries booked.", booked))
    return result


def _named(entry: entry_messages.Entry) -> str:
    """Name an entry's kind and amount, as the start of a sentence."""
    amount = entry.amount
    return {
        "payment": words.text("A payment of {amount} kr.", amount=amount),
        "write_off": words.text("A write-off of {amount} kr.", amount=amount),
        "payment_reversal": words.text("A payment reversal of {amount} kr.", amount=amount),
        "write_off_reversal": words.text("A write-off reversal of {amount} kr.", amount=amount),
    }[entry.kind]


def _update_tasks(db: Database, claim_id: UUID, claim: Any) -> None:
    """Open or close a bill's tasks after an entry has been booked on it."""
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


def change_status(db: Database, message: beskedfordeler.Message) -> Result:
    """Close or reopen the accounts that a Beskedfordeler message names."""
    changes, unread = status_messages.changes_of(message.root)
    concerned = _agencies_of(db, [change.account for change in changes])
    result = Result(concerned[0] if concerned else None)
    with store.ledger(db, *concerned):
        for change in changes:
            account = str(change.account)
            # An event dated far ahead would make us ignore all that follow it.
            is_dated = change.at and change.at < message.received_at + timedelta(days=1)
            at = change.at if is_dated else message.received_at
            if objection := _objection(db, message, change):
                result.objections.append(objection)
            elif store.run(db, "receiving.set_status", **vars(change) | {"at": at}):
                closed = words.text("Account {account} closed.", account=account)
                reopened = words.text("Account {account} reopened.", account=account)
                result.done.append(closed if change.closed else reopened)
            else:
                result.done.append(
                    words.text("Ignored, as account {account} has a later event.", account=account)
                )
    result.objections += unread
    return result


def _objection(db: Database, message: beskedfordeler.Message, change: status_messages.StatusChange) -> str:
    """Return why a change of status must not be applied, or an empty string."""
    account, found = str(change.account), store.run(db, "answers.account", account=change.account)
    if not found:
        store.run(db, "receiving.await", message=message.id, object=change.account)
        return words.text("The account {account} is unknown.", account=account)
    owner = sender_for(db, agencies.get(db, found[0].agency)).cvr
    if owner and change.authority_cvr not in (None, owner):
        return words.text(
            "The account {account} belongs to CVR {owner}, not {other}.",
            account=account,
            owner=owner,
            other=change.authority_cvr,
        )
    if not message.is_for(owner):
        return words.text(
            "The message is for another receiver than the owner of account {account}.", account=account
        )
    return ""
