"""Makes one PDF of a day's letters when staff fetch it, so it has today's addresses and protections."""

from dataclasses import dataclass
from datetime import date, datetime
from uuid import UUID, uuid4

from fbsflow import words
from fbsflow.errors import InputError
from fbsflow.library import audit, environment, locks, stops
from fbsflow.library.database import Database
from fbsflow.notices import _copies, pdf, rules, store
from fbsflow.notices._channels import Case, Letter
from fbsflow.notices.desk import Desk, desk_of
from fbsflow.notices.facts import Notice
from fbsflow.notices.template_error import TemplateError


@dataclass(frozen=True)
class Pile:
    pdf: bytes
    letters: int
    left_out: int
    """How many are no longer true, are now protected, wait for CPR, or have a template that failed."""


def fetch(
    db: Database, agency: str, day: date, *, by: str, only_new: bool = False, now: datetime | None = None
) -> Pile:
    """Make the PDF of a day's letters, which then count as sent. `only_new` skips those fetched before."""
    environment.require_match(db)
    if stops.is_stopped(db, agency, "notices"):
        raise InputError(stops.STOPPED.summary)
    with desk_of(db, agency, now) as desk, locks.exclusive(db, f"notices letters {agency}", wait=True):
        written: dict[UUID, str] = {}
        seen = 0
        for batch in store.letters(db, agency, day, only_new=only_new):
            seen += len(batch)
            written |= _write(desk, batch)
        if not written:
            raise InputError(_none(agency, day, only_new, seen))
        document = pdf.typeset(list(written.values()), f"{desk.names.agency} {day}")
        with db.transaction():
            store.finish(db, "sent", dict.fromkeys(written, ""))
            _copies.run(db, "printed", ids=list(written))
            count = words.plural("{n} letter", "{n} letters", len(written))
            audit.record(db, agency, "notices.letters", str(day), count, by=by)
    return Pile(document, len(written), seen - len(written))


def _write(desk: Desk, batch: list[Notice]) -> dict[UUID, str]:
    """Return by notice the text of each letter that may be sent, and store the new or changed ones."""
    facts, earlier = desk.facts_of(batch), _copies.of_notices(desk.db, batch, "sent")
    _copies.run(desk.db, "not_printed", ids=[notice.id for notice in batch])
    written, dropped = {}, {}
    for notice in batch:
        reason = rules.why_not_sent(notice, facts, desk.settings, desk.now)
        if reason := reason or rules.why_no_letter(notice, facts, desk.settings):
            dropped[notice.id] = reason
            continue
        if rules.awaits_cpr(notice, facts):
            continue
        try:
            letter = Letter(desk).write(Case(notice, facts), notice.id)
        except TemplateError as error:
            desk.fail_template(notice, error)
            continue
        copy = _copies.Copy(uuid4(), notice.id, Letter.name, letter.body, desk.now)
        unchanged = notice.id in earlier and earlier[notice.id].body == letter.body
        if unchanged or _copies.keep(desk, notice, facts, copy, None):
            written[notice.id] = letter.words
    store.finish(desk.db, "dropped", dropped)
    return written


def _none(agency: str, day: date, only_new: bool, seen: int) -> str:
    """Word the error for a day that has no letter to fetch."""
    if only_new:
        said = words.text("{agency} has no new letters for {day}.", agency=agency, day=day)
    else:
        said = words.text("{agency} has no letters for {day}.", agency=agency, day=day)
    why = words.text("All {n} have since been left out, or wait for CPR.", n=seen)
    return words.joined(said, why if seen else "")
