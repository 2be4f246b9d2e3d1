"""Records each import, and deletes the records that are no longer needed."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Any

from fbsflow import words
from fbsflow.library import audit
from fbsflow.library.database import Database, value
from fbsflow.library.importing.report import Report
from fbsflow.library.importing.stage import Stage
from fbsflow.resources import sql

_KEPT = timedelta(days=400)


def record(
    db: Database, report: Report, stages: Mapping[str, Stage], source: str, stamp: str, by: str | None
) -> Report:
    """Add the import to the history and the audit trail, and return its report with the id."""
    summary = words.joined(report.outcome.summary, words.text("It was forced.") if report.doubts else "")
    facts = {"agencies": report.agencies, "source": source, "stamp": stamp, "by": by or audit.SYSTEM}
    said = {"summary": summary, "wording": audit.wording(summary, masked=False)}
    number = value(db, sql("library/imports", "record"), facts | said)
    db.cursor().executemany(
        sql("library/imports", "record_table"),
        [
            {"id": number, "agency": agency, "table": table, **content._asdict()}
            for table, stage in stages.items()
            for agency, content in stage.agencies.items()
        ],
    )
    if "balances" in stages:
        db.execute(stages["balances"].query("record_balances", "imports", id=number))
    if by:
        outcome = words.joined(summary, words.text("This is import {id}.", id=str(number)))
        agency = report.agencies[0] if len(report.agencies) == 1 else None
        audit.record(db, agency, "library.import", source, outcome, by=by)
    return replace(report, id=number)


def history(db: Database, agency: str | None = None, limit: int = 20) -> list[Any]:
    """Return the latest imports, the newest first."""
    return db.execute(sql("library/imports", "latest"), {"agency": agency, "limit": limit}).fetchall()


def clean_up(db: Database) -> dict[str, int]:
    """Delete the records of old imports and the uploads that nobody confirmed, and return the counts."""
    return {
        "records of imports": db.execute(sql("library/imports", "forget_old"), {"age": _KEPT}).rowcount,
        "unconfirmed uploads": db.execute(sql("library/imports", "forget_uploads")).rowcount,
    }
