"""Runs one agency's notices: chooses each one's channel, stores it, sends it and records the result.

A notice is checked and rendered just before it is sent, so one that has waited says what is true by then.
Once its bytes may have left, they are never rendered again.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from uuid import uuid4

from fbsflow import words
from fbsflow.errors import FbsflowError, PassingError, RefusedError, SetupError
from fbsflow.library import references, staff_tasks, stops
from fbsflow.notices import _copies, rules, store
from fbsflow.notices._channels import Case, Channel, Email, Letter
from fbsflow.notices._copies import Copy
from fbsflow.notices._statuses import UNDELIVERED
from fbsflow.notices.desk import Desk
from fbsflow.notices.facts import Facts, Notice
from fbsflow.notices.kinds import Kind
from fbsflow.notices.mailer import LimitError, NotTakenError, PutOffError
from fbsflow.notices.template_error import TemplateError
from fbsflow.serviceplatform.batch import judged, side_by_side
from fbsflow.serviceplatform.refusals import DoubtedRefusalError, Refusals

BAD_ADDRESS = "notices.bad_address"
NO_RESPONSIBLE = "notices.no_responsible"
WRONG_EMAIL = "notices.wrong_email"

_PUT_OFF_IN_A_ROW = 10
_ATTEMPTS = 10
_PATIENCE = timedelta(days=1)


@dataclass
class _Job:
    """One notice on its way out by one channel."""

    case: Case
    copy: Copy | None
    unsure: bool
    """An earlier attempt may have arrived."""


class Round:
    """Sends one agency's waiting notices. Errors collect in `troubles`, so that other channels go on."""

    def __init__(self, desk: Desk) -> None:
        self.counts: Counter[str] = Counter()
        self.troubles: list[FbsflowError] = []
        self._desk = desk
        self._down: set[str] = set()
        self._put_off_in_a_row = 0

    def choose(self, kind: Kind, *, only_new: bool) -> None:
        """Give the waiting notices their channels, and drop those that are no longer true.

        With `only_new`, those that have one of the agency's channels are left alone.
        """
        for _ in self._batches(kind, None, self._desk.settings.channels(kind) if only_new else []):
            pass

    def deliver(self, kind: Kind, channel: Channel) -> None:
        """Send the waiting notices that this channel is the first to reach."""
        others = [each for each in self._desk.settings.channels(kind) if each != channel.name]
        batches = self._batches(kind, channel.name, others)
        self._put_off_in_a_row = 0
        try:
            if isinstance(channel, Letter):
                for jobs in batches:
                    self._collect(channel, jobs)
            elif channel.name not in self._down:
                self._send(kind, channel, batches)
        except (PassingError, SetupError) as error:
            self.troubles.append(error)
        # What is left must still be given its channel.
        for _ in batches:
            pass

    def _batches(self, kind: Kind, channel: str | None, others: list[str]) -> Iterator[list[_Job]]:
        """Route, drop or fail each waiting notice, and yield batches to send now by `channel`.

        Notices that already have one of the `others` as their channel are skipped. With `channel=None`, the
        batches are empty.
        """
        desk = self._desk
        for batch in store.waiting(desk.db, desk.agency, kind, not_by=others, now=desk.now):
            if not self._may_go_on():
                return
            facts = desk.facts_of(batch)
            batch = [each for notice in batch for each in self._one_per_party(notice, facts)]
            unsure = _copies.of_notices(desk.db, batch, "sending")
            jobs, dropped, routes = [], {}, {}
            for notice in batch:
                verdict = rules.judge(notice, facts, desk.settings, desk.now)
                copy = unsure.get(notice.id)
                if verdict.reason == rules.NO_RESPONSIBLE:
                    remedy = words.text("Record who is responsible now.")
                    self._fail(notice, NO_RESPONSIBLE, verdict.reason, remedy)
                elif not verdict.channel and rules.why_not_sent(notice, facts, desk.settings, desk.now):
                    dropped[notice.id] = verdict.reason
                elif copy and not self._may_resend(notice, facts, copy):
                    self._give_up(notice, copy.channel)
                elif chosen := copy.channel if copy else verdict.channel:
                    waits = chosen != Email.name and rules.awaits_cpr(notice, facts)
                    routes[notice.id] = chosen, waits
                    if chosen == channel and not waits:
                        jobs.append(_Job(Case(replace(notice, channel=chosen), facts), copy, bool(copy)))
                    elif channel in (None, chosen):
                        self.counts["awaiting_cpr" if waits else f"for_{chosen}"] += 1
                elif any(each["failed"] for each in notice.passed.values()):
                    remedy = words.text(
                        "Reach the loaner in another way, or correct the data and send it again."
                    )
                    self._fail(notice, UNDELIVERED, verdict.reason, remedy)
                else:
                    dropped[notice.id] = verdict.reason
            store.finish(desk.db, "dropped", dropped)
            store.route(desk.db, routes)
            self.counts["dropped"] += len(dropped)
            yield jobs

    def _one_per_party(self, notice: Notice, facts: Facts) -> list[Notice]:
        """Split a statement whose balances have several liable parties, as after an 18th birthday."""
        if notice.kind is not Kind.BALANCE_STATEMENT or notice.party or notice.loaner not in facts.loaners:
            return [notice]
        first = rules.recipient_of(notice, facts).number
        parties = [first, *(each for each in rules.parties_of(notice, facts) if each != first)]
        return store.split(self._desk.db, self._desk.agency, notice, parties) if parties[1:] else [notice]

    def _may_resend(self, notice: Notice, facts: Facts, copy: Copy) -> bool:
        """Return whether a copy that may have left can be sent again by its channel."""
        settings = self._desk.settings
        return (
            copy.body is not None
            and copy.channel in settings.channels(notice.kind)
            and not rules.why_not_by(copy.channel, notice, facts, settings)
        )

    def _may_go_on(self) -> bool:
        """Return False once an operator has stopped notices."""
        if stops.is_stopped(self._desk.db, self._desk.agency, "notices"):
            self.counts["stopped"] = 1
        return not self.counts["stopped"]

    def _collect(self, channel: Letter, jobs: list[_Job]) -> None:
        """Put letters in the day's pile. Each is rendered once now, so that a broken template shows."""
        ready = [job.case.notice.id for job in jobs if self._write(channel, job)]
        store.collect(self._desk.db, ready, self._desk.day)
        self.counts["letters"] += len(ready)

    def _send(self, kind: Kind, channel: Channel, batches: Iterator[list[_Job]]) -> None:
        """Store and send the jobs by one channel, and record each answer."""

        def call(job: _Job) -> PutOffError | SetupError | None:
            assert job.copy and job.copy.body
            try:
                channel.send(job.case, job.copy.body, again=job.unsure)
            except (PutOffError, SetupError) as error:
                return error
            return None

        def stored(jobs: Iterator[_Job]) -> Iterator[_Job]:
            for job in jobs:
                if channel.name in self._down or self._put_off_in_a_row >= _PUT_OFF_IN_A_ROW:
                    return
                if self._store(channel, job):
                    yield job

        refusals = self._refusals(f"notices.{kind}.{channel.name}")
        jobs = (job for batch in batches for job in self._registered(kind, channel, batch))
        try:
            for turn in refusals.rounds(jobs):
                # With mail, one at a time: each is on record before the next, so a crash can repeat only one.
                for job, answer in side_by_side(call, stored(turn), channel.at_a_time):
                    self._record(channel, job, answer, refusals)
                if channel.name in self._down or self._put_off_in_a_row >= _PUT_OFF_IN_A_ROW:
                    break
        finally:
            for job, verdict in () if self._desk.db.closed else refusals.verdicts():
                if isinstance(verdict, DoubtedRefusalError):
                    self._postpone(job, verdict)
                else:
                    self._refused(channel, job, words.of_error(verdict))
        if refusals.outage:
            raise refusals.outage

    def _refusals(self, name: str) -> Refusals[_Job]:
        desk = self._desk
        return Refusals(desk.db, desk.agency, name, lambda job: job.case.notice.id, go_on=self._may_go_on)

    def _registered(self, kind: Kind, channel: Channel, jobs: list[_Job]) -> list[_Job]:
        """Return the jobs whose recipients are registered, and pass the others on to the next channel.

        A job that may have left already is not asked about, so that it cannot go by two channels.
        """
        if not (channel.must_ask and jobs):
            return jobs
        registered, others = [job for job in jobs if job.unsure], []
        refusals = self._refusals(f"notices.{kind}.ask.{channel.name}")
        new = (job for job in jobs if not job.unsure)
        for job, answer in judged(
            lambda job: channel.is_registered(job.case), new, channel.at_a_time, refusals
        ):
            if isinstance(answer, PassingError):
                self._postpone(job, answer)
            elif answer is True:
                registered.append(job)
            else:
                others.append(job.case.notice.id)
        why = words.text("the recipient is not registered for {channel}", channel=store.TITLES[channel.name])
        store.pass_on(self._desk.db, others, channel.name, why, failed=False)
        self.counts["passed_on"] += len(others)
        return registered

    def _write(self, channel: Channel, job: _Job) -> str | None:
        """Render the job's copy and return its words. On failure, record that and return None."""
        copy = uuid4()
        try:
            written = channel.write(job.case, copy)
        except TemplateError as error:
            self._desk.fail_template(job.case.notice, error)
            self.counts["failed"] += 1
        except RefusedError as error:
            self._refused(channel, job, words.of_error(error))
        except SetupError as error:
            self.troubles.append(error)
        else:
            job.copy = Copy(copy, job.case.notice.id, channel.name, written.body, self._desk.now)
            return written.words
        return None

    def _store(self, channel: Channel, job: _Job) -> bool:
        """Render and commit a job's bytes just before they are sent. Return False if it must not be sent."""
        desk, case = self._desk, job.case
        if job.unsure and job.copy and job.copy.body:
            if channel.still_right(case, job.copy.body):
                return bool(_copies.run(desk.db, "send_again", id=job.copy.id).rowcount)
            self._give_up(case.notice, channel.name)
            return False
        if (text := self._write(channel, job)) is None or not job.copy:
            return False
        return _copies.keep(desk, case.notice, case.facts, job.copy, None if channel.on_paper else text)

    def _record(
        self, channel: Channel, job: _Job, answer: FbsflowError | None, refusals: Refusals[_Job]
    ) -> None:
        """Record the answer to one send. None means that it was accepted."""
        assert job.copy
        if answer is None:
            _copies.accepted(self._desk.db, job.copy.id, channel.name, awaits_status=channel.awaits_status)
            refusals.accepted(job)
            self.counts["mailed" if isinstance(channel, Email) else channel.name] += 1
            self._put_off_in_a_row = 0
            return
        if isinstance(answer, NotTakenError) or not isinstance(answer, PassingError):
            # It has surely not left, so the next attempt may say what is true by then.
            _copies.run(self._desk.db, "discard", id=job.copy.id)
        if isinstance(answer, RefusedError):
            refusals.refused(job, answer)
        elif isinstance(answer, PutOffError):
            self._put_off(channel, job, answer)
        else:
            self._postpone(job, answer)
            if isinstance(answer, SetupError) or channel.at_a_time == 1:
                self._down.add(channel.name)

    def _postpone(self, job: _Job, error: FbsflowError) -> None:
        """Leave a notice waiting. It counts as an attempt, so that it does not stay first in line."""
        store.postpone(self._desk.db, job.case.notice.id, words.of_error(error))
        if isinstance(error, DoubtedRefusalError | PutOffError):
            self.counts["waiting" if isinstance(error, PutOffError) else "doubted"] += 1
        else:
            self.troubles.append(error)

    def _put_off(self, channel: Channel, job: _Job, error: PutOffError) -> None:
        """Postpone a mail that the server will not take now, and give up on it after a day."""
        notice, cause = job.case.notice, words.of_error(error)
        if isinstance(error, LimitError):
            self.troubles.append(SetupError(words.joined(cause, words.text("The notices go on waiting."))))
        elif notice.attempts >= _ATTEMPTS and self._desk.now - notice.created_at > _PATIENCE:
            self._refused(channel, job, words.text("{cause}, for over a day", cause=cause))
            return
        self._postpone(job, error)
        self._put_off_in_a_row += 1
        if self._put_off_in_a_row == _PUT_OFF_IN_A_ROW and not isinstance(error, LimitError):
            said = words.text(
                "{n} mails in a row were not taken; of the last, {cause}. They go on waiting.",
                n=_PUT_OFF_IN_A_ROW,
                cause=cause,
            )
            self.troubles.append(PassingError(said))

    def _refused(self, channel: Channel, job: _Job, cause: str) -> None:
        """Handle a final refusal: pass the notice on, or fail it if an earlier attempt may have arrived."""
        desk, notice, is_mail = self._desk, job.case.notice, isinstance(channel, Email)
        tried = replace(notice, passed={**notice.passed, channel.name: store.passed(cause, failed=True)})
        following = rules.judge(tried, job.case.facts, desk.settings, desk.now).channel
        if is_mail and (job.unsure or not following or not desk.settings.lists_channels(notice.kind)):
            self._fail(
                notice, BAD_ADDRESS, cause, words.text("Correct the email address, then send it again.")
            )
        elif job.unsure:
            self._give_up(notice, channel.name)
        else:
            with desk.db.transaction():
                store.pass_on(desk.db, [notice.id], channel.name, cause, failed=True)
                if is_mail:
                    loaner = references.to_loaner(desk.db, desk.agency, job.case.recipient.number)
                    said = words.text(
                        "Loaner {loaner} got no mail: {cause}. The notice takes the next channel. "
                        "Correct the email address.",
                        loaner=loaner,
                        cause=cause,
                    )
                    staff_tasks.open_task(desk.db, desk.agency, WRONG_EMAIL, loaner, said)
            self.counts["passed_on"] += 1

    def _give_up(self, notice: Notice, channel: str) -> None:
        """Fail a notice that may have left and cannot be resent unchanged, so that it is never sent twice."""
        cause = words.text(
            "it may have left by {channel}, and cannot be sent again unchanged", channel=store.TITLES[channel]
        )
        self._fail(notice, UNDELIVERED, cause, words.text("Send it again if it did not arrive."))

    def _fail(self, notice: Notice, task: str, cause: str, remedy: str) -> None:
        self._desk.fail(notice, task, cause, remedy)
        self.counts["failed"] += 1
