"""Lays out what `fbsflow oir status` and `fbsflow oir recall` print."""

from dataclasses import asdict
from typing import Any

from fbsflow.cli.columns import aligned
from fbsflow.library import stops
from fbsflow.library.agencies import Agency
from fbsflow.library.database import Database
from fbsflow.oir import ledger, remedies

_LISTED = 20


def show(db: Database, agencies: list[Agency]) -> None:
    for agency in agencies:
        _show_agency(db, agency)
    if not agencies:
        print("No agency has oir_enabled.")
    parked = ledger.parked(db, agencies[0].isil if len(agencies) == 1 else None, limit=_LISTED + 1)
    _list("Parked messages", [f"{each.id}  {each.outcome}" for each in parked])


def as_data(db: Database, agencies: list[Agency]) -> dict[str, Any]:
    """Return the status for `--json`, with no list cut short."""
    parked = ledger.parked(db, agencies[0].isil if len(agencies) == 1 else None, limit=None)
    return {
        "agencies": [_agency_as_data(db, each) for each in agencies],
        "parked": [each._asdict() for each in parked],
    }


def _agency_as_data(db: Database, agency: Agency) -> dict[str, Any]:
    def figures(each: ledger.Sum) -> dict[str, Any]:
        return {**asdict(each), "owed": each.owed}

    totals = ledger.totals(db, agency.isil)
    suspended = ledger.accounts(db, agency.isil, suspended=True, limit=None)
    return {
        "agency": agency.isil,
        "enabled": agency.oir_enabled,
        "stopped": stops.is_stopped(db, agency.isil, "oir"),
        "in_all": figures(totals.in_all),
        "by_state": {state: figures(each) for state, each in totals.by_state.items()},
        "not_sendable": {reason: figures(each) for reason, each in totals.by_reason.items()},
        "suspended": [{"account": each.id, "because": each.suspended_because} for each in suspended],
        "concerns": [each._asdict() for each in ledger.concerned_claims(db, agency.isil, limit=None)],
    }


def show_recall(found: remedies.Recall) -> None:
    table = [["Bill", "Sent", "Amount", "Paid", "Owed"]]
    for each in found.claims:
        money = (f"{kroner:,.2f}" for kroner in (each.amount, each.paid, each.owed))
        table.append([each.bill_number, f"{each.sent_at:%Y-%m-%d %H:%M}", *money])
    for line in [*(aligned(table, "<<>>>") if found.claims else []), *found.remarks]:
        print(line)


def _show_agency(db: Database, agency: Agency) -> None:
    totals = ledger.totals(db, agency.isil)
    print(f"{agency.isil} {agency.name}{'' if agency.oir_enabled else ' (oir_enabled is false)'}")
    if stops.is_stopped(db, agency.isil, "oir"):
        print(f"  {stops.STOPPED.summary}")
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
    concerned = ledger.concerned_claims(db, agency.isil, limit=_LISTED + 1)
    _list(
        "Sent claims that need a look",
        [f"{each.account}  bill {each.bill_number}: {ledger.CONCERNS[each.concern]}" for each in concerned],
    )


def _list(title: str, lines: list[str]) -> None:
    if lines:
        more = ["… and more, which the console lists"] if len(lines) > _LISTED else []
        print(f"  {title}:", *lines[:_LISTED], *more, sep="\n    ", end="\n\n")
