"""All that fbsflow needs from Airflow and cannot get through its public interface.

Tasks cannot reach Airflow's database, and its REST API needs a login that the scheduler, the console and the
command line do not have. `ASSUMPTIONS` lists what we use instead. Each is imported when it is needed, and
an Airflow that has changed it gives a clear error. No other module may import these parts of Airflow.
"""

import importlib
import inspect
import subprocess
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from fbsflow.errors import SetupError

if TYPE_CHECKING:
    from airflow.api_fastapi.app import get_auth_manager as get_auth_manager
    from airflow.api_fastapi.core_api.security import GetUserDep as GetUserDep

ASSUMPTIONS: dict[str, tuple[str, ...]] = {
    "api.common.trigger_dag.trigger_dag": (
        "triggered_by",
        "triggering_user_name",
        "conf",
        "replace_microseconds",
    ),
    "api_fastapi.app.get_auth_manager": (),
    "api_fastapi.core_api.security.GetUserDep": (),
    # The public `conf` gives the text "{SECRET_KEY}" for an unset secret key, and this one a random key.
    "configuration.conf": ("get_mandatory_value",),
    "jobs.job.most_recent_job": ("job_type", "session"),
    "models.connection.Connection": ("get_team_name",),
    "models.dag.DagModel": ("dag_id", "is_paused", "is_stale", "get_current", "get_team_name"),
    "models.dag.DagTag": ("dag_id", "name"),
    "models.dagrun.DagRun": ("id", "dag_id", "run_type", "end_date", "get_dag"),
    "models.log.Log": ("dag_id", "extra"),
    "models.pool.Pool": ("pool", "slots", "description", "include_deferred"),
    "models.variable.Variable": ("set",),
    "utils.db_cleanup.run_cleanup": (
        "clean_before_timestamp",
        "table_names",
        "dag_ids",
        "confirm",
        "skip_archive",
        "error_on_cleanup_failure",
        "session",
    ),
    "utils.session.create_session": (),
    "utils.types.DagRunTriggeredByType": ("UI",),
}
"""Each name below `airflow`, with the attributes or arguments that we use."""

_RUNS_AT_A_TIME = 500


def use(name: str) -> Any:
    """Import one of `ASSUMPTIONS`, and check that it still has what we use."""
    module, _, attribute = name.rpartition(".")
    try:
        found = getattr(importlib.import_module(f"airflow.{module}"), attribute)
        has = inspect.signature(found).parameters if inspect.isfunction(found) else dir(found)
        missing = [f"{name}: {each}" for each in ASSUMPTIONS[name] if each not in has]
    except (ImportError, AttributeError):
        missing = [name]
    if missing:
        raise SetupError(
            f"fbsflow does not work with Airflow {version('apache-airflow-core')}, which lacks "
            f"airflow.{missing[0]}. Upgrade fbsflow, or install the Airflow that its requirements.txt names."
        )
    return found


def __getattr__(name: str) -> Any:
    """Let the console import one of `ASSUMPTIONS` from here, by its last name."""
    for each in ASSUMPTIONS:
        if each.endswith(f".{name}"):
            return use(each)
    raise AttributeError(name)


def check() -> None:
    """Raise a SetupError if this Airflow breaks any of the assumptions."""
    for name in ASSUMPTIONS:
        use(name)


def label(context: Any, template: str) -> None:
    """Name a mapped task in the UI. Airflow reads the template from the context after the task has run.

    The public argument `map_index_template` cannot have a default in an operator that is mapped.
    """
    context["map_index_template"] = context.get("map_index_template") or template


@dataclass(frozen=True)
class State:
    """What Airflow's database says about its pools, DAGs and processes."""

    pools: set[str]
    paused: dict[str, bool]
    """Whether each loaded DAG is paused."""
    alive: set[str]
    """The kinds of job that are running, such as `SchedulerJob`."""


