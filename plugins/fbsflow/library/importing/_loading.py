"""Runs an import from start to end: stage the rows, check them and write them, in one transaction."""

from pathlib import Path

from fbsflow.library import catalog
from fbsflow.library.database import Database
from fbsflow.library.importing._feeds import open_feeds
from fbsflow.library.importing.checks import check
from fbsflow.library.importing.report import Findings, Progress, Report, Watcher
from fbsflow.library.importing.stage import Stage, stage_feed
from fbsflow.library.importing.times import RepeatedHour
from fbsflow.library.importing.writing import write
from fbsflow.library.locks import exclusive
from fbsflow.resources import sql


def import_folder(
    db: Database,
    folder: Path | str,
    *,
    dry_run: bool = False,
    repeated_hour: RepeatedHour = "refuse",
    progress: Watcher | None = None,
    agency: str | None = None,
    mapping: Path | str | None = None,
) -> Report:
    """Insert or update by key, in one transaction. Raises ImportRefusedError with every problem found.

    A dry run does all of it, so that triggers have their say, and then rolls back.
    """
    watch = progress or (lambda _: None)
    findings = Findings()
    tables = catalog.tables(db)
    with (
        open_feeds(
            folder, tables, findings, agency=agency, mapping=mapping, repeated_hour=repeated_hour
        ) as feeds,
        exclusive(db, "library import", wait=True),
        db.transaction(force_rollback=dry_run),
    ):
        db.execute(sql("library/importing", "begin"))
        stages: dict[str, Stage | None] = {}
        for name, feed in feeds.items():
            stages[name] = stage_feed(db, feed, stages, watch)
        read = [stage for stage in stages.values() if stage]
        for stage in read:
            watch(Progress("Checking", stage.file, 0))
            check(db, stage, stages, findings)
        findings.refuse_if_any()
        counts = {stage.table.name: write(db, stage, findings, watch) for stage in read}
        findings.refuse_if_any()
        for stage in read:
            db.execute(stage.query("drop"))
    return Report(counts, findings.warnings, dry_run)
