"""Remind loaners of the loans that soon fall due: once for each loan and due day.

A run always looks at today, so it catches up a missed day, and a backfill sends nothing old.

**When it is red:** look at it today, as a loaner who is not reminded may get a fee. The log says whether the
mail server is away, or the connection `fbsflow_smtp` or a setting is wrong. `loaner_receipts` sends what is
waiting as soon as mail works again, and a rerun sends nothing twice.
"""

from datetime import timedelta

from airflow.sdk import dag

from fbsflow.provider.house import cron, house_defaults
from fbsflow.provider.operators.notices import FindNoticeAgenciesOperator, SendRemindersOperator
from fbsflow.provider.params import agency_param


@dag(
    schedule=cron("0 7 * * *"),
    params={"agency": agency_param()},
    doc_md=__doc__,
    **house_defaults(tags=["notices"], timeout=timedelta(hours=2)),
)
def due_soon_reminders() -> None:
    agencies = FindNoticeAgenciesOperator(task_id="find_agencies", shards=2)
    SendRemindersOperator.partial(task_id="send").expand(agencies=agencies.output)


due_soon_reminders()
