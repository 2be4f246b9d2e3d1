"""Starts a DAG run for the agency of a staff task, on a user's behalf."""

from typing import Any

from fastapi import HTTPException

from fbsflow import words
from fbsflow.console.access import may_trigger
from fbsflow.console.visit import Visit
from fbsflow.errors import SetupError
from fbsflow.provider import _internals


def trigger(visit: Visit, dag_id: str, task: Any, **params: Any) -> None:
    """Start a run for the task's agency, if the user may, and record it in the audit trail."""
    if not may_trigger(visit.user, dag_id):
        raise HTTPException(403)
    if not _internals.start_run(dag_id, {"agency": task.agency, **params}, by=visit.name):
        raise SetupError(visit.language.say("The DAG {dag} is paused or missing in Airflow.", dag=dag_id))
    visit.record(task.agency, "console.trigger", task.subject, words.text("started {dag}", dag=dag_id))
