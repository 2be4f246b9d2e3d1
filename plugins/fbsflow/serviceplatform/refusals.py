"""Tells a bad record from an outage that the other side reports as refusals.

A refusal is doubted until there is evidence against the record:

- The service accepted a later record, and then refused this one again in the same way.
- Or fewer than `MANY` records in a row got that refusal, and either its code is known to be about the
  record (`ClearRefusalError`), or the record has got it for `PATIENCE`. For `MANY`, both must hold.

A doubted record goes on waiting, behind all others. `MANY` in a row are an outage, and fail the run.
The table `fbsflow.refusals` carries the doubts from one run to the next.
"""

import hashlib
import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import count
from typing import Any, Generic, TypeVar

import psycopg

from fbsflow import clock, words
from fbsflow.errors import PassingError, RefusedError
from fbsflow.resources import sql
from fbsflow.serviceplatform.faults import ClearRefusalError

Item = TypeVar("Item")

MANY = 8
PATIENCE = timedelta(days=3)
_STOP_AFTER = 25


class DoubtedRefusalError(PassingError):
    """A record was refused, but an outage may be the cause. Leave it waiting, as after no answer."""


class OutageError(PassingError):
    """Many records in a row got the same refusal. No record is blamed, and the next run tries again."""


@dataclass
class _Refused:
    """What is known about one refused record. The first four fields are stored."""

    cause: str
    believed: bool
    first_at: datetime
    last_at: datetime
    turn: int = -1
    proven: bool = False
    """This run has evidence against the record."""


