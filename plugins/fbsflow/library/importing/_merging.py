"""Merges a table's staged rows as a mapping says: duplicates, added columns and loans found by time."""

from collections.abc import Callable, Iterable, Mapping
from itertools import product
from typing import Any, NamedTuple

from psycopg.sql import NULL, SQL, Composable, Composed, Identifier

from fbsflow import words
from fbsflow.library.catalog import Column, Table
from fbsflow.library.database import Database
from fbsflow.library.importing._mapping import Section
from fbsflow.library.importing._rules import LOAN_MARK
from fbsflow.resources import sql

Tell = Callable[[int, str | None, str], None]
"""Takes a `_line`, a column and a cause."""


class Span(NamedTuple):
    """The staged rows that one section gave, and the columns that they have."""

    section: Section
    first: int
    last: int
    given: list[str]
    table: str
    """The temporary table that has the rows."""


class Merge:
    """Merges one table's sections, so that its stage ends with one whole row for each key."""

    def __init__(
        self,
        db: Database,
        table: Table,
        columns: list[Column],
        staged: Mapping[str, Identifier],
        warn: Tell,
        refuse: Tell,
    ) -> None:
        self._db, self._table, self._staged, self._warn, self._refuse = db, table, staged, warn, refuse
        self._names = [column.name for column in columns]
        self._stage, self._removed = stage_name(table), 0
        self.has_unique_keys = False
        """True if the merge has made sure of it."""

    def run(self, spans: list[Span], agencies: Iterable[str]) -> int:
        """Merge the rows, which are these agencies', and return how many were removed."""
        self._agencies = list(agencies)
        if len(spans) > 1 or _needs_joins(spans[0].section):
            self._execute("analyze", spans[0]._replace(table=self._stage))
        spans_with_rows = [span for span in spans if self._merge(span)]
        cause = words.text("the row is new and needs it, but no section of the mapping gives it.")
        for span, name in product(spans_with_rows, self._names):
            if name not in span.given and self._table.columns[name].required:
                for line in self._lines("lines_without", span, column=Identifier(name)):
                    self._refuse(line, name, cause)
        if self._table.name == "loaners" and "birth_date" in self._names:
            cause = words.text("it contradicts the CPR number, so the date in the CPR number is used.")
            query = "birth_dates_by_cpr" if "cpr" in self._names else "birth_dates_by_stored_cpr"
            for line in self._lines(query, spans[0]):
                self._warn(line, "birth_date", cause)
        return self._removed

    def _merge(self, span: Span) -> bool:
        """Merge one section's rows. Return False if all of them were moved to earlier rows."""
        section = span.section
        for name in (name for name, rule in (section.rules or {}).items() if "loan_at" in rule.options):
            self._find_loans(span, name)
        if section.duplicates:
            self._removed += self._execute(f"keep_{section.duplicates}", span).rowcount
        if section.extends and not self._extend(span):
            return False
        kept = [name for name in self._names if name not in span.given or section.keep_stored]
        if kept := [name for name in kept if name not in self._table.key]:
            self._execute("fill_from_stored", span, columns=listed(kept), values=listed(kept, "t"))
        return True

    def _extend(self, span: Span) -> bool:
        """Put a section's columns on the rows that other sections gave, or that are stored.

        Return False if all of its rows were moved to earlier rows.
        """
        cause = words.text(
            "an earlier line has the same key. Say in the mapping which of the duplicates wins."
        )
        self._execute("analyze", span)
        # A loan gets one return at most, so returns can repeat only if their loans do.
        is_unique = self._are_returns(span) and self._execute("has_unique_keys", span).fetchone()[0]
        self.has_unique_keys |= is_unique
        for line in () if is_unique else self._lines("drop_repeated", span):
            self._refuse(line, self._table.key[-1], cause)
            self._removed += 1
        if not self._move_to_earlier_rows(span):
            return False
        cause = words.text("there is no row with this key to add to, so the line is ignored.")
        for line in self._lines("drop_unknown", span):
            self._warn(line, self._table.key[-1], cause)
            self._removed += 1
        return True

    def _move_to_earlier_rows(self, span: Span) -> int:
        """Move a section's columns to the earlier rows with the same keys. Count its rows that stay."""
        added = [name for name in span.given if name not in self._table.key]
        either = SQL("CASE WHEN {wins}._line IS NULL THEN {other}.{name} ELSE {wins}.{name} END AS {name}")
        values = SQL(", ").join(
            either.format(
                name=Identifier(name),
                wins=Identifier("e" if name in added else "s"),
                other=Identifier("s" if name in added else "e"),
            )
            if name in span.given
            else Identifier("s", name)
            for name in self._names
        )
        in_stage = span._replace(table=self._stage)
        [(before,)] = self._execute("count_rows", span)
        self._execute("extend", span, values=values)
        self._execute("replace", in_stage)
        self._execute("analyze", in_stage)
        [(after,)] = self._execute("count_rows", in_stage)
        self._removed += before - after
        return int(after)

    def _find_loans(self, span: Span, name: str) -> None:
        """Replace each item and time in a column with the id of the loan that was running."""
        staged = self._query("no_staged_loans", span)
        if (loans := self._staged.get("loans")) and self._has_loan_times(loans):
            staged = self._query("staged_loans", span, loans=loans)
        stored = self._query("stored_loans", span, column=Identifier(name), agencies=self._agencies)
        parts = {"staged_loans": staged, "stored_loans": stored, "column": Identifier(name)}
        if self._are_returns(span):
            carried = ["_line", *(each for each in span.given if each not in self._table.key)]
            nulls = SQL(", ").join([NULL] * len(carried))
            self._execute("find_returned_loans", span, carried=listed(carried), nulls=nulls, **parts)
        else:
            names = span.given if span.section.extends else self._names
            self._execute("find_loans", span, others=listed(each for each in names if each != name), **parts)
            if self._table.name == "loans":  # Its next sections may change the loans.
                self._execute("drop_loan_times", span)
        self._execute("replace", span)
        if not span.section.extends:
            self._execute("analyze", span)
        cause = words.text("no loan of this item was running at this time, so the line is ignored.")
        for line in self._lines("drop_without_loan", span, column=Identifier(name)):
            self._warn(line, name, cause)
            self._removed += 1

    def _are_returns(self, span: Span) -> bool:
        key = (span.section.rules or {}).get("id") if self._table.name == "loans" else None
        return bool(key and "loan_at" in key.options and "returned_at" in span.given)

    def _has_loan_times(self, stage: Identifier) -> bool:
        described = self._db.execute(SQL("SELECT * FROM {} LIMIT 0").format(stage)).description or []
        return {"item_number", "loaned_at"} <= {each.name for each in described}

    def _execute(self, name: str, span: Span, **parts: Any) -> Any:
        return self._db.execute(self._query(name, span, **parts))

    def _lines(self, name: str, span: Span, **parts: Any) -> Iterable[int]:
        return (line for (line,) in self._db.cursor().stream(self._query(name, span, **parts)))

    def _query(self, name: str, span: Span, **parts: Any) -> Composed:
        key = self._table.key
        return SQL(sql("library/merging", name)).format(
            stage=self._staged[self._table.name],
            rows=Identifier("pg_temp", span.table),
            rows_name=Identifier(span.table),
            table=Identifier("library", self._table.name),
            key=listed(key),
            key_hash=hash_of(key),
            s_key=listed(key, "s"),
            e_key=listed(key, "e"),
            t_key=listed(key, "t"),
            first=span.first,
            last=span.last,
            mark=LOAN_MARK,
            **parts,
        )


def _needs_joins(section: Section) -> bool:
    has_loan_at = any("loan_at" in rule.options for rule in (section.rules or {}).values())
    return bool(section.duplicates or section.extends or section.keep_stored or has_loan_at)


def stage_name(table: Table) -> str:
    """Return the name of the temporary table that has an export's rows for this table."""
    return f"staged_{table.name}"


def hash_of(names: Iterable[str]) -> Composable:
    """Return the SQL for a hash of these columns. Equal values give equal hashes."""
    # `hash_record_extended` would do, but takes about a fifth longer on a key.
    hashed: Composable = SQL("0")
    for name in names:
        hashed = SQL("hashtextextended({}::text, {})").format(Identifier(name), hashed)
    return hashed


def listed(names: Iterable[str], *alias: str) -> Composed:
    """Return column names as an SQL list, each after the table's alias if one is given."""
    return SQL(", ").join(Identifier(*alias, name) for name in names)
