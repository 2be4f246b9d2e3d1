"""Counts the Debtor page's totals. That reads every balance, so a large agency's count is cached."""

import time
from dataclasses import dataclass
from datetime import datetime, timedelta

from psycopg.types.json import Jsonb
from pydantic import TypeAdapter

from fbsflow import clock
from fbsflow.library import database, locks
from fbsflow.library.database import Database
from fbsflow.oir import ledger
from fbsflow.resources import sql

FEW_BALANCES = 2000

_TOTALS = TypeAdapter(ledger.Totals)


@dataclass(frozen=True)
class Count:
    totals: ledger.Totals
    at: datetime
    took: timedelta
    kept: bool = False

    @property
    def is_old(self) -> bool:
        """Whether it is time to count again.

        A slow count lasts longer, so that an open page does not keep the database busy.
        """
        return clock.now() - self.at > max(timedelta(minutes=1), 10 * self.took)


def latest(db: Database, agency: str) -> Count | None:
    """Return an agency's totals: counted now if it is small, and otherwise the cached ones, if any."""
    if not database.value(
        db, sql("console/debtor", "has_more_than"), {"agency": agency, "few": FEW_BALANCES}
    ):
        return count(db, agency)
    kept = db.execute(sql("console/debtor", "last_count"), {"agency": agency}).fetchone()
    return (
        Count(_TOTALS.validate_python(kept.totals), kept.counted_at, kept.took, kept=True) if kept else None
    )


def count(db: Database, agency: str) -> Count:
    """Count an agency's totals now, and cache them."""
    with locks.exclusive(db, _lock(agency), wait=True), db.transaction():
        at, started = clock.now(), time.perf_counter()
        totals = ledger.totals(db, agency)
        db.execute(sql("console/debtor", "keep_states"), {"agency": agency})
        took = timedelta(seconds=time.perf_counter() - started)
        kept = {"at": at, "took": took, "totals": Jsonb(_TOTALS.dump_python(totals, mode="json"))}
        db.execute(sql("console/debtor", "keep_count"), {"agency": agency, **kept})
    return Count(totals, at, took)


def count_unless_under_way(url: str, agency: str) -> None:
    """Count on a connection of its own, unless another process is already counting."""
    with database.connect(url) as db, locks.exclusive(db, _lock(agency)) as held:
        if held:
            count(db, agency)


def _lock(agency: str) -> str:
    return f"console count {agency}"
