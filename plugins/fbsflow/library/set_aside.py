"""Tells staff about rows that contradict what the debtor system was sent.

The database puts such a row in `fbsflow.set_aside` instead of refusing it, in a replica session and where
the setting `fbsflow.set_aside` is `on`.
"""

from typing import Any

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.library import audit, staff_tasks
from fbsflow.library.database import Database, run_named

PAID_AT_DESK = "oir.paid_at_desk"
CONTRADICTED = "oir.contradicted"
OVERPAID = "oir.overpaid"


def rows(db: Database, agency: str | None = None, *, of_this_transaction: bool = False) -> list[Any]:
    """Return the rows that are set aside and not discarded."""
    return _run(db, "rows", agency=agency, now=of_this_transaction)


def report(db: Database, agency: str) -> None:
    """Open a staff task for each bill that has a new set-aside row."""
    with db.transaction():
        for row in _run(db, "take_unreported", agency=agency):
            if row.source == "payments":
                sums = update_payment_tasks(db, agency, row.bill_number)
                if sums is None or sums.not_reduced >= 0:
                    continue
            text = words.joined(
                _what_changed(row),
                words.text(
                    "The change was set aside, as the bill has gone to the debtor system. "
                    "Lower the claim with a reduction, or recall it and make a new bill."
                ),
            )
            staff_tasks.open_task(db, agency, CONTRADICTED, row.bill_number, text)


def update_payment_tasks(db: Database, agency: str, bill: str, *, by: str = audit.SYSTEM) -> Any:
    """Open or close the tasks about a bill's set-aside payments, and return the bill's sums."""
    sums = next(iter(_run(db, "sums", agency=agency, bill=bill)), None)
    if sums and sums.collected and sums.not_reduced > 0:
        text = words.text(
            "The citizen has paid {amount} kr. of bill {bill} at the library, after it went to the debtor "
            "system. Reduce the claim, so that the amount is not collected twice.",
            amount=sums.not_reduced,
            bill=bill,
        )
        staff_tasks.open_task(db, agency, PAID_AT_DESK, bill, text)
    else:
        staff_tasks.resolve(db, agency, PAID_AT_DESK, bill, by=by)
    if sums and sums.paid > 0 and sums.owed < 0:
        staff_tasks.open_task(db, agency, OVERPAID, bill, overpaid_in_both_places(bill, -sums.owed))
    return sums


def not_reduced(db: Database, agency: str, bill: str) -> bool:
    """Return whether a bill has set-aside payments that its claim has not been reduced by."""
    return any(sums.collected and sums.not_reduced > 0 for sums in _run(db, "sums", agency=agency, bill=bill))


def overpaid_in_both_places(bill: str, amount: object) -> str:
    """Write the task about a bill that is paid both at the library and in the debtor system."""
    return words.text(
        "Bill {bill} is overpaid by {amount} kr., counting what was paid at the library. Arrange a refund.",
        bill=bill,
        amount=amount,
    )


def discard(db: Database, agency: str, row: int, *, by: str) -> None:
    """Mark a set-aside row as wrong. It no longer counts, also when the next import brings it again."""
    with db.transaction():
        found = 0 < row < 2**63 and _run(db, "discard", agency=agency, id=row)
        if not found:
            raise InputError(words.text("There is no set-aside row {row}.", row=str(row)))
        [(bill, source, key)] = found
        if source == "payments":
            sums = update_payment_tasks(db, agency, bill, by=by)
            if sums and sums.owed >= 0:
                staff_tasks.resolve(db, agency, OVERPAID, bill, by=by)
        else:
            staff_tasks.resolve(db, agency, CONTRADICTED, bill, by=by)
        outcome = words.text("row {key} of {table}", key=key, table=source)
        audit.record(db, agency, "oir.discard", bill, outcome, by=by)


def _what_changed(row: Any) -> str:
    bill = row.bill_number
    if row.source == "payments":
        return words.text("The library system has taken back a payment on bill {bill}.", bill=bill)
    if row.source == "reductions":
        return words.text("The library system has changed or deleted a reduction of bill {bill}.", bill=bill)
    if row.change == "delete":
        return words.text("The library system has deleted bill {bill}.", bill=bill)
    return words.text(
        "The library system has changed the number, the loaner or the amount of bill {bill}. "
        "It now says {amount} kr.",
        bill=bill,
        amount=row.amount,
    )


def _run(db: Database, query: str, **params: Any) -> list[Any]:
    return run_named(db, "library", f"set_aside.{query}", params).fetchall()
