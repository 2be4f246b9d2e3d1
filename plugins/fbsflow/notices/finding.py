"""Finds in the library's own tables which notices are due."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from fbsflow import clock
from fbsflow.errors import SetupError
from fbsflow.library import balances, locks, stops
from fbsflow.library.database import Database, value
from fbsflow.library.settings import load
from fbsflow.notices import _holding, _statuses, store
from fbsflow.notices.kinds import RECEIPTS, Kind
from fbsflow.notices.settings import NoticeSettings
from fbsflow.resources import sql

FIRST_RUN_LOOKS_BACK = timedelta(hours=12)
_QUERIES = {
    Kind.LOAN_RECEIPT: "visits",
    Kind.RETURN_RECEIPT: "visits",
    Kind.DUE_SOON: "due",
    Kind.BALANCE_STATEMENT: "debtors",
}


def lock_name(agency: str, kind: Kind) -> str:
    """Return the name of the lock that a run holds while it queues or sends this kind."""
    return f"notices {kind} {agency}"


def has_work(db: Database, agency: str) -> bool:
    """Queue the receipts that are due, report statuses that are overdue, and say whether any notice waits."""
    if stops.is_stopped(db, agency, "notices"):
        return False
    try:
        settings = load(db, agency, NoticeSettings)
    except SetupError:
        return True  # So that the agency's own task reports it, and the others go on.
    _statuses.report_overdue(db, agency, settings, clock.now())
    for kind in RECEIPTS:
        with locks.exclusive(db, lock_name(agency, kind)) as held:
            if held:
                queue(db, agency, kind, settings, clock.now())
    return store.any_waiting(db, agency)


def queue(db: Database, agency: str, kind: Kind, settings: NoticeSettings, now: datetime) -> None:
    """Create the notices of this kind that are due and do not exist yet. The caller holds the lock."""
    if not settings.wants(kind):
        return
    params = _params(agency, kind, settings, now)
    if kind.is_receipt:
        if_first = now - FIRST_RUN_LOOKS_BACK
        start = value(db, sql("notices/finding", "start"), {"agency": agency, "from": if_first}) or if_first
        params["since"] = max(start, now - timedelta(days=settings.receipt_days))
    if kind is Kind.BALANCE_STATEMENT:
        balances.review(db, agency)
    query = sql("notices/finding", "queue").replace("{found}", sql("notices/finding", _QUERIES[kind]))
    with db.transaction():
        new = [row.id for row in db.execute(query, params, prepare=False)]
        _holding.doubt(db, agency, kind, new, now)


def latest(
    db: Database, agency: str, kind: Kind, loaner: str, settings: NoticeSettings, until: datetime
) -> Sequence[Sequence[str]]:
    """Return the loans that a loaner's notice would list at that moment, also if it has been sent."""
    if kind is Kind.BALANCE_STATEMENT:
        return ()
    params = _params(agency, kind, settings, until) | {"loaner": loaner, "again": True, "since": "-infinity"}
    row = db.execute(sql("notices/finding", _QUERIES[kind]), params, prepare=False).fetchone()
    return list(zip(row.loans, row.occasions, strict=True)) if row else ()


def _params(agency: str, kind: Kind, settings: NoticeSettings, until: datetime) -> dict[str, Any]:
    day = clock.day_of(until)
    return {
        "agency": agency,
        "kind": kind.value,
        "loaner": None,
        "again": False,
        "until": until,
        "day": day,
        "last_day": day + timedelta(days=settings.due_soon_days),
        "month": day.replace(day=1) if kind is Kind.BALANCE_STATEMENT else None,
        "pause": timedelta(minutes=settings.visit_minutes),
    }
