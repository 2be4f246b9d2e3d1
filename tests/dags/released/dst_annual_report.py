"""Send each agency's ten annual reports to Danmarks Statistik, as one ZIP over SFTP.

| Run | Reports |
|---|---|
| scheduled, on 15 January | the year that has just ended |
| manual | `year`, or else last year |
| backfill | each year whose 15 January is between its dates |

Airflow's backfill form drops the params, `agency` and `dry_run` too, unless "Override parameters on
existing runs" is ticked.

A year that has its receipt is not sent again without `resend`. Switched on after February, the DAG
waits for next January. Each `deliver` task is labelled with its agency and year.

**When it is red:** the deadline is weeks away, so it can wait until morning. The last line of the
failed task's log names the cause, and the other agencies have gone on.

- *A code cannot be written, or the stock does not add up:* correct the library's data, and clear the task.
- *Refused:* mend what the receipt says, and clear the task.
- *No receipt:* ask Serviceplatformen. Clearing the task looks again and sends no second copy.
- *Another host key:* have Serviceplatformen confirm it before you pin it in `serviceplatformen_sftp`.
"""

from airflow.sdk import Param, dag

from fbsflow.dst.period import FIRST_YEAR, LAST_YEAR
from fbsflow.provider.house import house_defaults
from fbsflow.provider.operators.dst import DeliverStatisticsOperator, FindUndeliveredOperator, delivery_params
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
    **house_defaults(tags=["dst"]),
)
def dst_annual_report() -> None:
    agencies = FindUndeliveredOperator(task_id="find_agencies")
    DeliverStatisticsOperator.partial(task_id="deliver", pool="fbsflow_bulk").expand(agency=agencies.output)


dst_annual_report()
