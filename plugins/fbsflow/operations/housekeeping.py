"""The daily job: delete what has passed its retention."""

from collections.abc import Callable, Mapping
from dataclasses import asdict

from fbsflow import words
from fbsflow.errors import PassingError, describe
from fbsflow.library import importing, integration, locks
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome
from fbsflow.operations import erasure
from fbsflow.operations.retention import Retention
from fbsflow.resources import sql

Step = Callable[[Database], Mapping[str, int]]
"""A function that deletes old data, and returns a count for each kind."""

_SHARED = {
    "sent": "bodies of sent messages",
    "received": "bodies of received messages",
    "audit": "audit rows",
    "runs": "records of runs",
    "tasks": "closed staff tasks",
    "refusals": "records of refusals",
    "changes": "rows of the change feed",
}


def run(db: Database, further: Mapping[str, Step] | None = None) -> Outcome:
    """Delete all expired data. A step that fails stops no other; its error is raised at the end."""
    steps: dict[str, Step] = {each.title: each.clean_up for each in integration.every()}
    steps |= {words.text("The imports"): importing.clean_up, words.text("The shared tables"): _clean_shared}
    steps |= further or {}
    counts: dict[str, int] = {}
    failures = []
    with locks.exclusive(db, "housekeeping", wait=True):
        for title, step in steps.items():
            try:
                counts |= {what: number for what, number in step(db).items() if number}
            except Exception as error:
                failures.append(
                    words.text("{part} could not be cleaned. {cause}", part=title, cause=describe(error))
                )
    done = "; ".join(f"{what}: {number:,}" for what, number in counts.items())
    summary = f"Cleaned up {done}." if counts else "Nothing has passed its retention."
    if failures:
        raise PassingError(words.joined(*failures, summary if counts else ""))
    return Outcome(summary, counts)


def _clean_shared(db: Database) -> dict[str, int]:
    days = asdict(Retention.from_environment())
    counts = {
        what: db.execute(sql("operations/retention", name), days).rowcount for name, what in _SHARED.items()
    }
    return counts | {"identities of deleted loaners": erasure.erase_expired(db, days["deleted_loaners"])}
