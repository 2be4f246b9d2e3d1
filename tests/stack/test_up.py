"""Starting and stopping. These use one small DAG, as the real ones run in tests/e2e."""

import os
import socket
import stat
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from fbsflow.stack import ports
from tests.support import eventually
from tests.support.rows import add, select
from tests.support.stack import Stack

EPHEMERAL = Path("/proc/sys/net/ipv4/ip_local_port_range")
DAG = """
from airflow.sdk import dag
from fbsflow.library.runs import Outcome
from fbsflow.provider.house import house_defaults
from fbsflow.provider.operators.base import AgencyOperator, FindAgenciesOperator

class Find(FindAgenciesOperator):
    def find(self, db, context):
        return [row.isil for row in db.execute("SELECT isil FROM library.agencies")]

class Count(AgencyOperator):
    def work(self, db, context):
        for row in db.execute("SELECT name FROM library.loaners WHERE agency = %s", [self.agency]):
            int(row.name)
        return Outcome("Counted.")

@dag(schedule=None, **house_defaults(tags=["library"], retries=0))
def count():
    Count.partial(task_id="count").expand(agency=Find(task_id="find").output)

count()
"""


@contextmanager
def up(tmp_path, *options):
    (tmp_path / "dags").mkdir(exist_ok=True)
    (tmp_path / "dags" / "count.py").write_text(DAG)
    env = {"AIRFLOW__CORE__DAGS_FOLDER": str(tmp_path / "dags")}
    stack = Stack(tmp_path / "home", "--empty", *options, env=env)
    try:
        yield stack
    finally:
        stack.stop()


def family(stack):
    postmaster = int((stack.postgres.data / "postmaster.pid").read_text().split()[0])
    return [psutil.Process(postmaster), *psutil.Process(stack.process.pid).children(recursive=True)]


def alive(processes):
    return [each for each in processes if each.is_running() and each.status() != psutil.STATUS_ZOMBIE]


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.xdist_group("other stacks")
def test_the_stack_survives_a_crash_keeps_its_data_and_leaves_nothing_running(tmp_path, fbsflow):
    with up(tmp_path) as first:
        first.wait_for("Ctrl-C stops everything")
        assert f"Airflow   {first.url}\nLogin     admin / {first.passwords['admin']}\n" in first.output
        assert stat.S_IMODE(first.home.stat().st_mode) == 0o700
        assert f"already up, at {first.url}" in fbsflow("up", check=False).stderr
        add(first.db, "agencies", isil="DK-1")
        add(first.db, "loaners", agency="DK-2", name="Mette Hemmelig")
        postgres, *orphans = family(first)
        ours = {each.pid for each in (postgres, *orphans)}
        listening = [
            each for each in psutil.net_connections() if each.status == "LISTEN" and each.pid in ours
        ]
        assert {each.laddr.ip for each in listening} == {"127.0.0.1"}
        first.process.kill()
        first.process.wait()
        assert alive(orphans)

    with up(tmp_path) as second:
        second.wait_for("Ctrl-C stops everything")
        assert "Stopped what an earlier start had left running" in second.output
        assert not alive(orphans)
        assert len(select(second.db, "agencies")) == 2
        gateway = second.pids["gateway"]
        os.kill(gateway, 9)
        second.wait_for("The gateway stopped, and is started again")
        eventually(lambda: second.pids["gateway"] != gateway)
        everything = family(second)
        assert second.stop() == 0
        eventually(lambda: not alive(everything), timeout=5)

    before = ports.remembered(second.home)
    with up(tmp_path, "--once") as once:
        # Both ports are chosen by now, and their servers need seconds to bind them.
        eventually(lambda: (once.home / "processes.json").exists() and "sandbox" in once.pids, 300, 0.01)
        taken = {name: ports.remembered(once.home)[name] for name in ("soap", "ui")}
        with socket.create_server(("127.0.0.1", taken["soap"])), socket.socket() as not_listening:
            not_listening.bind(("127.0.0.1", taken["ui"]))
            assert once.process.wait(400) == 1
    assert "Another program took one of our ports" in once.output
    after = ports.remembered(once.home)
    assert {name for name in after if after[name] != (before | taken)[name]} == {"soap", "ui"}
    assert "✗ count failed\n    DK-1  Counted.\n    DK-2  Unexpected ValueError" in once.output
    logs = "".join(file.read_text() for file in once.home.rglob("*.log"))
    assert "Unexpected ValueError" in logs
    assert "Hemmelig" not in logs + once.output


def test_a_taken_port_that_was_asked_for_is_named(fbsflow):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = fbsflow("up", "--port", port, check=False)
    assert done.returncode == 1
    assert f"Cannot use port {port}: Address already in use" in done.stderr


def test_a_taken_port_from_last_time_is_swapped_and_the_others_stay(tmp_path):
    before = ports.choose(tmp_path, 0)
    with socket.create_server(("127.0.0.1", before["ui"])):
        after = ports.choose(tmp_path, None)
    assert [name for name in before if before[name] != after[name]] == ["ui"]


@pytest.mark.skipif(not EPHEMERAL.exists(), reason="needs Linux")
def test_no_port_is_one_that_the_kernel_may_give_to_another_process(tmp_path):
    first, last = map(int, EPHEMERAL.read_text().split())
    chosen = set(ports.choose(tmp_path, 0).values())
    assert len(chosen) == 8
    assert not [port for port in chosen if first <= port <= last]


def test_the_local_stack_never_runs_as_production(fbsflow):
    done = fbsflow("up", check=False, env={"FBSFLOW_ENVIRONMENT": "production"})
    assert "FBSFLOW_ENVIRONMENT is production" in done.stderr
