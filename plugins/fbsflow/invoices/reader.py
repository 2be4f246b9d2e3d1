"""Reads an OIOUBL or Peppol BIS 3 invoice or credit note.

A document is unreadable only if it lacks what UBL itself requires, or has a number, date or flag that
could be misread. Breaking a business rule does not make it so.
"""

from collections.abc import Callable
from decimal import Decimal
from typing import TypeVar

from fbsflow import safexml
from fbsflow.errors import InputError
from fbsflow.invoices.document import (
    Address,
    Adjustment,
    Attachment,
    Contact,
    Heading,
    Identifier,
    Invoice,
    Line,
    Party,
    Payment,
    Tax,
    UnreadableError,
)
from fbsflow.invoices.ubl import CAC, ROOTS, Node
from fbsflow.safexml import Element

T = TypeVar("T")

_REQUIRED = ("ID", "IssueDate", "AccountingSupplierParty", "AccountingCustomerParty", "LegalMonetaryTotal")
_VAT_SCHEMES = (None, "63", "VAT")
_ONE = Decimal(1)


def read(data: bytes) -> Invoice:
    """Raises an UnreadableError that says why, and quotes nothing of the document."""
    root = None
    try:
        root = safexml.parse(data, long_texts=True)
        return _invoice(root)
    except safexml.NotWellFormedError as error:
        raise UnreadableError(str(error), heading_of(safexml.beginning(data))) from None
    except InputError as error:
        raise UnreadableError(str(error), heading_of(root)) from None


def heading_of(root: Element | None) -> Heading:
    """As much of the heading as can be read."""
    if root is None or root.tag not in ROOTS:
        return Heading()
    return _heading(Node(root), ROOTS[root.tag])


def _heading(top: Node, document_type: str) -> Heading:
    return Heading(
        document_type,
        top.text("ID"),
        top.text("UUID"),
        _if_readable(top.flag, "CopyIndicator"),
        _if_readable(top.day, "IssueDate"),
        _party(top.child("AccountingSupplierParty").child("Party")),
        _party(top.child("AccountingCustomerParty").child("Party")),
    )


def _if_readable(read_as: Callable[[str], T], name: str) -> T | None:
    try:
        return read_as(name)
    except InputError:
        return None


def _invoice(root: Element) -> Invoice:
    if root.tag not in ROOTS:
        raise InputError("The root element is not a UBL 2 Invoice or CreditNote.")
    kind, top = ROOTS[root.tag], Node(root)
    if missing := [name for name in (*_REQUIRED, f"{kind}Line") if name not in top.first]:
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
    payments = tuple(map(_payment, top.children("PaymentMeans")))
    terms = top.children("PaymentTerms")
    due_dates = [top.day("DueDate"), *(each.due_date for each in payments)]
    due_dates += [each.day("PaymentDueDate") for each in terms]
    adjustments = [
        (each.flag("ChargeIndicator"), _adjustment(each)) for each in top.children("AllowanceCharge")
    ]
    credited = [
        each.child("InvoiceDocumentReference").text("ID") for each in top.children("BillingReference")
    ]
    quantity = "InvoicedQuantity" if kind == "Invoice" else "CreditedQuantity"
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
        payee=_party(top.child("PayeeParty")) if "PayeeParty" in top.first else None,
        payments=payments,
        payment_terms=tuple(note for each in terms for note in each.texts("Note")),
        lines=tuple([_line(Node(each), quantity) for each in top.elements(f"{kind}Line")]),
        charges=tuple(each for is_charge, each in adjustments if is_charge),
        allowances=tuple(each for is_charge, each in adjustments if not is_charge),
        taxes=tuple(_tax(part) for each in taxes for part in each.children("TaxSubtotal")),
        line_total=totals.number("LineExtensionAmount"),
        tax_total=sum(tax_amounts, Decimal(0)) if tax_amounts else None,
        prepaid_amount=totals.number("PrepaidAmount"),
        rounding_amount=totals.number("PayableRoundingAmount"),
        payable_amount=payable,
        attachments=tuple(filter(None, map(_attachment, root.iter(f"{{{CAC}}}Attachment")))),
    )


