"""Finds, for a whole file at once, the rows that the library's tables would refuse."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from psycopg.sql import SQL, Composable, Identifier

from fbsflow import words
from fbsflow.library.catalog import Reference, Rule
from fbsflow.library.database import Database
from fbsflow.library.importing._merging import listed
from fbsflow.library.importing.report import Findings
from fbsflow.library.importing.stage import Stage

_MONEY = ("balances", "reductions", "payments")


def check(db: Database, stage: Stage, stages: Mapping[str, Stage | None], findings: Findings) -> None:
    """Add a stage's duplicate keys, missing values, broken rules and broken references to `findings`.

    `stages` has every table of the export, with None for one that could not be read.
    """

    def lines(query: str, **parts: Any) -> Iterator[list[int]]:
        unlisted = None
        for line, total, *more in db.cursor().stream(stage.query(query, limit=findings.wanted, **parts)):
            unlisted = (total if unlisted is None else unlisted) - 1
            yield [line, *more]
        if unlisted:
            findings.add_unlisted(stage.file, unlisted)

    # The planner expects hardly any row to fail, and would compare each that does with every other.
    db.execute(stage.query("allow_nested_loops", allowed=False))
    for line, first in () if stage._has_unique_keys else lines("duplicates"):
        cause = _duplicate(stage, line, first)
        findings.add(*stage.place(line), stage.table.key[-1], cause, kind="duplicate")
    if stage.differing or stage.rows > stage.known:
        for condition, column, cause in (*_broken_rules(stage), *_broken_references(db, stage, stages)):
            for (line,) in lines("lines_where", condition=condition):
                findings.add(*stage.place(line), column, cause)
    db.execute(stage.query("allow_nested_loops", allowed=True))


def _duplicate(stage: Stage, line: int, first: int) -> str:
    """Return the cause for a line that has the same key as the line `first`."""
    file, number = stage.place(first)
    where = words.text("line {line}", line=str(number))
    if file != stage.place(line)[0]:
        where = words.joined(file, where, separator=", ")
    return words.text("duplicate key: {place} has the same {key}.", place=where, key=_all_of(stage.table.key))


def _all_of(names: tuple[str, ...]) -> str:
    """Join names with "and"."""
    first, *others = names
    return words.text("{one} and {other}", one=first, other=_all_of(tuple(others))) if others else first


def _broken_rules(stage: Stage) -> Iterator[tuple[Composable, str, str]]:
    """Yield each rule as the SQL condition that breaks it, the column to blame and the cause."""
    table = stage.table
    for column in table.columns.values():
        if column.required and not stage.has([column.name]):
            yield (
                SQL("_is_new"),
                column.name,
                words.text("the row is new and needs it, but the export or its mapping lacks it."),
            )
    if table.name in _MONEY and stage.has(["amount"]) and stage.rows > stage.known:
        cause = words.text(
            "a stored row has the same amount and, but for leading zeros or quotes, the same number, so "
            "the money would count twice. Format the column as text. If they are two, put both in the file."
        )
        key = table.key[-1]
        stored, staged = (stage.query("bare_id", id=Identifier(alias, key)) for alias in "ts")
        yield stage.query("has_twin", id=Identifier(key), stored_id=stored, staged_id=staged), key, cause
    for rule in table.rules:
        if stage.has(rule.columns):
            yield SQL("NOT {}").format(SQL(rule.expression)), " and ".join(rule.columns), _cause(rule)


def _broken_references(
    db: Database, stage: Stage, stages: Mapping[str, Stage | None]
) -> Iterator[tuple[Composable, str, str]]:
    """Yield the SQL condition, column and cause for each foreign key that some row breaks."""
    for reference in stage.table.references:
        parent = stages.get(reference.parent)
        # We do not know what an unreadable file holds, and its own problem has been reported.
        if not stage.has(reference.columns) or (parent is None and reference.parent in stages):
            continue
        missing = _missing_parents(stage, reference, parent)
        if db.execute(SQL("SELECT FROM ({}) missing LIMIT 1").format(missing)).rowcount:
            cause = words.text(
                "it refers to nothing: neither {file} nor the stored {table} have this {key}.",
                file=parent.file if parent else words.text("the folder"),
                table=reference.parent,
                key=_named(reference.parent_columns),
            )
            condition = SQL("({}) IN ({})").format(listed(reference.columns, "s"), missing)
            yield condition, reference.columns[-1], cause


def _missing_parents(stage: Stage, reference: Reference, parent: Stage | None) -> Composable:
    """Return the query for the referenced keys that are neither stored nor in the export."""
    stored, names = Identifier("library", reference.parent), listed(reference.parent_columns, "p")
    staged = parent.changes if parent and parent.has(reference.parent_columns) else None
    is_added = SQL("_is_new" if staged else "false")
    added = stage.query("added_parents", parent=staged or stored, parent_columns=names, is_added=is_added)
    columns = listed(reference.columns, "s")
    query = stage.query("missing_parents", columns=columns, parent=stored, parent_columns=names, added=added)
    if (reference.parent, reference.parent_columns) == ("loaners", ("agency", "number")):
        return query + stage.query("and_not_erased", columns=columns)
    return query


def _named(columns: tuple[str, ...]) -> str:
    """Name a key in words, as "number in this agency"."""
    *outer, name = columns
    return words.text("{name} in this {outer}", name=name, outer=_named(tuple(outer))) if outer else name


def _cause(rule: Rule) -> str:
    """Say in words what a CHECK constraint asks for."""
    without_casts = re.sub(r"\((\d+)\)::\w+|::\w+", r"\1", rule.expression)
    more_than_zero = words.text("it must be more than zero.")
    if rule.comment == more_than_zero:
        return more_than_zero
    return rule.comment or words.text("it breaks the rule {rule}.", rule=without_casts)
