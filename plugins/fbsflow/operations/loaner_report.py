"""Collects all that is stored about one loaner, and to whom it was sent."""

import json
import re
from typing import Any

from psycopg import sql

from fbsflow import words
from fbsflow.library import agencies, audit, references
from fbsflow.library.database import Database, run_named
from fbsflow.notices.actions import words_sent
from fbsflow.operations._personal_data import person, tables

_TESTS = {
    "loaner": "loaner = %(number)s",
    "party": "party = %(number)s",
    "cpr": "cpr = ANY (%(cprs)s)",
    "bill_number": "bill_number = ANY (%(bills)s)",
    "loan": "loan = ANY (%(loans)s)",
}
_ANY_CPR = re.compile(r"(?<![\w-])(?:[06][1-9]|[1278]\d|[39][01])(?:0[1-9]|1[0-2])\d\d-?\d{4}(?![\w-])")


def collect(db: Database, agency: str, loaner: str, *, by: str) -> dict[str, list[dict[str, Any]]]:
    """Return the loaner's rows by table, after a first list `sent_to`. The report is audited.

    The CPR number of anyone else, such as a child's responsible, is masked.
    """
    agencies.get(db, agency)
    with db.transaction():
        found = person(db, agency, loaner)
        scope = {"agency": agency, "number": found.number, "cprs": found.numbers, "called": found.called}
        scope |= _run(db, "keys", scope).fetchone()._asdict()
        report = {"sent_to": _rows(_run(db, "sent_to", scope))}
        report["library.loaners"] = _rows(_run(db, "loaner", scope))
        for table in tables(db):
            report.setdefault(f"{table.schema}.{table.name}", _rows_in(db, table, scope))
        for name, query in _OTHER_TABLES.items():
            report[name] = _rows(_run(db, query, scope))
        report["notices_as_sent"] = words_sent(db, agency, found.number)
        subject = references.to_loaner(db, agency, found.number)
        audit.record(db, agency, "loaner.report", subject, words.text("shown"), by=by)
    own = {*found.numbers, found.number.replace("-", "")}
    return {
        name: [{column: _masked(column, value, own) for column, value in row.items()} for row in rows]
        for name, rows in report.items()
        if rows or name == "sent_to"
    }


_OTHER_TABLES = {
    "fbsflow.cpr_former_numbers": "former_numbers",
    "fbsflow.outbox": "messages",
    "fbsflow.staff_tasks": "tasks",
    "fbsflow.audit": "audit",
    "library.changes": "changes",
}


def as_text(report: dict[str, list[dict[str, Any]]]) -> str:
    """Lay the report out for reading, with a heading for each table."""
    lines = []
    for name, rows in report.items():
        lines += [f"{name} ({len(rows)})", "=" * 40]
        for row in rows:
            lines += [f"{column}: {value}" for column, value in row.items()] + [""]
    return "\n".join(lines)


def _rows_in(db: Database, table: Any, scope: dict[str, Any]) -> list[dict[str, Any]]:
    ties = [column for column in _TESTS if column in table.columns]
    if "loaner" in ties:
        ties = [column for column in ties if column in ("loaner", "party")]
    test = " OR ".join(_TESTS[column] for column in ties)
    query = sql.SQL("SELECT * FROM {} WHERE {} AND ({})").format(
        sql.Identifier(table.schema, table.name),
        sql.SQL("agency = %(agency)s" if "agency" in table.columns else "true"),
        sql.SQL(test),
    )
    return _rows(db.execute(query, scope, prepare=False))


def _rows(cursor: Any) -> list[dict[str, Any]]:
    names = [column.name for column in cursor.description]
    return [
        {name: _readable(value) for name, value in zip(names, row, strict=True) if value is not None}
        for row in cursor
    ]


def _readable(value: object) -> object:
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False, default=str)
    if not isinstance(value, bytes):
        return value
    try:
        return value.decode()
    except UnicodeDecodeError:
        return f"({len(value):,} bytes)"


def _masked(column: str, value: object, own: set[str]) -> object:
    if not isinstance(value, str) or column in ("id", "loan", "bill_number", "item_number"):
        return value
    return _ANY_CPR.sub(lambda found: found[0] if found[0].replace("-", "") in own else "******-****", value)


def _run(db: Database, query: str, scope: dict[str, Any]) -> Any:
    return run_named(db, "operations", f"loaner_report.{query}", scope)
