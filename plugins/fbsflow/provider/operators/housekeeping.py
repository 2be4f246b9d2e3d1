"""Operators that delete old data and check the certificate. They also run against a restored copy."""

import time
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

from airflow.sdk import Context, Variable

from fbsflow import clock, words
from fbsflow.errors import SetupError
from fbsflow.provider import upkeep
from fbsflow.provider.operators.base import LibraryOperator, LibrarySensor

if TYPE_CHECKING:
    from fbsflow.library.database import Database

_PATIENCE = timedelta(minutes=5)


class _Job(LibraryOperator):
    sends = False
    is_step = True


class CleanLibraryOperator(_Job):
    """Deletes what has passed its retention from the library database."""

    def run(self, db: "Database", context: Context) -> str:
        from fbsflow.operations import housekeeping

        return self.report(db, context, None, housekeeping.run(db))


class CleanLogsOperator(_Job):
    """Deletes our DAGs' old task logs from the worker that it runs on."""

    _quiet_when_idle = True

    def run(self, db: "Database", context: Context) -> None:
        from fbsflow.library.runs import Outcome

        count = upkeep.sweep_task_logs(context)
        summary = words.plural("Deleted the logs of {n} old run.", "Deleted the logs of {n} old runs.", count)
        self.report(db, context, None, Outcome(summary, {"logs of Airflow runs": count}))


class AirflowCleanedSensor(LibrarySensor):
    """Waits for the scheduler to delete our old runs, which it begins when `housekeeping` starts.

    :param patience: How long to wait for the scheduler's report.
    """

    sends = False
    _quiet_when_idle = True

    def __init__(self, *, patience: timedelta = _PATIENCE, **kwargs: Any) -> None:
        super().__init__(**{"poke_interval": 5, "max_wait": 30, **kwargs})
        self.patience = patience

    def poke(self, context: Context) -> bool:
        from fbsflow.library.runs import Outcome

        with self.library(context) as db:
            began = context["dag_run"].start_date or clock.now()
            count = _runs_deleted(began, until=began + self.patience)
            if count is None:
                self.log.info("The scheduler is still cleaning Airflow's database.")
                return False
            summary = words.plural("Deleted {n} old Airflow run.", "Deleted {n} old Airflow runs.", count)
            self.report(db, context, None, Outcome(summary, {"Airflow runs": count}))
            return True


class HousekeepingOperator(LibraryOperator):
    """Cleans the library database, this worker's logs and Airflow's database in one task.

    :param patience: How long to wait for the scheduler's report on Airflow's database.
    """

    sends = False

    def __init__(self, *, patience: timedelta = _PATIENCE, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.patience = patience

    def run(self, db: "Database", context: Context) -> str:
        from fbsflow.operations import housekeeping

        further: dict[str, housekeeping.Step] = {
            "This worker's logs": lambda _: {"logs of Airflow runs": upkeep.sweep_task_logs(context)},
            "Airflow's database": lambda _: {"Airflow runs": self._wait(context["dag_run"].start_date)},
        }
        return self.report(db, context, None, housekeeping.run(db, further))

    def _wait(self, since: datetime | None) -> int:
        """Wait for the scheduler's report, and return the number of runs that it deleted."""
        until = clock.now() + self.patience
        while (count := _runs_deleted(since, until=until)) is None:
            time.sleep(1)
        return count


class CheckCertificateOperator(_Job):
    """Fails from a month before the client certificate expires, so that the operator gets a mail in time.

    :param conn_id: The Airflow connection that has the certificate. Templated.
    """

    template_fields: Sequence[str] = ("conn_id",)
    console_page = "/settings"

    def __init__(self, *, conn_id: str = "serviceplatformen", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.conn_id = conn_id

    def run(self, db: "Database", context: Context) -> None:
        from fbsflow.provider import checks

        findings = [each for each in checks.certificates(self.conn_id) if each.expires]
        said = {words.joined(each.subject, each.text, separator=": "): each.state for each in findings}
        if due := [text for text, state in said.items() if state != "ok"]:
            raise SetupError(words.joined(*due))
        self._mention(db, context, None, " ".join(said) or "There is no certificate to check.")


def _runs_deleted(since: datetime | None, *, until: datetime) -> int | None:
    """Read how many runs the scheduler has deleted. Return None if it has not reported yet."""
    report = Variable.get(upkeep.REPORT, {}, deserialize_json=True)
    if report and (since is None or datetime.fromisoformat(report["began"]) >= since):
        if "error" in report:
            raise SetupError(words.text("{error} See the scheduler's log.", error=report["error"]))
        return int(report["runs"])
    if clock.now() < until:
        return None
    raise SetupError(
        words.text(
            "The scheduler has not reported that it cleaned Airflow's database. If it was restarted, trigger "
            "housekeeping again. Otherwise check that fbsflow is installed where it runs, and see its log."
        )
    )
