"""A schedule for reports on a period that has ended."""

from datetime import timedelta
from typing import Any, ClassVar

from airflow.plugins_manager import AirflowPlugin
from airflow.timetables.base import DagRunInfo, DataInterval, TimeRestriction
from airflow.timetables.interval import CronDataIntervalTimetable

from fbsflow import clock
from fbsflow.provider.house import TIMEZONE


class ReportTimetable(CronDataIntervalTimetable):
    """Each run's logical date is in the period that it reports, so a backfill's dates are those to report.

    Airflow's own timetables run the latest missed slot when a DAG is switched on, however old it is.
    This one lets a slot go when it is more than `grace_days` overdue, which also leaves it to a backfill.
    """

    def __init__(self, cron: str, *, grace_days: int) -> None:
        super().__init__(cron, TIMEZONE)
        self.grace_days = grace_days

    def serialize(self) -> dict[str, Any]:
        return {"cron": self._expression, "grace_days": self.grace_days}

    @classmethod
    def deserialize(cls, data: dict[str, Any]) -> "ReportTimetable":
        return cls(**data)

    def next_dagrun_info(
        self, *, last_automated_data_interval: DataInterval | None, restriction: TimeRestriction
    ) -> DagRunInfo | None:
        due = super().next_dagrun_info(
            last_automated_data_interval=last_automated_data_interval, restriction=restriction
        )
        if due is None or restriction.catchup or clock.now() <= due.run_after + timedelta(self.grace_days):
            return due
        return super().next_dagrun_info(
            last_automated_data_interval=due.data_interval, restriction=restriction
        )


class TimetablePlugin(AirflowPlugin):
    name = "fbsflow_timetables"
    timetables: ClassVar = [ReportTimetable]  # type: ignore[misc]
