"""Keep each agency's CPR subscriptions equal to its loaners, and look up those who are due for it.

It runs just after midnight, because it also begins the protections that CPR has announced for the day.

**When it is red:** it can wait until morning. Progress is saved, so the next run goes on from there.

- *Does not accept our agreement*: renew it, and correct the agency's CPR settings.
- Many removals at once are held and open a staff task. If those loaners are really gone, approve the hold,
  or trigger this DAG with the agency and `approve_removals`. If not, fix the loaners.
- A number that CPR refuses does not turn it red. It opens a staff task.
"""

from datetime import timedelta

from airflow.sdk import Param, dag, task_group

from fbsflow.provider.assets import LIBRARY_DATA
from fbsflow.provider.house import all_succeeded, cron, house_defaults
from fbsflow.provider.operators.cpr import (
    BeginProtectionsOperator,
    CompareSubscriptionsOperator,
    FindCprAgenciesOperator,
    LookUpLoanersOperator,
    SubscribeOperator,
    UnsubscribeOperator,
)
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
    end = all_succeeded()

    # The last two steps run also after a failure, since a lookup may bring a protection.
    @task_group(default_args={"pool": "fbsflow_bulk"})
    def reconcile(agency: str) -> None:
        compare = CompareSubscriptionsOperator(task_id="compare", agencies=agency)
        subscribe = SubscribeOperator(task_id="subscribe", agencies=agency)
        unsubscribe = UnsubscribeOperator(task_id="unsubscribe", agencies=agency, trigger_rule="all_done")
        look_up = LookUpLoanersOperator(task_id="look_up", agencies=agency, trigger_rule="all_done")
        compare >> subscribe >> unsubscribe >> look_up
        [subscribe, unsubscribe, look_up] >> end

    agencies = FindCprAgenciesOperator(task_id="find_agencies", inlets=[LIBRARY_DATA])
    BeginProtectionsOperator(task_id="begin_protections") >> agencies
    reconcile.expand(agency=agencies.output)


cpr_subscription_reconcile()
