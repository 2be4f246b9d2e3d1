"""Stores and lists invoices and their receipts."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import IO, Any, Literal
from uuid import UUID

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.invoices import _codes, identifiers, rules
from fbsflow.invoices.document import Heading, Invoice
from fbsflow.invoices.receipt import Receipt
from fbsflow.invoices.settings import RETENTION_DAYS
from fbsflow.library import audit, outbox
from fbsflow.library.database import Database, value
from fbsflow.library.integration import Backlog
from fbsflow.resources import sql

State = Literal["open", "accepted", "rejected", "unreadable"]

RECEIPT = "invoices.receipt"
_PART_BYTES = 2_000_000


@dataclass(frozen=True)
class Entry:
    """An invoice as it is listed. `reader.read(document(db, id))` gives all of it."""

    id: UUID
    agency: str | None
    received_at: datetime
    document_type: str
    number: str | None
    supplier_name: str | None
    customer_name: str | None
    issue_date: date | None
    due_date: date | None
    currency: str | None
    payable_amount: Decimal | None
    duplicate_of: UUID | None
    state: State
    problem: str | None
    accounts: list[str] | None
    """The account of each posting, in the order of `rules.postings`."""
    decided_at: datetime | None
    decided_by: str | None
    message: UUID
    receipt: UUID | None
    receipt_state: Literal["waiting", "sent", "refused"] | None
    receipt_attempts: int | None
    receipt_outcome: str | None
    type_code: str | None = None

    @property
    def kind(self) -> str:
        """What the document is by its type code, such as `invoice`, `credit` or `pro_forma`."""
        return _codes.kind(self.document_type, self.type_code)


def listing(
    db: Database, *, agency: str | None = None, state: State | None = None, limit: int | None = None
) -> list[Entry]:
    """List invoices, the newest first. Without `agency`, those that fit no agency are included."""
    return _select(db, agency=agency, state=state, limit=limit)


def get(db: Database, invoice: UUID, *, lock: bool = False) -> Entry:
    """Return one invoice's entry, or raise an InputError. `lock` locks its row."""
    if lock:
        db.execute(sql("invoices/invoices", "lock"), {"id": invoice})
    found = _select(db, id=invoice)
    if not found:
        raise _unknown(invoice)
    return found[0]


def _unknown(invoice: UUID) -> InputError:
    return InputError(words.text("There is no invoice {invoice}.", invoice=invoice))


def _select(db: Database, **given: Any) -> list[Entry]:
    params = dict.fromkeys(("id", "agency", "state", "limit")) | given
    # Not prepared: one plan for every mix of filters would read the whole table.
    rows = db.execute(sql("invoices/invoices", "select"), params, prepare=False)
    return [
        Entry(*row._replace(problem=words.from_json(row.problem_wording) or row.problem)[:-1]) for row in rows
    ]


def document(db: Database, invoice: UUID) -> bytes:
    """Return the invoice's original bytes."""
    row = db.execute(sql("invoices/invoices", "document"), {"id": invoice}, binary=True).fetchone()
    if row is None:
        raise _unknown(invoice)
    return bytes(row.document)


def recipients(db: Database) -> list[rules.Recipient]:
    """List every agency with the EAN and CVR numbers that its invoices come under."""
    rows = db.execute(sql("invoices/invoices", "recipients"))
    return [rules.Recipient(row.isil, row.eans, identifiers.cvr_digits(row.cvr)) for row in rows]


def add(db: Database, heading: Heading, **columns: Any) -> UUID | None:
    """Store an invoice. Return the earlier invoice that it may be a duplicate of, if there is one."""
    whole = heading if isinstance(heading, Invoice) else None
    params = {
        **columns,
        "document_type": heading.document_type,
        "type_code": whole and whole.type_code,
        "problem_wording": audit.wording(columns.get("problem") or "", masked=False),
        "number": heading.id,
        "supplier_name": heading.supplier.name,
        "supplier_keys": rules.supplier_keys(heading.supplier),
        "customer_name": heading.customer.name,
        "issue_date": heading.issue_date,
        "due_date": whole and whole.due_date,
        "currency": whole and whole.currency,
        "payable_amount": whole and whole.payable_amount,
    }
    # Two copies that arrive at once would otherwise not see each other.
    db.execute(sql("invoices/invoices", "lock_number"), {"number": heading.id})
    earlier: UUID | None = value(db, sql("invoices/invoices", "add"), params)
    return earlier


