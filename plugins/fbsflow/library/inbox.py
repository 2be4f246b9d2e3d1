"""Stores each incoming message before it is acknowledged, so that it is applied once by its id."""

from dataclasses import dataclass, field
from typing import Literal
from uuid import UUID

from fbsflow import words
from fbsflow.library import audit, staff_tasks
from fbsflow.library.database import Database, value
from fbsflow.resources import sql

PARKED = "oir.parked"
"""The kind of a parked message's staff task. `fbsflow oir retry` and `dismiss` take every such message."""


@dataclass
class Result:
    """The result of applying a message. The sentences are `words.text` without personal data."""

    agency: str | None = None
    done: list[str] = field(default_factory=list)
    objections: list[str] = field(default_factory=list)
    """Why all or part of it could not be applied. Any objection parks the message."""


def store(db: Database, kind: str, sender_id: str, body: bytes) -> UUID | None:
    """Store a message and return our id for it. Return None for a repeat, which is only audited."""
    key = {"kind": kind, "sender_id": sender_id}
    new: UUID | None = value(db, sql("library/inbox", "store"), {**key, "body": body})
    if new is None:
        db.execute(
            sql("library/inbox", "note_repeat"), {**key, "wording": audit.wording(words.text("repeat"))}
        )
    return new


def finish(
    db: Database, message: UUID, agency: str | None, state: Literal["applied", "parked"], outcome: str = ""
) -> None:
    """Record what became of a message, also in the audit trail. A parked one waits for a person."""
    params = {"id": message, "agency": agency, "state": state, "outcome": outcome}
    wordings = {"wording": audit.wording(outcome), "audit_wording": audit.message_wording(state, outcome)}
    db.execute(sql("library/inbox", "finish"), params | wordings)


def settle(db: Database, message: UUID, result: Result) -> None:
    """Mark a message as applied, or park it and open a staff task."""
    if not result.objections:
        finish(db, message, result.agency, "applied", words.joined(*result.done))
        return
    more = len(result.objections) - 3
    reason = words.joined(*result.objections[:3], words.text("And {n} more.", n=more) if more > 0 else "")
    finish(db, message, result.agency, "parked", reason)
    text = words.text(
        "A message to us is kept, but could not be applied. {reason} "
        "Ask the sender about it, then run fbsflow oir retry {message} or dismiss it.",
        reason=reason,
        message=str(message),
    )
    staff_tasks.open_task(db, result.agency, PARKED, str(message), text)
