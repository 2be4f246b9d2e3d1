"""Reads an OIOUBL or Peppol BIS 3 invoice or credit note.

A document is unreadable only if it lacks what UBL itself requires, or has a number, date or flag that
could be misread. Breaking a business rule does not make it so.
"""

from collections.abc import Callable
from decimal import Decimal
from typing import TypeVar

from fbsflow import safexml
from fbsflow.errors import InputError
from fbsflow.invoices.components import (
    read_adjustment,
    read_attachment,
    read_line,
    read_party,
    read_payment,
    read_tax,
)
from fbsflow.invoices.document import (
    Heading,
    Invoice,
    Line,
    UnreadableError,
)
from fbsflow.invoices.ubl import CAC, ROOTS, Node
from fbsflow.safexml import Element

T = TypeVar("T")

MAX_PARTS = 50_000

_REQUIRED = ("ID", "IssueDate", "AccountingSupplierParty", "AccountingCustomerParty", "LegalMonetaryTotal")
_QUANTITY = {"Invoice": "InvoicedQuantity", "CreditNote": "CreditedQuantity"}
_ATTACHMENT = f"{{{CAC}}}Attachment"


def read(data: bytes) -> Invoice:
    """Raises an UnreadableError that says why, and quotes nothing of the document."""
    lines: list[Line] = []
    last_read: Element | None = None

    def take_lines(root: Element, *, whole: bool = False) -> None:
        """Lines are emptied as they are read, so that a long invoice takes little memory."""
        nonlocal last_read
        kind = _kind(root)
        if len(root) > MAX_PARTS:
            raise InputError(
                f"The document has over {MAX_PARTS:,} lines and other parts, which is the limit."
            )
        tag, quantity = f"{{{CAC}}}{kind}Line", _QUANTITY[kind]
        waiting = list(root.iterchildren(tag) if last_read is None else last_read.itersiblings(tag))
        if whole:
            lines.extend(read_line(Node(element), quantity) for element in waiting)
            return
        with_attachment = {line for each in root.iter(_ATTACHMENT) for line in each.iterancestors(tag)}
        for element in waiting[:-1]:
            lines.append(read_line(Node(element), quantity))
            last_read = element
            if element not in with_attachment:
                element.clear()

    try:
        root = safexml.parse(data, long_texts=True, meanwhile=take_lines)
        take_lines(root, whole=True)
        return _invoice(root, lines)
    except InputError as error:
        raise UnreadableError(str(error), _salvaged(safexml.beginning(data))) from None


def _salvaged(root: Element | None) -> Heading:
    return Heading() if root is None or root.tag not in ROOTS else _heading(Node(root), ROOTS[root.tag])


def _kind(root: Element) -> str:
    if root.tag not in ROOTS:
        raise InputError("The root element is not a UBL 2 Invoice or CreditNote.")
    return ROOTS[root.tag]


def _heading(top: Node, document_type: str) -> Heading:
    return Heading(
        document_type,
        top.text("ID"),
        top.text("UUID"),
        _if_readable(top.flag, "CopyIndicator"),
        _if_readable(top.day, "IssueDate"),
        read_party(top.child("AccountingSupplierParty").child("Party")),
        read_party(top.child("AccountingCustomerParty").child("Party")),
    )


def _if_readable(read_as: Callable[[str], T], name: str) -> T | None:
    try:
        return read_as(name)
    except InputError:
        return None


def _invoice(root: Element, lines: list[Line]) -> Invoice:
    kind, top = _kind(root), Node(root)
    if missing := [name for name in _REQUIRED if name not in top.first] + ([] if lines else [f"{kind}Line"]):
        raise InputError(f"The document has no {', '.join(missing)}.")
    totals = top.child("LegalMonetaryTotal")
    payable = totals.number("PayableAmount")
    if payable is None or top.day("IssueDate") is None:
        raise InputError(f"The document has no {'PayableAmount' if payable is None else 'IssueDate'}.")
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
    adjustments = [
        (each.flag("ChargeIndicator"), read_adjustment(each)) for each in top.children("AllowanceCharge")
    ]
    if any(is_charge is None for is_charge, _ in adjustments):
        raise InputError("An AllowanceCharge has no ChargeIndicator to say which of the two it is.")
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
        charges=tuple(each for is_charge, each in adjustments if is_charge),
        allowances=tuple(each for is_charge, each in adjustments if not is_charge),
        taxes=tuple(read_tax(part) for each in taxes for part in each.elements("TaxSubtotal")),
        line_total=totals.number("LineExtensionAmount"),
        tax_total=sum(tax_amounts, Decimal(0)) if tax_amounts else None,
        prepaid_amount=totals.number("PrepaidAmount"),
        rounding_amount=totals.number("PayableRoundingAmount"),
        payable_amount=payable,
        attachments=tuple(filter(None, map(read_attachment, root.iter(_ATTACHMENT)))),
    )
