"""Reads the library as it was at one moment."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from psycopg.sql import SQL

from fbsflow.dst.period import Period
from fbsflow.library.database import Database, connect_again, value
from fbsflow.resources import sql

T = TypeVar("T")

_AT_A_TIME = 2


@contextmanager
def snapshot(db: Database, agency: str, period: Period) -> Iterator[dict[str, Any]]:
    """Open a read-only transaction, and yield the parameters that a delivery's queries may use."""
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


def side_by_side(db: Database, read: Callable[[Database, str], T], queries: Sequence[str]) -> dict[str, T]:
    """Run queries in parallel, on connections that share the `snapshot` that `db` is in."""
    shared = value(db, "SELECT pg_export_snapshot()")

    def run(query: str) -> T:
        with connect_again(db) as own, own.transaction():
            own.execute(sql("dst/snapshot"))
            own.execute(SQL("SET TRANSACTION SNAPSHOT {}").format(shared))
            return read(own, query)

    with ThreadPoolExecutor(_AT_A_TIME) as pool:
        return dict(zip(queries, pool.map(run, queries), strict=True))
