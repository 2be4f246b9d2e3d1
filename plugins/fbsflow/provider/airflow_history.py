"""Deletes our DAGs' old runs from Airflow's database. The scheduler runs this module as a program."""

from datetime import timedelta

from fbsflow import clock
from fbsflow.errors import describe
from fbsflow.operations.retention import Retention
from fbsflow.provider import _internals
from fbsflow.provider.upkeep import REPORT


def delete_old_runs() -> int:
    """Delete the old runs of the DAGs that have the tag `fbsflow`, and return how many."""
    limit = clock.now() - timedelta(days=Retention.from_environment().airflow)
    return _internals.delete_runs(_internals.dags_tagged("fbsflow"), limit)


def main() -> None:
    """Clean the database, and leave the result and the list of our DAGs in an Airflow variable."""
    report: dict[str, object] = {"began": clock.now().isoformat()}
    try:
        report["dags"] = _internals.dags_tagged("fbsflow")
        report["runs"] = delete_old_runs()
    except Exception as error:
        report["error"] = describe(error)
        raise
    finally:
        _internals.set_variable(REPORT, report, "How housekeeping last cleaned this database.")


if __name__ == "__main__":
    main()
