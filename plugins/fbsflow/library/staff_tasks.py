"""Opens and closes staff tasks: the things that a librarian or operator must look at."""

from typing import Any

from fbsflow.library import audit
from fbsflow.library.database import Database
from fbsflow.resources import sql


def open_task(db: Database, agency: str | None, kind: str, subject: str, text: str) -> None:
    """Open a task, or update the text of the open one of this kind and subject.

    `text` is a `words.text` that says what happened and what to do, without personal data.
    """
    params = {"agency": agency, "kind": kind, "subject": subject, "text": text}
    db.execute(sql("library/staff_tasks", "open"), {**params, "wording": audit.wording(text, masked=False)})


def resolve(db: Database, agency: str | None, kind: str, subject: str, *, by: str = audit.SYSTEM) -> None:
    """Close the task about a cause that is gone, if there is one."""
    params = {"agency": agency, "kind": kind, "subject": subject, "by": by}
    db.execute(sql("library/staff_tasks", "resolve"), params)


def close(db: Database, task_id: int, *, by: str) -> bool:
    """Close a task on a person's word, and audit it. Return False if it was not open."""
    with db.transaction():
        task = db.execute(sql("library/staff_tasks", "close"), {"id": task_id, "by": by}).fetchone()
        if task:
            audit.record(db, task.agency, "task.close", str(task_id), task.kind, by=by)
    return task is not None


def still_open(db: Database, agency: str | None = None) -> list[Any]:
    return db.execute(sql("library/staff_tasks", "still_open"), {"agency": agency}).fetchall()
