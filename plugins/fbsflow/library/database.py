"""Connections to the library database."""

from typing import Any

import psycopg
from psycopg.rows import namedtuple_row

from fbsflow.errors import PassingError, SetupError
from fbsflow.resources import sql

Database = psycopg.Connection[Any]


def connect(url: str) -> Database:
    """Connect in autocommit mode, in Danish time, with rows as named tuples.

    What must happen together goes in `with db.transaction():`.
    """
    try:
        db = psycopg.connect(url, autocommit=True, row_factory=namedtuple_row, connect_timeout=10)
    except psycopg.ProgrammingError:
        # libpq's message would quote the URL, password and all.
        raise SetupError("The database URL must read postgresql://user:password@host:port/name.") from None
    except psycopg.OperationalError as error:
        raise PassingError(f"Cannot connect to the database: {str(error).splitlines()[0]}") from None
    db.execute("SET TimeZone = 'Europe/Copenhagen'; SET client_encoding = 'UTF8'; SET jit = off")
    return db


def connect_again(db: Database) -> Database:
    """A second connection to the same database, for another thread."""
    return connect(psycopg.conninfo.make_conninfo(db.info.dsn, password=db.info.password))


def run_named(db: Database, folder: str, query: str, params: dict[str, Any]) -> psycopg.Cursor[Any]:
    """Run `file.name` from `include/sql/<folder>/`, planned for these values and today's table sizes."""
    file, name = query.split(".")
    return db.execute(sql(f"{folder}/{file}", name), params, prepare=False)


def value(db: Database, query: str, params: dict[str, Any] | None = None) -> Any:
    """The first column of the first row, or None."""
    row = db.execute(query, params).fetchone()
    return None if row is None else row[0]
