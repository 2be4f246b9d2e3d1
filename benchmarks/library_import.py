"""The import beside the least that PostgreSQL needs for the same rows, at Copenhagen's size and a tenth."""

import csv
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any

import psutil

from benchmarks import harness
from benchmarks.harness import Figure, Sized
from fbsflow.library.database import Database, connect
from fbsflow.library.importing import Counts, import_folder

METHOD = """
One agency of the demo library with a year of loans, as clean CSV files. The floor is COPY into the same empty
tables and indexes in a replica session, where no foreign key is checked. Times are processor time of the
client and its server process together. Each step runs in a process of its own, and each first load in a new
database. The next night's export has every hundredth row changed in each large table. The mapped export has
the same rows under other file names and headers, without the agency column. Memory is the peak of the
importing process; the database server's is not in it.
"""

_CHANGED_COLUMN = {
    "records": "title",
    "materials": "note",
    "loaners": "contact_person",
    "loans": "handle_type",
    "renewals": "handle_type",
    "interlibrary_loans": "supplier_code",
    "balances": "text",
    "reductions": "reason",
    "placements": "float_group",
    "reservations": "note",
}


def _floor(db: Database, folder: Path) -> None:
    db.execute("SET session_replication_role = replica")
    harness.copy_files(db, folder)


def _import(db: Database, folder: Path, mapping: Path | None = None) -> Counts:
    return import_folder(db, folder, mapping=mapping).total


def _processor_time(url: str, work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    with connect(url) as db:
        server = psutil.Process(db.info.backend_pid)
        before = time.process_time() + sum(server.cpu_times()[:2])
        result = work(db, *arguments)
        return time.process_time() + sum(server.cpu_times()[:2]) - before, result


def write_changed(source: Path, target: Path) -> int:
    """Copy the export with one row in a hundred changed, and return how many that was."""
    target.mkdir()
    changed = 0
    for path in source.glob("*.csv"):
        with path.open(newline="") as old, (target / path.name).open("w", newline="") as new:
            reader, writer = csv.reader(old), csv.writer(new, lineterminator="\n")
            writer.writerow(header := next(reader))
            for number, row in enumerate(reader, 1):
                if number % 100 == 0 and path.stem in _CHANGED_COLUMN:
                    row[header.index(_CHANGED_COLUMN[path.stem])] += "9"
                    changed += 1
                writer.writerow(row)
    return changed


def measure(size: str, loaners: int) -> Sized:
    folder = harness.demo_files(loaners, today=date(2025, 12, 31))
    with tempfile.TemporaryDirectory(dir=harness.home()) as scratch:
        next_night = Path(scratch, "next")
        changed = write_changed(folder, next_night)
        with harness.scratch_database() as url:
            floor, _ = harness.in_child(_processor_time, url, _floor, folder).result
        with harness.scratch_database() as url:
            runs = [harness.in_child(_processor_time, url, _import, folder)]
            with connect(url) as db:
                db.execute("VACUUM ANALYZE")  # As autovacuum does during the day.
            runs += [harness.in_child(_processor_time, url, _import, each) for each in (folder, next_night)]
    seconds, counts = zip(*(run.result for run in runs), strict=True)
    rows = counts[0].inserted
    if counts[1:] != (Counts(unchanged=rows), Counts(updated=changed, unchanged=rows - changed)):
        sys.exit(f"The imports did not give the same {rows} rows with {changed} changed: {counts}")
    first, again, nightly = seconds
    figures = [
        Figure(f"{size}: rows", rows, "rows"),
        Figure(f"{size}: the floor", floor, "s"),
        Figure(f"{size}: first load", first, "s"),
        Figure(f"{size}: first load against the floor", first / floor, "times", at_most=2.5),
        Figure(f"{size}: 1% changed against the floor", nightly / floor, "times", at_most=1),
        Figure(f"{size}: unchanged against the floor", again / floor, "times", at_most=1),
        Figure(f"{size}: memory", max(run.megabytes for run in runs), "MB", at_most=150),
    ]
    return Sized(first, figures)


if __name__ == "__main__":
    harness.at_two_sizes("library_import", "Importing an export", METHOD, measure)
