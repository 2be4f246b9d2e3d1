"""Update one loaner from CPR now, and look up the loaners who are new.

It starts by itself after an import, and when `loaner_receipts` finds that new loaners are waiting.

Airflow keeps a run's params, so a loaner number that could be a CPR number is not accepted here.
Give its reference from a staff task (`ref-17`), or use the console or `fbsflow cpr lookup`.

**When it is red:** if `look_up` failed, a person is waiting for the answer. If `look_up_new_loaners` failed,
their letters wait. The task's log ends with the cause. Fix it, then clear the task.
"""

from datetime import timedelta

from airflow.sdk import dag

from fbsflow.provider.assets import LIBRARY_DATA, NEW_LOANERS
from fbsflow.provider.house import house_defaults
from fbsflow.provider.operators.cpr import CprLookupOperator, FindNewLoanersOperator, LookUpNewLoanersOperator
from fbsflow.provider.params import agency_param, loaner_param


@dag(
    schedule=LIBRARY_DATA | NEW_LOANERS,
    params={
        "agency": agency_param("The loaner's agency, by its ISIL."),
        "loaner": loaner_param("The loaner's number or reference."),
    },
    doc_md=__doc__,
    **house_defaults(
        tags=["cpr"],
        priority=100,
        timeout=timedelta(minutes=10),
        retries=2,
        retry_delay=timedelta(seconds=10),
    ),
)
def cpr_lookup() -> None:
    CprLookupOperator(task_id="look_up")
    shards = FindNewLoanersOperator(task_id="find_new_loaners", shards=2)
    LookUpNewLoanersOperator.partial(task_id="look_up_new_loaners").expand(agencies=shards.output)


cpr_lookup()
