"""Keeps Airflow's own database and logs bounded, each from the process that can reach it.

A task has no access to Airflow's database, and workers share no folder. So the scheduler cleans the
database when `housekeeping` starts, and each worker and the DAG processor sweep their own logs.
"""

import subprocess
import sys
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from airflow.configuration import conf
from airflow.listeners import hookimpl
from airflow.plugins_manager import AirflowPlugin
from airflow.sdk import Context

from fbsflow import resources
from fbsflow.operations import log_files
from fbsflow.operations.retention import Retention
from fbsflow.provider import event_log

if TYPE_CHECKING:
    from airflow.models.dagrun import DagRun

REPORT = "fbsflow_airflow_cleaned"
"""The Airflow variable in which the scheduler says how the cleaning went."""


def sweep_task_logs(context: Context) -> int:
    days = Retention.from_environment().airflow
    return log_files.sweep_task_logs(_folder("base_log_folder"), _dag_ids(context), days)


def sweep_task_logs_daily(context: Context) -> None:
    """Every task calls this, so it reaches every worker that writes logs."""
    if not log_files.swept_today(_folder("base_log_folder")):
        sweep_task_logs(context)


def sweep_parse_logs(context: Context) -> None:
    """A DAG's own callbacks run in the DAG processor."""
    base = _folder("dag_processor_child_process_log_directory")
    log_files.sweep_parse_logs(base, _dag_ids(context), Retention.from_environment().airflow)


def _folder(option: str) -> Path:
    return Path(conf.get("logging", option)).expanduser()


def _dag_ids(context: Context) -> set[str]:
    """Those we ship, and any beside the running one that use our defaults. Each is named as its file."""
    folders = {resources.DAGS, Path(context["dag"].fileloc).parent}
    files = [file for folder in folders for file in folder.glob("*.py")]
    return {file.stem for file in files if b"house_defaults" in file.read_bytes()}


class HistoryCleaner:
    @hookimpl
    def on_dag_run_running(self, dag_run: "DagRun", msg: str) -> None:
        if dag_run.dag_id == "housekeeping" and "fbsflow" in dag_run.get_dag().tags:
            # In a process of its own: this is called in the scheduler's loop, which must not wait.
            command = [sys.executable, "-m", "fbsflow.provider.airflow_history"]
            subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)


class UpkeepPlugin(AirflowPlugin):
    name = "fbsflow_upkeep"
    listeners: ClassVar = [HistoryCleaner()]  # type: ignore[misc]

    @classmethod
    def on_load(cls, *args: object, **kwargs: object) -> None:
        event_log.mask_from_now_on()
