"""Copies a table's rows into a temporary table, and finds those that differ from what is stored."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from psycopg.sql import SQL, Composable, Composed, Identifier

from fbsflow.library.catalog import Column, Table
from fbsflow.library.database import Database
from fbsflow.library.importing._feeds import Feed, feed_of_file
from fbsflow.library.importing._merging import hash_of, listed, stage_name
from fbsflow.library.importing.cells import BLANKS
from fbsflow.library.importing.report import Findings, Watcher
from fbsflow.library.importing.times import RepeatedHour
from fbsflow.resources import sql


class _Content(NamedTuple):
    """A summary of one agency's rows in a stage, by which an old export is recognised."""

    rows: int
    checksum: str
    newest: datetime | None


@dataclass
class Stage:
    """One table's rows from an export, each with its line number. A cell that was refused is NULL."""

    file: str
    table: Table
    columns: list[Column]
    rows: int = 0
    last_line: int = 0
    known: int = 0
    """How many rows have a key that is stored already."""
    differing: int = 0
    """How many of the known rows differ from the stored row."""
    agencies: dict[str, _Content] = field(default_factory=dict)
    _place: Callable[[int], tuple[str, int]] | None = None
    _all_new: bool = False
    _has_grown: bool = False
    _has_unique_keys: bool = False

    @property
    def name(self) -> Identifier:
        """The temporary table with all of the rows."""
        return Identifier("pg_temp", stage_name(self.table))

    @property
    def changes(self) -> Identifier:
        """The temporary table with the new and the differing rows."""
        return self.name if self._all_new else Identifier("pg_temp", f"changed_{self.table.name}")

    def has(self, names: Iterable[str]) -> bool:
        """Tell whether the export has all of these columns."""
        return set(names) <= {column.name for column in self.columns}

    @property
    def changeable(self) -> list[Column]:
        """The export's columns that are not part of the key."""
        return [column for column in self.columns if column.name not in self.table.key]

    def place(self, line: int) -> tuple[str, int]:
        """Return the file and the line that a staged row came from."""
        return self._place(line) if self._place else (self.file, line)

    def query(self, name: str, file: str = "importing", **parts: Any) -> Composed:
        """Return a query from `include/sql/library/`, with this stage's names filled in."""
        key = self.table.key
        return SQL(sql(f"library/{file}", name)).format(
            table=Identifier("library", self.table.name),
            stage=self.name,
            changes=self.changes,
            key=listed(key),
            stored_key=listed(key, "t"),
            staged_key=listed(key, "s"),
            key_hash=hash_of(key),
            scope=Identifier("agency" if "agency" in key else key[0]),
            agencies=list(self.agencies),
            **parts,
        )


def value_of(column: Column) -> Composable:
    """Return the SQL for the value to store. An empty cell gets the default of a column that needs one."""
    cell = Identifier("s", column.name)
    if column.not_null and column.default is not None:
        return SQL("coalesce({}, {})").format(cell, SQL(column.default))
    return cell


def stage_file(
    db: Database, path: Path, table: Table, repeated_hour: RepeatedHour, findings: Findings, watch: Watcher
) -> Stage | None:
    """Stage and compare one file as the given table. Return None if it could not be read to its end."""
    feed = feed_of_file(path, table, repeated_hour, findings)
    stage = _copy(db, feed, watch)
    if stage:
        _settle(db, feed, stage, [stage])
        _compare(db, stage)
    return stage


def _copy(db: Database, feed: Feed, watch: Watcher) -> Stage | None:
    """Copy a feed's rows into a temporary table. Return None if it could not be read to its end."""
    if not feed.open(watch):
        return None
    stage = Stage(feed.file, feed.table, feed.columns, _place=feed.place)
    for name, columns in feed.tables().items():
        definitions = SQL(", ").join(SQL("{} {}").format(Identifier(c.name), SQL(c.type)) for c in columns)
        db.execute(stage.query("create_stage", rows=Identifier("pg_temp", name), definitions=definitions))
    for name, batches in groupby(feed.batches(), itemgetter(0)):
        with db.cursor().copy(stage.query("copy", rows=Identifier("pg_temp", name))) as copy:
            for _, text in batches:
                copy.write(text)
    return stage if feed.complete else None


def _settle(db: Database, feed: Feed, stage: Stage, stages: Iterable[Stage]) -> None:
    """Merge a stage's rows as the mapping says. This reads stored rows, so lock the agencies first."""
    feed.settle(db, {each.table.name: each.name for each in stages})
    stage.rows, stage.last_line, stage._has_unique_keys = feed.rows, feed.last_line, feed.has_unique_keys
    stage.agencies = _contents(db, stage)


def _contents(db: Database, stage: Stage) -> dict[str, _Content]:
    """Summarise a stage's rows for each agency."""
    times = [
        stage.query("newest", column=Identifier(column.name))
        for column in stage.columns
        if column.type.startswith("timestamp")
    ]
    newest = SQL("greatest({})").format(SQL(", ").join([*times, SQL("NULL::timestamptz")]))
    query = stage.query("contents", columns=listed(sorted(c.name for c in stage.columns)), newest=newest)
    return {agency: _Content(*rest) for agency, *rest in db.execute(query)}


def _compare(db: Database, stage: Stage) -> None:
    """Put the rows that are new, or differ from the stored row, in `stage.changes`, and count them.

    This is done before any write, so that no query plan rests on the statistics of a growing table.
    """
    [(any_stored,)] = db.execute(stage.query("any_stored"))
    stage._all_new = not any_stored
    db.execute(stage.query("compare", differs=_differs(stage)) if any_stored else stage.query("all_are_new"))
    db.execute(stage.query("index_changes"))
    if any_stored:
        [(new, stage.differing)] = db.execute(stage.query("count_changes"))
        stage.known = stage.rows - new


def _differs(stage: Stage) -> Composable:
    """Return the SQL condition that a staged row differs from the stored one."""
    tests: list[Composable] = [SQL("false")]
    for column in stage.changeable:
        parts: dict[str, Any] = {"new": value_of(column), "old": Identifier("t", column.name)}
        if column.type == "text":
            tests.append(stage.query("differs_as_text", blanks=BLANKS, **parts))
        else:
            tests.append(SQL("{new} IS DISTINCT FROM {old}").format(**parts))
    return SQL(" OR ").join(tests)
