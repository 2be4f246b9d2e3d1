"""Stores each notice as it leaves, so that a retry sends the same bytes and staff can see them."""

import html
import re
import zlib
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, NamedTuple
from uuid import UUID

from fbsflow.library.database import Database
from fbsflow.notices import rules, store
from fbsflow.notices.facts import Facts, Loaner, Notice
from fbsflow.resources import sql

if TYPE_CHECKING:
    from fbsflow.notices.desk import Desk


class Copy(NamedTuple):
    id: UUID
    notice: UUID
    channel: str
    body: bytes | None
    """None once it has been removed because of an address protection."""
    made_at: datetime


def run(db: Database, query: str, **params: object) -> Any:
    """Run a named query from `notices/copies.sql`."""
    return db.execute(sql("notices/copies", query), params)


def keep(
    desk: "Desk",
    notice: Notice,
    facts: Facts,
    copy: Copy,
    text: str | None,
) -> bool:
    """Store a copy before it is sent. `text` is its words, or None for paper, which always has an address.

    Return False if it must not be sent now: the notice no longer waits, notices have been stopped, or the
    loaner's row is being changed.
    """
    residents = rules.residents_of(notice, facts)
    lenders = [facts.loans[loan].primary_loaner for loan, _ in notice.about if loan in facts.loans]
    holds_address = not rules.is_protected(notice, facts) and (
        text is None or desk.renderer.may_print_an_address or _names_a_home(text, residents)
    )
    stored = run(
        desk.db,
        "keep",
        id=copy.id,
        notice=notice.id,
        agency=desk.agency,
        recipient=rules.recipient_of(notice, facts).number,
        residents=[each.number for each in residents],
        people=list({*(each.number for each in residents), *filter(None, lenders)}),
        channel=copy.channel,
        body=zlib.compress(copy.body or b""),
        holds_address=holds_address,
        now=copy.made_at,
    )
    return bool(stored.rowcount)


def accepted(db: Database, copy: UUID, channel: str, *, awaits_status: bool) -> None:
    """Record in one statement that the copy has left, and that its notice is sent."""
    outcome = store.audited("sent", channel)
    state = "accepted" if awaits_status else "sent"
    run(db, "accepted", id=copy, state=state, outcome=outcome, wording=store.wording(outcome))


def of_notices(db: Database, notices: Sequence[Notice], state: str) -> dict[UUID, Copy]:
    """Return each notice's latest copy in this state, by the notice's id."""
    rows = run(db, "of_notices", ids=[notice.id for notice in notices], state=state)
    return {row.notice: _copy(row) for row in rows}


def first_mail(db: Database, agency: str, notice: Notice) -> Copy | None:
    """Return the first stored mail with the Message-ID that this resent notice inherits, if any."""
    row = run(db, "mailed_as", agency=agency, loaner=notice.loaner, id=notice.mailed_as).fetchone()
    return _copy(row) if row else None


def unpacked(body: bytes | None) -> bytes | None:
    """Decompress a stored body. None stays None."""
    return None if body is None else zlib.decompress(body)


def _copy(row: Any) -> Copy:
    return Copy(row.id, row.notice, row.channel, unpacked(row.body), row.made_at)


def _names_a_home(text: str, people: Iterable[Loaner]) -> bool:
    """Return whether the text has the street of one of these people, for example in a staff note."""
    lines = [line for each in people for line in (each.street or each.foreign_address or "").splitlines()]
    streets = [re.split(r"\s\d", line)[0].strip().casefold() for line in lines]
    text = html.unescape(text).casefold()
    return any(street and street in text for street in streets)
