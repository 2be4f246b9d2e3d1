"""Runs pg_dump, pg_restore and psql against a database."""

import os
import re

from psycopg.conninfo import make_conninfo

from fbsflow.errors import mask
from fbsflow.library import postgres_programs
from fbsflow.library.database import Database


class PostgresTools:
    """The commands and the environment that run PostgreSQL's client programs against one database."""

    def __init__(self, db: Database) -> None:
        self._version = db.info.server_version // 10_000
        # The password goes in the environment, since anyone can read a command line.
        self.env = {**os.environ, "PGPASSWORD": db.info.password, "LC_MESSAGES": "C"}
        wanted = {"host", "port", "user", "dbname", "sslmode", "sslrootcert", "sslcert", "sslkey"}
        given = {name: value for name, value in db.info.get_parameters().items() if name in wanted}
        self.database = f"--dbname={make_conninfo(**given)}"

    def command(self, program: str, *arguments: str) -> list[str]:
        """Return the command that runs `program` in the server's version."""
        return [str(postgres_programs.find(program, self._version)), *arguments]


def cause_in(errors: bytes) -> str:
    """Return the first error, without the values that it may quote."""
    lines = errors.decode(errors="replace").strip().splitlines() or ["it was stopped"]
    line = next((each for each in lines if "error:" in each.lower()), lines[0])
    return mask(re.sub(r'^.*?(error|ERROR):\s+|: ".*', "", line)).rstrip(".")
