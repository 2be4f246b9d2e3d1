"""Operators that wait for the library system's export, check it and load it."""

from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from airflow.sdk import Context
from airflow.sdk.exceptions import AirflowSkipException

from fbsflow import clock, words
from fbsflow.errors import InputError
from fbsflow.provider.operators.base import LibraryOperator, LibrarySensor
from fbsflow.provider.params import argument, flag, number, one_of, triggered_by

if TYPE_CHECKING:
    from fbsflow.library.database import Database
    from fbsflow.library.importing import Report

_NO_FOLDER = words.text("No folder to import. Give one when you trigger it, or set FBSFLOW_IMPORT_FOLDER.")
_NOTHING_NEW = words.text("No new export came in time. Check that the library system still writes it.")
_SCHEDULED_WAIT_MINUTES, _WRITING_MINUTES = 120, 10


class ExportSensor(LibrarySensor):
    """Waits for a new and complete export, without holding a worker.

    If only the last export is there when the time is up, the run goes on with that one.

    :param folder: The export's path on the worker. Templated; falls back to the param `folder`.
    :param wait_minutes: How long to wait for a new export. By default a scheduled run waits two hours, and
        any other only for files that are being written. Templated; falls back to the param `wait_minutes`.
    """

    template_fields: Sequence[str] = ("folder", "wait_minutes")
    sends = False

    def __init__(
        self, *, folder: str | None = None, wait_minutes: int | str | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.folder = folder
        self.wait_minutes = wait_minutes

    def poke(self, context: Context) -> bool:
        from fbsflow.library.importing import awaited
        from fbsflow.library.runs import Outcome

        with self.library(context) as db:
            folder = argument(context, "folder", self.folder)
            if not folder:
                raise AirflowSkipException(self.report(db, context, None, Outcome(_NO_FOLDER)))
            usual = _SCHEDULED_WAIT_MINUTES if context["dag_run"].run_type == "scheduled" else 0
            minutes = number(context, "wait_minutes", self.wait_minutes, default=usual, most=720)
            if reason := self._reason_to_wait(db, context, Path(folder), minutes):
                self.log.info("Waiting: %s", reason)
            elif minutes and awaited(db, folder, fresh=True):
                self.report(db, context, None, Outcome(_NOTHING_NEW))
            else:
                self._mention(db, context, None, f"Done waiting for {folder}.")
            return not reason

    def _reason_to_wait(self, db: "Database", context: Context, folder: Path, minutes: float) -> str | None:
        """Return why the import should not start yet, or None if it should."""
        from fbsflow.library.importing import awaited

        waited = clock.now() - (context["dag_run"].start_date or clock.now())
        if waited < timedelta(minutes=minutes):
            return awaited(db, folder, fresh=True)
        if not (folder.is_file() or any(folder.glob("*"))):
            return None  # The check names what is missing.
        reason = awaited(db, folder, fresh=False, quiet_seconds=10 if minutes else 2)
        if reason and waited > timedelta(minutes=minutes + _WRITING_MINUTES):
            raise InputError(words.text("The export did not become complete. {reason}", reason=reason))
        return reason


class ImportLibraryOperator(LibraryOperator):
    """Checks an export on the worker and loads it into the library database: all of it, or none.

    Every argument is templated, and falls back to the param of the same name.

    :param folder: The path of a folder, a ZIP or one file.
    :param check_only: Check and count, but change nothing. Its param is `dry_run`.
    :param repeated_hour: How to read the hour that comes twice in October: `refuse`, `summer` or `winter`.
    :param agency: The agency of files that have no agency column.
    :param mapping: The path of a mapping, for an export in another layout than ours.
    :param set_aside: Leave out rows that contradict what was sent, and load the rest. True by default.
    :param complete: The export has every loaner, so the absent ones count as deleted.
    :param force: Import although the export is old, deletes many loaners or switches an integration.
    :param problems: The path of a CSV file to write every problem to.
    """

    template_fields: Sequence[str] = (
        "folder",
        "check_only",
        "repeated_hour",
        "agency",
        "mapping",
        "set_aside",
        "complete",
        "force",
        "problems",
    )
    sends = False

    def __init__(
        self,
        *,
        folder: str | None = None,
        check_only: bool | str | None = None,
        repeated_hour: str | None = None,
        agency: str | None = None,
        mapping: str | None = None,
        set_aside: bool | str | None = None,
        complete: bool | str | None = None,
        force: bool | str | None = None,
        problems: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.folder = folder
        self.check_only = check_only
        self.repeated_hour = repeated_hour
        self.agency = agency
        self.mapping = mapping
        self.set_aside = set_aside
        self.complete = complete
        self.force = force
        self.problems = problems

    def run(self, db: "Database", context: Context) -> Any:
        from fbsflow.library.runs import Outcome

        if not argument(context, "folder", self.folder):
            return self.report(db, context, None, Outcome(_NO_FOLDER))
        return self.report(db, context, None, self._import(db, context, self._is_dry_run(context)).outcome)

    def _is_dry_run(self, context: Context) -> bool:
        return flag(context, "dry_run", self.check_only)

    def _import(self, db: "Database", context: Context, dry_run: bool) -> "Report":
        """Run the import with this task's arguments, and log its warnings and counts."""
        from fbsflow.library.importing import import_folder, now_and_then

        if not (folder := argument(context, "folder", self.folder)):
            raise InputError(_NO_FOLDER)
        repeated_hour = argument(context, "repeated_hour", self.repeated_hour, "refuse")
        one_of("repeated_hour", repeated_hour, ("refuse", "summer", "winter"))
        report = import_folder(
            db,
            folder,
            dry_run=dry_run,
            repeated_hour=repeated_hour,
            progress=now_and_then(self.log.info, seconds=10),
            agency=argument(context, "agency", self.agency),
            mapping=argument(context, "mapping", self.mapping),
            set_aside=flag(context, "set_aside", self.set_aside, default=True),
            complete=flag(context, "complete", self.complete),
            force=flag(context, "force", self.force),
            problems=argument(context, "problems", self.problems),
            by=triggered_by(context),
        )
        for warning in report.warnings:
            self.log.warning("%s", warning)
        for line in report.as_table():
            self.log.info("%s", line)
        return report

    def _recorded_for(self) -> None:
        return None


class CheckExportOperator(ImportLibraryOperator):
    """Tries the whole import and rolls it back. It takes the arguments of `ImportLibraryOperator`."""

    is_step = True

    def run(self, db: "Database", context: Context) -> None:
        outcome = self._import(db, context, dry_run=True).outcome
        if self._is_dry_run(context):
            self.report(db, context, None, outcome)
        else:
            self._mention(db, context, None, f"The export can be loaded. {outcome.summary}")


class LoadExportOperator(ImportLibraryOperator):
    """Loads an export, and returns its counts. It takes the arguments of `ImportLibraryOperator`."""

    is_step = True

    def run(self, db: "Database", context: Context) -> dict[str, int]:
        if self._is_dry_run(context):
            raise AirflowSkipException("This is a dry run, so nothing is loaded.")
        outcome = self._import(db, context, dry_run=False).outcome
        self.report(db, context, None, outcome)
        return dict(outcome.counts)
