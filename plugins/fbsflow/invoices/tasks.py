"""Opens the staff tasks about an invoice. Their subject is the invoice's id."""

from uuid import UUID

from fbsflow import words
from fbsflow.library import staff_tasks
from fbsflow.library.database import Database

NO_AGENCY = "invoices.no_agency"
DUPLICATE = "invoices.duplicate"
RECEIPT_REFUSED = "invoices.receipt_refused"
OTHER_DOCUMENT = "invoices.other_document"


def no_agency(db: Database, invoice: UUID) -> None:
    """Open a task about an invoice that fits no agency."""
    text = words.text(
        "The customer of invoice {invoice} has no EAN or CVR number that fits exactly one agency. "
        "Give it to an agency, and add the EAN number to that agency's invoice settings.",
        invoice=invoice,
    )
    staff_tasks.open_task(db, None, NO_AGENCY, str(invoice), text)


def duplicate(db: Database, agency: str | None, invoice: UUID, earlier: UUID) -> None:
    """Open a task about an invoice with the supplier and number of an earlier one."""
    text = words.text(
        "Invoice {invoice} has the same supplier and number as invoice {earlier}. "
        "Compare them, and reject it if it is a duplicate.",
        invoice=invoice,
        earlier=earlier,
    )
    staff_tasks.open_task(db, agency, DUPLICATE, str(invoice), text)


def receipt_refused(db: Database, agency: str | None, invoice: str, why: str) -> None:
    """Open a task about a receipt that the economy system refused."""
    text = words.text(
        "The receipt for invoice {invoice} was refused ({why}). "
        "Ask those who run the economy system, and then resend the receipt.",
        invoice=invoice,
        why=why,
    )
    staff_tasks.open_task(db, agency, RECEIPT_REFUSED, invoice, text)


def other_document(db: Database, agency: str | None, document: UUID, what: str) -> None:
    """Tell staff of a document that we do not handle. `what` is the sentence that says what it is."""
    advice = words.text("It has been rejected, so read the original and answer the supplier yourself.")
    staff_tasks.open_task(db, agency, OTHER_DOCUMENT, str(document), words.joined(what, advice))
