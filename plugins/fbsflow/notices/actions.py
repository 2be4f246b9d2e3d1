"""What a person can do with notices. The command line and the console both call these."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any
from uuid import NAMESPACE_URL, UUID, uuid4, uuid5

from fbsflow import clock
from fbsflow.errors import InputError
from fbsflow.library import agencies, audit, locks, references, staff_tasks
from fbsflow.library.database import Database
from fbsflow.notices import preview as previews
from fbsflow.notices import rules, sending, store
from fbsflow.notices.desk import desk_of
from fbsflow.notices.facts import Notice
from fbsflow.notices.kinds import Format, Kind
from fbsflow.notices.letters import fetch as fetch_letters
from fbsflow.notices.overrides import listed as templates
from fbsflow.notices.overrides import remove as remove_template
from fbsflow.notices.overrides import save as set_templates

__all__ = [
    "fetch_letters",
    "history",
    "letter_days",
    "preview",
    "remove_template",
    "request_statement",
    "resend",
    "set_templates",
    "templates",
]


def preview(
    db: Database,
    agency: str,
    kind: Kind,
    loaner: str,
    form: Format,
    *,
    by: str,
    on: date | None = None,
    drafts: Mapping[str, bytes] | None = None,
) -> previews.Preview:
    """It shows what someone has borrowed and owes, so the look is recorded."""
    shown = previews.render(db, agency, kind, loaner, form, on=on, drafts=drafts)
    audit.record(
        db, agency, "notices.preview", references.to_loaner(db, agency, loaner), f"{kind} as {form}", by=by
    )
    return shown


def history(db: Database, agency: str, *, loaner: str | None = None, limit: int = 100) -> list[Any]:
    """Newest first: id, kind, loaner, state, channel, outcome, letter_day, created_at and finished_at."""
    return store.history(db, agencies.get(db, agency).isil, loaner, limit)


def letter_days(db: Database, agency: str) -> list[Any]:
    """Newest first: `day`, `letters`, and how many of them are `new`, that is, not yet fetched."""
    return store.letter_days(db, agencies.get(db, agency).isil)


def resend(db: Database, agency: str, notice: UUID, *, by: str) -> UUID:
    """Queue a new notice about the same, to the loaner's present address. It leaves within minutes."""
    found = store.get(db, agency, [notice])
    if not found:
        raise InputError(f"{agency} has no notice {notice}.")
    return _request(
        db, agency, replace(found[0], id=uuid4(), created_at=clock.now(), repeat=True), notice, by
    )


def request_statement(
    db: Database, agency: str, loaner: str, *, by: str, occasion: str | None = None
) -> UUID:
    """Queue a balance statement besides the monthly one. It leaves within minutes.

    Asking again on the same `occasion`, as a task that is retried does, queues nothing more.
    """
    made = uuid5(NAMESPACE_URL, f"statement {agency} {loaner} {occasion}") if occasion else uuid4()
    if store.get(db, agency, [made]):
        return made
    return _request(db, agency, Notice(made, Kind.BALANCE_STATEMENT, loaner, clock.now()), None, by)


def _request(db: Database, agency: str, notice: Notice, repeats: UUID | None, by: str) -> UUID:
    with desk_of(db, agency) as desk:
        facts = desk.facts_of([notice])
        if notice.loaner not in facts.loaners:
            raise InputError(f"{agency} has no loaner with that number.")
        if not desk.settings.enabled:
            raise InputError(f"Nothing is sent: notices are switched off in the settings of {agency}.")
        if reason := rules.judge(notice, facts, desk.settings, desk.now).reason:
            raise InputError(f"Nothing is sent: {reason}.")
    with locks.exclusive(db, f"notices request {agency}", wait=True), db.transaction():
        if not store.request(db, agency, notice, repeats):
            raise InputError("That notice is already waiting to be sent.")
        action = "notices.resend" if notice.repeat else "notices.request"
        loaner = references.to_loaner(db, agency, notice.loaner)
        audit.record(db, agency, action, loaner, notice.kind, by=by, message=notice.id)
        for task in (sending.BAD_ADDRESS, sending.NO_RESPONSIBLE):
            staff_tasks.resolve(db, agency, task, loaner, by=by)
    return notice.id
