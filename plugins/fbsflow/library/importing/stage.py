"""Streams one file, through COPY, into a temporary table, and compares it with what is stored."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from psycopg.sql import SQL, Composable, Composed, Identifier

from fbsflow.library.catalog import Column, Table
from fbsflow.library.database import Database
from fbsflow.library.importing._feeds import Feed, feed_of_file
from fbsflow.library.importing.cells import BLANKS
from fbsflow.library.importing.report import Findings, Watcher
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


def stage_feed(db: Database, feed: Feed, earlier: Mapping[str, Stage | None], watch: Watcher) -> Stage | None:
    """Copy a feed's rows into a temporary table. Return None if it could not be read to its end."""
    if not feed.open(watch):
        return None
    stage = Stage(feed.file, feed.table, feed.columns)
    definitions = (SQL("{} {}").format(Identifier(each.name), SQL(each.type)) for each in stage.columns)
    db.execute(stage.query("create_stage", definitions=SQL(", ").join(definitions)))
    with db.cursor().copy(stage.query("copy")) as copy:
        for text in feed.batches():
            copy.write(text)
    if not feed.complete:
        return None
    feed.settle(db, {each.table.name: each.name for each in (*earlier.values(), stage) if each})
    stage.rows, stage.last_line = feed.rows, feed.last_line
    _compare(db, stage)
    return stage


def stage_file(
    db: Database, path: Path, table: Table, repeated_hour: RepeatedHour, findings: Findings, watch: Watcher
) -> Stage | None:
    """Stage one file as the given table. Return None if it could not be read to its end."""
    return stage_feed(db, feed_of_file(path, table, repeated_hour, findings), {}, watch)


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
