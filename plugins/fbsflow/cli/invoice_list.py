"""Lays out `fbsflow invoice list`."""

from fbsflow.cli.columns import aligned
from fbsflow.invoices.store import Entry


def table(entries: list[Entry]) -> str:
    rows = [("ID", "RECEIVED", "AGENCY", "SUPPLIER", "NUMBER", "AMOUNT", "STATE"), *map(_row, entries)]
    return "\n".join(aligned(rows, "<<<<<><"))


def _row(entry: Entry) -> tuple[str, ...]:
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


def _state(entry: Entry) -> str:
    if entry.state == "open":
        return "open, possible duplicate" if entry.duplicate_of else "open"
    why = f": {_cell(entry.receipt_outcome, 200)}" if entry.receipt_outcome else ""
    return f"{entry.state}, receipt {entry.receipt_state}{why}"


def _cell(text: str | None, width: int) -> str:
    """A supplier's words can neither break the line nor steer the terminal."""
    clean = "".join(filter(str.isprintable, " ".join((text or "").split())))
    return clean if len(clean) <= width else clean[: width - 1] + "…"