class Refusals(Generic[Item]):
    """Judges one run's refusals for one agency on one channel. Use it from one thread, under the run's lock.

    Send the items of each of `rounds`, and report each with `accepted` or `refused`. Then record the
    `verdicts`, and raise `outage` if there is one. `batch.judged` does all that for calls side by side.

    `key` names one record, is the same in every run, and is stored: it must not be personal data.
    `go_on` is asked before a record is sent again, so that a stop or a deadline can end the run.
    """

    def __init__(
        self,
        db: psycopg.Connection[Any],
        agency: str,
        channel: str,
        key: Callable[[Item], object],
        *,
        go_on: Callable[[], bool] = lambda: True,
    ) -> None:
        self.outage: OutageError | None = None
        self._db, self._where = db, {"agency": agency, "channel": channel}
        self._key, self._go_on = lambda item: str(key(item)), go_on
        self._known = {key: _Refused(*rest) for key, *rest in db.execute(_query("load"), self._where)}
        self._in_a_row = {key: each for key, each in self._known.items() if not each.believed}
        """The doubted records after which the service has accepted no other."""
        self._counter, self._latest_accepted = count(), -1
        self._turns: dict[str, int] = {}
        self._behind: list[Item] = []
        self._again: deque[Item] = deque()
        self._errors: dict[str, tuple[Item, RefusedError]] = {}
        self._temporary: set[str] = set()
        self._seen: Counter[str] = Counter()
        # The allowance doubles from run to run, so that a long row of bad records is soon passed.
        self._stop_after = max(_STOP_AFTER, len(self._in_a_row))
        self._stopped = self._exhausted = self._changed = False

    def rounds(self, items: Iterable[Item]) -> Iterator[Iterator[Item]]:
        """Yield the items to send, in rounds. Report all answers of one round before taking the next.

        An item can come twice. The rounds end early when the same refusal goes on.
        """
        remaining = iter(items)
        while not self._stopped and not self._exhausted:
            yield self._fresh(remaining)
        # Those tried longest ago go first, so that each gets its turn although the runs stop early.
        self._behind.sort(key=lambda item: self._known[self._key(item)].last_at, reverse=True)
        self._stop_after = _STOP_AFTER
        while (self._again or self._behind) and not self._stopped and self._go_on():
            yield self._waiting(also_doubted=True)

    def accepted(self, item: Item) -> None:
        """Note that the service took the item, which shows that it works."""
        key = self._key(item)
        turn = self._turns.pop(key)
        self._in_a_row.pop(key, None)
        if known := self._known.pop(key, None):
            self._changed = True
            if not known.believed:
                self._temporary.add(known.cause)
        if turn > self._latest_accepted:
            self._latest_accepted, self._stopped = turn, False
            self._seen.clear()
            self._again.extend(self._behind)
            self._behind.clear()
            self._end_row()

    def refused(self, item: Item, error: RefusedError) -> None:
        """Note a refusal. What it means comes with `verdicts`."""
        key, cause, now = self._key(item), _cause(error), clock.now()
        turn = self._turns.pop(key)
        before = self._known.get(key)
        known = before if before and before.cause == cause else _Refused(cause, False, now, now)
        again = before is not None and (before is known or before.turn >= 0)
        self._known[key], self._errors[key] = known, (item, error)
        known.last_at, known.turn, self._changed = now, turn, True
        if again and key not in self._in_a_row:
            known.proven = True
            return
        self._in_a_row[key] = known
        if turn < self._latest_accepted:
            self._end_row()
        else:
            self._seen[cause] += 1
            self._stopped |= self._seen[cause] >= self._stop_after

    def verdicts(self) -> list[tuple[Item, RefusedError | DoubtedRefusalError]]:
        """Judge each item that was refused, store the doubts and set `outage`. Call it once, at the end."""
        row = Counter(each.cause for each in self._in_a_row.values())
        verdicts: list[tuple[Item, RefusedError | DoubtedRefusalError]] = []
        for key, (item, error) in self._errors.items():
            known = self._known[key]
            many, clear = row[known.cause] >= MANY, isinstance(error, ClearRefusalError)
            overdue = known.last_at - known.first_at >= PATIENCE
            if key in self._in_a_row:
                evidence = (clear and overdue) if many else (clear or overdue)
            else:
                evidence = known.proven and not many
            known.believed |= evidence and known.cause not in self._temporary
            if known.believed:
                verdicts.append((item, error))
                continue
            verdicts.append(
                (
                    item,
                    DoubtedRefusalError(
                        words.text("Refused, perhaps because of an outage ({cause}).", cause=str(error))
                    ),
                )
            )
            if many:
                self.outage = OutageError(
                    words.text(
                        "{count} records in a row got the same refusal ({cause}). "
                        "That points to an outage or a wrong set-up, so they wait and are sent again later.",
                        count=row[known.cause],
                        cause=str(error),
                    )
                )
        self._save()
        return verdicts

    def _fresh(self, items: Iterator[Item]) -> Iterator[Item]:
        for item in items:
            if self._key(item) in self._in_a_row:
                self._behind.append(item)
                continue
            yield self._begin(item)
            yield from self._waiting(also_doubted=False)
            if self._stopped:
                return
        self._exhausted = True

    def _waiting(self, *, also_doubted: bool) -> Iterator[Item]:
        while (self._again or (also_doubted and self._behind)) and not self._stopped and self._go_on():
            yield self._begin(self._again.popleft() if self._again else self._behind.pop())

    def _begin(self, item: Item) -> Item:
        key = self._key(item)
        self._errors.pop(key, None)
        self._turns[key] = next(self._counter)
        return item

    def _end_row(self) -> None:
        """Take the refusals before the latest accepted record out of the row, and queue their second call."""
        row = Counter(each.cause for each in self._in_a_row.values())
        for key, known in list(self._in_a_row.items()):
            # A call that began before the service was seen to work proves nothing.
            if known.turn > self._latest_accepted or key in self._turns:
                continue
            del self._in_a_row[key]
            if key in self._errors:
                item, error = self._errors[key]
                if isinstance(error, ClearRefusalError) and row[known.cause] < MANY:
                    known.proven = True
                else:
                    self._again.append(item)

    def _save(self) -> None:
        if not self._changed:
            return
        # Doubts from before the service worked again are no evidence for the next run.
        kept = {
            key: each
            for key, each in self._known.items()
            if each.believed
            or key in self._in_a_row
            or (each.turn >= 0 and each.cause not in self._temporary)
        }
        columns = {
            name: [getattr(each, name) for each in kept.values()]
            for name in ("cause", "believed", "first_at", "last_at")
        }
        self._db.execute(_query("save"), {**self._where, "record": list(kept), **columns})


def _cause(error: RefusedError) -> str:
    """Digest a refusal without the numbers and quotations that differ from record to record."""
    text = re.sub(r"""\S*\d\S*|"[^"]*"|'[^']*'|«[^»]*»""", "", str(error))
    return hashlib.sha256(repr((error.codes, text.split())).encode()).hexdigest()[:16]


def _query(name: str) -> str:
    return sql("serviceplatform/refusals", name)
