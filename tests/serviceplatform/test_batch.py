import threading

import pytest

from fbsflow.errors import PassingError, RefusedError, SetupError
from fbsflow.serviceplatform.batch import PLAINLY_DOWN_AFTER, side_by_side


def test_calls_run_side_by_side_up_to_the_limit():
    together, threads = threading.Barrier(4, timeout=10), set()

    def call(item):
        together.wait()
        threads.add(threading.get_ident())
        return item * 2

    assert dict(side_by_side(call, range(12), 4)) == {item: item * 2 for item in range(12)}
    assert len(threads) == 4


def test_refusals_hold_back_no_other_item():
    def call(item):
        if item < 20:
            raise RefusedError("no")
        return item

    assert dict(side_by_side(call, range(21), 3))[20] == 20


def test_a_service_that_is_plainly_down_ends_the_batch():
    called = []

    def call(item):
        called.append(item)
        raise PassingError("down")

    with pytest.raises(PassingError):
        list(side_by_side(call, range(1000), 2))
    assert PLAINLY_DOWN_AFTER <= len(called) <= PLAINLY_DOWN_AFTER + 2


def test_an_answer_under_way_is_not_lost_to_a_wrong_set_up():
    failed, seen = threading.Event(), []

    def call(item):
        if item == "bad":
            failed.set()
            raise SetupError("agreement")
        failed.wait(10)
        return "taken"

    with pytest.raises(SetupError):
        for each in side_by_side(call, ["slow", "bad"], 2):
            seen.append(each)
    assert seen == [("slow", "taken")]
