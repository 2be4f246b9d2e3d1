"""Reads the components that an invoice is made of."""

from decimal import Decimal

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.invoices import _codes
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
from fbsflow.invoices.ubl import CAC, Node, _if_readable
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
        _if_readable(price.number, "OrderableUnitFactorRate"),
        *_read_adjustments(line, strict=False),
        *_read_adjustments(price, strict=False),
    )


def _vat_percent(line: Node, item: Node) -> Decimal | None:
    """Find a line's VAT rate. OIOUBL has it in the line's tax, perhaps after a duty; Peppol on the item."""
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


def _read_adjustments(parent: Node, *, strict: bool) -> tuple[tuple[Adjustment, ...], tuple[Adjustment, ...]]:
    """Read the charges and the allowances. Unless `strict`, one that cannot be read is left out."""
    if "AllowanceCharge" not in parent.first:
        return (), ()
    found: dict[bool, list[Adjustment]] = {True: [], False: []}
    for node in parent.children("AllowanceCharge"):
        try:
            if (is_charge := node.flag("ChargeIndicator")) is None:
                raise InputError(
                    words.text("An AllowanceCharge has no ChargeIndicator to say which of the two it is.")
                )
            found[is_charge].append(read_adjustment(node))
        except InputError:
            if strict:
                raise
    return tuple(found[True]), tuple(found[False])


def read_payment(means: Node) -> Payment:
    account = means.child("PayeeFinancialAccount")
    branch = account.child("FinancialInstitutionBranch")
    code, mandate = means.text("PaymentMeansCode"), means.child("PaymentMandate")
    card = means.child("CardAccount").text("PrimaryAccountNumberID")
    payer = means if "PayerFinancialAccount" in means.first else mandate
    return Payment(
        means.text("PaymentChannelCode") or means.attribute("PaymentMeansCode", "name"),
        branch.child("FinancialInstitution").text("ID") or branch.text("ID"),
        account.text("ID") or means.child("CreditAccount").text("AccountID"),
        means.text("PaymentID"),
        means.text("InstructionID"),
        means.day("PaymentDueDate"),
        code,
        _codes.payment_means(code),
        card and card[-4:],
        mandate.text("ID"),
        payer.child("PayerFinancialAccount").text("ID"),
        means.texts("InstructionNote") + account.texts("PaymentNote"),
    )


def read_attachment(element: Element) -> Attachment | None:
    """Read an Attachment element. Return None if it has neither content nor a link."""
    return _attachment(element, Node(element).text("EmbeddedDocumentBinaryObject"))


def _attachment(element: Element, encoded: str | None) -> Attachment | None:
    embedded = "EmbeddedDocumentBinaryObject"
    attachment, reference = Node(element), Node(element.getparent())
    url = attachment.child("ExternalReference").text("URI")
    name = attachment.attribute(embedded, "filename") or reference.text("ID") or "attachment"
    return (
        Attachment(name, attachment.attribute(embedded, "mimeCode"), url, encoded) if encoded or url else None
    )
