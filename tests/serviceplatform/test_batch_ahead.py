import threading
import time

import pytest

from fbsflow.errors import SetupError
from fbsflow.serviceplatform.batch import side_by_side


def test_calls_go_on_while_the_caller_is_busy_and_never_pass_the_limit():
    threads, reached = set(), threading.Event()
    # The queue is filled between rounds of answers, so the first answers come one to a round.
    taken = [threading.Event() for _ in range(100)]

    def call(item):
        threads.add(threading.get_ident())
        if 0 < item <= 20:
            assert taken[item - 1].wait(10)
        if item == 30:
            reached.set()

    for item, _ in side_by_side(call, range(100), 2, ahead=60):
        taken[item].set()
        if item == 20:
            assert reached.wait(10)
    assert len(threads) <= 2


def test_queued_calls_are_not_made_after_a_fatal_error():
    called, yielded = [], []

    def call(item):
        called.append(item)
        if item == 100:
            raise SetupError("wrong agreement")
        time.sleep(0.02 * (item > 100))

    with pytest.raises(SetupError):
        yielded.extend(item for item, _ in side_by_side(call, range(1000), 2, ahead=60))
    assert len(called) < 150
    assert {*yielded} == {*called} - {100}
