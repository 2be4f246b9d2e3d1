"""Puts right the claims that should not have gone to the debtor system.

A remedy is stored on the claim, and the next sync sends its reduction. The library's own balances and
reductions are not touched, so a later import neither undoes a remedy nor collides with it.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any
from uuid import UUID

from fbsflow import words
from fbsflow.errors import InputError, mask
from fbsflow.library import agencies, audit, balances, set_aside, staff_tasks, stops
from fbsflow.library.database import Database
from fbsflow.oir import _concerns, receiving, rules, store

DEFAULT_REASON = "Tilbagekaldt af biblioteket"


@dataclass(frozen=True)
class Choice:
    """Which sent claims to recall. A claim must meet every condition that is given."""

    since: datetime | None = None
    until: datetime | None = None
    """Claims sent at this moment or later are left out."""
    import_id: int | None = None
    bills: Sequence[str] = ()
    closed: bool = False
    """Only balances that the library has closed. What has been paid on them is then not to be refunded."""


@dataclass(frozen=True)
class Recall:
    """The claims of a recall, each with `bill_number`, `loaner`, `sent_at`, `amount`, `owed` and `paid`."""

    claims: list[Any]
    remarks: list[str]
    """What the operator should know about this recall."""
    unsent: Mapping[str, str]
    """The loaner of each of the import's bills that is not sent yet. The recall declines these."""

    @property
    def owed(self) -> Decimal:
        return sum((claim.owed for claim in self.claims), Decimal("0.00"))

    @property
    def size(self) -> str:
        """The number of claims and what is owed, in words."""
        return words.plural(
            "{n} claim, {amount} kr. owed",
            "{n} claims, {amount} kr. owed",
            len(self.claims),
            amount=self.owed,
        )

    @property
    def checksum(self) -> str:
        """A digest of the chosen bills. Pass it to `recall` as `shown`, to recall only what was seen."""
        bills = sorted([*(claim.bill_number for claim in self.claims), *self.unsent])
        return hashlib.sha256(repr(bills).encode()).hexdigest()[:24]


def moment_of(text: str) -> datetime | None:
    """Read a start or an end for a `Choice`. It is Danish time unless it has an offset."""
    try:
        return rules.moment(text.strip()) if text.strip() else None
    except ValueError:
        raise InputError(words.text("Write a time as 2026-03-01 or 2026-03-01 14:30.")) from None


def preview_recall(db: Database, agency: str, choice: Choice) -> Recall:
    """Find what `recall` would reduce to zero. It changes nothing."""
    if not (choice.since or choice.until or choice.import_id is not None or choice.bills or choice.closed):
        raise InputError(words.text("Choose the claims by time, by import or by bill number."))
    if choice.since and choice.until and choice.since >= choice.until:
        raise InputError(words.text("The start of the period must be before its end."))
    params = {
        **vars(choice),
        "agency": agency,
        "import": choice.import_id,
        "bills": list(choice.bills) or None,
    }
    remarks, unsent = [_why_nothing_is_sent(db, agency)], _unsent_of_import(db, agency, choice)
    claims = store.run(db, "remedies.chosen", **params)
    if unsent:
        remarks.append(
            words.plural(
                "{n} balance of that import is not sent yet. The recall declines it.",
                "{n} balances of that import are not sent yet. The recall declines them.",
                len(unsent),
            )
        )
    if suspended := sum(claim.suspended for claim in claims):
        remarks.append(
            words.plural(
                "{n} claim is on a suspended account, so its reduction waits until that is lifted.",
                "{n} claims are on suspended accounts, so their reductions wait until those are lifted.",
                suspended,
            )
        )
    if missing := sorted({*choice.bills} - {claim.bill_number for claim in claims}):
        named = ", ".join(missing[:20]) + (", …" if len(missing) > 20 else "")
        remarks.append(words.text("These bills have no sent claim to recall: {bills}", bills=named))
    if not choice.closed and (paid := sum(claim.paid for claim in claims)):
        remarks.append(
            words.text(
                "Citizens have already paid {amount} kr. Each such bill gets a task about the refund.",
                amount=paid,
            )
        )
    return Recall(claims, [each for each in remarks if each], unsent)


def recall(
    db: Database, agency: str, choice: Choice, *, by: str, reason: str = "", shown: str | None = None
) -> Recall:
    """Reduce the chosen claims to zero for good. The debtor system is given `reason`."""
    with store.ledger(db, agency):
        found = preview_recall(db, agency, choice)
        if shown not in (None, found.checksum):
            raise InputError(
                words.text("The chosen claims have changed since the preview. Look at it again.")
            )
        if not (found.claims or found.unsent):
            raise InputError(words.joined(words.text("No sent claim matches."), *found.remarks))
        if found.unsent:
            balances.decline(db, agency, found.unsent, by=by)
        bills = [claim.bill_number for claim in found.claims]
        reason = rules.plain(mask(reason), 100) or DEFAULT_REASON
        if choice.closed:
            store.run(db, "remedies.cancel_closed", agency=agency, bills=bills)
        else:
            store.run(db, "remedies.recall", agency=agency, bills=bills, reason=reason)
        _announce(db, agency, bills, "oir.recall", words.text("recalled: {reason}", reason=reason), by)
    return found


