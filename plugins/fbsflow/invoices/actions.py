"""Accepts, rejects and assigns invoices, and resends their receipts."""

from collections.abc import Mapping, Sequence
from uuid import UUID

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.invoices import _cautions, reader, receipt, rules, store, tasks
from fbsflow.invoices.document import Invoice
from fbsflow.invoices.settings import InvoiceSettings
from fbsflow.library import agencies, audit, inbox, settings, staff_tasks
from fbsflow.library.database import Database


def accept(db: Database, invoice: UUID, accounts: Sequence[str], *, by: str) -> None:
    """Accept an invoice. `accounts` has one account for each of `rules.postings`, in that order."""
    _decide(db, invoice, accounts, by)


def accounts_for(
    db: Database, invoice: UUID, account: str | None, by_reference: Mapping[str, str]
) -> list[str]:
    """Choose each posting's account: the one named for it, else `account`, else the agency's default."""
    agency = _agency_of(_undecided(db, invoice))
    if account is None:
        account = settings.load(db, agency, InvoiceSettings).default_account
    return rules.accounts_for(reader.read(store.document(db, invoice)), account, by_reference)


def cautions(db: Database, invoice: UUID, document: Invoice | None = None) -> list[str]:
    """List what staff should know before they accept an invoice. Pass `document` if it has been read."""
    agency = store.get(db, invoice).agency
    eans = [ean for each in store.recipients(db) if each.agency == agency for ean in each.eans]
    return _cautions.of(document or reader.read(store.document(db, invoice)), eans)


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
        inbox.finish(db, entry.message, agency, "applied", words.text("given to the agency"))
        if entry.duplicate_of:
            staff_tasks.resolve(db, entry.agency, tasks.DUPLICATE, str(invoice), by=by)
            tasks.duplicate(db, agency, invoice, entry.duplicate_of)
        before = words.text("was with {agency}", agency=entry.agency or words.text("no agency"))
        audit.record(db, agency, "invoices.assign", str(invoice), before, by=by)


def resend_receipt(db: Database, invoice: UUID, *, by: str) -> None:
    """Put a refused receipt back in the outbox, unchanged."""
    with db.transaction():
        entry = store.get(db, invoice, lock=True)
        if not store.resend(db, entry.receipt):
            raise InputError(
                words.text("Invoice {invoice} has no refused receipt to resend.", invoice=invoice)
            )
        staff_tasks.resolve(db, entry.agency, tasks.RECEIPT_REFUSED, str(invoice), by=by)
        audit.record(
            db,
            entry.agency,
            "invoices.resend",
            str(invoice),
            words.text("waiting"),
            by=by,
            message=entry.receipt,
        )


def _decide(db: Database, invoice: UUID, accounts: Sequence[str] | None, by: str) -> None:
    """Accept an invoice with these accounts, or reject it if there are none, and queue its receipt."""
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
    """Lock an invoice, and raise if it is decided. Of two who decide at once, the second gets the error."""
    entry = store.get(db, invoice, lock=True)
    if entry.state == "unreadable":
        raise InputError(
            words.text(
                "Invoice {invoice} could not be read, and has been rejected for that. {problem}",
                invoice=invoice,
                problem=entry.problem,
            )
        )
    if entry.state != "open":
        state = words.text("accepted") if entry.state == "accepted" else words.text("rejected")
        raise InputError(
            words.text(
                "Invoice {invoice} was already {state} by {user}, {when}.",
                invoice=invoice,
                state=state,
                user=entry.decided_by,
                when=entry.decided_at,
            )
        )
    return entry


def _agency_of(entry: store.Entry) -> str:
    if entry.agency is None:
        raise InputError(
            words.text("Invoice {invoice} fits no agency. Give it to one first.", invoice=entry.id)
        )
    return entry.agency
