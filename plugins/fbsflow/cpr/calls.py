"""Makes one kind of CPR call for many numbers, side by side, and saves the answers as they come."""

import logging
import time
import uuid
from collections import Counter
from collections.abc import Callable, Collection
from datetime import datetime
from itertools import takewhile
from typing import Generic, TypeVar

from fbsflow import clock, words
from fbsflow.cpr import store
from fbsflow.errors import FbsflowError, PassingError, RefusedError
from fbsflow.library import audit, staff_tasks, stops
from fbsflow.library.database import Database
from fbsflow.serviceplatform.batch import judged
from fbsflow.serviceplatform.refusals import DoubtedRefusalError, Refusals

log = logging.getLogger(__name__)
Answer = TypeVar("Answer")

TRIES = 3
"""After this many refusals a number waits until its staff task is closed."""
SAVE_EVERY_ANSWERS = 1000
SAVE_EVERY_SECONDS = 10
_LOOK_FOR_A_STOP_EVERY_SECONDS = 0.2
_ANSWERED = words.text("answered")
_VERBS = {
    "lookup": words.text("look up"),
    "subscribe": words.text("subscribe"),
    "unsubscribe": words.text("unsubscribe"),
}


class Calls(Generic[Answer]):
    """Makes one kind of call (subscribe, unsubscribe or lookup) for one agency, and counts the results.

    `save` gets a batch of answers by number, and the time at which the first of them was asked for.
    """

    def __init__(
        self,
        db: Database,
        agency: str,
        action: str,
        call: Callable[[str], Answer],
        save: Callable[[dict[str, Answer], datetime], None],
    ) -> None:
        self._db, self._agency, self._action, self._call, self._save = db, agency, action, call, save
        self._next_look, self._stopped = 0.0, False
        self._answers: dict[str, tuple[datetime, Answer]] = {}
        self.counts: Counter[str] = Counter()
        self.last_fault: PassingError | None = None

    def make(self, numbers: Collection[str], limit: int) -> None:
        """Make the call for each number, `limit` at a time, until all are done or an operator stops it."""
        if not numbers:
            return
        db, agency, saved_at = self._db, self._agency, time.monotonic()
        keys = dict(store.run(db, "subscriptions.keys", agency=agency, numbers=list(numbers)).fetchall())
        refusals: Refusals[str] = Refusals(
            db,
            agency,
            f"cpr.{self._action}",
            lambda cpr: keys.setdefault(cpr, uuid.uuid4()),
            go_on=self._may_go_on,
        )
        due = takewhile(lambda _: self._may_go_on(), numbers)
        try:
            for done, (cpr, answer) in enumerate(judged(self._timed_call, due, limit, refusals), 1):
                if isinstance(answer, DoubtedRefusalError):
                    self.counts["doubted"] += 1
                elif isinstance(answer, PassingError):
                    self.counts["postponed"] += 1
                    self.last_fault = answer
                elif isinstance(answer, RefusedError):
                    self._note_refusal(cpr, answer)
                else:
                    self._answers[cpr] = answer
                if (
                    len(self._answers) >= SAVE_EVERY_ANSWERS
                    or time.monotonic() - saved_at > SAVE_EVERY_SECONDS
                ):
                    self._flush()
                    saved_at = time.monotonic()
                    log.info(
                        "%s: cpr.%s, %d of %d calls made", self._agency, self._action, done, len(numbers)
                    )
        except FbsflowError:
            self._flush()
            raise
        self._flush()

    def _may_go_on(self) -> bool:
        """Return False once an operator has stopped CPR for the agency."""
        if not self._stopped and time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + _LOOK_FOR_A_STOP_EVERY_SECONDS
            self._stopped = stops.is_stopped(self._db, self._agency, "cpr")
        return not self._stopped

    def _timed_call(self, cpr: str) -> tuple[datetime, Answer]:
        return clock.now(), self._call(cpr)

    def _flush(self) -> None:
        """Save and audit the answers that have come, in one transaction."""
        timed, self._answers = self._answers, {}
        if not timed:
            return
        answers = {cpr: answer for cpr, (_, answer) in timed.items()}
        with store.writing_loaners(self._db, self._agency):
            self._audit({cpr: each if isinstance(each, str) else _ANSWERED for cpr, each in answers.items()})
            accept(self._db, self._agency, list(answers))
            self._save(answers, min(asked_at for asked_at, _ in timed.values()))
        self.counts["done"] += len(answers)

    def _note_refusal(self, cpr: str, refusal: RefusedError) -> None:
        """Audit and count a refused number, and open its staff task."""
        db, agency = self._db, self._agency
        with db.transaction():
            self._audit({cpr: words.text("refused: {cause}", cause=words.of_error(refusal))})
            if row := store.run(db, "subscriptions.refused", agency=agency, cpr=cpr).fetchone():
                text = words.text(
                    "CPR refused to {verb} loaner {loaner}: {cause}. Check the CPR number. "
                    "After {tries} refusals it waits until this task is closed.",
                    verb=_VERBS.get(self._action, self._action),
                    loaner=row.task_subject,
                    cause=str(refusal).rstrip("."),
                    tries=TRIES,
                )
                staff_tasks.open_task(db, agency, "cpr.refused", row.task_subject, text)
        self.counts["refused"] += 1

    def _audit(self, outcomes: dict[str, str]) -> None:
        wordings = {said: audit.wording(said) for said in set(outcomes.values())}
        columns = {
            "numbers": list(outcomes),
            "outcomes": list(outcomes.values()),
            "wordings": [wordings[said] for said in outcomes.values()],
        }
        store.run(
            self._db, "subscriptions.audit", agency=self._agency, action=f"cpr.{self._action}", **columns
        )


def accept(db: Database, agency: str, numbers: list[str]) -> None:
    """Forget the refusals of these numbers, and close their staff tasks."""
    for subject in store.column(db, "subscriptions.accepted", agency=agency, numbers=numbers):
        staff_tasks.resolve(db, agency, "cpr.refused", subject)
