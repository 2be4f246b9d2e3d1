"""Send each agency's loans, renewals, returns and stock changes for a month, as one ZIP over SFTP.

The layout is our own, as the official one (IFS0021) is not public. Each data set is one file in
`include/sql/dst/monthly/`, and none says anything about a loaner.

| Run | Reports |
|---|---|
| scheduled, on the 3rd | the month that has just ended |
| manual | `month`, or else last month |
| backfill | each month whose 3rd is between its dates |

Airflow's backfill form drops the params, `agency` and `dry_run` too, unless "Override parameters on
existing runs" is ticked.

A month that has its receipt is not sent again without `resend`. If the DAG is switched on more than a week
after the 3rd, it waits for the next month.

**When it is red:** it can wait until morning. The failed task's log ends with the cause. Fix it and clear
that task, which never sends a second copy. After a refusal, clear `upload`. Backfill any missed month.
"""

from datetime import timedelta

from airflow.sdk import Param, dag, task_group

from fbsflow.provider.assets import LIBRARY_DATA, STATISTICS_DELIVERED
from fbsflow.provider.house import house_defaults
from fbsflow.provider.operators.dst import (
    BuildReportOperator,
    CheckReportOperator,
    FindUndeliveredOperator,
    ReceiptSensor,
    UploadOperator,
    delivery_params,
)
from fbsflow.provider.timetable import ReportTimetable


@dag(
    schedule=ReportTimetable("0 5 3 * *", grace_days=7),
    params={
        "month": Param(
            None,
            type=["null", "string"],
            pattern=r"^[0-9]{4}-(0[1-9]|1[0-2])$",
            title="Month",
            description="The month to report, as 2025-03. Empty for last month, and in a backfill.",
        ),
        **delivery_params(),
    },
    doc_md=__doc__,
    **house_defaults(tags=["dst"], dagrun_timeout=timedelta(days=1)),
)
def ddb_statistics_export() -> None:
    @task_group
    def deliver(agency: str) -> None:
        report = BuildReportOperator(
            task_id="build", agency=agency, month="{{ params.month }}", pool="fbsflow_bulk"
        )
        checked = CheckReportOperator(task_id="check", delivery=report.output)
        uploaded = UploadOperator(task_id="upload", delivery=checked.output)
        # The retries keep looking for about three hours after the receipt is overdue.
        ReceiptSensor(
            task_id="wait_for_receipt",
            delivery=uploaded.output,
            retries=8,
            max_retry_delay=timedelta(hours=1),
            outlets=[STATISTICS_DELIVERED],
        )

    agencies = FindUndeliveredOperator(
        task_id="find_agencies", month="{{ params.month }}", inlets=[LIBRARY_DATA]
    )
    deliver.expand(agency=agencies.output)


ddb_statistics_export()
