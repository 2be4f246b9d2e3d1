"""Starts a DAG run for the agency of a staff task, on a user's behalf."""

from typing import Any

from airflow.api.common.trigger_dag import trigger_dag
from airflow.models import DagModel
from airflow.utils.types import DagRunTriggeredByType
from fastapi import HTTPException

from fbsflow.console.access import may_trigger
from fbsflow.console.visit import Visit
from fbsflow.errors import SetupError


def trigger(visit: Visit, dag_id: str, task: Any, **params: Any) -> None:
    if not may_trigger(visit.user, dag_id):
        raise HTTPException(403)
    dag = DagModel.get_current(dag_id)
    if dag is None or dag.is_paused:
        raise SetupError(visit.language.say("The DAG {dag} is paused or missing in Airflow.", dag=dag_id))
    trigger_dag(
        dag_id,
        triggered_by=DagRunTriggeredByType.UI,
        triggering_user_name=visit.name,
        conf={"agency": task.agency, **params},
        replace_microseconds=False,
    )
    visit.record(task.agency, "console.trigger", task.subject, f"started {dag_id}")
