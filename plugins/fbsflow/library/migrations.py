"""Brings a database up to date from `include/sql/migrations/`."""

import hashlib
from pathlib import Path

from fbsflow import config, resources
from fbsflow.errors import SetupError
from fbsflow.library.database import Database, value
from fbsflow.library.locks import exclusive
from fbsflow.resources import sql


def pending(db: Database, folder: Path = resources.SQL / "migrations") -> list[Path]:
    """Return the migrations that have not run. Refuse a database with an unknown or edited one."""
    files = {path.stem: path for path in sorted(folder.glob("*.sql"))}
    started = value(db, sql("library/migrations", "started"))
    for name, checksum in db.execute(sql("library/migrations", "applied")) if started else ():
        if name not in files:
            raise SetupError(f"The database has migration {name} from a newer fbsflow. Upgrade fbsflow.")
        if _checksum(files.pop(name)) != checksum:
            raise SetupError(f"Migration {name} was edited after it ran. Restore it and add a new one.")
    return list(files.values())


def migrate(db: Database, folder: Path = resources.SQL / "migrations") -> list[str]:
    """Run the pending migrations in one transaction, and return their names.

    A new database is assigned to the current environment.
    """
    if not pending(db, folder):
        return []
    with exclusive(db, "migrate", wait=True), db.transaction():
        files = pending(db, folder)
        db.execute(sql("library/migrations", "start"))
        for path in files:
            db.execute(path.read_text(encoding="utf-8"))
            db.execute(sql("library/migrations", "record"), {"name": path.stem, "checksum": _checksum(path)})
        db.execute(sql("library/environment", "claim"), {"environment": config.environment()})
    return [path.stem for path in files]


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_text(encoding="utf-8").encode()).hexdigest()
