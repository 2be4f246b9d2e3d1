"""The buttons and links of the `dst` tasks."""

from typing import Any

from fbsflow.console import dags
from fbsflow.console._task_kinds import Remedy, TaskKind, searched
from fbsflow.console.visit import Visit
from fbsflow.dst.period import Period


def _delivery(name: str, *, resend: bool) -> Remedy:
    def deliver(visit: Visit, task: Any) -> None:
        period = Period.parse(task.subject)
        if period.month:
            dags.trigger(visit, "ddb_statistics_export", task, month=str(period), resend=resend)
        else:
            dags.trigger(visit, "dst_annual_report", task, year=period.year, resend=resend)

    return Remedy(name, deliver)


_DELIVERIES = searched("deliveries", "/statistics")

KINDS = {
    "dst.at_risk": TaskKind(_DELIVERIES, _delivery("resend_report", resend=True)),
    "dst.swing": TaskKind(_DELIVERIES, _delivery("resend_report", resend=True)),
    "dst.stopped": TaskKind(_DELIVERIES, _delivery("retry_report", resend=False)),
    "dst.ready": TaskKind(_DELIVERIES, _delivery("send_report", resend=False)),
    "dst.refused": TaskKind(_DELIVERIES, _delivery("retry_report", resend=False)),
    "dst.no_receipt": TaskKind(_DELIVERIES, _delivery("look_for_receipt", resend=False)),
}
