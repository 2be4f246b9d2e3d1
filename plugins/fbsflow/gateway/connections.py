"""Keeps the gateway's database connections, and reconnects after PostgreSQL has restarted."""

from collections.abc import Callable
from contextlib import suppress
from queue import Empty, LifoQueue
from typing import TypeVar

import psycopg
from psycopg.pq import TransactionStatus

from fbsflow.errors import PassingError
from fbsflow.library.database import Database, connect
from fbsflow.resources import sql

T = TypeVar("T")


class Connections:
    def __init__(self, url: str) -> None:
        self._url = url
        self._idle: LifoQueue[Database] = LifoQueue()

    def committed(self, work: Callable[[Database], T]) -> T:
        """Run `work` in a transaction, and return its result after the commit."""
        with suppress(Empty):
            db = self._idle.get_nowait()
            try:
                return self._commit(db, work)
            except psycopg.Error:
                # An idle connection learns of a restart only when it is used.
                if not db.closed:
                    raise
        db = connect(self._url)
        db.execute(sql("gateway/session", "prepare"))
        return self._commit(db, work)

    def close(self) -> None:
        with suppress(Empty):
            while True:
                self._idle.get_nowait().close()

    def _commit(self, db: Database, work: Callable[[Database], T]) -> T:
        try:
            with db.transaction():
                result = work(db)
                # After a swallowed database error, COMMIT would roll back and say nothing.
                if db.info.transaction_status != TransactionStatus.INTRANS:
                    raise PassingError("The transaction failed before it could be committed.")
            return result
        finally:
            if not db.closed:
                self._idle.put(db)
