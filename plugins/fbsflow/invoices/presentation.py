"""An invoice as JSON."""

import json
from dataclasses import asdict, replace
from datetime import date
from decimal import Decimal
from typing import Any
from uuid import UUID

from fbsflow.invoices import _cautions, rules
from fbsflow.invoices.document import Invoice


def summary(invoice: Invoice) -> dict[str, Any]:
    """Return the whole invoice, with the main facts first and without the content of its attachments."""
    whole = asdict(replace(invoice, attachments=()))
    facts = {name: whole[name] for name in ("document_type", "id", "issue_date", "due_date", "currency")}
    facts["payable_amount"] = invoice.payable_amount
    facts |= {"type_code": invoice.type_code, "kind": invoice.kind, "cautions": _cautions.of(invoice)}
    for role, party in (("supplier", invoice.supplier), ("customer", invoice.customer)):
        facts[f"{role}_name"] = party.name
        facts[f"{role}_endpoint"] = party.endpoint and party.endpoint.value
        facts[f"{role}_endpoint_scheme"] = party.endpoint and party.endpoint.scheme
    facts |= {"line_count": len(invoice.lines), "header_charge_count": len(invoice.charges)}
    for part, posting in zip([*whole["lines"], *whole["charges"]], rules.postings(invoice), strict=True):
        part["reference"] = posting.reference
    for part, line in zip(whole["lines"], invoice.lines, strict=True):
        part["adjustments_in_price"] = _cautions.adjustments_are_in_price(line, invoice.exchange_rate)
    whole["attachments"] = [
        {"name": each.name, "media_type": each.media_type, "url": each.url, "bytes": each.size}
        for each in invoice.attachments
    ]
    return facts | whole


def as_json(value: object) -> str:
    """Write JSON. Amounts are strings, so that no reader turns them into floats."""
    return json.dumps(value, indent=2, ensure_ascii=False, default=_plain)


def _plain(value: Decimal | date | UUID) -> str:
    if isinstance(value, Decimal):
        return f"{value:f}"
    return value.isoformat() if isinstance(value, date) else str(value)
