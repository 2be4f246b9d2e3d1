"""The daily job: delete what has passed its retention."""

from collections.abc import Callable, Mapping
from dataclasses import asdict

from fbsflow.errors import PassingError, describe
from fbsflow.library import integration, locks
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome
from fbsflow.operations import erasure
from fbsflow.operations.retention import Retention
from fbsflow.resources import sql

Step = Callable[[Database], Mapping[str, int]]
"""Deletes, and says how many of what."""

_SHARED = {
    "sent": "bodies of sent messages",
    "received": "bodies of received messages",
    "audit": "audit rows",
    "runs": "records of runs",
    "tasks": "closed staff tasks",
    "changes": "rows of the change feed",
}


def run(db: Database, further: Mapping[str, Step] | None = None) -> Outcome:
    """A step that fails holds back no other, and is raised once all have had their turn."""
    steps: dict[str, Step] = {each.title: each.clean_up for each in integration.every()}
    steps |= {"The shared tables": _clean_shared, **(further or {})}
    counts: dict[str, int] = {}
    failures = []
    with locks.exclusive(db, "housekeeping", wait=True):
        for title, step in steps.items():
            try:
                counts |= {what: number for what, number in step(db).items() if number}
            except Exception as error:
                failures.append(f"{title} could not be cleaned. {describe(error)}")
    done = "; ".join(f"{what}: {number:,}" for what, number in counts.items())
    summary = f"Cleaned up {done}." if counts else "Nothing has passed its retention."
    if failures:
        raise PassingError(" ".join(failures + [summary] * bool(counts)))
    return Outcome(summary, counts)


def _clean_shared(db: Database) -> dict[str, int]:
    days = asdict(Retention.from_environment())
    counts = {
        what: db.execute(sql("operations/retention", name), days).rowcount for name, what in _SHARED.items()
    }
    return counts | {"identities of deleted loaners": erasure.erase_expired(db, days["deleted_loaners"])}
