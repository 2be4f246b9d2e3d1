"""A schedule for reports on a period that has ended."""

from datetime import timedelta
from typing import Any, ClassVar

from airflow.plugins_manager import AirflowPlugin
from airflow.timetables.base import DagRunInfo, DataInterval, TimeRestriction
from airflow.timetables.interval import CronDataIntervalTimetable

from fbsflow import clock
from fbsflow.provider.house import TIMEZONE


class ReportTimetable(CronDataIntervalTimetable):
    """A cron schedule whose runs have their logical date in the period that they report.

    Airflow's own timetables run the latest missed slot when a DAG is switched on, however old it is.
    This one skips a slot that is more than `grace_days` overdue. A backfill can still run it.
    """

    def __init__(self, cron: str, *, grace_days: int) -> None:
        super().__init__(cron, TIMEZONE)
        self.cron = cron
        self.grace_days = grace_days

    def serialize(self) -> dict[str, Any]:
        return {"cron": self.cron, "grace_days": self.grace_days}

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