def cancel_closed(db: Database, agency: str, bill: str, *, by: str) -> None:
    """Reduce a claim by all that is owed, because the library has closed its balance."""
    with store.ledger(db, agency):
        found = store.run(db, "remedies.cancel_closed", agency=agency, bills=[bill])
        if not found:
            raise InputError(
                words.text("Bill {bill} is not a closed balance with a claim that is still owed.", bill=bill)
            )
        _announce(db, agency, [bill], "oir.reduce", _reduced_by(found[0].owed), by)


def reduce_paid(db: Database, agency: str, bill: str, *, by: str) -> None:
    """Reduce a claim by the payments at the library that were set aside."""
    with store.ledger(db, agency):
        found = store.run(db, "remedies.reduce_paid", agency=agency, bill=bill)
        if not found:
            raise InputError(words.text("Bill {bill} has no set-aside payment to reduce it by.", bill=bill))
        _announce(db, agency, [bill], "oir.reduce", _reduced_by(found[0].amount), by)


def reduce(db: Database, agency: str, bill: str, *, by: str) -> None:
    """Reduce a claim by its set-aside payments or, if it has none, to zero because its balance is closed."""
    with store.ledger(db, agency):
        remedy = reduce_paid if set_aside.not_reduced(db, agency, bill) else cancel_closed
        remedy(db, agency, bill, by=by)


def move_to_right_person(db: Database, account: UUID, *, by: str, agency: str | None = None) -> int:
    """Reduce an account's claims against a wrong person to zero, and let their bills get new claims.

    Return how many claims were moved. With `agency`, the account must belong to it.
    """
    agency = store.account(db, account, agency).agency
    with store.ledger(db, agency):
        claims = store.run(db, "remedies.against_wrong_person", account=account)
        if not claims:
            raise InputError(words.text("This account has no unpaid claim against a wrong person."))
        if any(claim.state != "sent" for claim in claims):
            raise InputError(
                words.text(
                    "The debtor system has not yet accepted all of the account's claims. "
                    "Lift its suspension if it has one, and try again after the next sync."
                )
            )
        bills = [claim.bill_number for claim in claims]
        _announce(db, agency, bills, "oir.move", words.text("moved to the right person"), by)
        store.run(db, "remedies.make_former", agency=agency, bills=bills)
        for kind in (_concerns.WRONG_PERSON, _concerns.DEAD):
            staff_tasks.resolve(db, agency, kind, str(account), by=by)
        for bill in bills:
            for kind in (_concerns.CLOSED, set_aside.PAID_AT_DESK, "oir.reduction_too_large"):
                staff_tasks.resolve(db, agency, kind, bill, by=by)
            receiving.report_wrong_payer(db, agency, bill)
    return len(bills)


def _announce(db: Database, agency: str, bills: list[str], action: str, outcome: str, by: str) -> None:
    """Queue, publish and audit a remedy, and close the tasks that it has settled."""
    said = {"action": action, "outcome": outcome, "wording": audit.wording(outcome, masked=False), "by": by}
    store.run(db, "remedies.announce", agency=agency, bills=bills, **said)
    _concerns.update_tasks(db, agency, bills, by=by)
    kind = set_aside.PAID_AT_DESK
    for (bill,) in store.run(db, "remedies.with_open_desk_task", agency=agency, kind=kind, bills=bills):
        set_aside.update_payment_tasks(db, agency, bill, by=by)


def _reduced_by(amount: Decimal) -> str:
    return words.text("reduced by {amount} kr.", amount=amount)


def _unsent_of_import(db: Database, agency: str, choice: Choice) -> dict[str, str]:
    """Return the loaner of each bill that would still be sent, if the choice is one whole import."""
    number = choice.import_id
    if number is None:
        return {}
    params = {"agency": agency, "import": number}
    if not (0 < number < 2**63 and store.run(db, "remedies.import", **params)):
        raise InputError(words.text("{agency} has no import {number}.", agency=agency, number=str(number)))
    if choice.since or choice.until or choice.bills or choice.closed:
        return {}
    return dict(store.run(db, "remedies.unsent_of_import", **params))


def _why_nothing_is_sent(db: Database, agency: str) -> str:
    if not agencies.get(db, agency).oir_enabled:
        return words.text("The agency's oir_enabled is false, so the reductions wait until it is true.")
    if stops.is_stopped(db, agency, "oir"):
        return words.text("The integration is stopped, so the reductions wait until it is started again.")
    return ""
