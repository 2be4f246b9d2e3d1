"""Streams one file, through COPY, into a temporary table, and compares it with what is stored."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from psycopg.sql import SQL, Composable, Composed, Identifier

from fbsflow.library.catalog import Column, Table
from fbsflow.library.database import Database
from fbsflow.library.importing.cells import BLANKS, ColumnReader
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
from fbsflow.resources import sql


@dataclass
class Stage:
    """A file's rows, each with its line number. A cell that was refused is NULL."""

    file: str
    table: Table
    columns: list[Column]
    rows: int = 0
    last_line: int = 0
    known: int = 0
    """Rows whose key is stored already."""
    differing: int = 0

    @property
    def name(self) -> Identifier:
        return Identifier("pg_temp", f"staged_{self.table.name}")

    def has(self, names: Iterable[str]) -> bool:
        return set(names) <= {column.name for column in self.columns}

    @property
    def changeable(self) -> list[Column]:
        return [column for column in self.columns if column.name not in self.table.key]

    def query(self, name: str, **parts: Any) -> Composed:
        return SQL(sql("library/importing", name)).format(
            table=Identifier("library", self.table.name),
            stage=self.name,
            known=Identifier("pg_temp", f"known_{self.table.name}"),
            key=listed(self.table.key),
            **parts,
        )


def listed(names: Iterable[str], *alias: str) -> Composed:
    return SQL(", ").join(Identifier(*alias, name) for name in names)


def value_of(column: Column) -> Composable:
    """What a staged cell means: an empty flag is false."""
    cell = Identifier("s", column.name)
    if column.not_null and column.default is not None:
        return SQL("coalesce({}, {})").format(cell, SQL(column.default))
    return cell


def stage_file(
    db: Database, path: Path, table: Table, repeated_hour: RepeatedHour, findings: Findings, watch: Watcher
) -> Stage | None:
    """None if the file could not be read to its end."""
    try:
        before = path.stat()
        with db.transaction():
            stage = _copy(db, path, table, repeated_hour, findings, watch)
        after = path.stat()
        if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
            raise UnreadableError("it changed while it was read. Import it when it has been written in full.")
    except UnreadableError as error:
        findings.add(path.name, error.line, error.column, error.cause)
    except OSError as error:
        findings.add(path.name, None, None, f"it cannot be read: {error.strerror}.")
    else:
        _compare(db, stage)
        return stage
    return None


def _copy(
    db: Database, path: Path, table: Table, repeated_hour: RepeatedHour, findings: Findings, watch: Watcher
) -> Stage:
    watch(Progress("Reading", path.name, 0))
    with path.open(encoding=encoding_of(path)) as file:
        size = os.fstat(file.fileno()).st_size
        sheet = Sheet(file, path.name, table, findings)
        stage = Stage(path.name, table, [table.columns[name] for name in sheet.places])
        readers = {sheet.places[each.name]: ColumnReader(each, repeated_hour) for each in stage.columns}
        definitions = (SQL("{} {}").format(Identifier(each.name), SQL(each.type)) for each in stage.columns)
        db.execute(stage.query("create_stage", definitions=SQL(", ").join(definitions)))
        with db.cursor().copy(stage.query("copy")) as copy:
            for lines, rows in sheet.batches():
                if rows:
                    copy.write(_copy_text(stage, readers, lines, rows, findings))
                    stage.rows, stage.last_line = stage.rows + len(rows), lines[-1]
                if findings.in_file[path.name] > MOST_PROBLEMS_IN_A_FILE:
                    raise UnreadableError(
                        f"over {MOST_PROBLEMS_IN_A_FILE:,} problems, so it was read no further."
                    )
                watch(Progress("Reading", path.name, os.lseek(file.fileno(), 0, os.SEEK_CUR) / size))
    return stage


def _copy_text(
    stage: Stage,
    readers: dict[int, ColumnReader],
    lines: list[int],
    rows: list[list[str]],
    findings: Findings,
) -> str:
    raw = list(zip(*rows, strict=True))
    columns = [list(map(str, lines))]
    for place, reader in readers.items():
        cells, causes = reader.read(raw[place])
        columns.append(cells)
        for row, cause in causes.items():
            findings.add(stage.file, lines[row], reader.column.name, cause)
    return "\n".join(map("\t".join, zip(*columns, strict=True))) + "\n"


def _compare(db: Database, stage: Stage) -> None:
    """Done once and before any write, so that no plan rests on statistics of a table that is growing."""
    tests: list[Composable] = [SQL("false")]
    for column in stage.changeable:
        parts = {"new": value_of(column), "old": Identifier("t", column.name)}
        if column.type == "text":
            tests.append(stage.query("differs_as_text", blanks=BLANKS, **parts))
        else:
            tests.append(SQL("{new} IS DISTINCT FROM {old}").format(**parts))
    db.execute(stage.query("compare", differs=SQL(" OR ").join(tests)))
    [(stage.known, stage.differing)] = db.execute(stage.query("count_known"))
