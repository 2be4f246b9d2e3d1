"""What we send is stored first, with its id and its bytes, and resent unchanged until it is answered."""

from dataclasses import dataclass
from typing import Literal
from uuid import UUID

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
    """The oldest first, though those that have failed less often go before them."""
    params = {"agency": agency, "kind": kind, "limit": limit}
    return [Message(*row) for row in db.execute(sql("library/outbox", "waiting"), params, binary=True)]


def finish(
    db: Database, ids: list[UUID], state: Literal["sent", "refused", "dropped"], outcome: str = ""
) -> None:
    """End the wait of these messages, and write each to the audit trail."""
    db.execute(sql("library/outbox", "finish"), {"ids": ids, "state": state, "outcome": outcome})


def postpone(db: Database, ids: list[UUID], reason: str) -> None:
    """Note an attempt that got no answer, in the audit trail too if its cause is new. They go on waiting."""
    db.execute(sql("library/outbox", "postpone"), {"ids": ids, "outcome": reason})
