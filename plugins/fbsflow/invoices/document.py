"""An invoice or credit note as we understand it. Every amount is the one that the document states."""

import base64
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.invoices import _codes


@dataclass(frozen=True)
class Identifier:
    scheme: str
    value: str


@dataclass(frozen=True)
class Address:
    street: str | None = None
    building_number: str | None = None
    additional_street: str | None = None
    postbox: str | None = None
    postal_zone: str | None = None
    city: str | None = None
    country: str | None = None
    lines: tuple[str, ...] = ()

    @property
    def for_reading(self) -> list[str]:
        """The address as lines, as on an envelope."""
        rows = [
            (self.street, self.building_number),
            (self.additional_street,),
            (self.postbox,),
            *((line,) for line in self.lines),
            (self.postal_zone, self.city),
            (self.country if self.country != "DK" else None,),
        ]
        return [text for row in rows if (text := " ".join(filter(None, row)))]


@dataclass(frozen=True)
class Contact:
    id: str | None = None
    name: str | None = None
    telephone: str | None = None
    email: str | None = None


@dataclass(frozen=True)
class Party:
    name: str | None = None
    registration_name: str | None = None
    endpoint: Identifier | None = None
    identifiers: tuple[Identifier, ...] = ()
    company_id: Identifier | None = None
    vat_id: Identifier | None = None
    address: Address = Address()
    contact: Contact = Contact()


@dataclass(frozen=True)
class Heading:
    """The facts that a receipt needs. For an unreadable document, it holds those that could be read."""

    document_type: str = "Invoice"
    """The name of the UBL document, such as `Invoice`, `CreditNote` or `Reminder`."""
    id: str | None = None
    uuid: str | None = None
    copy_indicator: bool | None = None
    issue_date: date | None = None
    supplier: Party = Party()
    customer: Party = Party()


@dataclass(frozen=True)
class Adjustment:
    """A charge or an allowance, on the whole document, on a line or on a price."""

    id: str | None
    reason: str | None
    amount: Decimal | None
    tax_percent: Decimal | None


@dataclass(frozen=True, slots=True)
class Line:
    id: str | None
    name: str | None
    description: str | None
    note: str | None
    item_id: str | None
    quantity: Decimal | None
    unit: str | None
    price: Decimal | None
    base_quantity: Decimal
    """How many units the price is for."""
    base_unit: str | None
    tax_percent: Decimal | None
    amount: Decimal | None
    free_of_charge: bool
    accounting_cost: str | None
    """The account that the buyer gave when ordering."""
    unit_factor: Decimal | None = None
    """How many times the price is paid for one invoiced unit, such as 12 to a case."""
    charges: tuple[Adjustment, ...] = ()
    allowances: tuple[Adjustment, ...] = ()
    price_charges: tuple[Adjustment, ...] = ()
    price_allowances: tuple[Adjustment, ...] = ()
    """These two are already in the price."""


@dataclass(frozen=True)
class Tax:
    name: str | None
    percent: Decimal | None
    taxable_amount: Decimal | None
    amount: Decimal | None


@dataclass(frozen=True)
class Payment:
    """One way to pay."""

    channel: str | None
    bank: str | None
    """The registration number or BIC."""
    account: str | None
    payment_id: str | None
    instruction_id: str | None
    due_date: date | None
    means_code: str | None = None
    means: str | None = None
    """What the code means, such as `direct debit`."""
    card: str | None = None
    """The card's last four digits."""
    mandate: str | None = None
    payer_account: str | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Attachment:
    """A file or a link in an invoice. Its name, type and URL come from the supplier: do not trust them."""

    name: str
    media_type: str | None
    url: str | None
    encoded: str | None = field(repr=False)
    """The content as base64, or None for a link."""

    @property
    def size(self) -> int | None:
        """The size in bytes, found without decoding the content."""
        if self.encoded is None:
            return None
        return (len(self.encoded) - sum(map(self.encoded.count, " \t\r\n="))) * 3 // 4

    def content(self) -> bytes:
        """Return the file's bytes. Raise InputError if the attachment is a link or is damaged."""
        if self.encoded is None:
            raise InputError(words.text("The attachment is a link, and the invoice does not hold it."))
        try:
            return from_base64(self.encoded)
        except ValueError:
            raise InputError(words.text("The attachment is damaged: it is not base64.")) from None


@dataclass(frozen=True, kw_only=True)
class Invoice(Heading):
    customization_id: str | None
    currency: str | None
    due_date: date | None
    order_id: str | None
    buyer_reference: str | None
    accounting_cost: str | None
    credited_ids: tuple[str, ...]
    """The invoices that a credit note is about."""
    notes: tuple[str, ...]
    payee: Party | None
    """Who is to be paid, where that is not the supplier."""
    payments: tuple[Payment, ...]
    payment_terms: tuple[str, ...]
    lines: tuple[Line, ...]
    charges: tuple[Adjustment, ...]
    allowances: tuple[Adjustment, ...]
    taxes: tuple[Tax, ...]
    line_total: Decimal | None
    tax_total: Decimal | None
    prepaid_amount: Decimal | None
    rounding_amount: Decimal | None
    payable_amount: Decimal
    attachments: tuple[Attachment, ...]
    type_code: str | None = None
    payable_currency: str | None = None
    price_currency: str | None = None
    exchange_rate: Decimal | None = None
    """Between the currency of the prices and that of the amounts."""
    early_discount_percent: Decimal | None = None
    early_discount_until: date | None = None
    late_penalty_percent: Decimal | None = None

    @property
    def kind(self) -> str:
        """What the document is by its type code, such as `invoice`, `credit` or `pro_forma`."""
        return _codes.kind(self.document_type, self.type_code)


class UnreadableError(InputError):
    def __init__(self, text: str, heading: Heading) -> None:
        super().__init__(text)
        self.heading = heading


def from_base64(text: str) -> bytes:
    """Decode base64. Line breaks are allowed; any other stray character raises a ValueError."""
    return base64.b64decode(text.encode("ascii").translate(None, b" \t\r\n"), validate=True)
