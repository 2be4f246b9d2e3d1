"""Applies the statuses of Digital Post, NemSMS and remote print. They come in any order, and repeated."""

from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any
from uuid import UUID

from fbsflow import clock, words
from fbsflow.library import agencies, audit, beskedfordeler, references, staff_tasks
from fbsflow.library.database import Database
from fbsflow.library.inbox import Result
from fbsflow.notices import _copies, loading, store
from fbsflow.notices.settings import NoticeSettings

if TYPE_CHECKING:
    from fbsflow.notices._kombi import Status

STATUS_TYPE = "d2bed63c-4853-4008-b6e0-a74c15b15fbf"
NO_STATUS = "notices.no_status"
UNDELIVERED = "notices.undelivered"

# A status never takes a copy back to a lower rank, so no failure undoes a delivery.
_RANKS = {"sending": 0, "accepted": 1, "unanswered": 1, "failed": 2, "delivered": 3}
_REPEAT_MAY_FAIL_FIRST = timedelta(hours=1)


def _apply(db: Database, message: beskedfordeler.Message) -> Result:
    """Record one status, and pass its notice on to the next channel if it has failed."""
    from fbsflow.notices import _kombi  # An idle run imports this module, and needs no HTTP client.

    status = _kombi.status_of(message.payload)
    copy = _copies.run(db, "lock", id=status.message).fetchone()
    if not copy or copy.state not in _RANKS:
        return Result(done=[words.text("the status is about another system's message")])
    if not message.is_for(loading.cvr_of(agencies.get(db, copy.agency))):
        said = words.text("The status is for another municipality than the one that sent the notice.")
        return Result(copy.agency, objections=[said])
    before, after = _RANKS[copy.state], _RANKS[status.stage]
    if after < before or (after == before and copy.status_at and status.at <= copy.status_at):
        return Result(copy.agency, [words.text("a later status is known already")])
    state = status.stage if after > before else copy.state
    _copies.run(db, "set_status", id=copy.id, state=state, status=status.text, at=status.at)
    if after > before:
        _settle(db, copy, status)
    return Result(copy.agency, [words.text("status: {status}", status=status.text)])


RECEIVER = beskedfordeler.Receiver(UUID(STATUS_TYPE), "notices.status", _apply)


def report_overdue(db: Database, agency: str, settings: NoticeSettings, now: datetime) -> None:
    """Open one staff task for the notices whose final status has not come in time."""
    with db.transaction():
        before = now - timedelta(days=settings.status_days)
        if _copies.run(db, "overdue", agency=agency, before=before).rowcount:
            said = words.plural(
                "The platform has not said whether {n} notice was delivered.",
                "The platform has not said whether {n} notices were delivered.",
                _unanswered(db, agency),
            )
            advice = words.text(
                "Check the Beskedfordeler subscription. Send a notice again only if it did not arrive."
            )
            staff_tasks.open_task(db, agency, NO_STATUS, agency, words.joined(said, advice))


def _settle(db: Database, copy: Any, status: "Status") -> None:
    """Update the notice and its staff tasks after its copy has reached a later stage."""
    loaner = references.to_loaner(db, copy.agency, copy.loaner)
    if status.stage == "failed":
        # If the message was sent twice, this may be about the repeat, and a delivery may follow.
        not_before = clock.now() + _REPEAT_MAY_FAIL_FIRST if copy.attempts > 1 else None
        cause = words.text(
            "{channel} reported {status}", channel=store.TITLES[copy.channel], status=status.text
        )
        store.pass_on(db, [copy.notice], copy.channel, cause, failed=True, not_before=not_before)
    elif _copies.run(db, "arrived", notice=copy.notice, channel=copy.channel).rowcount:
        outcome = store.audited("sent", copy.channel)
        audit.record(db, copy.agency, f"notices.{copy.kind}", loaner, outcome, message=copy.notice)
    if copy.notice_state == "failed":
        staff_tasks.resolve(db, copy.agency, UNDELIVERED, loaner)
    if copy.state == "unanswered" and not _unanswered(db, copy.agency):
        staff_tasks.resolve(db, copy.agency, NO_STATUS, copy.agency)


def _unanswered(db: Database, agency: str) -> int:
    return int(_copies.run(db, "unanswered", agency=agency).fetchone()[0])
