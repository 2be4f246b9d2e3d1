"""Checks that the library's data still arrives, whether by replication, files or SQL."""

import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from fbsflow import clock, config
from fbsflow.library.database import Database
from fbsflow.library.runs import counted
from fbsflow.operations.findings import Finding, _some
from fbsflow.resources import sql

_LOG = "PostgreSQL's log names the cause"


def subscriptions(db: Database) -> dict[str, Finding]:
    """Return the state of each subscription that fills the library's tables, by its name."""
    first = db.execute(sql("operations/feeds", "subscriptions")).fetchall()
    failing = set()
    # A worker that keeps failing looks well for a moment after each start, so it must last for a second.
    if doubted := [each for each in first if each.apply_errors and each.receiving_pid]:
        time.sleep(1)
        second = db.execute(sql("operations/feeds", "subscriptions")).fetchall()
        running = {each.receiving_pid for each in second}
        failing = {each.name for each in doubted if each.receiving_pid not in running}
    return {each.name: _of_subscription(each, failing=each.name in failing) for each in first}


def _of_subscription(found: Any, *, failing: bool) -> Finding:
    """Judge whether one subscription works, from its row of the query `subscriptions`."""
    subject = f"Replication {found.name}"
    if not found.enabled:
        return Finding(subject, "broken", f"It is switched off. Run: ALTER SUBSCRIPTION {found.name} ENABLE")
    if not found.tables:
        text = (
            f"It fills no table, as after a restore. Run: ALTER SUBSCRIPTION {found.name} "
            "REFRESH PUBLICATION WITH (copy_data = false). Then import a full export."
        )
        return Finding(subject, "broken", text)
    if failing or not found.receiving_pid:
        text = (
            f"It has stopped, so no library data arrives. {_LOG}: the library system's database does not "
            "answer, or a row was refused here. It continues by itself once that is fixed."
        )
        return Finding(subject, "broken", text)
    if found.copying and found.copy_errors:
        text = f"The first copy of {_some(found.copying)} failed. {_LOG}, such as a row that is here already."
        return Finding(subject, "broken", text)
    if found.copying:
        return Finding(subject, "warning", f"It is still copying {_some(found.copying)}.")
    return Finding(subject, "ok", f"It runs, and fills {counted(found.tables, 'table')}.")


def newest(db: Database) -> dict[str, datetime | None]:
    """Return the time of each agency's newest loan, renewal, fee or payment, or else of its last import."""
    return dict(db.execute(sql("operations/feeds", "newest")).fetchall())


def quiet_agencies(db: Database) -> Iterator[Finding]:
    """Warn of each agency whose data is older than `FBSFLOW_QUIET_DAYS`. 0 switches this off."""
    days = min(config.number("FBSFLOW_QUIET_DAYS", 3), 36_500)
    found = newest(db) if days else {}
    limit = clock.now() - timedelta(days=days)
    quiet = {agency: at for agency, at in found.items() if at and at < limit}
    unknown = [agency for agency, at in found.items() if not at]
    for agency, at in quiet.items():
        text = (
            f"The feed has gone quiet: the newest data is from {clock.day_of(at)}. Check the export, "
            "the import or the replication. If the library is closed, raise FBSFLOW_QUIET_DAYS."
        )
        yield Finding(f"Library data, {agency}", "warning", text)
    if unknown:
        text = f"No loan, fee or import has arrived for {_some(unknown)}, so a quiet feed cannot be noticed."
        yield Finding("Library data", "warning", text)
    if fresh := len(found) - len(quiet) - len(unknown):
        who = counted(fresh, "agency has", "agencies have")
        yield Finding("Library data", "ok", f"{who} data from the last {counted(days, 'day')}.")
