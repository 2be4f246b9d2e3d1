"""Keeps a restored database from sending until it has caught up with what happened after its backup."""

from collections.abc import Callable

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.library import audit, environment, staff_tasks
from fbsflow.library.database import Database
from fbsflow.oir.rules import claim_id
from fbsflow.resources import sql


def hold(db: Database, *, by: str) -> None:
    """Mark a database as restored, so that it sends nothing until it is resumed.

    Use it after a restore by other means than ours, such as point-in-time recovery.
    """
    with db.transaction():
        db.execute(sql("operations/restoring", "hold"))
        note_restore(db, by=by)


def note_restore(db: Database, *, by: str) -> None:
    """Audit a restore, and open a staff task that asks for the lost messages to be sent again."""
    restored_to = environment.restored_to(db)
    moment = f"{restored_to:%Y-%m-%d %H:%M}"
    text = words.text(
        "The database was restored to {moment}. Ask each municipality to send again the payments, "
        "write-offs, messages and invoices that it has sent since then. Repeats do no harm.",
        moment=restored_to,
    )
    staff_tasks.open_task(db, None, "database.restored", moment, text)
    audit.record(db, None, "database.restore", moment, words.text("held"), by=by)


def resume(db: Database, catch_up: Callable[[], object], *, by: str) -> int:
    """Run `catch_up`, then let a restored database send again. Return the number of doubtful bills.

    Only `catch_up` may send meanwhile. A doubtful bill may have been claimed after the backup, and gets a
    staff task.
    """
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
            text = words.text(
                "Bill {bill} was settled at the library after the backup, and may have gone to the debtor "
                "system first. If claim {claim} is open there, have it cancelled.",
                bill=bill,
                claim=str(claim_id(agency, bill)),
            )
            staff_tasks.open_task(db, agency, "database.doubtful_claim", bill, text)
        db.execute(sql("operations/restoring", "release"))
        audit.record(db, None, "database.resume", f"{since:%Y-%m-%d %H:%M}", words.text("resumed"), by=by)
    return len(doubtful)
