"""Load a folder of the library system's CSV files: all of them, or none.

Runs on request, and on the cron schedule in `FBSFLOW_IMPORT_SCHEDULE` if that is set. The folder is on the
worker. Importing the same files again changes nothing.

**When it is red:** nothing was changed, so the other DAGs work on the data from before. Mend it the same
day, or new loans and balances wait. The log names file, line, column and cause of each problem: correct
them in the library system or in the files, and run it again. `dry_run` checks without changing anything.
"""

import os
from datetime import timedelta

from airflow.sdk import Param, dag

from fbsflow.provider.house import cron, house_defaults
from fbsflow.provider.operators.library import ImportLibraryOperator

SCHEDULE = os.environ.get("FBSFLOW_IMPORT_SCHEDULE", "").strip()


@dag(
    schedule=cron(SCHEDULE) if SCHEDULE else None,
    params={
        "folder": Param(
            os.environ.get("FBSFLOW_IMPORT_FOLDER") or None,
            type=["null", "string"],
            title="Folder",
            description="The full path of the folder that holds the CSV files, as the worker sees it.",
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
    },
    doc_md=__doc__,
    **house_defaults(tags=["library"], timeout=timedelta(hours=3)),
)
def library_import() -> None:
    ImportLibraryOperator(
        task_id="import_files",
        folder="{{ params.folder or '' }}",
        check_only="{{ params.dry_run }}",
        repeated_hour="{{ params.repeated_hour }}",
        pool="fbsflow_bulk",
    )


library_import()
