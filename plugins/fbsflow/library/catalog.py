"""Describes the tables of schema `library` from PostgreSQL's catalog, for import and export."""

import re
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Any

from fbsflow.library.database import Database
from fbsflow.resources import sql

_ONE_OF = re.compile(r"\(\S+ = ANY \(ARRAY\[((?:'[^']*'::text(?:, )?)+)\]\)\)")


@dataclass(frozen=True)
class Column:
    name: str
    type: str
    not_null: bool
    default: str | None
    """An SQL expression."""
    choices: tuple[str, ...]
    is_id: bool
    """Part of the key, or of a reference."""

    @property
    def required(self) -> bool:
        return self.not_null and self.default is None


@dataclass(frozen=True)
class Reference:
    name: str
    columns: tuple[str, ...]
    parent: str
    parent_columns: tuple[str, ...]
    can_wait: bool


@dataclass(frozen=True)
class Rule:
    """A CHECK constraint. Its comment, if it has one, says in words what it asks."""

    columns: tuple[str, ...]
    expression: str
    comment: str | None


@dataclass(frozen=True)
class Table:
    name: str
    is_ours: bool
    """Only fbsflow writes it."""
    columns: dict[str, Column]
    our_columns: tuple[str, ...]
    """Those that only fbsflow writes. They are not among `columns`."""
    key: tuple[str, ...]
    references: tuple[Reference, ...]
    rules: tuple[Rule, ...]


def tables(db: Database) -> dict[str, Table]:
    """Return every table that has a key, each after those that it refers to."""
    columns = db.execute(sql("library/catalog", "columns")).fetchall()
    constraints = db.execute(sql("library/catalog", "constraints")).fetchall()
    found = {
        name: _table(
            [each for each in columns if each.table_name == name],
            [each for each in constraints if each.table_name == name],
        )
        for name in (each.table_name for each in constraints if each.kind == "p")
    }
    parents = {
        name: [each.parent for each in found[name].references if each.parent != name] for name in found
    }
    return {name: found[name] for name in TopologicalSorter(parents).static_order() if name in found}


def _table(columns: list[Any], constraints: list[Any]) -> Table:
    key = next(tuple(each.columns) for each in constraints if each.kind == "p")
    references = tuple(
        Reference(each.name, tuple(each.columns), each.parent, tuple(each.parent_columns), each.can_wait)
        for each in constraints
        if each.kind == "f" and each.parent
    )
    ids = {*key, *(name for each in references for name in each.columns)}
    choices: dict[str, tuple[str, ...]] = {}
    rules = []
    for check in (each for each in constraints if each.kind == "c"):
        if listed := _ONE_OF.fullmatch(check.expression):
            choices[check.columns[0]] = tuple(re.findall(r"'([^']*)'::text", listed[1]))
        else:
            rules.append(Rule(tuple(check.columns), check.expression, check.comment))
    return Table(
        name=columns[0].table_name,
        is_ours=columns[0].table_is_ours,
        columns={
            each.name: Column(
                each.name,
                each.type,
                each.not_null,
                each.default_value,
                choices.get(each.name, ()),
                each.name in ids,
            )
            for each in columns
            if not each.is_ours
        },
        our_columns=tuple(each.name for each in columns if each.is_ours),
        key=key,
        references=references,
        rules=tuple(rules),
    )
