"""Deletes our DAGs' old runs from Airflow's database. The scheduler runs this module as a program."""

from datetime import timedelta

import pendulum
from airflow.models import DagRun, DagTag, variable
from airflow.utils.db_cleanup import run_cleanup
from airflow.utils.session import create_session
from sqlalchemy import delete, func, select

from fbsflow import clock
from fbsflow.errors import describe
from fbsflow.operations.retention import Retention
from fbsflow.provider.upkeep import REPORT

_AT_A_TIME = 500


def delete_old_runs() -> int:
    """Each DAG keeps its latest run of each type, since its schedule goes on from there."""
    limit = clock.now() - timedelta(days=Retention.from_environment().airflow)
    with create_session() as session:
        ours = list(session.scalars(select(DagTag.dag_id).where(DagTag.name == "fbsflow")))
        latest = select(func.max(DagRun.id)).group_by(DagRun.dag_id, DagRun.run_type)
        query = select(DagRun.id).where(DagRun.dag_id.in_(ours), DagRun.end_date < limit)
        old = list(session.scalars(query.where(DagRun.id.not_in(latest))))
        # Not by `run_cleanup`: told which DAGs to clean, it fails on the table `deadline` (Airflow 3.3.2).
        # Task instances go with their runs, and XComs, rendered fields and reschedules with those.
        for first in range(0, len(old), _AT_A_TIME):
            session.execute(delete(DagRun).where(DagRun.id.in_(old[first : first + _AT_A_TIME])))
            session.commit()
        # To `run_cleanup`, no DAG ids means all of them.
        if ours:
            run_cleanup(
                clean_before_timestamp=pendulum.instance(limit),
                table_names=["log", "celery_taskmeta"],
                dag_ids=ours,
                confirm=False,
                skip_archive=True,
                error_on_cleanup_failure=True,
                session=session,
            )
    return len(old)


def main() -> None:
    report: dict[str, object] = {"began": clock.now().isoformat()}
    try:
        report["runs"] = delete_old_runs()
    except Exception as error:
        report["error"] = describe(error)
        raise
    finally:
        note = "How housekeeping last cleaned this database."
        # The SDK's Variable works only in a task.
        variable.Variable.set(REPORT, report, note, serialize_json=True)


if __name__ == "__main__":
    main()
