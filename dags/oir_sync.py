"""Send new balances and reductions to the municipality's debtor system, every minute.

A run with nothing to send is one short task. A busy run also sends what comes in while it works, and stops
in time for the next, which goes on.

**When it is red:** nothing is lost or billed twice, and the next run sends the same calls again, so an
hour's wait is harmless. The log names the agency and the cause. For a missing setting or a refused
certificate or agreement, run `fbsflow doctor`. "No answer" means that Serviceplatformen or the debtor
system is down. A refused account does not turn a run red: it opens a staff task, and
`fbsflow oir status` lists it.
"""

from datetime import timedelta

from airflow.sdk import Param, dag

from fbsflow.provider.house import cron, house_defaults
from fbsflow.provider.operators.oir import FindOirWorkOperator, SyncOirOperator
from fbsflow.provider.params import agency_param


@dag(
    schedule=cron("* * * * *"),
    params={
        "agency": agency_param(),
        "seconds": Param(
            35,
            type="integer",
            minimum=1,
            maximum=240,
            description="How long to send, calls under way included.",
        ),
    },
    doc_md=__doc__,
    **house_defaults(
        tags=["oir"], priority=1000, timeout=timedelta(minutes=5), retries=1, retry_delay=timedelta(seconds=2)
    ),
)
def oir_sync() -> None:
    shards = FindOirWorkOperator(task_id="find_work", shards=2, pool="fbsflow_minute")
    send = SyncOirOperator.partial(
        task_id="send", agencies_at_a_time=12, late_work=True, pool="fbsflow_minute"
    )
    send.expand(agencies=shards.output)


oir_sync()
