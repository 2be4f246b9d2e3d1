"""Checks of the work itself: what is held, stopped, failing or late."""

from collections.abc import Iterator

from fbsflow import clock
from fbsflow.errors import mask
from fbsflow.library import agencies, environment, holds, integration, safeguards, stops
from fbsflow.library.database import Database, value
from fbsflow.operations.findings import Finding, _some, attempt
from fbsflow.resources import sql

HELD, STOPPED = "Held", "Stopped"
"""The subjects of these findings begin with these words."""

_OTHER_JOBS = {"library_import": "library", "housekeeping": "operations"}


def owners() -> dict[str, str]:
    """Return the integration of each DAG, by the DAG's id."""
    return {job: each.name for each in integration.every() for job in each.jobs} | _OTHER_JOBS


def kept_back(db: Database) -> Iterator[Finding]:
    """Warn of each hold and each stop, and of safeguards that are off outside the sandbox."""
    waiting, stopped = holds.waiting(db), stops.every(db)
    for hold in waiting:
        text = (
            f"{hold.kind} since {clock.day_of(hold.since)} ({holds.size(hold.count, hold.amount)}). "
            f"Approve or decline it in the console, or see `fbsflow holds list --agency {hold.agency}`."
        )
        yield Finding(f"{HELD}, {hold.agency}", "warning", text)
    for stop in stopped:
        text = (
            f"{stop.integration} sends nothing: {stop.stopped_by} stopped it on "
            f"{clock.day_of(stop.stopped_at)}. "
            f"To go on, run `fbsflow start {stop.integration} --agency {stop.agency}`."
        )
        yield Finding(f"{STOPPED}, {stop.agency}", "warning", text)
    off: list[str] = []
    unreadable: list[Finding] = []
    for agency in agencies.every(db):

        def read(isil: str = agency.isil) -> list[Finding]:
            if not safeguards.load(db, isil).enforce:
                off.append(isil)
            return []

        unreadable += attempt(f"Safeguards, {agency.isil}", read)
    yield from unreadable
    if off and environment.stored(db) != "sandbox":
        text = (
            f"They are off for {_some(off)}, so unusual work goes out unseen. Set safeguards.enforce to true."
        )
        yield Finding("Safeguards", "warning", text)
    elif not (waiting or stopped or unreadable):
        yield Finding("Safeguards", "ok", "Nothing is held or stopped.")


def progress(db: Database) -> Iterator[Finding]:
    """Warn of each DAG whose latest run failed, and of work that has waited too long."""
    found = []
    for job, agency, failed in db.execute(sql("operations/metrics", "failing"), {"jobs": list(owners())}):
        if failed:
            summary = value(db, sql("operations/doctor", "summary"), {"job": job, "agency": agency})
            subject = ", ".join(filter(None, [f"DAG {job}", agency]))
            found.append(Finding(subject, "warning", f"Its latest run failed: {mask(summary)[:600]}"))
    stopped = {(each.integration, each.agency) for each in stops.every(db)}
    for each in integration.every():
        for backlog in each.backlog(db):
            is_late = backlog.oldest and clock.now() - backlog.oldest > each.longest_wait
            if backlog.oldest and is_late and (each.name, backlog.agency) not in stopped:
                text = (
                    f"Work has waited since {backlog.oldest.astimezone(clock.ZONE):%Y-%m-%d %H:%M}. "
                    f"Check that Airflow's workers run, and the runs of {', '.join(each.jobs)}."
                )
                found.append(Finding(", ".join(filter(None, [each.title, backlog.agency])), "warning", text))
    yield from found or [Finding("Runs", "ok", "No DAG's latest run has failed, and no work is late.")]
