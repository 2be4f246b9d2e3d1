"""What a person does with an invoice."""

from collections.abc import Mapping, Sequence
from uuid import UUID

from fbsflow.errors import InputError
from fbsflow.invoices import reader, receipt, rules, store, tasks
from fbsflow.invoices.settings import InvoiceSettings
from fbsflow.library import agencies, audit, inbox, settings, staff_tasks
from fbsflow.library.database import Database


def accept(db: Database, invoice: UUID, accounts: Sequence[str], *, by: str) -> None:
    """`accounts` has one account for each of `rules.postings`, in that order."""
    _decide(db, invoice, accounts, by)


def accounts_for(
    db: Database, invoice: UUID, account: str | None, by_reference: Mapping[str, str]
) -> list[str]:
    """For `accept`: each line's own account where one is named, else `account`, else the agency's default."""
    agency = _agency_of(_undecided(db, invoice))
    if account is None:
        account = settings.load(db, agency, InvoiceSettings).default_account
    return rules.accounts_for(reader.read(store.document(db, invoice)), account, by_reference)


def reject(db: Database, invoice: UUID, *, by: str) -> None:
    _decide(db, invoice, None, by)


def assign(db: Database, invoice: UUID, agency: str, *, by: str) -> None:
    """Give an agency an undecided invoice that fits none, or that went to the wrong one."""
    with db.transaction():
        agencies.get(db, agency)
        entry = _undecided(db, invoice)
        store.assign(db, invoice, agency)
        if entry.agency is None:
            staff_tasks.resolve(db, None, tasks.NO_AGENCY, str(invoice), by=by)
        inbox.finish(db, entry.message, agency, "applied", "given to the agency")
        if entry.duplicate_of:
            staff_tasks.resolve(db, entry.agency, tasks.DUPLICATE, str(invoice), by=by)
            tasks.duplicate(db, agency, invoice, entry.duplicate_of)
        audit.record(
            db, agency, "invoices.assign", str(invoice), f"was with {entry.agency or 'no agency'}", by=by
        )


def resend_receipt(db: Database, invoice: UUID, *, by: str) -> None:
    """Let a refused receipt wait again, unchanged."""
    with db.transaction():
        entry = store.get(db, invoice, lock=True)
        if not store.resend(db, entry.receipt):
            raise InputError(f"Invoice {invoice} has no refused receipt to resend.")
        staff_tasks.resolve(db, entry.agency, tasks.RECEIPT_REFUSED, str(invoice), by=by)
        audit.record(
            db, entry.agency, "invoices.resend", str(invoice), "waiting", by=by, message=entry.receipt
        )


def _decide(db: Database, invoice: UUID, accounts: Sequence[str] | None, by: str) -> None:
    with db.transaction():
        agency = _agency_of(_undecided(db, invoice))
        document = reader.read(store.document(db, invoice))
        answer = receipt.Receipt(
            document,
            receipt.rejected() if accounts is None else receipt.accepted(rules.booked(document, accounts)),
            user=by,
            cvr=agencies.get(db, agency).cvr,
            line_code_list=settings.load(db, agency, InvoiceSettings).line_code_list,
            stand_in_id=str(invoice),
        )
        state: store.State = "rejected" if accounts is None else "accepted"
        store.decide(db, invoice, agency, state, answer, by=by)
        staff_tasks.resolve(db, agency, tasks.DUPLICATE, str(invoice), by=by)
        audit.record(db, agency, "invoices.decide", str(invoice), state, by=by, message=answer.id)


def _undecided(db: Database, invoice: UUID) -> store.Entry:
    """Locked, so that of two who decide at once the second is told of the first."""
    entry = store.get(db, invoice, lock=True)
    if entry.state == "unreadable":
        raise InputError(
            f"Invoice {invoice} could not be read, and has been rejected for that. {entry.problem}"
        )
    if entry.state != "open":
        when = f"{entry.decided_at:%Y-%m-%d %H:%M}"
        raise InputError(f"Invoice {invoice} was already {entry.state} by {entry.decided_by}, {when}.")
    return entry


def _agency_of(entry: store.Entry) -> str:
    if entry.agency is None:
        raise InputError(f"Invoice {entry.id} fits no agency. Give it to one first.")
    return entry.agency
