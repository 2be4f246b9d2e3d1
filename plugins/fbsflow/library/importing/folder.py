"""An import from start to end: find the files, read them, check them, write them."""

from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path

from fbsflow.errors import InputError
from fbsflow.library import catalog
from fbsflow.library.database import Database
from fbsflow.library.importing.checks import check
from fbsflow.library.importing.report import Findings, Progress, Report, Watcher
from fbsflow.library.importing.stage import stage_file
from fbsflow.library.importing.times import RepeatedHour
from fbsflow.library.importing.writing import write
from fbsflow.library.locks import exclusive
from fbsflow.resources import sql

# Excel saves tab-separated and UTF-16 text as .txt.
_TEXT = (".csv", ".tsv", ".txt")
_WORKBOOKS = (".xlsx", ".xls", ".ods")


def import_folder(
    db: Database,
    folder: Path | str,
    *,
    dry_run: bool = False,
    repeated_hour: RepeatedHour = "refuse",
    progress: Watcher | None = None,
) -> Report:
    """Insert or update by key, in one transaction. Raises ImportRefusedError with every problem found.

    A dry run does all of it, so that triggers have their say, and then rolls back.
    """
    watch = progress or (lambda _: None)
    findings = Findings()
    tables = catalog.tables(db)
    files = _files(Path(folder), tables, findings)
    with exclusive(db, "library import", wait=True), db.transaction(force_rollback=dry_run):
        db.execute(sql("library/importing", "begin"))
        stages = {
            name: stage_file(db, path, tables[name], repeated_hour, findings, watch)
            for name, path in files.items()
        }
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


def _files(folder: Path, tables: Mapping[str, catalog.Table], findings: Findings) -> dict[str, Path]:
    """Each table's file, in the order of the tables."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the folder that holds the CSV files.")
    names = [name for name, table in tables.items() if not table.is_ours]
    # A name that begins with a dot or a tilde is what a Mac or an open spreadsheet leaves behind.
    paths = [path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~"))]
    found: dict[str, Path] = {}
    for path in (each for each in paths if each.suffix.lower() in _TEXT):
        name = path.stem.strip().lower()
        if name in found:
            findings.add(path.name, None, None, f"{found[name].name} is for the same table. Remove one.")
        elif name in names and not path.is_file():
            findings.add(path.name, None, None, "it is not a plain file.")
        elif name in names:
            found[name] = path
        elif name in tables:
            findings.warn(path.name, None, None, "only fbsflow writes this table, so the file is ignored.")
        else:
            hint = "".join(f" Is it {each}.csv?" for each in get_close_matches(name, names, 1))
            findings.warn(path.name, None, None, f"no table has this name, so the file is ignored.{hint}")
    for path in paths:
        if path.suffix.lower() in _WORKBOOKS and path.stem.lower() in set(names) - set(found):
            findings.add(path.name, None, None, "a workbook is not read. Save it as CSV UTF-8.")
    if not found:
        findings.add(str(folder), None, None, f"it has none of the files {'.csv, '.join(sorted(names))}.csv.")
    return {name: found[name] for name in names if name in found}
