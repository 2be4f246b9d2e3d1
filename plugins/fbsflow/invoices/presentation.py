"""Invoices as the command line prints them."""

import json
from dataclasses import asdict, replace
from datetime import date
from decimal import Decimal
from typing import TYPE_CHECKING, Any
from uuid import UUID

from fbsflow.invoices import rules
from fbsflow.invoices.document import Invoice

if TYPE_CHECKING:
    from fbsflow.invoices.store import Entry


def summary(invoice: Invoice) -> dict[str, Any]:
    """The whole invoice but for what its attachments hold, with the main facts first."""
    whole = asdict(replace(invoice, attachments=()))
    facts = {name: whole[name] for name in ("document_type", "id", "issue_date", "due_date", "currency")}
    facts["payable_amount"] = invoice.payable_amount
    for role, party in (("supplier", invoice.supplier), ("customer", invoice.customer)):
        facts[f"{role}_name"] = party.name
        facts[f"{role}_endpoint"] = party.endpoint and party.endpoint.value
        facts[f"{role}_endpoint_scheme"] = party.endpoint and party.endpoint.scheme
    facts |= {"line_count": len(invoice.lines), "header_charge_count": len(invoice.charges)}
    for part, posting in zip([*whole["lines"], *whole["charges"]], rules.postings(invoice), strict=True):
        part["reference"] = posting.reference
    whole["attachments"] = [
        {"name": each.name, "media_type": each.media_type, "url": each.url, "bytes": each.size}
        for each in invoice.attachments
    ]
    return facts | whole


def as_json(value: object) -> str:
    """Amounts are strings, so that no reader turns them into floats."""
    return json.dumps(value, indent=2, ensure_ascii=False, default=_plain)


def _plain(value: Decimal | date | UUID) -> str:
    if isinstance(value, Decimal):
        return f"{value:f}"
    return value.isoformat() if isinstance(value, date) else str(value)


def table(entries: list["Entry"]) -> str:
    rows = [("ID", "RECEIVED", "AGENCY", "SUPPLIER", "NUMBER", "AMOUNT", "STATE"), *map(_row, entries)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligned = [
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, "<<<<<><", widths, strict=True))
        for row in rows
    ]
    return "\n".join(line.rstrip() for line in aligned)


def _row(entry: "Entry") -> tuple[str, ...]:
    amount = "" if entry.payable_amount is None else f"{entry.payable_amount:,f} {_cell(entry.currency, 3)}"
    return (
        str(entry.id),
        f"{entry.received_at:%Y-%m-%d}",
        entry.agency or "none",
        _cell(entry.supplier_name, 24),
        _cell(entry.number, 16),
        f"credit {amount}" if amount and entry.document_type == "CreditNote" else amount,
        _state(entry),
    )


def _state(entry: "Entry") -> str:
    if entry.state == "open":
        return "open, possible duplicate" if entry.duplicate_of else "open"
    why = f": {_cell(entry.receipt_outcome, 200)}" if entry.receipt_outcome else ""
    return f"{entry.state}, receipt {entry.receipt_state}{why}"


def _cell(text: str | None, width: int) -> str:
    """A supplier's words can neither break the line nor steer the terminal."""
    clean = "".join(filter(str.isprintable, " ".join((text or "").split())))
    return clean if len(clean) <= width else clean[: width - 1] + "…"
