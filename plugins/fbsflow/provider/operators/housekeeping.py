"""The tasks of `housekeeping`."""

import time
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

from airflow.sdk import Context, Variable

from fbsflow.errors import SetupError
from fbsflow.provider import upkeep
from fbsflow.provider.operators.base import LibraryOperator

if TYPE_CHECKING:
    from fbsflow.library.database import Database


class HousekeepingOperator(LibraryOperator):
    """Deletes what has passed its retention, also in a restored copy.

    The scheduler begins on Airflow's own database as the run starts; this waits to hear how that went.
    """

    sends = False

    def __init__(self, *, patience: timedelta = timedelta(minutes=5), **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.patience = patience

    def run(self, db: "Database", context: Context) -> str:
        from fbsflow.operations import housekeeping

        further: dict[str, housekeeping.Step] = {
            "This worker's logs": lambda _: {"logs of Airflow runs": upkeep.sweep_task_logs(context)},
            "Airflow's database": lambda _: {
                "Airflow runs": self._runs_deleted(context["dag_run"].start_date)
            },
        }
        return self.report(db, context, None, housekeeping.run(db, further))

    def _runs_deleted(self, since: datetime | None) -> int:
        """It takes seconds, which is less than rescheduling a sensor would."""
        deadline, pause = time.monotonic() + self.patience.total_seconds(), 0.5
        while time.monotonic() < deadline:
            report = Variable.get(upkeep.REPORT, {}, deserialize_json=True)
            if report and (since is None or datetime.fromisoformat(report["began"]) >= since):
                if "error" in report:
                    raise SetupError(f"{report['error']} See the scheduler's log.")
                return int(report["runs"])
            time.sleep(pause := min(pause * 1.2, 15))
        raise SetupError(
            "The scheduler has not reported on it. If it was restarted, trigger housekeeping again. "
            "Otherwise check that fbsflow is installed where it runs, and see its log."
        )


class CheckCertificateOperator(LibraryOperator):
    """Fails from a month before the client certificate expires, so that the operator gets a mail in time."""

    sends = False

    def __init__(self, *, conn_id: str = "serviceplatformen", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.conn_id = conn_id

    def run(self, db: "Database", context: Context) -> None:
        from fbsflow.provider import checks

        findings = [each for each in checks.certificates(self.conn_id) if each.expires]
        for each in findings:
            self.log.info("%s: %s", each.subject, each.text)
        if due := [f"{each.subject}: {each.text}" for each in findings if each.state != "ok"]:
            raise SetupError(" ".join(due))
