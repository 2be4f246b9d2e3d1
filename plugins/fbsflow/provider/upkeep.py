"""Keeps Airflow's own database and logs bounded, each from the process that can reach it.

A task has no access to Airflow's database, and workers share no folder. So the scheduler cleans the
database when `housekeeping` starts, and each worker and the DAG processor sweep their own logs.
"""

from pathlib import Path
from typing import Any, ClassVar

from airflow.listeners import hookimpl
from airflow.plugins_manager import AirflowPlugin
from airflow.sdk import Context, Variable, conf

from fbsflow import resources
from fbsflow.operations import log_files
from fbsflow.operations.retention import Retention
from fbsflow.provider import _internals, event_log

REPORT = "fbsflow_airflow_cleaned"
"""The Airflow variable in which the scheduler says how the cleaning went, and which DAGs are ours."""


def sweep_task_logs(context: Context) -> int:
    """Delete this worker's old logs of our DAGs, and return the number of runs."""
    days = Retention.from_environment().airflow
    return log_files.sweep_task_logs(_folder("base_log_folder"), _dag_ids(context), days)


def sweep_task_logs_daily(context: Context) -> None:
    """Sweep this worker's logs once a day. Every task calls this, so it reaches every worker."""
    if not log_files.swept_today(_folder("base_log_folder")):
        sweep_task_logs(context)


def sweep_parse_logs(context: Context) -> None:
    """Delete the DAG processor's old logs. Use it as a DAG's callback, since those run in that process."""
    base = _folder("dag_processor_child_process_log_directory")
    log_files.sweep_parse_logs(base, _dag_ids(context), Retention.from_environment().airflow)


def _folder(option: str) -> Path:
    return Path(conf.get("logging", option)).expanduser()


def _dag_ids(context: Context) -> set[str]:
    """List the DAGs that we ship, the running one, and those that the scheduler saw with our tag."""
    tagged = Variable.get(REPORT, {}, deserialize_json=True).get("dags", [])
    return {context["dag"].dag_id, *tagged, *(file.stem for file in resources.DAGS.glob("*.py"))}


class HistoryCleaner:
    """A listener in the scheduler that cleans Airflow's database when `housekeeping` starts."""

    @hookimpl
    def on_dag_run_running(self, dag_run: Any, msg: str) -> None:
        if dag_run.dag_id == "housekeeping" and _internals.has_tag(dag_run, "fbsflow"):
            # The scheduler's loop calls this, and must not wait.
            _internals.start_beside_scheduler("fbsflow.provider.airflow_history")


class UpkeepPlugin(AirflowPlugin):
    name = "fbsflow_upkeep"
    listeners: ClassVar = [HistoryCleaner()]  # type: ignore[misc]
    fastapi_root_middlewares: ClassVar = [  # type: ignore[misc]
        {"name": "fbsflow refuses CPR numbers", "middleware": event_log.RefuseCprNumbers}
    ]

    @classmethod
    def on_load(cls, *args: Any, **kwargs: Any) -> None:
        event_log.mask_from_now_on()
