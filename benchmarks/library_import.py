"""The import beside the least that PostgreSQL needs for the same rows."""

import csv
import logging
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any

import psutil

from benchmarks import harness
from benchmarks.event_log import write_as_a_log
from benchmarks.harness import Figure, Measured
from fbsflow.library.database import Database, connect
from fbsflow.library.importing import Counts, import_folder

LOANERS = 20_000
METHOD = """
One agency of the demo library: {loaners:,} loaners and {rows:,} rows, as CSV. The floor is COPY into the same
empty tables and indexes in a replica session. Times are processor time of the client and its server process
together, the least of {rounds} rounds. The mapped export has other file names and headers, month-first dates,
and no agency column. Another has one log of loans, renewals and returns, without ids, and half again as
many lines.
Memory is the importing process's peak.
"""
_ROUNDS = 4
_LAST_DAY = date(2025, 12, 31)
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
_EVENTS = """
SELECT sum(hashtext((l.item_number, l.loaned_at, l.returned_at, r.renewed_at)::text))
FROM library.loans l LEFT JOIN library.renewals r ON (r.agency, r.loan) = (l.agency, l.id)
"""


def _floor(db: Database, folder: Path) -> None:
    db.execute("SET session_replication_role = replica")
    harness.copy_files(db, folder)


def _import(db: Database, folder: Path, mapping: Path | None = None) -> Counts:
    logging.disable(logging.WARNING)  # The demo's balances are old, and each import would say so.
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


def _write_in_another_layout(source: Path, target: Path) -> Path:
    """Copy the export as another system might write it, and return the mapping that describes that."""
    target.mkdir()
    lines = []
    for path in source.glob("*.csv"):
        with path.open(newline="") as old, (target / f"their-{path.name}").open("w", newline="") as new:
            reader, writer = csv.reader(old), csv.writer(new, delimiter=";")
            header = next(reader)[1:]
            writer.writerow(name.upper() + " FIELD" for name in header)
            days = [place for place, name in enumerate(header) if name.endswith(("_on", "_date"))]
            for isil, *row in reader:  # noqa: B007
                for place in (each for each in days if row[each]):
                    year, month, day = row[place].split("-")
                    row[place] = f"{month}/{day}/{year}"
                writer.writerow(row)
        lines += [f"[{path.stem}]", f'files = "their-{path.name}"', f"[{path.stem}.columns]"]
        for place, name in enumerate(header):
            form = ', format = "MDY"' if place in days else ""
            lines.append(f'{name} = {{ from = "{name.upper()} FIELD"{form} }}')
    mapping = target.with_suffix(".toml")
    mapping.write_text("\n".join([f'agency = "{isil}"', *lines]))
    return mapping


def _round(folder: Path, next_night: Path, changed: int, mapping: Path, log: Path) -> dict[str, Measured]:
    """Measure each way once, each in a process of its own, and check that they all gave the same rows."""
    with harness.scratch_database() as url:
        runs = {"floor": harness.in_child(_processor_time, url, _floor, folder)}
    with harness.scratch_database() as url:
        runs["first"] = harness.in_child(_processor_time, url, _import, folder)
        with connect(url) as db:
            events = db.execute(_EVENTS).fetchone()
            db.execute("VACUUM ANALYZE")  # As autovacuum does during the day.
        runs["nightly"] = harness.in_child(_processor_time, url, _import, next_night)
    with harness.scratch_database() as url:
        runs["mapped"] = harness.in_child(_processor_time, url, _import, mapping.with_suffix(""), mapping)
        with connect(url) as db:
            after_mapped = _import(db, folder)
    with harness.scratch_database() as url:
        runs["logged"] = harness.in_child(_processor_time, url, _import, log.with_suffix(""), log)
        with connect(url) as db:
            if db.execute(_EVENTS).fetchone() != events:
                sys.exit("The log did not give the same loans and renewals.")
    first, nightly, mapped, logged = (runs[name].result[1] for name in list(runs)[1:])
    rows = first.inserted
    expected = (first, first, Counts(unchanged=rows), Counts(updated=changed, unchanged=rows - changed))
    if (mapped, logged, after_mapped, nightly) != expected:
        sys.exit(
            f"The imports did not give the same {rows} rows: {mapped}, {logged}, {after_mapped}, {nightly}"
        )
    return runs


def main(loaners: int) -> None:
    folder, tenth = (harness.demo_files(each, today=_LAST_DAY) for each in (loaners, loaners // 10))
    with tempfile.TemporaryDirectory(dir=harness.home()) as scratch:
        changed = write_changed(folder, Path(scratch, "next"))
        mapping = _write_in_another_layout(folder, Path(scratch, "theirs"))
        log = write_as_a_log(folder, Path(scratch, "log"))
        rounds = [_round(folder, Path(scratch, "next"), changed, mapping, log) for _ in range(_ROUNDS)]
    with harness.scratch_database() as url:
        small = harness.in_child(_processor_time, url, _import, tenth)
    floor, first, nightly, mapped, logged = (
        min(each[name].result[0] for each in rounds) for name in rounds[0]
    )
    memory = max(each["first"].megabytes for each in rounds)
    figures = [
        Figure("The floor", floor, "s"),
        Figure("A first load, against the floor", first / floor, "times", at_most=2.5),
        Figure("The whole export with 1% changed, against the floor", nightly / floor, "times", at_most=1),
        Figure("A first load with a mapping, against one without", mapped / first, "times", at_most=1.5),
        Figure("The same with a log of events", logged / first, "times", at_most=1.5),
        Figure("Memory", memory, "MB"),
        Figure("Memory, against a tenth of the rows", memory / small.megabytes, "times", at_most=1.25),
    ]
    if loaners != LOANERS:
        return harness.show(figures)
    method = METHOD.format(loaners=loaners, rows=rounds[0]["first"].result[1].inserted, rounds=_ROUNDS)
    harness.record("library_import", "Importing an export", method, figures)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else LOANERS)
