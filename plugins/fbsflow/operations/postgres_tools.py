"""Runs pg_dump, pg_restore and psql against a database."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from psycopg.conninfo import make_conninfo

from fbsflow.errors import mask
from fbsflow.library import embedded
from fbsflow.library.database import Database


class PostgresTools:
    def __init__(self, db: Database) -> None:
        self._folder = _folder_for(db.info.server_version // 10_000)
        # The password goes in the environment, since anyone can read a command line.
        self.env = {**os.environ, "PGPASSWORD": db.info.password, "LC_MESSAGES": "C"}
        wanted = {"host", "port", "user", "dbname", "sslmode", "sslrootcert", "sslcert", "sslkey"}
        given = {name: value for name, value in db.info.get_parameters().items() if name in wanted}
        self.database = f"--dbname={make_conninfo(**given)}"

    def command(self, program: str, *arguments: str) -> list[str]:
        return [str(self._folder / program), *arguments]


def cause_in(errors: bytes) -> str:
    """The first error, without the values that it may quote."""
    lines = errors.decode(errors="replace").strip().splitlines() or ["it was stopped"]
    line = next((each for each in lines if "error:" in each.lower()), lines[0])
    return mask(re.sub(r'^.*?(error|ERROR):\s+|: ".*', "", line)).rstrip(".")


def _folder_for(major: int) -> Path:
    """The system's tools if they are of the server's version, as the bundled ones speak no TLS."""
    if found := shutil.which("pg_dump"):
        said = subprocess.run([found, "--version"], capture_output=True, text=True, timeout=30).stdout
        if re.search(rf"\(PostgreSQL\) {major}\b", said):
            return Path(found).parent
    bundled = embedded.binary("pg_dump").parent
    return bundled if major <= 16 else bundled.parents[1] / "pginstall18" / "bin"
