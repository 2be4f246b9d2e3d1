"""Connections to the library database."""

import selectors
from contextlib import closing
from typing import Any

import psycopg
from psycopg.rows import namedtuple_row

from fbsflow.errors import PassingError, SetupError
from fbsflow.resources import sql

Database = psycopg.Connection[Any]

_TURNS = 5
_POOL_SECONDS = 2


def connect(url: str) -> Database:
    """Connect in autocommit mode, in Danish time, with rows as named tuples.

    What must happen together goes in `with db.transaction():`. A pooler in transaction mode is refused.
    """
    db = _open(url)
    try:
        if _shares_its_session(db, url):
            raise SetupError(
                "The database is behind a connection pooler, such as PgBouncer, in transaction or statement "
                "mode. Our locks need a session of their own, or two runs could send the same thing. "
                "Connect straight to PostgreSQL, or set pool_mode = session for this database."
            )
        db.execute("SET TimeZone = 'Europe/Copenhagen'; SET client_encoding = 'UTF8'; SET jit = off")
    except BaseException:
        db.close()
        raise
    return db


def _open(url: str) -> Database:
    try:
        return psycopg.connect(url, autocommit=True, row_factory=namedtuple_row, connect_timeout=10)
    except psycopg.ProgrammingError:
        # libpq's message would quote the URL, password and all.
        raise SetupError("The database URL must read postgresql://user:password@host:port/name.") from None
    except psycopg.OperationalError as error:
        raise PassingError(f"Cannot connect to the database: {str(error).splitlines()[0]}") from None


def _shares_its_session(db: Database, url: str) -> bool:
    """Return whether a pooler lends this connection's server session to other clients.

    A pooler makes up the process id that it reports at login, but does not tell its mode. So two connections
    take turns: with sessions of their own, each always meets the same server process, and not the other's.
    """
    ours = _server_process(db)
    if ours == db.info.backend_pid:
        return False
    try:
        other = _open(url)
    except PassingError:
        return any(_server_process(db) != ours for _ in range(_TURNS))
    with closing(other):
        # A full pool makes the second connection wait, which it would not if our idle session were lent out.
        theirs = _server_process(other, seconds=_POOL_SECONDS)
        # Twice in a row, since a pool that hands out its sessions in turn could keep the two apart.
        turns = [(db, ours), (db, ours), (other, theirs)] if theirs else [(db, ours)]
        return theirs == ours or any(_server_process(each) != first for each, first in turns * _TURNS)


def _server_process(db: Database, seconds: float | None = None) -> int | None:
    """Return the id of the process that serves a query, or None if no answer comes in time."""
    db.pgconn.send_query(b"SELECT pg_backend_pid()")
    with selectors.DefaultSelector() as waiting:
        waiting.register(db.fileno(), selectors.EVENT_READ)
        while db.pgconn.is_busy():
            if not waiting.select(seconds):
                return None
            db.pgconn.consume_input()
    [answer, *_] = iter(db.pgconn.get_result, None)
    if answer.status != psycopg.pq.ExecStatus.TUPLES_OK:
        raise PassingError(f"Cannot connect to the database: {answer.get_error_message().splitlines()[0]}")
    return int(answer.get_value(0, 0) or 0)


def connect_again(db: Database) -> Database:
    """Open a second connection to the same database, for another thread."""
    return connect(psycopg.conninfo.make_conninfo(db.info.dsn, password=db.info.password))


def run_named(db: Database, folder: str, query: str, params: dict[str, Any]) -> psycopg.Cursor[Any]:
    """Run `file.name` from `include/sql/<folder>/`, planned for these values and today's table sizes."""
    file, name = query.split(".")
    return db.execute(sql(f"{folder}/{file}", name), params, prepare=False)


def value(db: Database, query: str, params: dict[str, Any] | None = None) -> Any:
    """Return the first column of the first row, or None."""
    row = db.execute(query, params).fetchone()
    return None if row is None else row[0]
