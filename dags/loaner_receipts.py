"""Send a receipt for each visit at which a loaner borrowed, renewed or returned.

It also sends any other notice that is waiting: one that staff have asked for, or one that an earlier run
had to leave while a channel was down. When new loaners wait for CPR, it starts `cpr_lookup`.

**When it is red:** look at it within the day. The log says whether the other side is down, which needs no
action, or a connection or a setting is wrong. Receipts wait for three days, and a rerun sends nothing twice.
"""

from datetime import timedelta

from airflow.sdk import dag

from fbsflow.provider.assets import NEW_LOANERS_IF_ANY
from fbsflow.provider.house import cron, house_defaults
from fbsflow.provider.operators.notices import FindReceiptsOperator, SendReceiptsOperator
from fbsflow.provider.params import agency_param


@dag(
    schedule=cron("*/5 * * * *"),
    params={"agency": agency_param()},
    doc_md=__doc__,
    **house_defaults(tags=["notices"], priority=100, timeout=timedelta(minutes=30), retries=1),
)
def loaner_receipts() -> None:
    agencies = FindReceiptsOperator(task_id="find_agencies", shards=2, outlets=[NEW_LOANERS_IF_ANY])
    SendReceiptsOperator.partial(task_id="send").expand(agencies=agencies.output)


loaner_receipts()
