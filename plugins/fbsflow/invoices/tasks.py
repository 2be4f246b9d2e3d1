"""The staff tasks about an invoice. Their subject is the invoice's id."""

from uuid import UUID

from fbsflow.library import staff_tasks
from fbsflow.library.database import Database

NO_AGENCY = "invoices.no_agency"
DUPLICATE = "invoices.duplicate"
RECEIPT_REFUSED = "invoices.receipt_refused"


def no_agency(db: Database, invoice: UUID) -> None:
    text = (
        f"The customer of invoice {invoice} has no EAN or CVR number that fits exactly one agency. "
        "Give it to an agency, and add the EAN number to that agency's invoice settings."
    )
    staff_tasks.open_task(db, None, NO_AGENCY, str(invoice), text)


def duplicate(db: Database, agency: str | None, invoice: UUID, earlier: UUID) -> None:
    text = (
        f"Invoice {invoice} has the same supplier and number as invoice {earlier}. "
        "Compare them, and reject it if it is a duplicate."
    )
    staff_tasks.open_task(db, agency, DUPLICATE, str(invoice), text)


def receipt_refused(db: Database, agency: str | None, invoice: str, why: str) -> None:
    text = (
        f"The receipt for invoice {invoice} was refused ({why}). "
        "Take it up with those who run the economy system, and then resend the receipt."
    )
    staff_tasks.open_task(db, agency, RECEIPT_REFUSED, invoice, text)
