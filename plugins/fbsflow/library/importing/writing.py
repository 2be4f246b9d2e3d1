"""Moves checked rows into the library's tables, and finds the lines that a trigger refuses."""

from collections import Counter

import psycopg
from psycopg.sql import SQL, Identifier

from fbsflow.errors import describe, mask
from fbsflow.library.database import Database
from fbsflow.library.importing.report import LISTED_OF_A_KIND, Counts, Findings, Progress, Watcher
from fbsflow.library.importing.stage import Stage, listed, value_of

# The server keeps a statement's foreign key checks in memory until it ends.
_LINES_IN_A_STATEMENT = 50_000
_ROWS_THAT_CHANGE_A_PLAN = 200


def write(db: Database, stage: Stage, findings: Findings, watch: Watcher) -> Counts:
    for reference in stage.table.references:
        # A child may come on a line before its responsible.
        if reference.parent == stage.table.name and reference.can_wait:
            db.execute(stage.query("defer", constraint=Identifier("library", reference.name)))
    done: Counter[str] = Counter()
    starts = range(1, stage.last_line + 1, _LINES_IN_A_STATEMENT)
    spans = [(first, min(first + _LINES_IN_A_STATEMENT - 1, stage.last_line)) for first in reversed(starts)]
    while spans:
        first, last = spans.pop()
        watch(Progress("Writing", stage.file, first / stage.last_line))
        try:
            done += _write_lines(db, stage, first, last)
        except psycopg.Error as error:
            if not _is_refusal(error):
                raise
            if isinstance(error, psycopg.errors.ForeignKeyViolation) and findings.in_file:
                break  # It refers to a row that was refused, which has been told.
            if first < last:
                middle = (first + last) // 2
                spans += [(middle + 1, last), (first, middle)]
                continue
            findings.add(stage.file, first, error.diag.column_name, _cause(error))
            if findings.in_file[stage.file] == LISTED_OF_A_KIND:
                findings.warn(stage.file, first, None, "the lines after this one were not tried.")
                break
    if done["inserted"] > _ROWS_THAT_CHANGE_A_PLAN:
        # Or the next file's foreign key checks are planned for a table that is no longer small.
        db.execute(stage.query("analyze"))
    return Counts(done["inserted"], done["updated"], stage.rows - done.total())


def _write_lines(db: Database, stage: Stage, first: int, last: int) -> Counter[str]:
    """Rows that are stored as they are in the file are not touched, so no trigger sees them."""
    done: Counter[str] = Counter()
    with db.transaction():
        if stage.differing:
            names = [column.name for column in stage.changeable]
            update = stage.query(
                "update",
                columns=listed(names),
                values=SQL(", ").join(map(value_of, stage.changeable)),
                stored_key=listed(stage.table.key, "t"),
                staged_key=listed(stage.table.key, "s"),
                after=listed(names, "t"),
                before=listed(names, "earlier"),
                first=first,
                last=last,
            )
            [(done["updated"],)] = db.execute(update)
        if stage.rows > stage.known:
            columns = listed(column.name for column in stage.columns)
            values = SQL(", ").join(map(value_of, stage.columns))
            insert = stage.query("insert", columns=columns, values=values, first=first, last=last)
            done["inserted"] = db.execute(insert).rowcount
    return done


def _is_refusal(error: psycopg.Error) -> bool:
    return _is_raised_by_trigger(error) or isinstance(error, psycopg.IntegrityError | psycopg.DataError)


def _is_raised_by_trigger(error: psycopg.Error) -> bool:
    return error.diag.source_function == "exec_stmt_raise"


def _cause(error: psycopg.Error) -> str:
    if _is_raised_by_trigger(error):
        return mask(" ".join(filter(None, (error.diag.message_primary, error.diag.message_hint))))
    return describe(error)
