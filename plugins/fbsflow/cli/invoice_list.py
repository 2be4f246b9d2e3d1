"""Lays out `fbsflow invoice list`."""

from fbsflow.cli.columns import aligned
from fbsflow.invoices.store import Entry
from fbsflow.invoices.ubl import ROOTS


def table(entries: list[Entry]) -> str:
    rows = [("ID", "RECEIVED", "AGENCY", "SUPPLIER", "NUMBER", "AMOUNT", "STATE"), *map(_row, entries)]
    return "\n".join(aligned(rows, "<<<<<><"))


def _row(entry: Entry) -> tuple[str, ...]:
    return (
        str(entry.id),
        f"{entry.received_at:%Y-%m-%d}",
        entry.agency or "none",
        _cell(entry.supplier_name, 24),
        _cell(entry.number, 16),
        _amount(entry),
        _state(entry),
    )


def _amount(entry: Entry) -> str:
    if entry.payable_amount is None:
        return ""
    kind = "" if entry.kind == "invoice" else entry.kind.replace("_", " ").replace("unknown", "unknown type")
    return f"{kind} {entry.payable_amount:,f} {_cell(entry.currency, 3)}".lstrip()


def _state(entry: Entry) -> str:
    if entry.state == "open":
        return "open, possible duplicate" if entry.duplicate_of else "open"
    why = f": {_cell(entry.receipt_outcome, 200)}" if entry.receipt_outcome else ""
    state = entry.state if entry.document_type in ROOTS.values() else f"{entry.document_type}, not handled"
    return f"{state}, receipt {entry.receipt_state}{why}"


def _cell(text: str | None, width: int) -> str:
    """Shorten a supplier's text, and remove what could break the line or steer the terminal."""
    clean = "".join(filter(str.isprintable, " ".join((text or "").split())))
    return clean if len(clean) <= width else clean[: width - 1] + "…"
