"""Finds, for a whole file at once, the rows that the library's tables would refuse."""

import re
from collections.abc import Mapping

from psycopg.sql import SQL, Composable, Composed, Identifier

from fbsflow.library.catalog import Reference, Rule
from fbsflow.library.database import Database
from fbsflow.library.importing.report import LISTED_OF_A_KIND, Findings
from fbsflow.library.importing.stage import Stage, listed

_MONEY = ("balances", "reductions", "payments")


def check(db: Database, stage: Stage, stages: Mapping[str, Stage | None], findings: Findings) -> None:
    """`stages` has every file of the folder, with None for one that could not be read."""

    def report(query: Composed, column: str, cause: str) -> None:
        rows = db.execute(query).fetchall()
        for line, _, *details in rows:
            findings.add(stage.file, line, column, cause.format(*details) if details else cause)
        if rows:
            findings.add_unlisted(stage.file, rows[0].total - len(rows))

    def refuse(condition: Composable, column: str, cause: str) -> None:
        report(stage.query("lines_where", condition=condition, limit=LISTED_OF_A_KIND), column, cause)

    # The planner expects hardly any row to fail, and would compare each that does with every other.
    db.execute(stage.query("allow_nested_loops", allowed=False))
    table = stage.table
    duplicates = stage.query("duplicates", limit=LISTED_OF_A_KIND)
    report(duplicates, table.key[-1], f"duplicate key: line {{}} has the same {' and '.join(table.key)}.")
    for column in table.columns.values():
        if column.required and not stage.has([column.name]):
            refuse(
                stage.query("is_new"), column.name, "the row is new and needs it, but the header lacks it."
            )
    if table.name in _MONEY and stage.has(["amount"]) and stage.rows > stage.known:
        cause = (
            "a stored row has the same amount and, but for leading zeros, the same number, so the money "
            "would count twice. Format the column as text. If they are two, put both in the file."
        )
        refuse(stage.query("has_twin", id=Identifier(table.key[-1])), table.key[-1], cause)
    for rule in table.rules:
        if stage.has(rule.columns):
            refuse(SQL("NOT {}").format(SQL(rule.expression)), " and ".join(rule.columns), _cause(rule))
    for reference in table.references:
        parent = stages.get(reference.parent)
        # What an unreadable file holds is not known, and its own problem has been told.
        if stage.has(reference.columns) and (parent or reference.parent not in stages):
            where = f"{parent.file} nor the stored" if parent else "the folder nor the stored"
            cause = f"it refers to nothing: neither {where} {reference.parent} have this {_named(reference)}."
            refuse(_dangling(stage, reference, parent), reference.columns[-1], cause)
    db.execute(stage.query("allow_nested_loops", allowed=True))


def _dangling(stage: Stage, reference: Reference, parent: Stage | None) -> Composable:
    stored, names = Identifier("library", reference.parent), listed(reference.parent_columns, "p")
    staged = parent.name if parent and parent.has(reference.parent_columns) else None
    in_folder = stage.query(
        "in_folder", parent=staged or stored, parent_columns=names, is_staged=bool(staged)
    )
    columns = listed(reference.columns, "s")
    return stage.query(
        "is_dangling", columns=columns, parent=stored, parent_columns=names, in_folder=in_folder
    )


def _named(reference: Reference) -> str:
    return " in this ".join(reversed(reference.parent_columns))


def _cause(rule: Rule) -> str:
    return rule.comment or f"it breaks the rule {_plain(rule.expression)}."


def _plain(expression: str) -> str:
    """Without the casts that PostgreSQL adds."""
    return re.sub(r"\((\d+)\)::\w+|::\w+", r"\1", expression)
