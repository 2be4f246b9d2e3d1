import subprocess
import sys

import pytest

from fbsflow import resources
from fbsflow.pools import POOLS
from tests.support.dags import DAG_IDS, dag_bag

pytestmark = pytest.mark.slow


@pytest.fixture(params=DAG_IDS)
def dag(request):
    return dag_bag().dags[request.param]


def test_every_file_loads_and_holds_the_dag_of_its_name():
    assert dag_bag().import_errors == {}
    assert sorted(dag_bag().dags) == DAG_IDS


def test_a_dag_has_a_runbook_and_tags_from_the_fixed_set(dag):
    from fbsflow.provider.house import TAGS

    assert "**When it is red:**" in dag.doc_md
    assert "fbsflow" in dag.tags
    assert set() < dag.tags - {"fbsflow"} <= TAGS


def test_a_dag_runs_in_danish_time_one_run_at_a_time_and_never_catches_up(dag):
    assert dag.timezone.name == "Europe/Copenhagen"
    assert (dag.max_active_runs, dag.catchup) == (1, False)
    assert dag.dagrun_timeout


def test_a_dag_tells_of_its_failure_and_its_recovery(dag):
    from fbsflow.provider.alerts import notify_failure, notify_recovery

    after_success = dag.on_success_callback
    assert dag.on_failure_callback is notify_failure
    assert after_success is notify_recovery or notify_recovery in after_success


def test_every_task_has_retries_with_backoff_and_a_timeout_and_sweeps_its_workers_logs(dag):
    from fbsflow.provider.upkeep import sweep_task_logs_daily

    for task in dag.tasks:
        assert task.retries >= 1, task.task_id
        assert task.retry_exponential_backoff, task.task_id
        assert task.execution_timeout, task.task_id
        assert task.on_execute_callback in (sweep_task_logs_daily, [sweep_task_logs_daily]), task.task_id
        assert task.pool in {*POOLS, "default_pool"}, task.task_id


def test_every_param_is_typed_and_described_and_none_is_needed(dag):
    for name in dag.params:
        param = dag.params.get_param(name)
        assert param.schema.get("type"), name
        assert param.description or param.schema.get("description_md"), name
    dag.params.validate()


WATCHED_PARSE = """
import runpy, sys
import airflow.sdk

before = set(sys.modules)
def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "sqlite3.connect"):
        raise SystemExit(f"parsing did {event}")
sys.addaudithook(refuse)
for file in sys.argv[1:]:
    runpy.run_path(file)
heavy = {"pandas", "zeep"} & set(sys.modules) | {"psycopg", "paramiko", "typst"} & set(sys.modules) - before
sys.exit(f"parsing imported {sorted(heavy)}" if heavy else 0)
"""


def parse(*files):
    command = [sys.executable, "-c", WATCHED_PARSE, *files]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def test_parsing_touches_no_database_or_network_and_imports_nothing_heavy():
    done = parse(*resources.DAGS.glob("*.py"))
    assert done.returncode == 0, done.stderr


def test_a_heavy_import_in_a_dag_file_would_be_noticed(tmp_path):
    (tmp_path / "heavy.py").write_text("import zeep")
    assert "parsing imported ['zeep']" in parse(tmp_path / "heavy.py").stderr
