"""Writes the library database to one file, and puts it back."""

import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO

from fbsflow.errors import InputError, SetupError
from fbsflow.library import audit, migrations
from fbsflow.library.database import Database, value
from fbsflow.operations import resuming
from fbsflow.operations.postgres_tools import PostgresTools, cause_in
from fbsflow.resources import sql


def back_up(db: Database, file: Path, *, by: str) -> None:
    """One consistent snapshot, taken while everything runs. Only its owner can read the file."""
    if file.exists():
        raise InputError(f"{file} exists already. Choose a new name, so that no backup is lost.")
    if not file.parent.is_dir():
        raise InputError(f"There is no folder {file.parent}.")
    if not value(db, sql("operations/restoring", "agencies_table")):
        raise InputError("This database has no tables of ours, so there is nothing to back up.")
    tools = PostgresTools(db)
    audit.record(db, None, "database.backup", file.name, "begun", by=by)
    command = tools.command("pg_dump", tools.database, "--format=custom", "-n", "library", "-n", "fbsflow")
    # Under another name until it is whole, so that half a backup is never taken for one.
    with tempfile.TemporaryDirectory(dir=file.parent, prefix=".fbsflow-backup-") as folder:
        draft = Path(folder, "draft")
        draft.touch(mode=0o600)
        done = subprocess.run([*command, f"--file={draft}"], env=tools.env, capture_output=True)
        if done.returncode:
            raise SetupError(f"No backup was written: {cause_in(done.stderr)}.")
        draft.rename(file)


def restore(db: Database, file: Path, *, replace: bool = False, by: str) -> None:
    """All or nothing. The database keeps the backup's environment, and sends nothing until it is resumed."""
    tools = PostgresTools(db)
    with file.open("rb") as source:
        listing = subprocess.run(tools.command("pg_restore", "--list"), stdin=source, capture_output=True)
    if listing.returncode:
        raise InputError(f"{file} is not a backup that can be read: {cause_in(listing.stderr)}.")
    if b"TABLE DATA fbsflow installation" not in listing.stdout:
        raise InputError(f"{file} is a backup of something other than fbsflow.")
    if not replace and _is_in_use(db):
        raise InputError("The database has agencies in it. Restore into a new one, or give --replace.")
    with tempfile.TemporaryFile() as errors:
        if not _load(tools, file, errors):
            errors.seek(0)
            raise InputError(
                f"Nothing was restored, and the database is as before: {cause_in(errors.read())}."
            )
    migrations.migrate(db)
    db.execute("ANALYZE")
    resuming.note_restore(db, by=by)


def _is_in_use(db: Database) -> bool:
    return all(value(db, sql("operations/restoring", name)) for name in ("agencies_table", "agencies"))


def _load(tools: PostgresTools, file: Path, errors: IO[bytes]) -> bool:
    """The hold commits with the data, so no running task finds a moment in which to send.

    pg_restore cannot add statements to its transaction, so its script goes through psql. COMMIT is only
    written once the script is known to be whole.
    """
    options = ("--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1", "--set=VERBOSITY=terse")
    script = tools.command("pg_restore", "--no-owner", "--no-privileges", "--file=-")
    with subprocess.Popen(
        tools.command("psql", tools.database, *options),
        env=tools.env,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=errors,
        bufsize=0,
    ) as psql:
        assert psql.stdin
        with suppress(BrokenPipeError), file.open("rb") as source:
            psql.stdin.write(f"BEGIN;{sql('operations/restoring', 'clear')}".encode())
            if subprocess.run(script, stdin=source, stdout=psql.stdin, stderr=errors).returncode:
                return False
            psql.stdin.write(f"{sql('operations/restoring', 'hold')}COMMIT;\n".encode())
    return psql.returncode == 0
