"""An operator's stop of one integration for one agency. What waits is kept, and goes out after `start`.

A stop is about what we send. What arrives, such as a payment or an address protection, is still applied.
SQL can read the table `fbsflow.stops(agency, integration)`.
"""

from typing import Any

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.library import agencies, audit
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome
from fbsflow.resources import sql

STOPPED = Outcome(words.text("An operator has stopped this integration, so nothing is sent."), {"stopped": 1})
"""What a job returns for a stopped agency."""


def is_stopped(db: Database, agency: str, integration: str) -> bool:
    return any(each.integration == integration for each in every(db, agency))


def without_stopped(db: Database, integration: str, isils: list[str]) -> list[str]:
    """Leave out the agencies in which the integration is stopped."""
    stopped = {each.agency for each in every(db) if each.integration == integration}
    return [isil for isil in isils if isil not in stopped]


def every(db: Database, agency: str | None = None) -> list[Any]:
    """The rows of `fbsflow.stops`."""
    return db.execute(sql("library/stops", "every"), {"agency": agency}).fetchall()


def stop(db: Database, agency: str, integration: str, *, by: str) -> bool:
    """Stop an integration. Return False if it was stopped already."""
    return _change(db, "stop", agency, integration, by, words.text("stopped"))


def start(db: Database, agency: str, integration: str, *, by: str) -> bool:
    """Start a stopped integration again. Return False if it was not stopped."""
    return _change(db, "start", agency, integration, by, words.text("started again"))


def _change(db: Database, action: str, agency: str, name: str, by: str, outcome: str) -> bool:
    from fbsflow.library import integration

    names = [each.name for each in integration.every()]
    if name not in names:
        raise InputError(f"There is no integration {name!r}. Choose one of {', '.join(names)}.")
    params = {"agency": agencies.get(db, agency).isil, "integration": name, "by": by}
    with db.transaction():
        changed = db.execute(sql("library/stops", action), params).rowcount > 0
        if changed:
            audit.record(db, params["agency"], f"integration.{action}", name, outcome, by=by)
    return changed
