"""What we receive is stored before it is acknowledged, and applied once by the sender's id."""

from typing import Literal
from uuid import UUID

from fbsflow.library.database import Database, value
from fbsflow.resources import sql


def store(db: Database, kind: str, sender_id: str, body: bytes) -> UUID | None:
    """Our id for a new message, or None for a repeat, which only the audit trail notes."""
    key = {"kind": kind, "sender_id": sender_id}
    new: UUID | None = value(db, sql("library/inbox", "store"), {**key, "body": body})
    if new is None:
        db.execute(sql("library/inbox", "note_repeat"), key)
    return new


def finish(
    db: Database, message: UUID, agency: str | None, state: Literal["applied", "parked"], outcome: str = ""
) -> None:
    """Say what became of a message, also in the audit trail. A parked one waits for an operator."""
    params = {"id": message, "agency": agency, "state": state, "outcome": outcome}
    db.execute(sql("library/inbox", "finish"), params)
