"""Finds what staff should know before they accept an invoice. None of it makes an invoice unreadable."""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Context, Decimal, localcontext

from fbsflow import words
from fbsflow.invoices import _codes, identifiers
from fbsflow.invoices.document import Adjustment, Invoice, Line

_TOLERANCE = Decimal(1)
"""OIOUBL allows this much rounding in a line."""
_PAID_WITHOUT_US = ("card", "direct debit", "standing agreement", "online payment", "cash", "set-off")
_WIDE = Context(prec=200)


def of(invoice: Invoice, own_eans: Sequence[str] = ()) -> list[str]:
    """List the cautions, as sentences. `own_eans` are the EAN numbers of the agency that has the invoice."""
    with localcontext(_WIDE):
        return [*_about_type(invoice), *_about_payment(invoice, own_eans), *_about_amounts(invoice)]


def adjustments_are_in_price(line: Line, rate: Decimal | None) -> bool:
    """Return whether a line's allowances and charges only explain its price, as they do in OIOUBL."""
    with localcontext(_WIDE):
        change = _sum(line.charges) - _sum(line.allowances)
        return bool(change) and _gap(line, rate, Decimal(0)) < _gap(line, rate, change)


def _about_type(invoice: Invoice) -> Iterator[str]:
    code = invoice.type_code
    match invoice.kind:
        case "pro_forma":
            yield words.text(
                "This is a pro forma invoice (type code {code}). It is not a bill to pay.", code=code
            )
        case "information":
            yield words.text(
                "This is for information (type code {code}). It is not a bill to pay.", code=code
            )
        case "credit" if invoice.document_type == "Invoice":
            yield words.text(
                "The file is an invoice, but its type code {code} means a credit. Do not pay it.", code=code
            )
        case "credit" if code and _codes.kind("Invoice", code) != "credit":
            yield words.text(
                "The file is a credit note, but its type code {code} does not mean a credit.", code=code
            )
        case "unknown":
            yield words.text(
                "The type code {code} is unknown. Ask the supplier whether it is to be paid.", code=code
            )
    if invoice.copy_indicator:
        yield words.text("This is a copy. Check that the original has not been paid.")
    if invoice.payable_amount < 0:
        yield words.text("The total is negative, so the money goes the other way.")


def _about_payment(invoice: Invoice, own_eans: Sequence[str]) -> Iterator[str]:
    if invoice.kind != "credit" and any(each.means in _PAID_WITHOUT_US for each in invoice.payments):
        yield words.text("It is drawn or paid by other means than a transfer. Take care not to pay it twice.")
    eans = identifiers.eans(invoice.customer)
    if own_eans and eans and not set(eans) & set(own_eans):
        yield words.text(
            "It is addressed to the EAN number {ean}, which is not this agency's. "
            "It may be for another part of the municipality.",
            ean=eans[0],
        )


def _about_amounts(invoice: Invoice) -> Iterator[str]:
    if invoice.payable_currency not in (None, invoice.currency):
        yield words.text(
            "The invoice is in {currency}, but its total is in {other}. Ask the supplier.",
            currency=invoice.currency,
            other=invoice.payable_currency,
        )
    if unexplained := [
        n for n, line in enumerate(invoice.lines, 1) if not _adds_up(line, invoice.exchange_rate)
    ]:
        yield words.plural(
            "The amount of {n} line is not quantity times price, and nothing says why: line {first}.",
            "The amounts of {n} lines are not quantity times price, and nothing says why. "
            "The first is line {first}.",
            len(unexplained),
            first=unexplained[0],
        )
    computed = (
        _sum(line for line in invoice.lines if not line.free_of_charge)
        + _sum(invoice.charges)
        - _sum(invoice.allowances)
        + (invoice.tax_total or 0)
        - (invoice.prepaid_amount or 0)
        + (invoice.rounding_amount or 0)
    )
    if abs(computed - invoice.payable_amount) > _TOLERANCE:
        yield words.text(
            "The total is {stated}, but the lines, charges and tax come to {computed}.",
            stated=invoice.payable_amount,
            computed=computed,
        )


def _adds_up(line: Line, rate: Decimal | None) -> bool:
    """Return whether a line's amount follows from its quantity, price, charges and allowances."""
    if line.free_of_charge or _gap(line, rate, Decimal(0)) <= _TOLERANCE:
        return True
    return _gap(line, rate, _sum(line.charges) - _sum(line.allowances)) <= _TOLERANCE


def _gap(line: Line, rate: Decimal | None, change: Decimal) -> Decimal:
    """Compute how far a line's amount is from quantity times price plus `change`, in the nearest reading."""
    if line.quantity is None or line.price is None or line.amount is None:
        return Decimal(0)
    product = line.quantity * line.price
    readings = [product / line.base_quantity]
    if line.unit_factor is not None:
        readings.append(product * line.unit_factor)
    if rate:
        readings += [converted for each in readings for converted in (each * rate, each / rate)]
    return min(abs(each + change - line.amount) for each in readings)


def _sum(parts: Iterable[Adjustment | Line]) -> Decimal:
    return sum((each.amount or Decimal(0) for each in parts), Decimal(0))
