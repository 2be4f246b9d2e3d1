"""Decides which agency an invoice is for, and which of its parts are paid from an account."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import count

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.invoices import identifiers
from fbsflow.invoices.document import Invoice, Party

MAX_ACCOUNT_LENGTH = 100


@dataclass(frozen=True)
class Recipient:
    agency: str
    eans: Sequence[str]
    cvr: str | None


@dataclass(frozen=True)
class Posting:
    """A line or a charge. Each gets an account when the invoice is accepted."""

    reference: str
    text: str | None
    amount: Decimal | None


def agency_for(customer: Party, recipients: Sequence[Recipient]) -> str | None:
    """Find the customer's agency by EAN number, or else by CVR. Return None unless exactly one fits."""
    fits = [[each.agency for each in recipients if ean in each.eans] for ean in identifiers.eans(customer)]
    fits += [[each.agency for each in recipients if cvr == each.cvr] for cvr in identifiers.cvrs(customer)]
    best: list[str] = next(filter(None, fits), [])
    return best[0] if len(best) == 1 else None


def supplier_keys(supplier: Party) -> list[str]:
    """List a supplier's numbers. Two invoices that share one are from the same supplier."""
    keys = [f"{each.scheme}:{each.value}" for each in identifiers.known_as(supplier)]
    return keys or ([supplier.name.casefold()] if supplier.name else [])


def postings(invoice: Invoice) -> list[Posting]:
    """List the lines, and then the charges on the document."""
    found = [
        Posting(line.id or f"line-{position}", line.name or line.description, line.amount)
        for position, line in enumerate(invoice.lines, 1)
    ]
    used = {each.reference for each in found}
    spare = (name for number in count(1) if (name := f"charge-{number}") not in used)
    for charge in invoice.charges:
        reference = charge.id if charge.id and charge.id not in used else next(spare)
        used.add(reference)
        found.append(Posting(reference, charge.reason, charge.amount))
    return found


def accounts_for(invoice: Invoice, default: str | None, by_reference: Mapping[str, str]) -> list[str]:
    """Choose each posting's account: the one named for it, or else the default."""
    references = [each.reference for each in postings(invoice)]
    if unknown := sorted(by_reference.keys() - set(references)):
        known = ", ".join(references[:20]) + (", …" if len(references) > 20 else "")
        raise InputError(
            words.text("The invoice has no line {line}. Its lines are {known}.", line=unknown[0], known=known)
        )
    return [by_reference.get(reference, default or "") for reference in references]


def booked(invoice: Invoice, accounts: Sequence[str]) -> list[tuple[str, str]]:
    """Pair each posting's reference with its account. Raise if an account is missing or unusable."""
    references = [each.reference for each in postings(invoice)]
    if len(accounts) != len(references):
        raise InputError(
            words.text(
                "The invoice has {lines} lines and charges, but got {accounts} accounts.",
                lines=len(references),
                accounts=len(accounts),
            )
        )
    pairs = [
        (reference, " ".join(each.split())) for reference, each in zip(references, accounts, strict=True)
    ]
    for reference, account in pairs:
        if not account:
            raise InputError(words.text("Line {line} has no account.", line=reference))
        if len(account) > MAX_ACCOUNT_LENGTH or not account.isprintable():
            raise InputError(
                words.text(
                    "The account of line {line} must be at most {limit} printable characters.",
                    line=reference,
                    limit=MAX_ACCOUNT_LENGTH,
                )
            )
    return pairs
