"""Moves checked rows into the library's tables, and finds the lines that a trigger refuses."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

import psycopg
from psycopg.sql import NULL, SQL, Identifier

from fbsflow import words
from fbsflow.errors import describe, mask
from fbsflow.library import set_aside
from fbsflow.library.database import Database, value
from fbsflow.library.importing._merging import listed
from fbsflow.library.importing.checks import _MONEY
from fbsflow.library.importing.report import Counts, Findings, Progress, Watcher
from fbsflow.library.importing.stage import Stage, value_of
from fbsflow.resources import sql

# The server keeps a statement's foreign key checks in memory until it ends.
_LINES_IN_A_STATEMENT = 50_000
_ROWS_THAT_CHANGE_A_PLAN = 200
# What our triggers say in English, so that the console can say it in Danish.
_REFUSALS = (
    words.text(
        "Bill {id} of {agency} has gone to the debtor system, so it cannot be deleted and its number, "
        "amount and loaner cannot change. Lower it with a reduction.",
        id="",
        agency="",
    ),
    words.text(
        "Bill {id} of {agency} has gone to the debtor system, so it cannot be paid at the library.",
        id="",
        agency="",
    ),
    words.text(
        "Bill {id} of {agency} has gone to the debtor system, so its payments must still add up to zero.",
        id="",
        agency="",
    ),
    words.text(
        "Reduction {id} of {agency} has gone to the debtor system, so it cannot be changed or deleted.",
        id="",
        agency="",
    ),
)


def write(db: Database, stage: Stage, findings: Findings, watch: Watcher) -> Counts:
    """Insert and update a stage's rows, and add the lines that the database refuses to `findings`."""
    return _Writer(db, stage, trusted=False).write(findings, watch)


def _write_checked(
    db: Database, stages: Iterable[Stage], findings: Findings, watch: Watcher
) -> dict[str, Counts]:
    """Write stages that have passed `check`, parents first, and return the counts by table."""
    counts, altered = {}, set[str]()
    for stage in stages:
        parents = {reference.parent for reference in stage.table.references}
        writer = _Writer(db, stage, trusted=not parents & altered and _may_skip_foreign_keys(db, stage))
        counts[stage.table.name] = writer.write(findings, watch)
        if not writer.as_checked:
            altered.add(stage.table.name)
    return counts


def _analyze(db: Database, stage: Stage) -> None:
    """Update the planner's statistics on a stage's table, unless another import has locked them."""
    with suppress(psycopg.errors.LockNotAvailable), db.transaction():
        db.execute(stage.query("analyze"))


def _may_skip_foreign_keys(db: Database, stage: Stage) -> bool:
    """Tell whether new rows may go in as a replica would write them.

    PostgreSQL checks foreign keys row by row, which costs three times the insert. `check` has already
    checked them as sets, and locked the parents. A replica session skips them, but must skip nothing else.
    """
    table = stage.table
    # The triggers on money treat a replica session differently: they set rows aside.
    if table.name in _MONEY or stage.rows == stage.known:
        return False
    params = {"table": table.name, "checked": [r.name for r in table.references if r.parent != table.name]}
    if not value(db, sql("library/importing", "only_foreign_keys_are_skipped"), params):
        return False
    try:
        with db.transaction(force_rollback=True):
            _set_replication_role(db, "replica")
    except psycopg.errors.InsufficientPrivilege:
        return False
    return True


def _set_replication_role(db: Database, role: str) -> str:
    """Set the role for the rest of the transaction, and return the one before."""
    return str(value(db, sql("library/importing", "replication_role"), {"role": role}))


