"""The operator of `library_import`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

from airflow.sdk import Context

from fbsflow.provider.operators.base import LibraryOperator
from fbsflow.provider.params import triggered_by

if TYPE_CHECKING:
    from fbsflow.library.database import Database
    from fbsflow.library.importing.times import RepeatedHour


class ImportLibraryOperator(LibraryOperator):
    """Loads a folder of CSV files on the worker into the library database: all of them, or none."""

    template_fields: Sequence[str] = ("folder", "check_only", "repeated_hour")
    sends = False

    def __init__(
        self,
        *,
        folder: str | None,
        check_only: bool | str = False,
        repeated_hour: str = "refuse",
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.folder = folder
        self.check_only = check_only
        self.repeated_hour = repeated_hour

    def run(self, db: "Database", context: Context) -> str:
        from fbsflow.library import audit
        from fbsflow.library.importing import import_folder, now_and_then
        from fbsflow.library.runs import Outcome

        folder = str(self.folder or "").strip()
        if not folder:
            idle = "No folder to import. Give one when you trigger it, or set FBSFLOW_IMPORT_FOLDER."
            return self.report(db, context, None, Outcome(idle))
        report = import_folder(
            db,
            folder,
            # A template renders a flag as text.
            dry_run=str(self.check_only).lower() == "true",
            repeated_hour=cast("RepeatedHour", self.repeated_hour),
            progress=now_and_then(self.log.info, seconds=10),
        )
        for warning in report.warnings:
            self.log.warning("%s", warning)
        for line in report.as_table():
            self.log.info("%s", line)
        if not report.dry_run:
            by = triggered_by(context)
            audit.record(db, None, "library.import", folder, report.outcome.summary, by=by)
        return self.report(db, context, None, report.outcome)
