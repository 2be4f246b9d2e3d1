"""Named database locks, which keep two runs from doing the same work. A lock ends with its connection."""

from collections.abc import Iterator
from contextlib import contextmanager

from fbsflow.library.database import Database, value
from fbsflow.resources import sql


@contextmanager
def exclusive(db: Database, name: str, *, wait: bool = False) -> Iterator[bool]:
    """Hold the lock called `name` during the block, and yield whether we got it.

    With `wait`, wait until it is free. Without, yield False at once if another connection has it.
    """
    held = bool(value(db, sql("library/locks", "wait" if wait else "try"), {"name": name}))
    try:
        yield held
    finally:
        if held and not db.closed:
            db.execute(sql("library/locks", "release"), {"name": name})


def wait_at_most(db: Database, seconds: float) -> None:
    """Set the connection's lock timeout, so that a statement fails if it waits longer for a lock."""
    db.execute(sql("library/locks", "patience"), {"milliseconds": str(max(1, round(seconds * 1000)))})
