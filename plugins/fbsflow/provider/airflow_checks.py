"""Checks of Airflow itself. They read its database, so they cannot run in a task."""

from collections.abc import Iterator

from airflow.jobs.job import most_recent_job
from airflow.models import DagModel, Pool
from airflow.utils.session import create_session
from sqlalchemy import select
from sqlalchemy.exc import SQLAlchemyError

from fbsflow import resources
from fbsflow.operations.findings import Finding
from fbsflow.pools import POOLS

_PROCESSES = {
    "SchedulerJob": "The scheduler is not running, so no DAG runs. Start it.",
    "DagProcessorJob": "The DAG processor is not running, so no alert is mailed. Start it.",
}


def airflow(*, should_run: bool = True) -> Iterator[Finding]:
    try:
        with create_session() as session:
            pools = set(session.scalars(select(Pool.pool)))
            paused = {
                dag.dag_id: dag.is_paused for dag in session.scalars(select(DagModel)) if not dag.is_stale
            }
            jobs = {kind: most_recent_job(kind, session=session) for kind in _PROCESSES}
            stopped = [kind for kind, job in jobs.items() if should_run and not (job and job.is_alive())]
    except SQLAlchemyError:
        text = "Its database cannot be read from here, so pools and DAGs were not checked. Set AIRFLOW_HOME."
        yield Finding("Airflow", "warning", text)
        return
    ours = sorted(file.stem for file in resources.DAGS.glob("*.py"))
    findings = [Finding("Airflow", "broken", _PROCESSES[kind]) for kind in stopped]
    for name in sorted(set(POOLS) - pools):
        mend = f"airflow pools set {name} {POOLS[name]['slots']} fbsflow"
        findings.append(Finding("Airflow", "broken", f"Tasks of the pool {name} never start. Run: {mend}"))
    if missing := [dag_id for dag_id in ours if dag_id not in paused]:
        text = f"It has not loaded {', '.join(missing)}. See `airflow dags list-import-errors`."
        findings.append(Finding("Airflow", "warning", text))
    if off := [dag_id for dag_id in ours if paused.get(dag_id)]:
        findings.append(Finding("Airflow", "warning", f"Paused: {', '.join(off)}. Switch them on in the UI."))
    yield from findings or [Finding("Airflow", "ok", f"It has our pools, and all {len(ours)} DAGs are on.")]
