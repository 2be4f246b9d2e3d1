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
    """Add a row to the audit trail.

    `action` is a name such as `cpr.lookup`, `subject` is an id of ours, and `message` is the id of a row in
    the outbox or inbox.
    """
    db.execute(
        sql("library/audit"),
        {
            "agency": agency,
            "actor": by,
            "action": action,
            "subject": subject,
            "outcome": mask(outcome),
            "message": message,
            "wording": wording(outcome),
        },
    )


def wording(said: str, *, masked: bool = True) -> Jsonb | None:
    """The value for a column `wording`: a `words.Text` in a form that can be translated later.

    Ten digits in a row are masked as a CPR number. Give `masked=False` where they are a bill number.
    """
    stored = words.to_json(said, mask if masked else str)
    return Jsonb(stored) if stored else None


def message_wording(state: str, outcome: str) -> Jsonb | None:
    """The `wording` of the audit row about a message, whose text is `state: outcome`."""
    states = {
        "sent": words.text("sent"),
        "refused": words.text("refused"),
        "dropped": words.text("dropped"),
        "waiting": words.text("waiting"),
        "applied": words.text("applied"),
        "parked": words.text("parked"),
    }
    return wording(words.joined(states[state], outcome, separator=": "))
