"""Runs the SQL in `include/sql/cpr/`, and takes the locks that writing to loaners needs."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg

from fbsflow import clock, words
from fbsflow.errors import PassingError
from fbsflow.library.database import Database, run_named

_SECONDS_FOR_ROWS = 180
_SECONDS_FOR_COMMITS = 30


def run(db: Database, query: str, /, **params: Any) -> psycopg.Cursor[Any]:
    """Run the query named `file.name` in `include/sql/cpr/`, and return its cursor."""
    return run_named(db, "cpr", query, params)


def column(db: Database, query: str, /, **params: Any) -> list[Any]:
    """Run a named query, and return the first column of its rows."""
    return [row[0] for row in run(db, query, **params)]


@contextmanager
def writing_loaners(db: Database, *agencies: str) -> Iterator[None]:
    """Open a transaction that may change the fields that CPR owns.

    It waits for other CPR work in the named agencies. It locks no table, so other writers go on.
    """
    try:
        with db.transaction():
            for agency in sorted(agencies):
                run(db, "loaners.lock_agency", agency=agency)
            run(db, "loaners.begin_writing")
            yield
            protected = column(db, "loaners.end_writing")[0]
    except psycopg.errors.DeadlockDetected:
        raise PassingError(words.text("Another run was changing the same people. Try again.")) from None
    if protected and db.info.transaction_status == psycopg.pq.TransactionStatus.IDLE:
        _protect_late_commits(db)


def _lock_rows(db: Database, query: str, seconds: float = _SECONDS_FOR_ROWS, /, **params: Any) -> None:
    """Lock all the loaners that a NOWAIT query names, and retry while another transaction has one of them.

    We hold none of them while we wait, so the library system can never deadlock with us.
    """
    deadline, pause = time.monotonic() + seconds, 0.02
    while True:
        try:
            with db.transaction():
                run(db, query, **params)
            return
        except psycopg.errors.LockNotAvailable:
            if time.monotonic() > deadline:
                raise PassingError(
                    words.text("Another transaction is changing the same loaners. Try again later.")
                ) from None
            time.sleep(pause := min(pause * 2, 2))


def _protect_late_commits(db: Database) -> None:
    """Protect the loaners whose transaction was committing at the same moment as the protection.

    If this is cut short, `protection.follow_calendar` does it within minutes.
    """
    deadline = time.monotonic() + _SECONDS_FOR_COMMITS
    while not column(db, "protections.commits_are_done")[0] and time.monotonic() < deadline:
        time.sleep(0.02)
    run(db, "protections.protect", as_of=clock.today(), agencies=None)
