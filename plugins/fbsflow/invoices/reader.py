"""Reads an OIOUBL or Peppol BIS 3 invoice or credit note, with or without its Peppol envelope.

A document is unreadable only if it lacks what UBL itself requires, or has a number, date or flag that
could be misread. Breaking a business rule does not make it so.
"""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import TypeVar

from fbsflow import safexml, words
from fbsflow.errors import InputError
from fbsflow.invoices.components import (
    _attachment,
    _read_adjustments,
    read_attachment,
    read_line,
    read_party,
    read_payment,
    read_tax,
)
from fbsflow.invoices.document import (
    Attachment,
    Heading,
    Invoice,
    Line,
    Party,
    UnreadableError,
)
from fbsflow.invoices.ubl import CAC, CBC, ENVELOPE, Node, _if_readable, document_type
from fbsflow.safexml import Element

T = TypeVar("T")

MAX_PARTS = 50_000
"""The most lines that a document may have."""

_REQUIRED = ("ID", "IssueDate", "AccountingSupplierParty", "AccountingCustomerParty", "LegalMonetaryTotal")
_QUANTITY = {"Invoice": "InvoicedQuantity", "CreditNote": "CreditedQuantity"}
_ATTACHMENT = f"{{{CAC}}}Attachment"
_EMBEDDED = f"{{{CBC}}}EmbeddedDocumentBinaryObject"
_SUPPLIERS = (
    "AccountingSupplierParty",
    "SellerSupplierParty",
    "DespatchSupplierParty",
    "SenderParty",
    "ProviderParty",
)
_CUSTOMERS = ("AccountingCustomerParty", "BuyerCustomerParty", "DeliveryCustomerParty", "ReceiverParty")


def read(data: bytes) -> Invoice:
    """Read a document, or raise an UnreadableError that says why and quotes none of it."""
    return _read(data, keep=True)


def _checked(data: bytes) -> Invoice:
    """Read a document as `read` does, but leave out its lines and attachments to save memory."""
    return _read(data, keep=False)


def _read(data: bytes, *, keep: bool) -> Invoice:
    try:
        return _Reading(keep).invoice(data)
    except InputError as error:
        problem = words.of_error(error)
    # Outside the `except`, since the error keeps the whole tree in memory.
    raise UnreadableError(problem, _salvaged(safexml.beginning(data)))


class _Reading:
    """Takes lines and attachments out of the tree while it is parsed, so that the tree stays small."""

    def __init__(self, keep: bool) -> None:
        self._keep = keep
        self._count = 0
        self._lines: list[Line] = []
        self._in_lines: list[Attachment] = []
        self._encoded: dict[Element, list[str]] = {}

    def invoice(self, data: bytes) -> Invoice:
        document = _unwrapped(safexml.parse(data, long_texts=True, meanwhile=self._take_finished))
        self._take_lines(document, whole=True)
        line = f"{{{CAC}}}{_kind(document)}Line"
        outside = [each for each in document.iter(_ATTACHMENT) if not list(each.iterancestors(line))]
        attachments = [*self._attachments(outside), *self._in_lines] if self._keep else []
        return _invoice(document, self._count, self._lines, attachments)

    def _take_finished(self, root: Element) -> None:
        if root.tag == ENVELOPE and not _contents(root):
            return
        document = _unwrapped(root)
        for element in document.iter(_EMBEDDED):
            if self._keep and element.text:
                self._encoded.setdefault(element, []).append(element.text)
            element.text = None
        self._take_lines(document, whole=False)

    def _take_lines(self, document: Element, *, whole: bool) -> None:
        kind = _kind(document)
        waiting = list(document.iterchildren(f"{{{CAC}}}{kind}Line"))
        if self._count + len(waiting) > MAX_PARTS:
            raise InputError(
                words.text("The document has over {limit} lines, which is the limit.", limit=MAX_PARTS)
            )
        # The last may be unfinished.
        finished = waiting if whole else waiting[:-1]
        lines = [read_line(Node(element), _QUANTITY[kind]) for element in finished]
        self._count += len(lines)
        if self._keep:
            self._lines += lines
            if next(document.iter(_ATTACHMENT), None) is not None:
                self._in_lines += self._attachments(each for at in finished for each in at.iter(_ATTACHMENT))
        for element in () if whole else finished:
            element.clear()
            document.remove(element)

    def _attachments(self, elements: Iterable[Element]) -> Iterator[Attachment]:
        """Read these Attachment elements, with the text that has been taken out of them."""
        for element in elements:
            embedded = element.find(_EMBEDDED)
            if embedded is None or embedded not in self._encoded:
                attachment = read_attachment(element)
            else:
                encoded = "".join([*self._encoded.pop(embedded), embedded.text or ""]).strip()
                attachment = _attachment(element, encoded or None)
            if attachment:
                yield attachment


def _contents(envelope: Element) -> list[Element]:
    return [each for each in envelope if each.tag != f"{ENVELOPE}Header"]


def _unwrapped(root: Element) -> Element:
    """Return the document inside a Standard Business Document envelope, or the root if there is none."""
    if root.tag != ENVELOPE:
        return root
    contents = _contents(root)
    if len(contents) != 1:
        raise InputError(
            words.text("The envelope must hold one document, but holds {count}.", count=len(contents))
        )
    return contents[0]


