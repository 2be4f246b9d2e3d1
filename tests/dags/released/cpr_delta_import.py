"""Fetch CPR's daily delta files over SFTP and update the loaners, oldest file first.

A day without a file is normal. A missing file opens a staff task, and the later ones are applied.

**When it is red:** look at it the same day, since a new address protection may be waiting in a file.
Nothing is lost: a file stays on the server until it is applied, and the next run catches up.

- *Was refused*: the file is cut short or damaged, and changed no one. Run again; if it stays so, ask
  Serviceplatformen for it again.
- *Has no task number*, or *the SFTP server has no* folder: correct the agency's CPR settings.
"""

from airflow.sdk import dag

from fbsflow.provider.house import cron, house_defaults
from fbsflow.provider.operators.cpr import FindCprFoldersOperator, ImportCprDeltasOperator


@dag(schedule=cron("30 5 * * *"), doc_md=__doc__, **house_defaults(tags=["cpr"]))
def cpr_delta_import() -> None:
    groups = FindCprFoldersOperator(task_id="find_agencies")
    ImportCprDeltasOperator.partial(task_id="apply_files").expand(agencies=groups.output)


cpr_delta_import()
