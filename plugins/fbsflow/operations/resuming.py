"""A restored database has forgotten what happened after its backup, so it sends nothing until resumed."""

from collections.abc import Callable

from fbsflow.errors import InputError
from fbsflow.library import audit, environment, staff_tasks
from fbsflow.library.database import Database
from fbsflow.oir.rules import claim_id
from fbsflow.resources import sql


def hold(db: Database, *, by: str) -> None:
    """For a database that was restored by other means, such as PostgreSQL's point-in-time recovery."""
    with db.transaction():
        db.execute(sql("operations/restoring", "hold"))
        note_restore(db, by=by)


def note_restore(db: Database, *, by: str) -> None:
    moment = f"{environment.restored_to(db):%Y-%m-%d %H:%M}"
    text = (
        f"The database was restored to {moment}. Ask each municipality to send again the payments, "
        "write-offs, messages and invoices that it has sent since then. Repeats do no harm."
    )
    staff_tasks.open_task(db, None, "database.restored", moment, text)
    audit.record(db, None, "database.restore", moment, "held", by=by)


def resume(db: Database, catch_up: Callable[[], object], *, by: str) -> int:
    """Lift the hold once `catch_up`, which may pass it, has succeeded. Gives the number of doubtful bills."""
    since = environment.restored_to(db)
    if since is None:
        raise InputError("The database is not held, so there is nothing to resume.")
    db.execute(sql("operations/restoring", "pass_hold"), {"value": "on"})
    try:
        environment.require_match(db)
        catch_up()
    finally:
        if not db.closed:
            db.execute(sql("operations/restoring", "pass_hold"), {"value": "off"})
    with db.transaction():
        doubtful = db.execute(sql("operations/restoring", "doubtful_claims"), {"since": since}).fetchall()
        for agency, bill in doubtful:
            text = (
                f"Bill {bill} was settled at the library after the backup, and may have gone to the debtor "
                f"system first. If claim {claim_id(agency, bill)} is open there, have it cancelled."
            )
            staff_tasks.open_task(db, agency, "database.doubtful_claim", bill, text)
        db.execute(sql("operations/restoring", "release"))
        audit.record(db, None, "database.resume", f"{since:%Y-%m-%d %H:%M}", "resumed", by=by)
    return len(doubtful)