def _if_small(file: IO[bytes]) -> bytes:
    """Return a file's bytes if it is small, or else empty bytes for `_fill_if_large` to replace."""
    is_small = file.seek(0, io.SEEK_END) <= _PART_BYTES
    file.seek(0)
    return file.read() if is_small else b""


def _fill_if_large(db: Database, query: str, row: UUID, file: IO[bytes]) -> None:
    """Store a large file in its row, in parts.

    libpq would copy all of a single value, and keep that memory for as long as the connection lasts.
    """
    if file.seek(0, io.SEEK_END) <= _PART_BYTES:
        return
    file.seek(0)
    db.execute(sql("invoices/large", "begin"))
    for number, part in enumerate(iter(lambda: file.read(_PART_BYTES), b"")):
        db.execute(sql("invoices/large", "add"), {"number": number, "part": part}, prepare=False)
    db.execute(sql("invoices/large", query), {"id": row}, prepare=False)
    db.execute(sql("invoices/large", "end"))


def decide(
    db: Database, invoice: UUID, agency: str | None, state: State, receipt: Receipt, *, by: str
) -> None:
    """Record the decision, and put its receipt in the outbox."""
    outbox.put(db, outbox.Message(receipt.id, agency, RECEIPT, str(invoice), receipt.xml()))
    accounts = [account for _, account in receipt.answer.accounts] or None
    params = {"id": invoice, "state": state, "accounts": accounts, "by": by, "receipt": receipt.id}
    db.execute(sql("invoices/invoices", "decide"), params)


def assign(db: Database, invoice: UUID, agency: str) -> None:
    db.execute(sql("invoices/invoices", "assign"), {"id": invoice, "agency": agency})


def backlog(db: Database) -> list[Backlog]:
    """Count the waiting receipts of each agency."""
    return [Backlog(*row) for row in db.execute(sql("invoices/receipts", "backlog"))]


def answers_for_unknown(db: Database) -> str | None:
    """Return the agency whose agreement carries the receipts that belong to no agency."""
    agency: str | None = value(db, sql("invoices/receipts", "answers_for_unknown"))
    return agency


@dataclass(frozen=True)
class Outgoing:
    """A receipt that waits in the outbox."""

    id: UUID
    agency: str | None
    invoice: str
    id_as_sent: str
    body: bytes


def waiting_receipts(db: Database, agencies: list[str | None]) -> list[UUID]:
    """List the ids of the waiting receipts. Those that have failed least often come first."""
    owners = [each or "" for each in agencies]
    return [row.id for row in db.execute(sql("invoices/receipts", "waiting"), {"owners": owners})]


def receipts(db: Database, ids: list[UUID]) -> Iterator[Outgoing]:
    """Load the receipts with these ids, a few at a time."""
    for start in range(0, len(ids), 100):
        rows = db.execute(sql("invoices/receipts", "load"), {"ids": ids[start : start + 100]}, binary=True)
        yield from (Outgoing(*row) for row in rows)


def ids_as_sent(db: Database, receipts: list[UUID]) -> dict[UUID, str]:
    """Map each receipt to its invoice's id, spelled as the sender spelled it."""
    return dict(db.execute(sql("invoices/receipts", "ids_as_sent"), {"receipts": receipts}).fetchall())


def resend(db: Database, receipt: UUID | None) -> bool:
    """Put a refused receipt back in the outbox. Return False if it was not refused."""
    return value(db, sql("invoices/receipts", "resend"), {"receipt": receipt}) is not None


def clean_up(db: Database) -> dict[str, int]:
    """Delete the invoices that have passed their retention, and count them."""
    return {"invoices": value(db, sql("invoices/invoices", "clean_up"), {"days": RETENTION_DAYS})}
