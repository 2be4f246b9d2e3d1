"""Checks of Airflow itself. They read its database, so they cannot run in a task."""

from collections.abc import Iterator

from sqlalchemy.exc import SQLAlchemyError

from fbsflow import resources
from fbsflow.errors import SetupError
from fbsflow.operations.findings import Finding
from fbsflow.pools import POOLS
from fbsflow.provider import _internals

_PROCESSES = {
    "SchedulerJob": "The scheduler is not running, so no DAG runs. Start it.",
    "DagProcessorJob": "The DAG processor is not running, so no alert is mailed. Start it.",
}


def airflow(*, should_run: bool = True) -> Iterator[Finding]:
    """Check that Airflow is one that we work with, that it runs, and that it has our pools and DAGs."""
    try:
        _internals.check()
        state = _internals.state(_PROCESSES)
    except SetupError as error:
        yield Finding("Airflow", "broken", str(error))
        return
    except SQLAlchemyError:
        text = "Its database cannot be read from here, so pools and DAGs were not checked. Set AIRFLOW_HOME."
        yield Finding("Airflow", "warning", text)
        return
    ours = sorted(file.stem for file in resources.DAGS.glob("*.py"))
    stopped = [kind for kind in _PROCESSES if should_run and kind not in state.alive]
    findings = [Finding("Airflow", "broken", _PROCESSES[kind]) for kind in stopped]
    for name in sorted(set(POOLS) - state.pools):
        command = f"airflow pools set {name} {POOLS[name]['slots']} fbsflow"
        findings.append(Finding("Airflow", "broken", f"Tasks of the pool {name} never start. Run: {command}"))
    if missing := [dag_id for dag_id in ours if dag_id not in state.paused]:
        text = f"It has not loaded {', '.join(missing)}. See `airflow dags list-import-errors`."
        findings.append(Finding("Airflow", "warning", text))
    if off := [dag_id for dag_id in ours if state.paused.get(dag_id)]:
        findings.append(Finding("Airflow", "warning", f"Paused: {', '.join(off)}. Switch them on in the UI."))
    yield from findings or [Finding("Airflow", "ok", f"It has our pools, and all {len(ours)} DAGs are on.")]
