"""Shares a run's seconds among agencies, so that a large one cannot use them all."""

import math
import threading
import time
from dataclasses import dataclass

_LAST_CALL_SECONDS = 5


@dataclass(frozen=True)
class Turn:
    """The deadlines of one agency's part of a run, as values of `time.monotonic`."""

    last_start: float
    """No call starts after this."""
    end: float
    """Calls under way are given up, to be sent again by the next run."""


UNLIMITED = Turn(math.inf, math.inf)


class Budget:
    """The time of one run, from which each agency takes a turn."""

    def __init__(self, seconds: float, agencies: int = 1, at_a_time: int = 1) -> None:
        self._end = time.monotonic() + seconds
        self._last_start = self._end - min(_LAST_CALL_SECONDS, seconds / 4)
        self._waiting = agencies
        self._at_a_time = at_a_time
        self._sharing = threading.Lock()

    def _admit(self, agencies: int) -> bool:
        """Share what is left among this many more turns. Return False if no call may start any more."""
        self._waiting = agencies
        return time.monotonic() < self._last_start

    def next_turn(self) -> Turn:
        """Give the next agency an even share of the time that is left."""
        with self._sharing:
            rounds = max(1, math.ceil(self._waiting / self._at_a_time))
            self._waiting -= 1
        now = time.monotonic()
        return Turn(now + (self._last_start - now) / rounds, self._end)
