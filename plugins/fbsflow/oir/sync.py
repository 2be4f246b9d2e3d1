"""Sends one agency's new claims and reductions, and whatever got no answer before."""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from typing import Any
from uuid import UUID

from fbsflow import words
from fbsflow.errors import InputError, PassingError, RefusedError, SetupError
from fbsflow.library import agencies, environment, locks, stops
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome
from fbsflow.oir import preparing, receiving, store, wire
from fbsflow.oir._templates import with_templates
from fbsflow.oir.answers import Answers
from fbsflow.oir.budget import UNLIMITED, Turn
from fbsflow.oir.preparing import Call
from fbsflow.oir.settings import Sender, sender_for
from fbsflow.serviceplatform.batch import judged
from fbsflow.serviceplatform.faults import ClearRefusalError, down
from fbsflow.serviceplatform.refusals import DoubtedRefusalError, Refusals
from fbsflow.serviceplatform.soap import SoapSession

STUBBORN_AFTER = 3
"""Attempts without an answer, after which a call fails the run and goes behind new work."""
_LOOK_FOR_STOP_SECONDS = 0.2
_AHEAD_SECONDS = 0.3


def ready_sender(db: Database, isil: str) -> Sender:
    """Return the agency with its settings, or raise an error that says why nothing may be sent."""
    sender = sender_for(db, _allowed(db, isil))
    sender.require_complete()
    return sender


def _allowed(db: Database, isil: str) -> agencies.Agency:
    """Return the agency, or raise if it is switched off or the database was restored from a backup."""
    environment.require_match(db)
    agency = agencies.get(db, isil)
    if not agency.oir_enabled:
        raise InputError(
            words.text("{agency} does not use the debtor system: its oir_enabled is false.", agency=isil)
        )
    return agency


def sync(db: Database, soap: SoapSession, isil: str, turn: Turn = UNLIMITED) -> Outcome:
    """Send all that waits for an agency, until its turn ends. Raise PassingError in an outage."""
    if stops.is_stopped(db, isil, "oir"):
        return stops.STOPPED
    sender = ready_sender(db, isil)
    with locks.exclusive(db, f"oir sync {isil}") as alone:
        if not alone:
            return Outcome(words.text("Another run is sending for this agency."))
        return _Run(db, soap, sender, turn).outcome()


class _Run:
    """One agency's part of one run."""

    def __init__(self, db: Database, soap: SoapSession, sender: Sender, turn: Turn) -> None:
        self._db, self._soap, self._sender, self._turn = db, soap, sender, turn
        self._agency = sender.agency.isil
        self._answers = Answers(db, sender)
        self._build = with_templates(soap.build)
        self._tried: set[UUID] = set()
        self._reviewed: set[int] = set()
        self._alarm: PassingError | None = None
        self._out_of_time = self._stopped = False
        self._looked_for_stop = time.monotonic()
        self._refused: dict[UUID, tuple[int, wire.Verdict]] = {}
        """By call: how often this run has had it refused, and the latest verdict."""

    def outcome(self) -> Outcome:
        """Send in passes until nothing more is answered, and sum up the run."""
        try:
            # What waited behind a call can go once that has its answer.
            while self._pass():
                receiving.apply_awaited(self._db, self._agency)
        except PassingError as error:
            self._alarm = error
        outcome = self._answers.outcome(self._out_of_time, stopped=self._stopped)
        if self._alarm:
            raise PassingError(words.joined(words.of_error(self._alarm), outcome.summary))
        return outcome

    def _pass(self) -> bool:
        """Send all that can go now. Return whether any call was answered."""
        answered = False
        refusals: Refusals[Call] = Refusals(
            self._db, self._agency, store.CALL, key=lambda call: call.id, go_on=self._may_go_on
        )
        try:
            for call, answer in judged(
                self._send, self._calls(), self._soap.endpoint.calls_at_a_time, refusals, _AHEAD_SECONDS
            ):
                self._tried.add(call.id)
                if isinstance(answer, RefusedError):
                    times, answer = self._refused[call.id]
                    call = replace(call, first=call.first and times == 1)
                self._answers.add(call, answer)
                if not isinstance(answer, PassingError):
                    answered = True
                elif call.attempts + 1 >= STUBBORN_AFTER and not isinstance(answer, DoubtedRefusalError):
                    self._alarm = answer
        finally:
            self._answers.record()
        return answered

    def _calls(self) -> Iterator[Call]:
        """Yield the stored calls, then new ones, and last those that have failed many times."""
        rows = store.run(self._db, "answers.unanswered", agency=self._agency, kind=store.CALL)
        untried = [row for row in rows if row.id not in self._tried]
        yield from self._stored([row for row in untried if row.attempts < STUBBORN_AFTER])
        for batch in takewhile(self._may_go_on, preparing.queued(self._db, self._agency)):
            _allowed(self._db, self._agency)
            calls = preparing.prepare(self._db, self._build, self._sender, batch, self._reviewed)
            yield from takewhile(self._may_go_on, calls)
        yield from self._stored([row for row in untried if row.attempts >= STUBBORN_AFTER])

    def _stored(self, rows: list[Any]) -> Iterator[Call]:
        """Yield stored calls to send again, each with a new RequestId."""
        for row in takewhile(self._may_go_on, rows):
            _allowed(self._db, self._agency)
            [(body,)] = store.run(self._db, "answers.request", id=row.id)
            request = wire.again(self._soap.build, self._sender, row.id, body)
            yield Call(row.id, UUID(row.subject), request, first=False, attempts=row.attempts)

    def _may_go_on(self, _: object = None) -> bool:
        """Return False once the turn is over or an operator has stopped the integration."""
        now = time.monotonic()
        if not self._stopped and now > self._looked_for_stop + _LOOK_FOR_STOP_SECONDS:
            self._stopped, self._looked_for_stop = stops.is_stopped(self._db, self._agency, "oir"), now
        self._out_of_time = now >= self._turn.last_start
        return not (self._out_of_time or self._stopped)

    def _send(self, call: Call) -> wire.Verdict:
        """Send a call and return its verdict. Raise RefusedError for a refusal that must be judged."""
        request = call.request
        if call.id in self._refused:
            request = wire.again(self._soap.build, self._sender, call.id, request)
        try:
            within = self._turn.end - time.monotonic()
            envelope = self._soap.send(wire.SERVICE, wire.REGISTER, request, within=within)
        except RefusedError as fault:
            text = wire.impersonal(str(fault), request)
            self._note_refusal(call, wire.Verdict((wire.Remark("error", text),), judged=False))
            raise type(fault)(text, fault.codes) from None
        except (PassingError, SetupError) as fault:
            text = wire.impersonal(str(fault), request, limit=1000)
            raise type(fault)(words.of_error(fault) if text == str(fault) else text) from None
        verdict = wire.verdict_of(envelope, call.id, request)
        if verdict.accepted or (verdict.judged and wire.has_old_classes(request, self._sender)):
            return verdict
        errors = [each for each in verdict.remarks if each.level == "error"]
        text, codes = "; ".join(each.text for each in errors), tuple(each.code for each in errors)
        if set(codes) & set(self._soap.endpoint.passing_codes):
            raise down(wire.SERVICE.name, text)
        self._note_refusal(call, verdict)
        is_clear = verdict.judged or set(codes) <= set(self._soap.endpoint.record_codes)
        raise (ClearRefusalError if is_clear else RefusedError)(text, codes)

    def _note_refusal(self, call: Call, verdict: wire.Verdict) -> None:
        times = self._refused[call.id][0] if call.id in self._refused else 0
        self._refused[call.id] = times + 1, verdict
