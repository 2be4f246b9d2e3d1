"""The audit trail: every message sent and received, and every action by a person."""

from uuid import UUID

from psycopg.types.json import Jsonb

from fbsflow import words
from fbsflow.errors import mask
from fbsflow.library.database import Database
from fbsflow.resources import sql

SYSTEM = "fbsflow"


def record(
    db: Database,
    agency: str | None,
    action: str,
    subject: str,
    outcome: str,
    *,
    by: str = SYSTEM,
    message: UUID | None = None,
) -> None:
    """`action` reads `cpr.lookup`; `subject` is an id of ours; `message` is an outbox or inbox id."""
    wording = words.to_json(outcome, mask)
    db.execute(
        sql("library/audit"),
        {
            "agency": agency,
            "actor": by,
            "action": action,
            "subject": subject,
            "outcome": mask(outcome),
            "message": message,
            "wording": wording and Jsonb(wording),
        },
    )
