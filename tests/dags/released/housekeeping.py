"""Delete what has passed its retention, and look at when the client certificate expires.

It cleans the library database, Airflow's database and the logs. The periods are set by the
`FBSFLOW_KEEP_*_DAYS` variables and by each agency's settings.

**When it is red:** it can wait until morning, but not for weeks. If `clean_up` failed, personal data is
being kept for longer than stated; its last line names the step, and the other steps were done. If
`check_certificate` failed, order a new certificate now: every SOAP call stops when this one expires.
"""

from airflow.sdk import dag

from fbsflow.provider.alerts import notify_recovery
from fbsflow.provider.house import cron, house_defaults
from fbsflow.provider.operators.housekeeping import CheckCertificateOperator, HousekeepingOperator
from fbsflow.provider.upkeep import sweep_parse_logs


@dag(
    schedule=cron("40 4 * * *"),
    doc_md=__doc__,
    **house_defaults(tags=["upkeep"], on_success_callback=[sweep_parse_logs, notify_recovery]),
)
def housekeeping() -> None:
    clean_up = HousekeepingOperator(task_id="clean_up", pool="fbsflow_bulk")
    clean_up >> CheckCertificateOperator(task_id="check_certificate")


housekeeping()
