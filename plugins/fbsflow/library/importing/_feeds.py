"""Gives each table's rows from an export as COPY text. This is all that loading knows of files."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

from psycopg.sql import Identifier

from fbsflow.errors import InputError
from fbsflow.library import catalog
from fbsflow.library.database import Database
from fbsflow.library.importing.cells import ColumnReader
from fbsflow.library.importing.encoding import encoding_of
from fbsflow.library.importing.report import (
    MOST_PROBLEMS_IN_A_FILE,
    Findings,
    Progress,
    UnreadableError,
    Watcher,
)
from fbsflow.library.importing.sheet import Sheet
from fbsflow.library.importing.times import RepeatedHour

_TEXT = (".csv", ".tsv", ".txt")
_WORKBOOKS = (".xlsx", ".xls", ".ods")


class Feed:
    """The rows for one table. Call `open`, then `batches`, then `settle`."""

    def __init__(
        self, path: Path, table: catalog.Table, repeated_hour: RepeatedHour, findings: Findings
    ) -> None:
        self.table, self.file = table, path.name
        self.columns: list[catalog.Column] = []
        self.rows = self.last_line = 0
        self.complete = self.merges = False
        self._path, self._repeated_hour, self._findings = path, repeated_hour, findings

    def open(self, watch: Watcher) -> bool:
        """Read the header. Return False if the file is unreadable, which has then been reported."""
        self._batches = self._read(watch)
        return next(self._batches, None) is not None

    def batches(self) -> Iterator[str]:
        """Give the rows as COPY text, each with its `_line` first."""
        return self._batches

    def settle(self, db: Database, staged: Mapping[str, Identifier]) -> None:
        """Merge the staged rows as the mapping says."""

    def place(self, line: int) -> tuple[str, int]:
        """Return the file and the line that a `_line` stands for."""
        return self.file, line

    def _read(self, watch: Watcher) -> Iterator[str]:
        path, findings = self._path, self._findings
        try:
            before = path.stat()
            watch(Progress("Reading", path.name, 0))
            with path.open(encoding=encoding_of(path)) as file:
                sheet = Sheet(file, path.name, self.table, findings)
                self.columns = [self.table.columns[name] for name in sheet.places]
                readers = {sheet.places[c.name]: ColumnReader(c, self._repeated_hour) for c in self.columns}
                yield ""
                for lines, rows in sheet.batches():
                    if rows:
                        raw = list(zip(*rows, strict=True))
                        columns = [list(map(str, lines))]
                        for place, reader in readers.items():
                            cells, causes = reader.read(raw[place])
                            columns.append(cells)
                            for row, cause in causes.items():
                                findings.add(self.file, lines[row], reader.column.name, cause)
                        yield "\n".join(map("\t".join, zip(*columns, strict=True))) + "\n"
                        self.rows, self.last_line = self.rows + len(rows), lines[-1]
                    if findings.in_file[path.name] > MOST_PROBLEMS_IN_A_FILE:
                        raise UnreadableError(
                            f"over {MOST_PROBLEMS_IN_A_FILE:,} problems, so it was read no further."
                        )
                    done = os.lseek(file.fileno(), 0, os.SEEK_CUR)
                    watch(Progress("Reading", path.name, done / before.st_size))
            after = path.stat()
            if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
                raise UnreadableError(
                    "it changed while it was read. Import it when it has been written in full."
                )
            self.complete = True
        except UnreadableError as error:
            findings.add(path.name, error.line, error.column, error.cause)
        except OSError as error:
            findings.add(path.name, None, None, f"it cannot be read: {error.strerror}.")


@contextmanager
def open_feeds(
    source: Path | str,
    tables: Mapping[str, catalog.Table],
    findings: Findings,
    *,
    agency: str | None = None,
    mapping: Path | str | None = None,
    repeated_hour: RepeatedHour = "refuse",
) -> Iterator[dict[str, Feed]]:
    """Find each table's files in the source, and give a feed for each table, parents first."""
    files = _files(Path(source), tables, findings)
    yield {name: Feed(path, tables[name], repeated_hour, findings) for name, path in files.items()}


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


def feed_of_file(path: Path, table: catalog.Table, repeated_hour: RepeatedHour, findings: Findings) -> Feed:
    """Make a feed of one file for the given table, whatever the file's name."""
    return Feed(path, table, repeated_hour, findings)