def _party(party: Node) -> Party:
    legal, address, contact = map(party.child, ("PartyLegalEntity", "PostalAddress", "Contact"))
    names = [each.text("Name") for each in party.children("PartyName")]
    identifiers = [_identifier(each, "ID") for each in party.children("PartyIdentification")]
    vat = next(filter(_is_vat, party.children("PartyTaxScheme")), None)
    lines = [each.text("Line") for each in address.children("AddressLine")]
    return Party(
        next(filter(None, names), legal.text("RegistrationName")),
        legal.text("RegistrationName"),
        _identifier(party, "EndpointID"),
        tuple(filter(None, identifiers)),
        _identifier(legal, "CompanyID"),
        _identifier(vat, "CompanyID") if vat else None,
        Address(
            address.text("StreetName"),
            address.text("BuildingNumber"),
            address.text("AdditionalStreetName"),
            address.text("Postbox"),
            address.text("PostalZone"),
            address.text("CityName"),
            address.child("Country").text("IdentificationCode"),
            tuple(filter(None, lines)),
        ),
        Contact(
            contact.text("ID"),
            contact.text("Name"),
            contact.text("Telephone"),
            contact.text("ElectronicMail"),
        ),
    )


def _identifier(node: Node, name: str) -> Identifier | None:
    value = node.text(name)
    return Identifier(node.attribute(name, "schemeID") or "", value) if value else None


def _line(line: Node, quantity: str) -> Line:
    item, price = line.child("Item"), line.child("Price")
    return Line(
        line.text("ID"),
        item.text("Name"),
        item.text("Description"),
        line.text("Note"),
        item.child("StandardItemIdentification").text("ID")
        or item.child("SellersItemIdentification").text("ID"),
        line.number(quantity),
        line.attribute(quantity, "unitCode"),
        price.number("PriceAmount"),
        price.number("BaseQuantity") or _ONE,
        price.attribute("BaseQuantity", "unitCode"),
        _vat_percent(line, item),
        line.number("LineExtensionAmount"),
        line.flag("FreeOfChargeIndicator") or False,
        line.text("AccountingCost"),
    )


def _vat_percent(line: Node, item: Node) -> Decimal | None:
    """OIOUBL has the rate in the line's tax, perhaps after an excise duty, and Peppol on the item."""
    for total in line.children("TaxTotal"):
        for subtotal in total.children("TaxSubtotal"):
            category = subtotal.child("TaxCategory")
            if _is_vat(category) and (percent := _percent(subtotal, category)) is not None:
                return percent
    category = next(filter(_is_vat, item.children("ClassifiedTaxCategory")), None)
    return category.number("Percent") if category else None


def _is_vat(node: Node) -> bool:
    return node.child("TaxScheme").text("ID") in _VAT_SCHEMES


def _percent(subtotal: Node, category: Node) -> Decimal | None:
    percent = category.number("Percent")
    return subtotal.number("Percent") if percent is None else percent


def _tax(subtotal: Node) -> Tax:
    category = subtotal.child("TaxCategory")
    scheme = category.child("TaxScheme")
    return Tax(
        scheme.text("Name") or scheme.text("ID"),
        _percent(subtotal, category),
        subtotal.number("TaxableAmount"),
        subtotal.number("TaxAmount"),
    )


def _adjustment(node: Node) -> Adjustment:
    return Adjustment(
        node.text("ID"),
        node.text("AllowanceChargeReason") or node.text("AllowanceChargeReasonCode"),
        node.number("Amount"),
        node.child("TaxCategory").number("Percent"),
    )


def _payment(means: Node) -> Payment:
    account = means.child("PayeeFinancialAccount")
    branch = account.child("FinancialInstitutionBranch")
    return Payment(
        means.text("PaymentChannelCode") or means.attribute("PaymentMeansCode", "name"),
        branch.child("FinancialInstitution").text("ID") or branch.text("ID"),
        account.text("ID") or means.child("CreditAccount").text("AccountID"),
        means.text("PaymentID"),
        means.text("InstructionID"),
        means.day("PaymentDueDate"),
    )


def _attachment(element: Element) -> Attachment | None:
    embedded = "EmbeddedDocumentBinaryObject"
    attachment, reference = Node(element), Node(element.getparent())
    encoded, url = attachment.text(embedded), attachment.child("ExternalReference").text("URI")
    name = attachment.attribute(embedded, "filename") or reference.text("ID") or "attachment"
    return (
        Attachment(name, attachment.attribute(embedded, "mimeCode"), url, encoded) if encoded or url else None
    )
