"""The actions that staff can take on notices, from the command line and from the console."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Any
from uuid import NAMESPACE_URL, UUID, uuid4, uuid5

from fbsflow import clock, words
from fbsflow.errors import InputError, mask
from fbsflow.library import agencies, audit, locks, references, staff_tasks
from fbsflow.library.database import Database
from fbsflow.notices import _copies, _statuses, rules, sending, store
from fbsflow.notices import preview as previews
from fbsflow.notices._channels import BY_NAME, Shown
from fbsflow.notices.desk import desk_of
from fbsflow.notices.facts import Notice
from fbsflow.notices.kinds import Format, Kind
from fbsflow.notices.letters import fetch as fetch_letters
from fbsflow.notices.overrides import lacking_paths
from fbsflow.notices.overrides import listed as templates
from fbsflow.notices.overrides import remove as remove_template
from fbsflow.notices.overrides import save as set_templates

__all__ = [
    "copies",
    "fetch_letters",
    "history",
    "lacking_paths",
    "letter_days",
    "preview",
    "remove_template",
    "request_statement",
    "resend",
    "set_templates",
    "templates",
    "words_sent",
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
    """Render a notice without sending it. That is audited, as it shows what someone has borrowed and owes."""
    shown = previews.render(db, agency, kind, loaner, form, on=on, drafts=drafts)
    outcome = words.text("{kind} as {form}", kind=str(kind), form=str(form))
    audit.record(db, agency, "notices.preview", references.to_loaner(db, agency, loaner), outcome, by=by)
    return shown


def history(db: Database, agency: str, *, loaner: str | None = None, limit: int = 100) -> list[Any]:
    """List notices, newest first, with their state, channel, outcome and the platform's status."""
    return store.history(db, agencies.get(db, agency).isil, loaner, limit)


@dataclass(frozen=True)
class SentCopy:
    """A notice as it left by one channel."""

    channel: str
    state: str
    status: str | None
    at: datetime
    recipient: str
    shown: Shown | None
    """None if it was removed because of an address protection."""


def copies(db: Database, agency: str, notice: UUID, *, by: str) -> list[SentCopy]:
    """Return a notice's copies as they left, oldest first, and audit that they were read."""
    found = _notice(db, agency, notice)
    loaner = references.to_loaner(db, agency, found.loaner)
    audit.record(db, agency, "notices.view", loaner, found.kind, by=by, message=notice)
    return [
        SentCopy(row.channel, row.state, row.status, row.at, row.recipient, _shown(row))
        for row in _copies.run(db, "get", agency=agency, notice=notice).fetchall()
    ]


def words_sent(db: Database, agency: str, loaner: str) -> list[dict[str, Any]]:
    """List the words of every kept notice that went to this loaner, for a report on the person."""
    return [
        {"at": row.at, "kind": row.kind, "channel": row.channel, "to": shown.to}
        | {"subject": shown.subject, "text": shown.as_text()}
        for row in _copies.run(db, "received_by", agency=agency, loaner=loaner).fetchall()
        if (shown := _shown(row))
    ]


def _shown(copy: Any) -> Shown | None:
    """Read a stored copy for display, or return None if its body has been removed."""
    if not (body := _copies.unpacked(copy.body)):
        return None
    shown = BY_NAME[copy.channel].read(body)
    # Digital Post is addressed by CPR number.
    return replace(shown, to=mask(shown.to)) if shown.to.isdecimal() else shown


def letter_days(db: Database, agency: str) -> list[Any]:
    """List the days that have letters, newest first, with how many are `new`: not yet fetched."""
    return store.letter_days(db, agencies.get(db, agency).isil)


def resend(db: Database, agency: str, notice: UUID, *, by: str) -> UUID:
    """Queue a notice again, to be rendered from today's data. Return the new notice's id."""
    again = replace(_notice(db, agency, notice), id=uuid4(), created_at=clock.now(), repeat=True, passed={})
    return _request(db, agency, again, notice, by)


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


def _notice(db: Database, agency: str, notice: UUID) -> Notice:
    if found := store.get(db, agency, [notice]):
        return found[0]
    raise InputError(words.text("{agency} has no notice {id}.", agency=agency, id=str(notice)))


def _request(db: Database, agency: str, notice: Notice, repeats: UUID | None, by: str) -> UUID:
    """Queue a notice that a person has asked for, audit that, and close the loaner's notice tasks."""
    with desk_of(db, agency) as desk:
        facts = desk.facts_of([notice])
        if notice.loaner not in facts.loaners:
            raise InputError(words.text("{agency} has no loaner with that number.", agency=agency))
        if not desk.settings.enabled:
            raise InputError(
                words.text(
                    "Nothing is sent: notices are switched off in the settings of {agency}.", agency=agency
                )
            )
        if reason := rules.judge(notice, facts, desk.settings, desk.now).reason:
            raise InputError(words.text("Nothing is sent: {reason}.", reason=reason))
    with locks.exclusive(db, f"notices request {agency}", wait=True), db.transaction():
        if not store.request(db, agency, notice, repeats):
            raise InputError(words.text("That notice is already waiting to be sent."))
        action = "notices.resend" if notice.repeat else "notices.request"
        loaner = references.to_loaner(db, agency, notice.loaner)
        audit.record(db, agency, action, loaner, notice.kind, by=by, message=notice.id)
        for task in (sending.BAD_ADDRESS, sending.NO_RESPONSIBLE, _statuses.UNDELIVERED):
            staff_tasks.resolve(db, agency, task, loaner, by=by)
    return notice.id
