"""Stores each outgoing message with its id and bytes, so that it is resent unchanged until answered."""

from dataclasses import dataclass
from typing import Literal
from uuid import UUID

from fbsflow.library import audit
from fbsflow.library.database import Database
from fbsflow.resources import sql


@dataclass(frozen=True)
class Message:
    id: UUID
    agency: str | None
    kind: str
    subject: str
    body: bytes


def put(db: Database, *messages: Message) -> None:
    """Store messages as waiting. One whose id is already there is left as it is."""
    params = {name: [getattr(each, name) for each in messages] for name in Message.__dataclass_fields__}
    db.execute(sql("library/outbox", "put"), params)


def waiting(db: Database, agency: str | None, kind: str, limit: int = 500) -> list[Message]:
    """The messages that wait to be sent: those with the fewest attempts first, and then the oldest."""
    params = {"agency": agency, "kind": kind, "limit": limit}
    return [Message(*row) for row in db.execute(sql("library/outbox", "waiting"), params, binary=True)]


def finish(
    db: Database, ids: list[UUID], state: Literal["sent", "refused", "dropped"], outcome: str = ""
) -> None:
    """Mark waiting messages as sent, refused or dropped, and write each to the audit trail."""
    db.execute(sql("library/outbox", "finish"), _params(ids, state, outcome))


def postpone(db: Database, ids: list[UUID], reason: str) -> None:
    """Count a failed attempt for messages that go on waiting. A new cause is also audited."""
    db.execute(sql("library/outbox", "postpone"), _params(ids, "waiting", reason))


def _params(ids: list[UUID], state: str, outcome: str) -> dict[str, object]:
    return {
        "ids": ids,
        "state": state,
        "outcome": outcome,
        "wording": audit.wording(outcome),
        "audit_wording": audit.message_wording(state, outcome),
    }
