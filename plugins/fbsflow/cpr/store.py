"""The way to the SQL in `include/sql/cpr/`."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg

from fbsflow.errors import PassingError
from fbsflow.library.database import Database, run_named

_TRIES_FOR_THE_LOCK = 60


def run(db: Database, query: str, /, **params: Any) -> psycopg.Cursor[Any]:
    return run_named(db, "cpr", query, params)


def column(db: Database, query: str, /, **params: Any) -> list[Any]:
    return [row[0] for row in run(db, query, **params)]


@contextmanager
def writing_loaners(db: Database) -> Iterator[None]:
    """A transaction in which we alone write loaners, and may change what CPR owns.

    Others queue behind whoever waits for a lock, so we wait briefly and often rather than once and long.
    """
    with db.transaction():
        for _ in range(_TRIES_FOR_THE_LOCK):
            try:
                with db.transaction():
                    run(db, "loaners.begin_writing")
                break
            except psycopg.errors.LockNotAvailable:
                time.sleep(1)
        else:
            raise PassingError("Another transaction has been writing to library.loaners for minutes.")
        yield
        run(db, "loaners.end_writing")
