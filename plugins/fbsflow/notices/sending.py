"""The three jobs. Each finds what is due, then mails it or puts it in the day's pile of letters.

A notice is judged and rendered only as it leaves, so one that has waited says what is true by then.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from fbsflow.errors import FbsflowError, PassingError, RefusedError, SetupError
from fbsflow.library import environment, locks
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome, counted
from fbsflow.notices import finding, model, rules, store, wire
from fbsflow.notices.desk import Desk, desk_of
from fbsflow.notices.facts import Facts, Loaner, Notice
from fbsflow.notices.kinds import RECEIPTS, Kind
from fbsflow.notices.mailer import Connect, Mail, Mailer, PutOffError
from fbsflow.notices.rendering import subject_of
from fbsflow.notices.template_error import TemplateError

BAD_ADDRESS = "notices.bad_address"
NO_RESPONSIBLE = "notices.no_responsible"

_PUT_OFF_IN_A_ROW = 10
_ATTEMPTS = 10
_PATIENCE = timedelta(days=1)


def send_receipts(db: Database, agency: str, connect: Connect, *, now: datetime | None = None) -> Outcome:
    """It runs every few minutes, so it also takes along whatever else is waiting."""
    return _run(db, agency, connect, now, find=RECEIPTS, deliver=tuple(Kind))


def send_reminders(db: Database, agency: str, connect: Connect, *, now: datetime | None = None) -> Outcome:
    return _run(db, agency, connect, now, find=[Kind.DUE_SOON], deliver=[Kind.DUE_SOON])


def send_statements(
    db: Database, agency: str, connect: Connect, *, monthly: bool = True, now: datetime | None = None
) -> Outcome:
    """Without `monthly`, only those that are waiting, such as one on request."""
    kinds = [Kind.BALANCE_STATEMENT]
    return _run(db, agency, connect, now, find=kinds if monthly else [], deliver=kinds)


def _run(
    db: Database,
    agency: str,
    connect: Connect,
    now: datetime | None,
    *,
    find: Collection[Kind],
    deliver: Sequence[Kind],
) -> Outcome:
    environment.require_match(db)
    with desk_of(db, agency, now) as desk, Mailer(connect) as mailer:
        if not desk.settings.enabled:
            return Outcome("Notices are switched off.")
        run = _Round(desk, mailer)
        for kind in deliver:
            with locks.exclusive(db, finding.lock_name(agency, kind), wait=kind in find) as held:
                if kind in find:
                    finding.queue(db, agency, kind, desk.settings, desk.now)
                for batch in store.waiting(db, agency, kind) if held else ():
                    run.deliver(batch)
            run.end_kind()
    if error := run.mail_trouble or run.other_trouble:
        raise error
    return _outcome(run.counts)


class _Round:
    """Trouble with the mail server is kept until the end, so that letters are made all the same."""

    def __init__(self, desk: Desk, mailer: Mailer) -> None:
        self.counts: Counter[str] = Counter()
        self.mail_trouble: FbsflowError | None = None
        self.other_trouble: FbsflowError | None = None
        self._desk = desk
        self._mailer = mailer
        self._put_off_in_a_row = 0

    def deliver(self, batch: list[Notice]) -> None:
        """The next mail is rendered while the server reads this one, and announced as this is recorded."""
        mails = self._sorted_out(batch)
        following = next(mails, None)
        while following and not self.mail_trouble:
            (notice, mail), following = following, None
            with self._answering_for(notice):
                self._mailer.hand_over(mail)
                following = next(mails, None)
                self._mailer.complete(following[1] if following else None)
                # No mail is accepted until the last is on record, so a crash can repeat one and no more.
                store.mailed(self._desk.db, notice.id)
                self.counts["mailed"] += 1
                self._put_off_in_a_row = 0
            following = following or next(mails, None)
        # After trouble this gives no more mail, but makes the rest of the letters.
        next(mails, None)

    def end_kind(self) -> None:
        """Mails that are put off come last in their kind, and may be no more than a few full mailboxes."""
        if self._put_off_in_a_row == _PUT_OFF_IN_A_ROW:
            self.other_trouble, self.mail_trouble = self.mail_trouble, None
        self._put_off_in_a_row = 0

    def _sorted_out(self, batch: list[Notice]) -> Iterator[tuple[Notice, Mail]]:
        """Gives the mails one at a time, and settles every other notice on the way."""
        desk = self._desk
        facts = desk.facts_of(batch)
        dropped: dict[UUID, str] = {}
        letters = []
        for notice in batch:
            verdict = rules.judge(notice, facts, desk.settings, desk.now)
            try:
                if verdict.reason == rules.NO_RESPONSIBLE:
                    self._fail(notice, NO_RESPONSIBLE, verdict.reason, "Record who is responsible now.")
                elif verdict.channel is None:
                    dropped[notice.id] = verdict.reason
                elif verdict.channel == "letter":
                    desk.renderer.letter(notice.kind, model.variables(notice, facts, desk.settings))
                    letters.append(notice.id)
                elif not self.mail_trouble and (mail := self._composed(notice, facts)):
                    yield notice, mail
            except TemplateError as error:
                desk.fail_template(notice, error)
                self.counts["failed"] += 1
            except SetupError as error:
                self.other_trouble = error
        store.finish(desk.db, "dropped", dropped)
        store.collect(desk.db, letters, facts.day)
        self.counts.update(dropped=len(dropped), letters=len(letters))

    def _composed(self, notice: Notice, facts: Facts) -> Mail | None:
        recipient = rules.recipient_of(notice, facts)
        if address := wire.mail_address(recipient.email or ""):
            variables = model.variables(notice, facts, self._desk.settings)
            return Mail(self._sender, address, self._written(notice, recipient, address, variables))
        whose = "the" if recipient.number == notice.loaner else "the responsible's"
        self._fail(notice, BAD_ADDRESS, f"{whose} email address is not valid", "Correct it, then resend.")
        return None

    def _written(self, notice: Notice, recipient: Loaner, address: str, variables: dict[str, Any]) -> bytes:
        desk = self._desk
        page = desk.renderer.html(notice.kind, variables)
        return wire.mail(
            notice.mailed_as or notice.id,
            desk.now,
            sender=wire.Mailbox(desk.names.agency, self._sender),
            reply_to=desk.settings.reply_address,
            to=wire.Mailbox(recipient.name, address),
            subject=subject_of(page, variables),
            text=desk.renderer.text(notice.kind, variables),
            html=page,
        )

    @property
    def _sender(self) -> str:
        if address := self._desk.settings.sender_address:
            return address
        raise SetupError(
            f"No mail is sent: {self._desk.agency} has no sender_address in its notices settings."
        )

    @contextmanager
    def _answering_for(self, notice: Notice) -> Iterator[None]:
        try:
            yield
        except RefusedError as error:
            self._fail(notice, BAD_ADDRESS, str(error), "Check the email address, then resend the notice.")
        except PutOffError as error:
            self._put_off(notice, str(error))
        except PassingError as error:
            # Counted as an attempt, so that a mail which the server chokes on does not stay first in line.
            store.postpone(self._desk.db, notice.id, str(error))
            self.mail_trouble = error
        except SetupError as error:
            self.mail_trouble = error

    def _put_off(self, notice: Notice, cause: str) -> None:
        if notice.attempts >= _ATTEMPTS and self._desk.now - notice.created_at > _PATIENCE:
            self._fail(notice, BAD_ADDRESS, f"{cause}, for over a day", "Check the email address.")
            return
        store.postpone(self._desk.db, notice.id, cause)
        self.counts["waiting"] += 1
        self._put_off_in_a_row += 1
        if self._put_off_in_a_row == _PUT_OFF_IN_A_ROW:
            self.mail_trouble = PassingError(
                f"{_PUT_OFF_IN_A_ROW} mails in a row were not taken; of the last, {cause}. They go on "
                "waiting. If the code begins with 5, check that we may relay through the server."
            )

    def _fail(self, notice: Notice, task: str, cause: str, remedy: str) -> None:
        self._desk.fail(notice, task, cause, remedy)
        self.counts["failed"] += 1


def _outcome(counts: Counter[str]) -> Outcome:
    sentences = {
        "mailed": f"sent {counted(counts['mailed'], 'mail')}",
        "letters": f"made {counted(counts['letters'], 'letter')}",
        "dropped": f"dropped {counts['dropped']:,} that no longer held or could reach no one",
        "waiting": f"{counts['waiting']:,} put off by the mail server",
        "failed": f"{counts['failed']:,} failed (see the staff tasks)",
    }
    said = ", ".join(text for name, text in sentences.items() if counts[name]) or "nothing to send"
    return Outcome(f"{said[0].upper()}{said[1:]}.", {name: counts[name] for name in sentences})
