"""Keep each agency's CPR subscriptions equal to its loaners, and look up those who are owed it.

It runs just after midnight, because it also begins the protections that CPR has announced for the day.

**When it is red:** it can wait until morning. Progress is saved, so the next run goes on from there.

- *Does not accept our agreement*: renew it, and correct the agency's CPR settings.
- *Would end … subscriptions*: if that many loaners are really gone, trigger this DAG with the agency
  and `approve_removals`. If not, mend the loaners first.
- A number that CPR refuses does not turn it red. It opens a staff task.
"""

from datetime import timedelta

from airflow.sdk import Param, dag

from fbsflow.provider.house import cron, house_defaults
from fbsflow.provider.operators.cpr import FindCprAgenciesOperator, ReconcileCprSubscriptionsOperator
from fbsflow.provider.params import agency_param


@dag(
    schedule=cron("5 0 * * *"),
    params={
        "agency": agency_param(),
        "approve_removals": Param(
            False, type="boolean", description="End the subscriptions that the agency's last run asked about."
        ),
        "look_up_all": Param(
            False, type="boolean", description="Look up every loaner again, as after a lost delta file."
        ),
    },
    doc_md=__doc__,
    **house_defaults(tags=["cpr"], timeout=timedelta(hours=5)),
)
def cpr_subscription_reconcile() -> None:
    shards = FindCprAgenciesOperator(task_id="find_agencies", shards=2)
    ReconcileCprSubscriptionsOperator.partial(task_id="reconcile", pool="fbsflow_bulk").expand(
        agencies=shards.output
    )


cpr_subscription_reconcile()
