"""Lays out `fbsflow oir status`."""

from fbsflow.cli.columns import aligned
from fbsflow.library.agencies import Agency
from fbsflow.library.database import Database
from fbsflow.oir import ledger

_LISTED = 20


def show(db: Database, agencies: list[Agency]) -> None:
    for agency in agencies:
        _show_agency(db, agency)
    if not agencies:
        print("No agency has oir_enabled.")
    parked = ledger.parked(db, agencies[0].isil if len(agencies) == 1 else None, limit=_LISTED + 1)
    _list("Parked messages", [f"{each.id}  {each.outcome}" for each in parked])


def _show_agency(db: Database, agency: Agency) -> None:
    totals = ledger.totals(db, agency.isil)
    print(f"{agency.isil} {agency.name}{'' if agency.oir_enabled else ' (oir_enabled is false)'}")
    table = [["", "Balances", "Amount", "Reduced", "Paid", "Written off", "Reversed", "Owed"]]
    rows = {state.replace("_", " ").capitalize(): each for state, each in totals.by_state.items()}
    for label, each in {**rows, "In all": totals.in_all}.items():
        money = (each.amount, each.reduced, each.paid, each.written_off, each.reversed, each.owed)
        table.append([label, f"{each.count:,}", *(f"{kroner:,.2f}" for kroner in money)])
    for line in aligned(table, "<>>>>>>>"):
        print(f"  {line}")
    if held := totals.in_all.reductions_not_sent:
        print(f"  Reductions of sent balances that the debtor system does not have: {held:,.2f} kr.")
    print()
    reasons = totals.by_reason.items()
    _list("Not sendable", [f"{each.count:>6,}  {ledger.REASONS[reason]}" for reason, each in reasons])
    suspended = ledger.accounts(db, agency.isil, suspended=True, limit=_LISTED + 1)
    _list("Suspended accounts", [f"{each.id}  {each.suspended_because}" for each in suspended])


def _list(title: str, lines: list[str]) -> None:
    if lines:
        more = ["… and more, which the console lists"] if len(lines) > _LISTED else []
        print(f"  {title}:", *lines[:_LISTED], *more, sep="\n    ", end="\n\n")
