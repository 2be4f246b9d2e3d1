"""The import beside a bare COPY, at Copenhagen's size and at a tenth of it."""

import sys
from datetime import date
from pathlib import Path

from benchmarks import harness
from benchmarks.harness import Figure, Sized
from fbsflow.library.database import connect
from fbsflow.library.importing import import_folder

METHOD = """
One agency of the demo library with a year of loans, as clean CSV files. The import and the bare COPY each
run once, in a process of their own, into the empty tables of a new embedded database, with the same indexes,
foreign keys and triggers, in one transaction. The import is then repeated, with nothing to change. Memory is
the peak of the importing process; the database server's is not in it.
"""


def _copy(url: str, folder: Path) -> None:
    with connect(url) as db:
        harness.copy_files(db, folder)


def _import(url: str, folder: Path) -> tuple[int, int]:
    with connect(url) as db:
        total = import_folder(db, folder).total
    return total.inserted, total.unchanged


def measure(size: str, loaners: int) -> Sized:
    folder = harness.demo_files(loaners, today=date(2025, 12, 31))
    with harness.scratch_database() as url:
        bare = harness.in_child(_copy, url, folder)
    with harness.scratch_database() as url:
        first, again = (harness.in_child(_import, url, folder) for _ in range(2))
    if first.result != again.result[::-1]:
        sys.exit(f"Inserted and unchanged rows were {first.result}, and then {again.result}.")
    figures = [
        Figure(f"{size}: rows", first.result[0], "rows"),
        Figure(f"{size}: bare COPY", bare.seconds, "s"),
        Figure(f"{size}: import", first.seconds, "s"),
        Figure(f"{size}: import against bare COPY", first.seconds / bare.seconds, "times", at_most=2),
        Figure(f"{size}: memory", max(first.megabytes, again.megabytes), "MB", at_most=500),
        Figure(f"{size}: the same files again", again.seconds, "s"),
    ]
    return Sized(first.seconds, figures)


if __name__ == "__main__":
    harness.at_two_sizes("library_import", "Importing CSV files", METHOD, measure)
