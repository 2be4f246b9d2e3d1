"""Keeps two runs from doing the same work at once. A lock dies with its connection."""

from collections.abc import Iterator
from contextlib import contextmanager

from fbsflow.library.database import Database, value
from fbsflow.resources import sql


@contextmanager
def exclusive(db: Database, name: str, *, wait: bool = False) -> Iterator[bool]:
    """Hold the lock called `name`. Without `wait`, yields False at once if another has it."""
    held = bool(value(db, sql("library/locks", "wait" if wait else "try"), {"name": name}))
    try:
        yield held
    finally:
        if held and not db.closed:
            db.execute(sql("library/locks", "release"), {"name": name})


def wait_at_most(db: Database, seconds: float) -> None:
    """From now on, a statement on this connection fails rather than wait longer for any lock."""
    db.execute(sql("library/locks", "patience"), {"milliseconds": str(max(1, round(seconds * 1000)))})
