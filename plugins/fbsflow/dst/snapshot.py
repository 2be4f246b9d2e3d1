"""Reads the library as it was at one moment."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fbsflow.dst.period import Period
from fbsflow.library.database import Database
from fbsflow.resources import sql


@contextmanager
def snapshot(db: Database, agency: str, period: Period) -> Iterator[dict[str, Any]]:
    """Gives the parameters that every query of a delivery may use."""
    with db.transaction():
        db.execute(sql("dst/snapshot"))
        yield {
            "agency": agency,
            "period": str(period),
            "first_day": period.first_day,
            "last_day": period.last_day,
            "start": period.start,
            "end": period.end,
        }
