"""Writes the library database to one file, and puts it back."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from psycopg.errors import ForeignKeyViolation

from fbsflow.errors import InputError, SetupError, mask
from fbsflow.library import migrations
from fbsflow.library.database import Database, value
from fbsflow.operations import _age, resuming
from fbsflow.operations.postgres_tools import PostgresTools, cause_in
from fbsflow.resources import sql

# A backup begins with its table of contents, which has all but the rows and takes under a megabyte.
_HEAD_BYTES = 16_000_000
_FOREIGN_KEY = re.compile(rb"(?m)^(    ADD CONSTRAINT .* FOREIGN KEY .*?)(?: NOT VALID)?;$")


def back_up(db: Database, file: Path, *, by: str, encrypt_to: Sequence[str] = ()) -> None:
    """Write one consistent snapshot while everything runs. Only the file's owner can read it.

    `encrypt_to` has public keys for `age`, or paths of files with such keys.
    """
    if file.exists():
        raise InputError(f"{file} exists already. Choose a new name, so that no backup is lost.")
    if not file.parent.is_dir():
        raise InputError(f"There is no folder {file.parent}.")
    if not value(db, sql("operations/restoring", "agencies_table")):
        raise InputError("This database has no tables of ours, so there is nothing to back up.")
    tools, encrypt = PostgresTools(db), _age.encrypting(encrypt_to) if encrypt_to else None
    # Plain SQL, since this may be a database that is not migrated yet.
    db.execute(sql("operations/restoring", "note_backup"), {"by": by, "file": mask(file.name)})
    command = tools.command("pg_dump", tools.database, "--format=custom", "-n", "library", "-n", "fbsflow")
    # Under another name until it is whole, so that half a backup is never taken for one.
    with tempfile.TemporaryDirectory(dir=file.parent, prefix=".fbsflow-backup-") as folder:
        draft = Path(folder, "draft")
        draft.touch(mode=0o600)
        with draft.open("wb") as target:
            if cause := _dump(command, tools.env, encrypt, target):
                raise SetupError(f"No backup was written: {cause}.")
            os.fsync(target)
        draft.rename(file)


def _dump(
    command: list[str], env: dict[str, str], encrypt: list[str] | None, target: IO[bytes]
) -> str | None:
    """Run pg_dump into `target`, through `encrypt` if given. Return the cause if either fails."""
    with tempfile.TemporaryFile() as errors:
        # By name: with a file as its standard output, pg_dump appends a second table of contents.
        command = command if encrypt else [*command, f"--file={target.name}"]
        with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=errors) as dump:
            if encrypt:
                done = subprocess.run(encrypt, stdin=dump.stdout, stdout=target, stderr=subprocess.PIPE)
                if done.returncode:
                    return _age.cause_in(done.stderr)
        errors.seek(0)
        return cause_in(errors.read()) if dump.returncode else None


def restore(
    db: Database, file: Path, *, replace: bool = False, by: str, identity: Path | None = None
) -> None:
    """Put a backup into the database, all of it or nothing. Nothing is sent until it is resumed.

    The database keeps the backup's environment. `identity` is the private key of an encrypted backup.
    """
    tools = PostgresTools(db)
    with _age.opened(file, identity) as (source, confirm), tempfile.TemporaryFile() as errors:
        head = source.read(_HEAD_BYTES)
        if len(head) < _HEAD_BYTES:
            confirm()
        listing = subprocess.run(tools.command("pg_restore", "--list"), input=head, capture_output=True)
        if listing.returncode:
            raise InputError(f"{file} is not a backup that can be read: {cause_in(listing.stderr)}.")
        if b"TABLE DATA fbsflow installation" not in listing.stdout:
            raise InputError(f"{file} is a backup of something other than fbsflow.")
        if not replace and _is_in_use(db):
            raise InputError("The database has agencies in it. Restore into a new one, or give --replace.")
        if not _load(tools, head, source, confirm, errors):
            errors.seek(0)
            raise InputError(
                f"Nothing was restored, and the database is as before: {cause_in(errors.read())}."
            )
    for key in db.execute(sql("operations/restoring", "unchecked_keys")).fetchall():
        with suppress(ForeignKeyViolation):
            db.execute(key.validation)
    migrations.migrate(db)
    db.execute("ANALYZE")
    resuming.note_restore(db, by=by)


def _is_in_use(db: Database) -> bool:
    """Return whether the database has any agency."""
    return all(value(db, sql("operations/restoring", name)) for name in ("agencies_table", "agencies"))


def _load(
    tools: PostgresTools, head: bytes, rest: IO[bytes], confirm: Callable[[], None], errors: IO[bytes]
) -> bool:
    """Load the backup and mark the database as restored, in one transaction. Return False if it failed.

    pg_restore cannot add statements to its transaction, so its script goes through psql. COMMIT is only
    written once the script is known to be whole.
    """
    options = ("--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1", "--set=VERBOSITY=terse")
    script = tools.command("pg_restore", "--no-owner", "--no-privileges", "--file=-")
    last = subprocess.run([*script, "--section=post-data"], input=head, stdout=subprocess.PIPE, stderr=errors)
    if last.returncode:
        return False
    with subprocess.Popen(
        tools.command("psql", tools.database, *options),
        env=tools.env,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=errors,
        bufsize=0,
    ) as psql:
        assert psql.stdin
        with suppress(BrokenPipeError):
            psql.stdin.write(f"BEGIN;{sql('operations/restoring', 'clear')}".encode())
            first = [*script, "--section=pre-data", "--section=data"]
            if not _feed(first, head, rest, confirm, output=psql.stdin, errors=errors):
                return False
            # Replication checks no foreign key, and one row without its parent must not spoil a backup.
            psql.stdin.write(_FOREIGN_KEY.sub(rb"\1 NOT VALID;", last.stdout))
            psql.stdin.write(f"{sql('operations/restoring', 'hold')}COMMIT;\n".encode())
    return psql.returncode == 0


def _feed(
    command: list[str],
    head: bytes,
    rest: IO[bytes],
    confirm: Callable[[], None],
    *,
    output: IO[bytes],
    errors: IO[bytes],
) -> bool:
    """Give the whole backup to pg_restore. Return False if it failed."""
    reader = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=output, stderr=errors)
    assert reader.stdin
    with suppress(BrokenPipeError), reader.stdin:
        reader.stdin.write(head)
        shutil.copyfileobj(rest, reader.stdin)
    has_failed = reader.wait()
    if not rest.read(1):
        confirm()
        return not has_failed
    return False
