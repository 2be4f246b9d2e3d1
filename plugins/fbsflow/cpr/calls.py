"""Makes one kind of call for many numbers, side by side, and saves the answers as they come."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Collection
from datetime import datetime
from typing import Generic, TypeVar

from fbsflow import clock
from fbsflow.cpr import store
from fbsflow.errors import FbsflowError, PassingError, RefusedError, SetupError
from fbsflow.library import staff_tasks
from fbsflow.library.database import Database
from fbsflow.serviceplatform.batch import side_by_side

log = logging.getLogger(__name__)
Answer = TypeVar("Answer")

TRIES = 3
"""After this many refusals a number waits until its staff task is closed."""
SAVE_EVERY_ANSWERS = 1000
SAVE_EVERY_SECONDS = 10
_SET_UP_IS_WRONG_AFTER = 100


class Calls(Generic[Answer]):
    """`save` gets the answers by number, and a time before any of them was asked for."""

    def __init__(
        self,
        db: Database,
        agency: str,
        action: str,
        call: Callable[[str], Answer],
        save: Callable[[dict[str, Answer], datetime], None],
    ) -> None:
        self._db, self._agency, self._action, self._call, self._save = db, agency, action, call, save
        self._verb = "look up" if action == "lookup" else action
        self._answers: dict[str, tuple[datetime, Answer]] = {}
        self.counts: Counter[str] = Counter()
        self.last_fault: PassingError | None = None

    def make(self, numbers: Collection[str], limit: int) -> None:
        saved_at, refused_in_a_row = time.monotonic(), 0
        try:
            for done, (cpr, answer) in enumerate(side_by_side(self._timed_call, numbers, limit), 1):
                if not isinstance(answer, RefusedError):
                    refused_in_a_row = 0
                if isinstance(answer, PassingError):
                    self.counts["postponed"] += 1
                    self.last_fault = answer
                elif isinstance(answer, RefusedError):
                    # The night after a big run, its bad numbers are nearly all that is left to call about.
                    refused_in_a_row += self._note_refusal(cpr, answer) == 1
                else:
                    self._answers[cpr] = answer
                if refused_in_a_row == _SET_UP_IS_WRONG_AFTER:
                    raise SetupError(f"CPR refused {refused_in_a_row} numbers in a row ({answer}).")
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

    def _timed_call(self, cpr: str) -> tuple[datetime, Answer]:
        return clock.now(), self._call(cpr)

    def _flush(self) -> None:
        timed, self._answers = self._answers, {}
        if not timed:
            return
        answers = {cpr: answer for cpr, (_, answer) in timed.items()}
        with store.writing_loaners(self._db):
            self._audit({cpr: each if isinstance(each, str) else "answered" for cpr, each in answers.items()})
            accept(self._db, self._agency, list(answers))
            self._save(answers, min(asked_at for asked_at, _ in timed.values()))
        self.counts["done"] += len(answers)

    def _note_refusal(self, cpr: str, refusal: RefusedError) -> int:
        """How many times running this number has now been refused."""
        db, agency, times = self._db, self._agency, 1
        with db.transaction():
            self._audit({cpr: f"refused: {refusal}"})
            if row := store.run(db, "subscriptions.refused", agency=agency, cpr=cpr).fetchone():
                subject, times = row
                text = (
                    f"CPR refused to {self._verb} loaner {subject}: {str(refusal).rstrip('.')}. "
                    f"Check the CPR number. After {TRIES} refusals it waits until this task is closed."
                )
                staff_tasks.open_task(db, agency, "cpr.refused", subject, text)
        self.counts["refused"] += 1
        return times

    def _audit(self, outcomes: dict[str, str]) -> None:
        columns = {"numbers": list(outcomes), "outcomes": list(outcomes.values())}
        store.run(
            self._db, "subscriptions.audit", agency=self._agency, action=f"cpr.{self._action}", **columns
        )


def accept(db: Database, agency: str, numbers: list[str]) -> None:
    """These numbers are no longer a problem."""
    for subject in store.column(db, "subscriptions.accepted", agency=agency, numbers=numbers):
        staff_tasks.resolve(db, agency, "cpr.refused", subject)
