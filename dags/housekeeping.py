"""Delete what has passed its retention, check the client certificate, and collect late statistics receipts.

The jobs are independent, so a failure in one skips no other. The retention periods are set by the
`FBSFLOW_KEEP_*_DAYS` variables and by each agency's settings.

**When it is red:** it can wait until morning, but not for weeks.

- `clean_library`, `clean_airflow` or `clean_logs`: data is being kept for longer than stated.
- `check_certificate`: order a new certificate now. Every call to Serviceplatformen stops when it expires.
- `follow_up_statistics`: the SFTP server could not be asked for a late receipt.
"""

from airflow.sdk import dag

from fbsflow.provider.alerts import notify_recovery
from fbsflow.provider.house import cron, house_defaults
from fbsflow.provider.operators.dst import FollowUpDeliveriesOperator
from fbsflow.provider.operators.housekeeping import (
    AirflowCleanedSensor,
    CheckCertificateOperator,
    CleanLibraryOperator,
    CleanLogsOperator,
)
from fbsflow.provider.upkeep import sweep_parse_logs


@dag(
    schedule=cron("40 4 * * *"),
    doc_md=__doc__,
    **house_defaults(tags=["upkeep"], on_success_callback=[sweep_parse_logs, notify_recovery]),
)
def housekeeping() -> None:
    CleanLibraryOperator(task_id="clean_library", pool="fbsflow_bulk")
    AirflowCleanedSensor(task_id="clean_airflow")
    CleanLogsOperator(task_id="clean_logs")
    CheckCertificateOperator(task_id="check_certificate")
    FollowUpDeliveriesOperator(task_id="follow_up_statistics")


housekeeping()
