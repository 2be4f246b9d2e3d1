"""Many calls side by side, stopping early when the service is plainly down."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import filterfalse, islice
from queue import SimpleQueue
from typing import TypeVar

from fbsflow.errors import FbsflowError, PassingError, RefusedError
from fbsflow.serviceplatform.refusals import Refusals

Item = TypeVar("Item")
Answer = TypeVar("Answer")

PLAINLY_DOWN_AFTER = 8


def side_by_side(
    call: Callable[[Item], Answer], items: Iterable[Item], limit: int, ahead: float = 0
) -> Iterator[tuple[Item, Answer | RefusedError | PassingError]]:
    """Yield each item with its answer or its own failure, in the order they come back.

    `call` runs in other threads and must not use the caller's database connection; `items` is read
    lazily in the caller's thread. After a SetupError, an error from `items`, or `PLAINLY_DOWN_AFTER`
    passing faults in a row, no new call starts: those under way are yielded, and then that error is raised.

    With `ahead`, as many calls are kept queued as succeeded in that many seconds, so that the threads have
    work while the caller reads and writes its database.
    """
    remaining = iter(items)
    running: dict[Future[Answer], Item] = {}
    # Not `concurrent.futures.wait`, which locks every queued call each time that one ends.
    ended: SimpleQueue[Future[Answer]] = SimpleQueue()
    fatal: BaseException | None = None
    in_a_row = 0
    succeeded: deque[float] = deque()
    pool = ThreadPoolExecutor(limit)
    try:
        while True:
            while succeeded and succeeded[0] <= time.monotonic() - ahead:
                succeeded.popleft()
            if fatal is None:
                try:
                    for item in islice(remaining, max(0, limit + len(succeeded) - len(running))):
                        running[future := pool.submit(call, item)] = item
                        future.add_done_callback(ended.put)
                except FbsflowError as stop:
                    fatal = stop
            if fatal is not None:
                for queued in [*running][limit:]:
                    if queued.cancel():
                        del running[queued]
            if not running:
                break
            futures = [ended.get() for _ in range(ended.qsize() or 1)]
            for future in filterfalse(Future.cancelled, futures):
                item, error = running.pop(future), future.exception()
                in_a_row = in_a_row + 1 if isinstance(error, PassingError) else 0
                if error is None:
                    succeeded.append(time.monotonic())
                    yield item, future.result()
                elif isinstance(error, RefusedError | PassingError):
                    yield item, error
                else:
                    fatal = error
                if in_a_row >= PLAINLY_DOWN_AFTER:
                    fatal = fatal or error
    finally:
        pool.shutdown(cancel_futures=True)
    if fatal is not None:
        raise fatal


def judged(
    call: Callable[[Item], Answer],
    items: Iterable[Item],
    limit: int,
    refusals: Refusals[Item],
    ahead: float = 0,
) -> Iterator[tuple[Item, Answer | RefusedError | PassingError]]:
    """Work as `side_by_side`, but yield a RefusedError only when the record is to blame.

    Refused items come last, and may have been called twice. One that an outage may explain comes with a
    DoubtedRefusalError, which is a PassingError. After them, an OutageError is raised if there is an outage.
    """
    fatal: FbsflowError | None = None
    try:
        for batch in refusals.rounds(items):
            for item, answer in side_by_side(call, batch, limit, ahead):
                if isinstance(answer, RefusedError):
                    refusals.refused(item, answer)
                    continue
                if not isinstance(answer, PassingError):
                    refusals.accepted(item)
                yield item, answer
    except FbsflowError as error:
        fatal = error
    yield from refusals.verdicts()
    if fatal := fatal or refusals.outage:
        raise fatal
