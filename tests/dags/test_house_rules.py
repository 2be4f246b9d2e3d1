import itertools
import subprocess
import sys

import pytest

from fbsflow import resources
from fbsflow.pools import POOLS
from tests.support.dags import DAG_IDS, RELEASED, dag_bag

pytestmark = pytest.mark.slow


@pytest.fixture(params=DAG_IDS)
def dag(request):
    return dag_bag().dags[request.param]


def working_tasks(dag):
    """All but the empty last task, which the scheduler finishes without a worker."""
    return [task for task in dag.tasks if task.task_id != "all_succeeded"]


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


def turns_the_run_red(task):
    """Return whether a failure of the task reaches a last task, which is all that Airflow judges a run by."""
    from airflow.sdk import SkipMixin

    def fails_with_it(later):
        may_be_skipped_first = any(
            isinstance(each, SkipMixin) for each in later.upstream_list if each is not task
        )
        return later.trigger_rule in ("all_success", "none_failed") and not may_be_skipped_first

    following = task.downstream_list
    return not following or any(fails_with_it(each) and turns_the_run_red(each) for each in following)


def test_any_task_that_fails_turns_its_run_red(dag):
    assert [task.task_id for task in dag.tasks if not turns_the_run_red(task)] == []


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


STEPS = {
    "dst_annual_report": "deliver.build deliver.check deliver.upload deliver.wait_for_receipt",
    "ddb_statistics_export": "deliver.build deliver.check deliver.upload deliver.wait_for_receipt",
    "cpr_delta_import": "folder.fetch folder.apply folder.clear_server",
    "cpr_subscription_reconcile": "begin_protections find_agencies reconcile.compare reconcile.subscribe "
    "reconcile.unsubscribe reconcile.look_up",
    "library_import": "wait_for_export check load announce_new_data",
    "due_soon_reminders": "notify.choose notify.nemsms notify.passed_on",
    "balance_statements": "notify.choose notify.digital_post notify.passed_on",
}


@pytest.mark.parametrize("dag_id", STEPS)
def test_each_step_is_a_task_that_follows_the_one_before(dag_id):
    tasks = dag_bag().dags[dag_id].task_dict
    for step, following in itertools.pairwise(STEPS[dag_id].split()):
        assert following in tasks[step].downstream_task_ids


def test_no_job_of_housekeeping_waits_for_another():
    tasks = dag_bag().dags["housekeeping"].tasks
    assert {"clean_library", "check_certificate"} <= {task.task_id for task in tasks}
    assert not any(task.upstream_task_ids for task in tasks)


def test_a_sensor_holds_no_worker_and_every_task_links_to_the_console(dag):
    for task in working_tasks(dag):
        assert getattr(task, "mode", "reschedule") == "reschedule", task.task_id
        assert [link.name for link in task.operator_extra_links] == ["Open in fbsflow"], task.task_id


def test_every_released_dag_file_loads_and_its_id_and_params_stay():
    released = dag_bag(RELEASED)
    assert (released.import_errors, len(released.dags)) == ({}, 12)
    for dag_id, old in released.dags.items():
        for name in old.params:
            before, now = old.params.get_param(name), dag_bag().dags[dag_id].params.get_param(name)
            assert (now.value, now.schema["type"]) == (before.value, before.schema["type"]), name


def test_a_setting_lets_several_imports_run_at_once(monkeypatch):
    monkeypatch.setenv("FBSFLOW_IMPORT_PARALLEL_RUNS", "4")
    bag = dag_bag.__wrapped__(resources.DAGS / "library_import.py")
    assert bag.dags["library_import"].max_active_runs == 4


def test_the_minute_sync_goes_first_and_then_the_other_frequent_dags():
    ranks = {"oir_sync": 2, "invoice_receipts": 1, "loaner_receipts": 1, "cpr_lookup": 1}
    weights = {0: [], 1: [], 2: []}
    for dag_id, dag in dag_bag().dags.items():
        for task in dag.tasks:
            # Airflow adds the weights of the tasks downstream.
            own = sum(each.priority_weight for each in (task, *task.get_flat_relatives(upstream=False)))
            weights[ranks.get(dag_id, 0)].append(own)
    assert max(weights[0]) < min(weights[1]) <= max(weights[1]) < min(weights[2])
