"""Send this month's balance statement to each loaner who owes something and has not had it.

Fill in `agency` and `loaner` to send one loaner a statement on request.

**When it is red:** it can wait until morning. The log says whether the mail server is away, or the connection
`fbsflow_smtp` or a setting is wrong. `loaner_receipts` sends what is waiting as soon as mail works again, and
a rerun sends nothing twice.
"""

from datetime import timedelta

from airflow.sdk import dag

from fbsflow.provider.house import cron, house_defaults
from fbsflow.provider.operators.notices import FindNoticeAgenciesOperator, SendStatementsOperator
from fbsflow.provider.params import agency_param, loaner_param


@dag(
    schedule=cron("0 8 1 * *"),
    params={
        "agency": agency_param(),
        "loaner": loaner_param("One loaner's number."),
    },
    doc_md=__doc__,
    **house_defaults(tags=["notices"], timeout=timedelta(hours=2)),
)
def balance_statements() -> None:
    agencies = FindNoticeAgenciesOperator(task_id="find_agencies", shards=2)
    SendStatementsOperator.partial(task_id="send", pool="fbsflow_bulk").expand(agencies=agencies.output)


balance_statements()
