"""Runs an import from start to end: stage the rows, check them and write them, in one transaction."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

import psycopg

from fbsflow import clock, words
from fbsflow.errors import FbsflowError, describe
from fbsflow.library import balances, catalog
from fbsflow.library.database import Database
from fbsflow.library.importing._arrival import stamp_of
from fbsflow.library.importing._doubts import Doubts
from fbsflow.library.importing._feeds import Feed, open_feeds
from fbsflow.library.importing._history import record
from fbsflow.library.importing._problem_list import findings_listed_in
from fbsflow.library.importing.checks import _MONEY, check
from fbsflow.library.importing.report import Counts, Findings, Progress, Report, Watcher
from fbsflow.library.importing.stage import Stage, _compare, _copy, _settle
from fbsflow.library.importing.times import RepeatedHour
from fbsflow.library.importing.writing import _analyze, _write_checked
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
    set_aside: bool = False,
    complete: bool = False,
    force: bool = False,
    problems: Path | str | None = None,
    translate: Callable[[str], str] = str,
    by: str | None = None,
    name: str | None = None,
    only: str | None = None,
    review: Callable[[Report], object] | None = None,
) -> Report:
    """Load a folder, a ZIP or one file in one transaction, or raise ImportRefusedError with its problems.

    :param dry_run: Do all of it, so that the triggers run too, and then roll back.
    :param agency: The agency of files that have no agency column.
    :param mapping: A TOML file that describes an export in another layout than ours.
    :param set_aside: Leave out the rows that contradict what was sent, instead of refusing the import.
    :param complete: The export has every loaner of its agencies, so the absent ones count as deleted.
    :param force: Import although the export is old, changes many loaners or switches an integration.
    :param problems: Write every problem and warning to this CSV file.
    :param translate: Puts each cause in that file into another language.
    :param by: Who asked for it. With this, the import is recorded in the audit trail.
    :param name: What the history calls the export, instead of its path.
    :param only: Refuse an export that has rows of any other agency than this one.
    :param review: Called when all is written but not yet committed. It may raise to stop the import.
    """
    watch, stamp = progress or (lambda _: None), stamp_of(folder)
    with (
        findings_listed_in(problems, folder, mapping, translate=translate) as findings,
        open_feeds(
            folder,
            catalog.tables(db),
            findings,
            agency=agency,
            mapping=mapping,
            repeated_hour=repeated_hour,
            watch=watch,
        ) as feeds,
        db.transaction(force_rollback=dry_run),
    ):
        db.execute(sql("library/importing", "begin"))
        with suppress(psycopg.errors.InvalidParameterValue), db.transaction():
            db.execute(sql("library/importing", "keep_stages_in_memory"))
        db.execute(sql("library/importing", "set_aside"), {"state": "on" if set_aside else "off"})
        stages = _stage_and_check(db, feeds, findings, watch, only)
        if complete and not ("loaners" in stages and stages["loaners"].rows):
            cause = words.text("it is said to hold every loaner, but it has no loaners.")
            findings.add(name or str(folder), None, None, cause)
        findings.refuse_if_any()

        doubts = Doubts(db, stages)
        # Before the rows are written, since one whom retention has erased stays so while deleted.
        back = _revive_present_loaners(db, stages["loaners"]) if complete else 0
        counts = _write_checked(db, stages.values(), findings, watch)
        if complete:
            counts["loaners"] = _delete_absent_loaners(db, stages["loaners"], counts["loaners"], back)
        overruled = doubts.judge(findings, force=force)
        findings.refuse_if_any()

        files = len({file for feed in feeds.values() for file in feed.files})
        report = Report(counts, findings.warnings, dry_run, None, _agencies(stages), overruled, files)
        if review:
            review(report)
        if not dry_run:
            report = record(db, report, stages, name or str(Path(folder).resolve()), stamp, by)
        for stage in stages.values():
            db.execute(stage.query("drop"))
        db.execute(sql("library/importing", "set_aside"), {"state": ""})
    # Again, since of two imports side by side only the last to end sees the rows of both. Without
    # statistics the planner takes a new agency for empty, and a query can run for many minutes.
    for stage in (each for each in stages.values() if each._has_grown):
        _analyze(db, stage)
    if not dry_run:
        _review_balances(db, report)
    return report


def _review_balances(db: Database, report: Report) -> None:
    """Open the holds and the tasks about set-aside rows now, instead of at the next sync or statement."""
    counts = (report.tables.get(table, Counts()) for table in ("loaners", *_MONEY))
    if any(each != Counts(unchanged=each.unchanged) for each in counts):
        for agency in report.agencies:
            try:
                balances.review(db, agency)
            except (FbsflowError, psycopg.Error) as error:
                cause = words.text(
                    "The rows are imported, but {agency}'s holds are not updated.", agency=agency
                )
                report.warnings.append(words.joined(cause, describe(error)))


def _agencies(stages: Mapping[str, Stage]) -> list[str]:
    return sorted({agency for stage in stages.values() for agency in stage.agencies})


def _stage_and_check(
    db: Database, feeds: Mapping[str, Feed], findings: Findings, watch: Watcher, only: str | None
) -> dict[str, Stage]:
    """Read every feed, wait for other imports of the same agencies, and check the rows."""
    stages = {table: _copy(db, feed, watch) for table, feed in feeds.items()}
    read = {table: stage for table, stage in stages.items() if stage}
    if only and (others := [read[table] for table in read if feeds[table].agencies - {only}]):
        cause = words.text("it has rows of another agency than {agency}.", agency=only)
        for stage in others:
            findings.add(stage.file, None, None, cause)
        findings.refuse_if_any()
    for agency in sorted({agency for table in read for agency in feeds[table].agencies}):
        db.execute(sql("library/importing", "lock_agency"), {"agency": agency})
    for table, stage in read.items():
        _settle(db, feeds[table], stage, read.values())
    for stage in read.values():
        watch(Progress("Checking", stage.file, 0))
        _compare(db, stage)
        check(db, stage, stages, findings)
    return read


def _revive_present_loaners(db: Database, stage: Stage) -> int:
    """Undo the deletion of the loaners that an earlier complete export lacked, and count them."""
    query = stage.query("revive_present", "imports", lacks_column=not stage.has(["deleted_on"]))
    return db.execute(query).rowcount


def _delete_absent_loaners(db: Database, stage: Stage, counts: Counts, back: int) -> Counts:
    """Mark the loaners that the export lacks as deleted, and count them with those who are `back`."""
    absent = db.execute(stage.query("delete_absent", "imports", today=clock.today()))
    revived = min(back, counts.unchanged)
    return Counts(
        counts.inserted, counts.updated + revived, counts.unchanged - revived, deleted=absent.rowcount
    )
