"""Load the library system's export: all of it, or none.

It runs on request, and on the cron schedule in `FBSFLOW_IMPORT_SCHEDULE` if that is set. A scheduled run
waits up to two hours for a new export, and other runs queue behind it. To end that, mark `wait_for_export`
as a success. The files are on the worker, and importing them again changes nothing. A row that contradicts
what was sent is set aside with a staff task, and the rest goes in.

An import that changed something updates the asset `fbsflow_library_data`, which starts `cpr_lookup`.

**When it is red:** nothing was changed, so the other DAGs work on the data from before. Fix it the same day,
or new loans and balances wait. The log of `check` names the file, line, column and cause of each problem.
Correct them in the library system or in the files, then clear `check`.
"""

import os
from datetime import timedelta

from airflow.sdk import Param, dag

from fbsflow import config
from fbsflow.provider.assets import LIBRARY_DATA
from fbsflow.provider.house import cron, house_defaults
from fbsflow.provider.operators.base import AnnounceChangesOperator
from fbsflow.provider.operators.library import CheckExportOperator, ExportSensor, LoadExportOperator

SCHEDULE = os.environ.get("FBSFLOW_IMPORT_SCHEDULE", "").strip()
# One by default, so that exports are loaded in the order of their runs.
PARALLEL_RUNS = max(1, config.number("FBSFLOW_IMPORT_PARALLEL_RUNS", 1))


@dag(
    schedule=cron(SCHEDULE) if SCHEDULE else None,
    params={
        "folder": Param(
            os.environ.get("FBSFLOW_IMPORT_FOLDER") or None,
            type=["null", "string"],
            title="Folder",
            description="The full path of the export, a folder, ZIP or file, as the worker sees it.",
        ),
        "dry_run": Param(
            False, type="boolean", title="Dry run", description="Check and count, but change nothing."
        ),
        "repeated_hour": Param(
            os.environ.get("FBSFLOW_IMPORT_REPEATED_HOUR") or "refuse",
            type="string",
            enum=["refuse", "summer", "winter"],
            title="Repeated hour",
            description="How to read 02:00 to 02:59 without an offset on the night that summer time ends.",
        ),
        "agency": Param(
            os.environ.get("FBSFLOW_IMPORT_AGENCY") or None,
            type=["null", "string"],
            title="Agency",
            description="The ISIL for files that have no agency column.",
        ),
        "mapping": Param(
            os.environ.get("FBSFLOW_IMPORT_MAPPING") or None,
            type=["null", "string"],
            title="Mapping",
            description="The full path of a mapping, for an export in another layout than ours.",
        ),
        "set_aside": Param(
            True,
            type="boolean",
            title="Set aside",
            description="Leave out rows that contradict what was sent, instead of refusing the import.",
        ),
        "complete": Param(
            os.environ.get("FBSFLOW_IMPORT_COMPLETE", "").strip().lower() in ("true", "yes", "1"),
            type="boolean",
            title="Complete",
            description="The export has every loaner, so those who are absent count as deleted.",
        ),
        "force": Param(
            False,
            type="boolean",
            title="Force",
            description="Import although the export is old, deletes many loaners or switches an integration.",
        ),
        "problems": Param(
            None,
            type=["null", "string"],
            title="List of problems",
            description="The full path of a CSV file to write every problem to.",
        ),
        "wait_minutes": Param(
            None,
            type=["null", "integer"],
            minimum=0,
            maximum=720,
            title="Minutes to wait",
            description="How long to wait for a new export. Empty for 120 on schedule, and else 0.",
        ),
    },
    doc_md=__doc__,
    **house_defaults(tags=["library"], timeout=timedelta(hours=3), max_active_runs=PARALLEL_RUNS),
)
def library_import() -> None:
    (
        ExportSensor(task_id="wait_for_export")
        >> CheckExportOperator(task_id="check", pool="fbsflow_bulk")
        >> LoadExportOperator(task_id="load", pool="fbsflow_bulk")
        >> AnnounceChangesOperator(
            task_id="announce_new_data",
            counts_from="load",
            changes=["inserted", "updated", "deleted"],
            outlets=[LIBRARY_DATA],
        )
    )


library_import()
