"""Deliver the receipts for accepted, rejected and unreadable invoices to the economy system.

Invoices arrive at the gateway, and staff decide on them in the console or with `fbsflow invoice`.

**When it is red:** nothing is lost. The receipts wait and the next run sends them, but a supplier is not
paid until then, so look at it the same working day. The log names the agency and the cause, and
`fbsflow invoice list` shows what waits. If the platform is down, wait. If the log speaks of the agreement or
the certificate, fix the agency's `invoices.agreement` or the connection `serviceplatformen`. A receipt that
the economy system refuses opens a staff task, and does not turn the run red.
"""

from datetime import timedelta

from airflow.sdk import dag

from fbsflow.provider.house import cron, house_defaults
from fbsflow.provider.operators.invoices import DeliverReceiptsOperator, FindWaitingReceiptsOperator
from fbsflow.provider.params import agency_param


@dag(
    schedule=cron("*/5 * * * *"),
    params={"agency": agency_param()},
    doc_md=__doc__,
    **house_defaults(
        tags=["invoices"],
        priority=100,
        timeout=timedelta(minutes=10),
        retries=2,
        retry_delay=timedelta(seconds=10),
    ),
)
def invoice_receipts() -> None:
    shards = FindWaitingReceiptsOperator(task_id="find_agencies", shards=2)
    DeliverReceiptsOperator.partial(task_id="deliver").expand(agencies=shards.output)


invoice_receipts()
