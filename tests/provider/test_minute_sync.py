"""One agency that hangs delays no other. benchmarks/denmark.py has the times."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from fbsflow.library.database import connect
from fbsflow.oir import store
from fbsflow.sandbox.platform import Sandbox
from fbsflow.stack import wiring
from tests.support import eventually
from tests.support.oir import Library
from tests.support.rows import select

pytestmark = pytest.mark.slow


@pytest.fixture
def sandbox(tmp_path):
    """Each test serves it, as stopping it is what ends a call that hangs."""
    return Sandbox(tmp_path / "sandbox")


@pytest.fixture
def libraries(db, database_url, sandbox, monkeypatch):
    monkeypatch.setenv("FBSFLOW_DATABASE_URL", database_url)
    connection = wiring.connections(sandbox)["serviceplatformen"]
    connection["extra"]["timeout"] = 200
    monkeypatch.setenv("AIRFLOW_CONN_SERVICEPLATFORMEN", json.dumps(connection))
    made = [Library(db, sandbox, isil=f"DK-70000{number}") for number in range(5)]
    for library in made:
        library.bill()
    return made


def shard(libraries, seconds, agency=None, **arguments):
    """The task, with fewer threads than agencies, ready to run."""
    from fbsflow.provider.operators.oir import SyncOirOperator

    isils = [each.isil for each in libraries]
    task = SyncOirOperator(task_id="send", agencies=isils, agencies_at_a_time=2, **arguments)
    return lambda: task.execute({"params": {"seconds": seconds, "agency": agency}, "run_id": "test"})


def test_the_others_are_done_while_the_first_agencys_call_still_hangs(db, sandbox, libraries):
    first, *others = libraries
    first.fail("hang")

    with ThreadPoolExecutor(1) as pool, sandbox.serving(ticking=False):
        run = pool.submit(shard(libraries, 240))
        eventually(lambda: len(select(db, "fbsflow.runs", ok=True)) == len(others), 60)

        assert all(each.balance().state == "sent" for each in others)
        assert not run.done()
        assert not first.claims()


def test_a_call_that_hangs_is_given_up_so_that_the_next_minutes_run_can_start(sandbox, libraries):
    first = libraries[0]
    first.fail("hang")

    with ThreadPoolExecutor(1) as pool, sandbox.serving(ticking=False):
        # On a busy machine the two seconds can be over before the call is made.
        eventually(lambda: "no answer" in pool.submit(shard([first], 2)).result(60)[first.isil], 120)
        assert not first.claims()
        shard([first], 240)()

    assert len(first.claims()) == 1


def test_an_agency_whose_rows_stay_locked_fails_alone_and_the_run_ends(db, database_url, sandbox, libraries):
    first, *others = libraries

    with ThreadPoolExecutor(1) as pool, sandbox.serving(ticking=False), connect(database_url) as stuck:
        with store.ledger(stuck, first.isil):
            failure = pool.submit(shard(libraries, 14)).exception(60)

        assert str(failure).startswith(f"{first.isil} failed.")
        assert all(each.claims() for each in others)
        shard([first], 240)()
        assert first.claims()


@pytest.mark.parametrize(
    ("arguments", "claims"),
    [
        ({"late_work": True}, [1, 1, 1, 1, 1]),
        ({}, [1, 0, 0, 0, 0]),
        ({"late_work": True, "agency": "DK-700000"}, [1, 0, 0, 0, 0]),
    ],
)
def test_agencies_that_got_work_after_they_were_listed(sandbox, libraries, arguments, claims):
    with sandbox.serving(ticking=False):
        shard(libraries[:1], 240, **arguments)()

    assert [len(each.claims()) for each in libraries] == claims


def test_late_work_repeats_neither_a_failure_nor_a_call_without_an_answer(db, sandbox, libraries):
    unanswered, unready, *others = libraries
    unanswered.fail("drop", times=1000)
    db.execute("DELETE FROM fbsflow.settings WHERE agency = %s AND section = 'oir'", [unready.isil])

    with sandbox.serving(ticking=False), pytest.raises(Exception, match=f"{unready.isil} failed"):
        shard([unanswered, unready], 240, late_work=True)()

    assert all(each.claims() for each in others)
    assert [len(select(db, "fbsflow.runs", agency=each.isil)) for each in libraries] == [1] * 5


def test_late_work_that_cannot_be_sent_yet_does_not_keep_the_task_going(db, database_url, sandbox, libraries):
    first, locked, *_ = libraries

    with ThreadPoolExecutor(1) as pool, sandbox.serving(ticking=False), connect(database_url) as writer:
        with writer.transaction():
            writer.execute("SELECT FROM library.balances WHERE agency = %s FOR UPDATE", [locked.isil])
            pool.submit(shard([first], 240, late_work=True)).result(100)

        assert not locked.claims()
        assert len(select(db, "fbsflow.runs", agency=locked.isil)) == 1
