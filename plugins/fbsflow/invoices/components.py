"""Reads the components that an invoice is made of."""

from decimal import Decimal

from fbsflow.invoices.document import (
    Address,
    Adjustment,
    Attachment,
    Contact,
    Identifier,
    Line,
    Party,
    Payment,
    Tax,
)
from fbsflow.invoices.ubl import CAC, Node
from fbsflow.safexml import Element

_VAT_SCHEMES = (None, "63", "VAT")
_CATEGORY = f"{{{CAC}}}TaxCategory"
_ONE = Decimal(1)


def read_party(party: Node) -> Party:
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


def read_line(line: Node, quantity: str) -> Line:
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
    for total in line.elements("TaxTotal"):
        for element in total.iter(_CATEGORY):
            category = Node(element)
            if _is_vat(category) and (percent := _percent(element.getparent(), category)) is not None:
                return percent
    on_item = next(filter(_is_vat, item.children("ClassifiedTaxCategory")), None)
    return on_item.number("Percent") if on_item else None


def _is_vat(node: Node) -> bool:
    return node.child("TaxScheme").text("ID") in _VAT_SCHEMES


def _percent(subtotal: Element | None, category: Node) -> Decimal | None:
    percent = category.number("Percent")
    return Node(subtotal).number("Percent") if percent is None else percent


def read_tax(element: Element) -> Tax:
    subtotal = Node(element)
    category = subtotal.child("TaxCategory")
    scheme = category.child("TaxScheme")
    return Tax(
        scheme.text("Name") or scheme.text("ID"),
        _percent(element, category),
        subtotal.number("TaxableAmount"),
        subtotal.number("TaxAmount"),
    )


def read_adjustment(node: Node) -> Adjustment:
    return Adjustment(
        node.text("ID"),
        node.text("AllowanceChargeReason") or node.text("AllowanceChargeReasonCode"),
        node.number("Amount"),
        node.child("TaxCategory").number("Percent"),
    )


def read_payment(means: Node) -> Payment:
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


def read_attachment(element: Element) -> Attachment | None:
    embedded = "EmbeddedDocumentBinaryObject"
    attachment, reference = Node(element), Node(element.getparent())
    encoded, url = attachment.text(embedded), attachment.child("ExternalReference").text("URI")
    name = attachment.attribute(embedded, "filename") or reference.text("ID") or "attachment"
    return (
        Attachment(name, attachment.attribute(embedded, "mimeCode"), url, encoded) if encoded or url else None
    )
