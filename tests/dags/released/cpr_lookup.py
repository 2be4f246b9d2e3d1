"""Update one loaner from CPR now, and answer the lookups that wait in the database.

Airflow keeps a run's params, so a loaner number that could be a CPR number is not accepted here.
Give its reference from a staff task (`ref-17`), or use the console or `fbsflow cpr lookup`.

**When it is red:** a person is waiting for the answer. The task's last line says why it failed; the
loaner is as before. Trigger it again once the cause is mended.
"""

from datetime import timedelta

from airflow.sdk import dag

from fbsflow.provider.house import house_defaults
from fbsflow.provider.operators.cpr import CprLookupOperator
from fbsflow.provider.params import agency_param, loaner_param


@dag(
    schedule=None,
    params={
        "agency": agency_param("The loaner's agency, by its ISIL."),
        "loaner": loaner_param("The loaner's number or reference."),
    },
    doc_md=__doc__,
    **house_defaults(
        tags=["cpr"], timeout=timedelta(minutes=10), retries=2, retry_delay=timedelta(seconds=10)
    ),
)
def cpr_lookup() -> None:
    CprLookupOperator(task_id="look_up")


cpr_lookup()
