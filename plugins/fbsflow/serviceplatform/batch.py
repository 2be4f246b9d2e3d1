"""Many calls side by side, stopping early when the service is plainly down."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import TypeVar

from fbsflow.errors import FbsflowError, PassingError, RefusedError

Item = TypeVar("Item")
Answer = TypeVar("Answer")

PLAINLY_DOWN_AFTER = 8


def side_by_side(
    call: Callable[[Item], Answer], items: Iterable[Item], limit: int
) -> Iterator[tuple[Item, Answer | RefusedError | PassingError]]:
    """Yield each item with its answer or its own failure, in the order they come back.

    `call` runs in other threads and must not use the caller's database connection; `items` is read
    lazily in the caller's thread. After a SetupError, an error from `items`, or `PLAINLY_DOWN_AFTER`
    passing faults in a row, no new call starts: those under way are yielded, and then that error is raised.
    """
    remaining = iter(items)
    running: dict[Future[Answer], Item] = {}
    fatal: BaseException | None = None
    in_a_row = 0
    with ThreadPoolExecutor(limit) as pool:
        while True:
            if fatal is None:
                try:
                    for item in islice(remaining, limit - len(running)):
                        running[pool.submit(call, item)] = item
                except FbsflowError as stop:
                    fatal = stop
            if not running:
                break
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                item, error = running.pop(future), future.exception()
                in_a_row = in_a_row + 1 if isinstance(error, PassingError) else 0
                if error is None:
                    yield item, future.result()
                elif isinstance(error, RefusedError | PassingError):
                    yield item, error
                else:
                    fatal = error
                if in_a_row >= PLAINLY_DOWN_AFTER:
                    fatal = fatal or error
    if fatal is not None:
        raise fatal
