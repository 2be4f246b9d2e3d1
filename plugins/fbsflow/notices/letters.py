"""The day's letters as one PDF. It is set when it is fetched, so it has today's addresses and protections."""

from dataclasses import dataclass
from datetime import date, datetime
from uuid import UUID

from fbsflow.errors import InputError
from fbsflow.library import audit, environment, locks
from fbsflow.library.database import Database
from fbsflow.library.runs import counted
from fbsflow.notices import model, pdf, rules, store
from fbsflow.notices.desk import Desk, desk_of
from fbsflow.notices.facts import Notice
from fbsflow.notices.template_error import TemplateError


@dataclass(frozen=True)
class Pile:
    pdf: bytes
    letters: int
    left_out: int
    """Those that are no longer true, whose loaner is now protected, or whose template failed."""


def fetch(
    db: Database, agency: str, day: date, *, by: str, only_new: bool = False, now: datetime | None = None
) -> Pile:
    """From then on the letters count as sent. With `only_new`, those fetched before are left out."""
    environment.require_match(db)
    with desk_of(db, agency, now) as desk, locks.exclusive(db, f"notices letters {agency}", wait=True):
        written: dict[UUID, str] = {}
        seen = 0
        for batch in store.letters(db, agency, day, only_new=only_new):
            seen += len(batch)
            written |= _write(desk, batch)
        if not written:
            why = f" All {seen} have since been left out; the list of notices says why." if seen else ""
            raise InputError(f"{agency} has no {'new ' if only_new else ''}letters for {day}.{why}")
        document = pdf.typeset(list(written.values()), f"{desk.names.agency} {day}")
        with db.transaction():
            store.finish(db, "sent", dict.fromkeys(written, ""))
            audit.record(db, agency, "notices.letters", str(day), counted(len(written), "letter"), by=by)
    return Pile(document, len(written), seen - len(written))


def _write(desk: Desk, batch: list[Notice]) -> dict[UUID, str]:
    facts = desk.facts_of(batch)
    written, dropped = {}, {}
    for notice in batch:
        reason = rules.why_not_sent(notice, facts, desk.settings, desk.now)
        if reason := reason or rules.why_no_letter(notice, facts, desk.settings):
            dropped[notice.id] = reason
            continue
        variables = model.variables(notice, facts, desk.settings)
        try:
            body = desk.renderer.letter(notice.kind, variables)
        except TemplateError as error:
            desk.fail_template(notice, error)
        else:
            written[notice.id] = pdf.letter(body, rules.recipient_of(notice, facts), variables)
    store.finish(desk.db, "dropped", dropped)
    return written
