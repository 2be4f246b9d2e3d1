"""Fetch CPR's daily delta files over SFTP and update the loaners, oldest file first.

A day without a file is normal. A missing file opens a staff task, and the later ones are applied. A run that
changed a loaner updates the asset `fbsflow_cpr_changes`.

**When it is red:** look at it the same day, since a new address protection may be waiting in a file.
Nothing is lost: a file stays on the server until it is applied, and the next run catches up.

- `fetch`, *was refused*: the file is cut short or damaged, and changed no one. The other files were applied.
  Clear the task; if it fails again, ask Serviceplatformen for the file again.
- *Has no task number*, or *the SFTP server has no* folder: correct the agency's CPR settings.
"""

from airflow.sdk import dag, task_group

from fbsflow.provider.assets import CPR_CHANGES
from fbsflow.provider.house import all_succeeded, cron, house_defaults
from fbsflow.provider.operators.base import AnnounceChangesOperator
from fbsflow.provider.operators.cpr import (
    ApplyCprFilesOperator,
    ClearCprServerOperator,
    FetchCprFilesOperator,
    FindCprFoldersOperator,
)


@dag(schedule=cron("30 5 * * *"), doc_md=__doc__, **house_defaults(tags=["cpr"]))
def cpr_delta_import() -> None:
    announce = AnnounceChangesOperator(
        task_id="announce_changes",
        counts_from="folder.apply",
        changes=["updated", "protected", "renumbered"],
        outlets=[CPR_CHANGES],
        trigger_rule="all_done",
    )
    end = all_succeeded()

    @task_group
    def folder(agencies: list[str]) -> None:
        fetch = FetchCprFilesOperator(task_id="fetch", agencies=agencies)
        # A refused file must not hold back the others.
        apply = ApplyCprFilesOperator(task_id="apply", agencies=agencies, trigger_rule="all_done")
        clear = ClearCprServerOperator(task_id="clear_server", agencies=agencies)
        fetch >> apply >> [clear, announce]
        [fetch, clear] >> end

    folder.expand(agencies=FindCprFoldersOperator(task_id="find_agencies").output)


cpr_delta_import()
