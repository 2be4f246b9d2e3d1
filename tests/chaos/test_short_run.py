import importlib.util
import shutil
from contextlib import ExitStack
from urllib.parse import quote

import pytest

from fbsflow.library.locks import exclusive
from fbsflow.sandbox.parts.oir import DebtorSystem
from tests.chaos import run
from tests.support import eventually
from tests.support.rows import add

pytestmark = [
    pytest.mark.slow,
    pytest.mark.timeout(1500),
    pytest.mark.xdist_group("other stacks"),
    pytest.mark.skipif(
        not (shutil.which("redis-server") and importlib.util.find_spec("celery")), reason="needs redis-server"
    ),
]


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    running = run.start(tmp_path_factory.mktemp("chaos") / "home")
    try:
        yield running.wait_for("Ctrl-C stops everything")
    finally:
        running.stop()


def test_every_dag_runs_on_two_celery_workers_whose_logs_the_ui_can_show(stack):
    assert "All 12 DAGs succeeded" in stack.output
    tasks = stack.airflow.request("GET", "/dags/~/dagRuns/~/taskInstances?state=success")["task_instances"]
    by_worker = {task["hostname"]: task for task in tasks}
    assert sorted(by_worker) == ["127.0.0.2", "127.0.0.3"]
    for task in by_worker.values():
        path = f"/dags/{task['dag_id']}/dagRuns/{quote(task['dag_run_id'])}/taskInstances/{task['task_id']}"
        assert "Post Execute" in str(
            stack.airflow.request("GET", f"{path}/logs/1?map_index={task['map_index']}")
        )


def test_nothing_is_lost_doubled_or_leaked_by_a_short_run_of_faults(stack):
    report = run.run(stack, seed=1, faults=20, seconds_between_kills=3)
    assert report.differences == []
    assert report.faults["kill worker"]
    assert report.faults["full disk postgres"]
    assert all(report.work[each] for each in ("fee", "recall", "sent by nemsms", "protection"))


def test_more_yearly_reports_than_the_workers_have_places_do_not_hold_up_a_claim(stack):
    def reports(state):
        path = f"/dags/dst_annual_report/dagRuns/~/taskInstances?state={state}&pool=fbsflow_bulk"
        return stack.airflow.request("GET", path)["total_entries"]

    with ExitStack() as held:
        # Each report waits for its lock, and so lasts as long as we like.
        for agency in (f"DK-79{number}900" for number in range(8)):
            add(stack.db, "agencies", isil=agency, dst_enabled=True, oir_enabled=True)
            held.enter_context(exclusive(stack.db, f"dst {agency} 2020"))
        stack.enrol(agency)
        stack.airflow.trigger("dst_annual_report", {"year": 2020})
        eventually(lambda: reports("running") == 2, 120, every=0.5)

        add(stack.db, "loaners", agency=agency, cpr="0101901234")
        add(stack.db, "balances", agency=agency)
        stack.run_dag("oir_sync")

        assert len(stack.sandbox.part(DebtorSystem).ledger.claims(agency)) == 1
        assert reports("running") <= 2
        assert reports("scheduled") >= 6
