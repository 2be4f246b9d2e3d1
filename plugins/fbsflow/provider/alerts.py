"""Tells the operator that a task has failed for good."""

from airflow.sdk import Context


def notify_failure(context: Context) -> None:
    from fbsflow.library import staff_tasks
    from fbsflow.provider.hooks import LibraryHook

    dag_id = context["dag"].dag_id
    text = f"The DAG {dag_id} has failed. Its page in Airflow says what to do."
    with LibraryHook().connect() as db:
        staff_tasks.open_task(db, None, "dag.failed", dag_id, text)
