"""Send each agency's ten annual reports to Danmarks Statistik, as one ZIP over SFTP.

| Run | Reports |
|---|---|
| scheduled, on 15 January | the year that has just ended |
| manual | `year`, or else last year |
| backfill | each year whose 15 January is between its dates |

Airflow's backfill form drops the params, `agency` and `dry_run` too, unless "Override parameters on
existing runs" is ticked. So a backfill's reports are held until a person approves them, as is a report
with no loans or no stock. The steps after `build` are then skipped, and a staff task opens.

A year that has its receipt is not sent again without `resend`. If the DAG is switched on after February,
it waits for next January.

**When it is red:** the deadline is weeks away, so it can wait until morning. The failed task's log ends
with the cause, and the other agencies have gone on.

- `build` or `check`: correct the library's data, then clear `build`.
- `upload`: fix the connection or the setting, then clear `upload`. If the server has another host key,
  have Serviceplatformen confirm it before you pin it in `serviceplatformen_sftp`.
- `wait_for_receipt`, *refused*: fix the error named in the receipt. Clear `upload` to send the same file
  again, or `build` to make a new one.
- `wait_for_receipt`, *no receipt*: ask Serviceplatformen. Clearing it looks again and sends no second copy.
"""

from datetime import timedelta

from airflow.sdk import Param, dag, task_group

from fbsflow.dst.period import FIRST_YEAR, LAST_YEAR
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
    schedule=ReportTimetable("0 5 15 1 *", grace_days=45),
    params={
        "year": Param(
            None,
            type=["null", "integer"],
            minimum=FIRST_YEAR,
            maximum=LAST_YEAR,
            title="Year",
            description="The year to report. Empty for last year, and in a backfill.",
        ),
        **delivery_params(),
    },
    doc_md=__doc__,
    **house_defaults(tags=["dst"], dagrun_timeout=timedelta(days=1)),
)
def dst_annual_report() -> None:
    @task_group
    def deliver(agency: str) -> None:
        report = BuildReportOperator(
            task_id="build", agency=agency, year="{{ params.year }}", pool="fbsflow_bulk"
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
        task_id="find_agencies", year="{{ params.year }}", inlets=[LIBRARY_DATA]
    )
    deliver.expand(agency=agencies.output)


dst_annual_report()
