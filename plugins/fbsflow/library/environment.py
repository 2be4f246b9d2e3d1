"""Records the database's environment, so that a restored copy of production bills and mails no one."""

from datetime import datetime

from fbsflow import config, words
from fbsflow.errors import SetupError
from fbsflow.library import audit
from fbsflow.library.database import Database, value
from fbsflow.resources import sql


def stored(db: Database) -> str:
    return str(value(db, sql("library/environment", "get")))


def restored_to(db: Database) -> datetime | None:
    """Return the time of the backup while a restored database is held, and otherwise None."""
    found: datetime | None = value(db, sql("library/environment", "held"))
    return found


def require_match(db: Database) -> None:
    """Raise SetupError unless this database may send. Every job that sends calls this first."""
    ours, theirs = config.environment(), stored(db)
    if ours != theirs:
        raise SetupError(
            words.text(
                "Nothing is sent: this database belongs to {theirs}, but FBSFLOW_ENVIRONMENT is {ours}. "
                "If the database has moved for good, run `fbsflow database assign {ours}`.",
                theirs=theirs,
                ours=ours,
            )
        )
    if moment := restored_to(db):
        raise SetupError(
            words.text(
                "Nothing is sent: this database was restored to {moment}. "
                "Bring the library's data up to date, then run `fbsflow database resume`.",
                moment=moment,
            )
        )
    if value(db, sql("library/environment", "copying")):
        raise SetupError(
            words.text(
                "Nothing is sent until replication has finished its first copy. "
                "`fbsflow doctor` shows how far it is."
            )
        )


def assign(db: Database, environment: str, *, by: str) -> None:
    with db.transaction():
        before = stored(db)
        db.execute(sql("library/environment", "set"), {"environment": environment})
        said = words.text("was {before}", before=before)
        audit.record(db, None, "environment.assign", environment, said, by=by)
