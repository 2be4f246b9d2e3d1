"""Sends one agency's new claims and reductions, and whatever got no answer before."""

import time
from collections.abc import Iterator
from itertools import takewhile
from typing import Any
from uuid import UUID

from fbsflow.errors import InputError, PassingError, RefusedError, SetupError
from fbsflow.library import agencies, environment, locks
from fbsflow.library.database import Database
from fbsflow.library.runs import Outcome
from fbsflow.oir import preparing, receiving, store, wire
from fbsflow.oir.answers import Answers
from fbsflow.oir.budget import UNLIMITED, Turn
from fbsflow.oir.preparing import Call
from fbsflow.oir.settings import Sender, sender_for
from fbsflow.serviceplatform.batch import side_by_side
from fbsflow.serviceplatform.soap import SoapSession

STUBBORN_AFTER = 3
"""Attempts without an answer, after which a call fails the run and goes behind new work."""


def ready_sender(db: Database, isil: str) -> Sender:
    """Raises if nothing may be sent for the agency."""
    sender = sender_for(db, _allowed(db, isil))
    sender.require_complete()
    return sender


def _allowed(db: Database, isil: str) -> agencies.Agency:
    """Asked again as a run goes on: switching an agency off, or a restore, must stop a long one too."""
    environment.require_match(db)
    agency = agencies.get(db, isil)
    if not agency.oir_enabled:
        raise InputError(f"{isil} does not use the debtor system: its oir_enabled is false.")
    return agency


def sync(db: Database, soap: SoapSession, isil: str, turn: Turn = UNLIMITED) -> Outcome:
    sender = ready_sender(db, isil)
    with locks.exclusive(db, f"oir sync {isil}") as alone:
        if not alone:
            return Outcome("Another run is sending for this agency.")
        return _Run(db, soap, sender, turn).outcome()


class _Run:
    def __init__(self, db: Database, soap: SoapSession, sender: Sender, turn: Turn) -> None:
        self._db, self._soap, self._sender, self._turn = db, soap, sender, turn
        self._agency = sender.agency.isil
        self._answers = Answers(db, sender)
        self._tried: set[UUID] = set()
        self._reviewed: set[int] = set()
        self._alarm: PassingError | None = None
        self._out_of_time = False

    def outcome(self) -> Outcome:
        try:
            # What waited behind a call can go once that has its answer.
            while self._pass():
                receiving.apply_awaited(self._db, self._agency)
        except PassingError as error:
            self._alarm = error
        outcome = self._answers.outcome(self._out_of_time)
        if self._alarm:
            raise PassingError(f"{self._alarm} {outcome.summary}")
        return outcome

    def _pass(self) -> bool:
        answered = False
        try:
            for call, answer in side_by_side(self._send, self._calls(), self._soap.endpoint.calls_at_a_time):
                assert not isinstance(answer, RefusedError), "a refusal is a verdict"
                self._tried.add(call.id)
                self._answers.add(call, answer)
                if not isinstance(answer, PassingError):
                    answered = True
                elif call.attempts + 1 >= STUBBORN_AFTER:
                    self._alarm = answer
        finally:
            self._answers.record()
        return answered

    def _calls(self) -> Iterator[Call]:
        rows = store.run(self._db, "answers.unanswered", agency=self._agency, kind=store.CALL)
        untried = [row for row in rows if row.id not in self._tried]
        yield from self._stored([row for row in untried if row.attempts < STUBBORN_AFTER])
        for batch in takewhile(self._in_time, preparing.queued(self._db, self._agency)):
            _allowed(self._db, self._agency)
            calls = preparing.prepare(self._db, self._soap.build, self._sender, batch, self._reviewed)
            yield from takewhile(self._in_time, calls)
        yield from self._stored([row for row in untried if row.attempts >= STUBBORN_AFTER])

    def _stored(self, rows: list[Any]) -> Iterator[Call]:
        for row in takewhile(self._in_time, rows):
            _allowed(self._db, self._agency)
            [(body,)] = store.run(self._db, "answers.request", id=row.id)
            request = wire.again(self._soap.build, self._sender, row.id, body)
            yield Call(row.id, UUID(row.subject), request, first=False, attempts=row.attempts)

    def _in_time(self, _: object) -> bool:
        self._out_of_time = time.monotonic() >= self._turn.last_start
        return not self._out_of_time

    def _send(self, call: Call) -> wire.Verdict:
        try:
            within = self._turn.end - time.monotonic()
            envelope = self._soap.send(wire.SERVICE, wire.REGISTER, call.request, within=within)
        except RefusedError as fault:
            return wire.Verdict(
                (wire.Remark("error", wire.impersonal(str(fault), call.request)),), judged=False
            )
        except (PassingError, SetupError) as fault:
            raise type(fault)(wire.impersonal(str(fault), call.request, limit=1000)) from None
        return wire.verdict_of(envelope, call.id, call.request)
