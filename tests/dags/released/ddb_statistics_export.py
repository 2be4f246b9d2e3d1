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

A month that has its receipt is not sent again without `resend`. Switched on more than a week after the
3rd, the DAG waits for the next.

**When it is red:** it can wait until morning. The last line of the failed task's log names the cause;
mend it and clear the task, which never sends a second copy. Backfill the months that were missed.
"""

from airflow.sdk import Param, dag

from fbsflow.provider.house import house_defaults
from fbsflow.provider.operators.dst import DeliverStatisticsOperator, FindUndeliveredOperator, delivery_params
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
    **house_defaults(tags=["dst"]),
)
def ddb_statistics_export() -> None:
    agencies = FindUndeliveredOperator(task_id="find_agencies", monthly=True)
    deliver = DeliverStatisticsOperator.partial(task_id="deliver", monthly=True, pool="fbsflow_bulk")
    deliver.expand(agency=agencies.output)


ddb_statistics_export()
