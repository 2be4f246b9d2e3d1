"""A run ends in time, and agencies take turns."""

import time

import pytest

from fbsflow.library import locks
from fbsflow.library.database import connect
from fbsflow.oir import store
from fbsflow.oir.budget import Budget, Turn
from tests.support.oir import Library


def test_each_turn_is_an_even_share_of_what_is_left_and_all_end_together():
    budget = Budget(3605, agencies=5, at_a_time=2)
    turns = [budget.next_turn() for _ in range(5)]
    assert [round((turn.last_start - time.monotonic()) / 60) for turn in turns] == [20, 30, 30, 60, 60]
    assert len({turn.end for turn in turns}) == 1


@pytest.mark.slow
def test_call_that_hangs_is_given_up_when_the_budget_ends_and_sent_again_later(library):
    library.bill()
    library.fail("hang")
    started = time.monotonic()
    outcome = library.sync(Turn(started + 60, started + 1))
    assert outcome.counts["unanswered"] == 1
    assert time.monotonic() - started < library.soap.endpoint.timeout
    library.sandbox.troubles.clear()
    assert library.sync().counts["claims"] == 1


def test_run_out_of_time_starts_no_call_and_leaves_its_work_to_the_next(library):
    library.bill()
    now = time.monotonic()
    assert library.sync(Turn(now, now + 60)).summary == "Time ran out; the next run goes on."
    assert library.sync().counts["claims"] == 1


def test_small_backlogs_go_first_and_agencies_that_did_not_answer_last(db, sandbox, soap):
    failing, big, small, _idle = (Library(db, sandbox, soap, f"DK-70000{n}") for n in range(4))
    failing.bill()
    failing.fail("unavailable")
    failing.sync()
    big.bill_many(5)
    small.bill_many(2)
    assert store.busy_agencies(db) == [small.isil, big.isil, failing.isil]


def test_second_run_at_once_leaves_the_agency_to_the_first(library, database_url):
    library.bill()
    with connect(database_url) as other, locks.exclusive(other, f"oir sync {library.isil}"):
        assert library.sync().summary == "Another run is sending for this agency."
    assert not library.calls()


@pytest.mark.slow
def test_backlog_of_several_batches_arrives_once_though_some_answers_are_lost(library):
    library.bill_many(230)
    library.fail("drop", times=3)
    assert library.sync().counts == {"claims": 227, "reductions": 0, "suspended": 0, "unanswered": 3}
    assert library.sync().counts["claims"] == 3
    assert len(library.claims()) == 230
    assert not library.debtor.ledger.sent_twice(library.isil)