def _salvaged(root: Element | None) -> Heading:
    """Read what a receipt needs from the start of an unreadable document."""
    if root is not None and root.tag == ENVELOPE:
        root = next(iter(_contents(root)), None)
    kind = None if root is None else document_type(root.tag)
    return _heading(Node(root), kind) if kind else Heading()


def _kind(root: Element) -> str:
    """Return `Invoice` or `CreditNote` for a root element, or raise if it is neither."""
    kind = document_type(root.tag)
    if kind is None:
        raise InputError(words.text("The root element is not a UBL 2 Invoice or CreditNote."))
    if kind not in _QUANTITY:
        raise InputError(not_handled(kind))
    return kind


def not_handled(kind: str) -> str:
    """Say that a UBL document of this kind is not one that we handle."""
    if kind == "Reminder":
        return words.text("The document is a reminder. Only invoices and credit notes are handled.")
    return words.text("The document is a UBL {kind}. Only invoices and credit notes are handled.", kind=kind)


def _heading(top: Node, kind: str) -> Heading:
    return Heading(
        kind,
        top.text("ID"),
        top.text("UUID"),
        _if_readable(top.flag, "CopyIndicator"),
        _if_readable(top.day, "IssueDate"),
        _party(top, _SUPPLIERS),
        _party(top, _CUSTOMERS),
    )


def _party(top: Node, roles: tuple[str, ...]) -> Party:
    role = top.child(next((name for name in roles if name in top.first), roles[0]))
    return read_party(role.child("Party") if "Party" in role.first else role)


def _lacks(*names: str) -> InputError:
    """Make the error for required elements that are missing."""
    return InputError(words.text("The document has no {names}.", names=", ".join(names)))


def _invoice(root: Element, line_count: int, lines: list[Line], attachments: list[Attachment]) -> Invoice:
    kind, top = _kind(root), Node(root)
    if missing := [name for name in _REQUIRED if name not in top.first] + (
        [] if line_count else [f"{kind}Line"]
    ):
        raise _lacks(*missing)
    totals = top.child("LegalMonetaryTotal")
    payable = totals.number("PayableAmount")
    if payable is None or top.day("IssueDate") is None:
        raise _lacks("PayableAmount" if payable is None else "IssueDate")
    currency = top.text("DocumentCurrencyCode") or totals.attribute("PayableAmount", "currencyID")
    # Peppol may repeat the tax in the seller's own currency, which must not be added to it.
    taxes = [
        each
        for each in top.children("TaxTotal")
        if currency is None or each.attribute("TaxAmount", "currencyID") in (None, currency)
    ]
    tax_amounts = [amount for each in taxes if (amount := each.number("TaxAmount")) is not None]
    payments = tuple(map(read_payment, top.children("PaymentMeans")))
    terms = top.children("PaymentTerms")
    due_dates = [top.day("DueDate"), *(each.due_date for each in payments)]
    due_dates += [each.day("PaymentDueDate") for each in terms]
    charges, allowances = _read_adjustments(top, strict=True)
    exchange = top.child("PricingExchangeRate")
    discounts = [each for each in terms if _if_readable(each.number, "SettlementDiscountPercent")]
    penalties = [_if_readable(each.number, "PenaltySurchargePercent") for each in terms]
    early = discounts[0] if discounts else Node(None)
    credited = [
        each.child("InvoiceDocumentReference").text("ID") for each in top.children("BillingReference")
    ]
    return Invoice(
        **vars(_heading(top, kind)),
        customization_id=top.text("CustomizationID"),
        currency=currency,
        due_date=next(filter(None, due_dates), None),
        order_id=top.child("OrderReference").text("ID"),
        buyer_reference=top.text("BuyerReference"),
        accounting_cost=top.text("AccountingCost"),
        credited_ids=tuple(filter(None, credited)),
        notes=top.texts("Note"),
        payee=read_party(top.child("PayeeParty")) if "PayeeParty" in top.first else None,
        payments=payments,
        payment_terms=tuple(note for each in terms for note in each.texts("Note")),
        lines=tuple(lines),
        charges=charges,
        allowances=allowances,
        taxes=tuple(read_tax(part) for each in taxes for part in each.elements("TaxSubtotal")),
        line_total=totals.number("LineExtensionAmount"),
        tax_total=sum(tax_amounts, Decimal(0)) if tax_amounts else None,
        prepaid_amount=totals.number("PrepaidAmount"),
        rounding_amount=totals.number("PayableRoundingAmount"),
        payable_amount=payable,
        attachments=tuple(attachments),
        type_code=top.text(f"{kind}TypeCode"),
        payable_currency=totals.attribute("PayableAmount", "currencyID") or currency,
        price_currency=top.text("PricingCurrencyCode") or exchange.text("SourceCurrencyCode"),
        exchange_rate=_if_readable(exchange.number, "CalculationRate"),
        early_discount_percent=early.number("SettlementDiscountPercent"),
        early_discount_until=_if_readable(early.child("SettlementPeriod").day, "EndDate"),
        late_penalty_percent=next(filter(None, penalties), None),
    )