def state(jobs: Iterable[str]) -> State:
    """Read Airflow's state. `jobs` are the kinds of job to look for."""
    from sqlalchemy import select

    pool, dag, latest = use("models.pool.Pool"), use("models.dag.DagModel"), use("jobs.job.most_recent_job")
    with use("utils.session.create_session")() as session:
        return State(
            set(session.scalars(select(pool.pool))),
            {each.dag_id: each.is_paused for each in session.scalars(select(dag)) if not each.is_stale},
            {kind for kind in jobs if (job := latest(kind, session=session)) and job.is_alive()},
        )


def add_missing_pools(pools: Mapping[str, Mapping[str, Any]]) -> None:
    """Create the pools that Airflow does not have."""
    from sqlalchemy import select

    pool = use("models.pool.Pool")
    with use("utils.session.create_session")() as session:
        for name in set(pools) - set(session.scalars(select(pool.pool))):
            session.add(pool(pool=name, include_deferred=False, **pools[name]))


def start_run(dag_id: str, params: Mapping[str, Any], *, by: str) -> bool:
    """Trigger a DAG in a user's name. Return False if it is paused or missing."""
    dag = use("models.dag.DagModel").get_current(dag_id)
    if dag is None or dag.is_paused:
        return False
    use("api.common.trigger_dag.trigger_dag")(
        dag_id,
        triggered_by=use("utils.types.DagRunTriggeredByType").UI,
        triggering_user_name=by,
        conf=dict(params),
        replace_microseconds=False,
    )
    return True


def before_logging_an_event(change: Any) -> None:
    """Let a SQLAlchemy listener change each row of Airflow's event log before it is stored.

    A process that has not loaded Airflow's models, such as a task, writes no events and is left alone.
    """
    if "airflow.models.log" not in sys.modules:
        return
    from sqlalchemy import event

    log = use("models.log.Log")
    if not event.contains(log, "before_insert", change):
        event.listen(log, "before_insert", change)


def has_tag(dag_run: Any, tag: str) -> bool:
    """Say whether the DAG of a run that a listener was given has a tag."""
    return tag in use("models.dagrun.DagRun").get_dag(dag_run).tags


def start_beside_scheduler(module: str) -> None:
    """Run a module in a child of the scheduler, which inherits its access to Airflow's database."""
    subprocess.Popen([sys.executable, "-m", module], stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)


def set_variable(key: str, value: object, description: str) -> None:
    """Store a variable as JSON. The public `Variable` works only inside a task."""
    use("models.variable.Variable").set(key, value, description, serialize_json=True)


def dags_tagged(tag: str) -> list[str]:
    """List the ids of the DAGs that have a tag."""
    from sqlalchemy import select

    tags = use("models.dag.DagTag")
    with use("utils.session.create_session")() as session:
        return sorted(session.scalars(select(tags.dag_id).where(tags.name == tag)))


def delete_runs(dag_ids: list[str], before: datetime) -> int:
    """Delete these DAGs' old runs and events, and return the number of runs.

    Each DAG keeps its latest run of each type, since its schedule goes on from there. `airflow db clean`
    cannot do it: with `--dag-ids` it fails on the table `deadline` (Airflow 3.3.2).
    """
    import pendulum
    from sqlalchemy import delete, func, select

    # To `run_cleanup`, no DAG ids means all of them.
    if not dag_ids:
        return 0
    run = use("models.dagrun.DagRun")
    with use("utils.session.create_session")() as session:
        latest = select(func.max(run.id)).group_by(run.dag_id, run.run_type)
        query = select(run.id).where(run.dag_id.in_(dag_ids), run.end_date < before, run.id.not_in(latest))
        old = list(session.scalars(query))
        # Task instances go with their runs, and XComs, rendered fields and reschedules with those.
        for first in range(0, len(old), _RUNS_AT_A_TIME):
            session.execute(delete(run).where(run.id.in_(old[first : first + _RUNS_AT_A_TIME])))
            session.commit()
        use("utils.db_cleanup.run_cleanup")(
            clean_before_timestamp=pendulum.instance(before),
            table_names=["log", "celery_taskmeta"],
            dag_ids=dag_ids,
            confirm=False,
            skip_archive=True,
            error_on_cleanup_failure=True,
            session=session,
        )
    return len(old)