class _Writer:
    """Writes one stage. While it is `trusted`, new rows skip the foreign key checks."""

    def __init__(self, db: Database, stage: Stage, *, trusted: bool) -> None:
        self._db, self._stage, self._trusted = db, stage, trusted
        self.as_checked = True
        """Every new row was stored with the key and the references that the file gave it."""

    def write(self, findings: Findings, watch: Watcher) -> Counts:
        """Write the stage in batches. A batch that is refused is halved until the bad lines are found."""
        db, stage = self._db, self._stage
        for reference in stage.table.references:
            # A child may come on a line before its responsible.
            if reference.parent == stage.table.name and reference.can_wait:
                db.execute(stage.query("defer", constraint=Identifier("library", reference.name)))
        done: Counter[str] = Counter()
        refused, step = 0, _LINES_IN_A_STATEMENT
        starts = range(1, stage.last_line + 1, step)
        spans = [(first, min(first + step - 1, stage.last_line)) for first in reversed(starts)]
        while spans:
            first, last = spans.pop()
            watch(Progress("Writing", stage.file, first / stage.last_line))
            try:
                with db.transaction():
                    done += self._update(first, last) + Counter(inserted=self._insert(first, last))
            except psycopg.Error as error:
                if not _is_refusal(error):
                    raise
                self.as_checked = False
                if (
                    isinstance(error, psycopg.errors.ForeignKeyViolation)
                    and findings.in_file.total() > refused
                ):
                    break  # It refers to a row that was refused, which has been reported.
                if first < last:
                    middle = (first + last) // 2
                    spans += [(middle + 1, last), (first, middle)]
                    continue
                findings.add(*stage.place(first), error.diag.column_name, _cause(error), kind="refused")
                refused += 1
                if refused == findings.wanted:
                    cause = words.text("the lines after this one were not tried.")
                    findings.warn(*stage.place(first), None, cause)
                    break
        self._update_statistics(done["inserted"])
        return self._counts(done)

    def _update_statistics(self, inserted: int) -> None:
        """Analyze the table if it has a new agency or a tenth more rows, as the next checks depend on that.

        Our statistics are rough, so an ordinary night must not replace those of autovacuum.
        """
        db, stage = self._db, self._stage
        if inserted > _ROWS_THAT_CHANGE_A_PLAN:
            known = value(db, sql("library/importing", "estimated_rows"), {"table": stage.table.name})
            if stage._all_new or inserted * 10 > known:
                stage._has_grown = True
                _analyze(db, stage)

    def _counts(self, done: Counter[str]) -> Counts:
        table, aside = self._stage.table.name, 0
        if table in _MONEY:
            aside = sum(row.source == table for row in set_aside.rows(self._db, of_this_transaction=True))
        # A balance whose amount is set aside may still get a new text, and then counts as both.
        touched = done["inserted"] + done["updated"] + max(0, aside - done["partly"])
        return Counts(done["inserted"], done["updated"], max(0, self._stage.rows - touched), aside)

    def _update(self, first: int, last: int) -> Counter[str]:
        """Update the differing rows between two lines, and count them. Other rows are not touched."""
        stage = self._stage
        if not stage.differing:
            return Counter()
        names = [column.name for column in stage.changeable]
        query = stage.query(
            "update",
            columns=listed(names),
            values=SQL(", ").join(map(value_of, stage.changeable)),
            after=listed(names, "t"),
            before=listed(names, "earlier"),
            first=first,
            last=last,
        )
        [(updated, partly)] = self._db.execute(query)
        return Counter(updated=updated, partly=partly)

    def _insert(self, first: int, last: int) -> int:
        """Insert the new rows between two lines, and return how many were stored."""
        db, stage = self._db, self._stage
        if stage.rows == stage.known:
            return 0
        ids = [column for column in stage.table.columns.values() if column.is_id]
        query = stage.query(
            "insert",
            columns=listed(column.name for column in stage.columns),
            values=SQL(", ").join(map(value_of, stage.columns)),
            stored_ids=listed(column.name for column in ids),
            staged_ids=SQL(", ").join(
                Identifier("s", c.name) if stage.has([c.name]) else SQL("{}::{}").format(NULL, SQL(c.type))
                for c in ids
            ),
            first=first,
            last=last,
        )
        if self._trusted:
            with db.transaction():
                role = _set_replication_role(db, "replica")
                [(inserted, self._trusted)] = db.execute(query)
                if not self._trusted:
                    raise psycopg.Rollback
                _set_replication_role(db, role)
                return int(inserted)
        [(inserted, as_checked)] = db.execute(query)
        self.as_checked &= as_checked
        return int(inserted)


def _is_refusal(error: psycopg.Error) -> bool:
    """Tell whether an error is about a row, and not about the connection or the server."""
    return _is_raised_by_trigger(error) or isinstance(error, psycopg.IntegrityError | psycopg.DataError)


def _is_raised_by_trigger(error: psycopg.Error) -> bool:
    return error.diag.source_function == "exec_stmt_raise"


def _cause(error: psycopg.Error) -> str:
    if _is_raised_by_trigger(error):
        said = mask(" ".join(filter(None, (error.diag.message_primary, error.diag.message_hint))))
        return words._recognised(said, *_REFUSALS)
    return describe(error)
