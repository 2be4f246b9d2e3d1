"""The parts of a task kind. Each module here has the `KINDS` of one integration."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from uuid import UUID

from markupsafe import Markup

from fbsflow.console.access import Role
from fbsflow.console.visit import Visit


@dataclass(frozen=True)
class Remedy:
    name: str
    apply: Callable[[Visit, Any], object]
    role: Role = Role.LIBRARIAN


@dataclass(frozen=True)
class Link:
    name: str
    url: Callable[[Visit, Any], Markup]


@dataclass(frozen=True)
class TaskKind:
    link: Link | None = None
    remedy: Remedy | None = None


def on_subject(name: str, action: Callable[..., object]) -> Remedy:
    """Make a button that calls `action` with the UUID that is the task's subject."""
    return Remedy(name, lambda visit, task: action(visit.db, UUID(task.subject), by=visit.name))


def page(name: str, path: str) -> Link:
    """Make a link to a page. `{}` in the path stands for the task's subject."""
    return Link(name, lambda visit, task: visit.url(path.format(task.subject), agency=task.agency))


def searched(name: str, path: str) -> Link:
    """Make a link to a list that is searched for the task's subject."""
    return Link(
        name,
        lambda visit, task: visit.url(path, agency=task.agency, search=visit.sealed_search(task.subject)),
    )


LOANER = Link(
    "loaner",
    lambda visit, task: visit.url(
        f"/loaners/{visit.loaner_key(task.agency, task.subject)}", agency=task.agency
    ),
)
BILL = searched("bill", "/debtor/claims")
