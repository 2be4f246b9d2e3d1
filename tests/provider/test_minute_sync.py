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


def shard(libraries, seconds):
    """The task, with fewer threads than agencies, ready to run."""
    from fbsflow.provider.operators.oir import SyncOirOperator

    task = SyncOirOperator(task_id="send", agencies=[each.isil for each in libraries], agencies_at_a_time=2)
    return lambda: task.execute({"params": {"seconds": seconds}, "run_id": "test"})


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
        pool.submit(shard([first], 2)).result(60)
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
