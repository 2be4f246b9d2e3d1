"""Checks of the variables, the database and the agencies' settings. They change nothing."""

from collections.abc import Iterator
from functools import partial

from fbsflow import config
from fbsflow.errors import SetupError
from fbsflow.library import agencies, environment, integration, settings
from fbsflow.library.agencies import Agency
from fbsflow.library.database import Database, value
from fbsflow.library.integration import Integration
from fbsflow.library.runs import counted
from fbsflow.operations import _feeds, _work, alerts
from fbsflow.operations.findings import Finding, _some, attempt
from fbsflow.operations.retention import Retention
from fbsflow.resources import sql

_LEAKS = "puts loaners' data in PostgreSQL's log"
_LOSES = "lets a crash lose the record of what was sent and received"
_SERVER = {
    "log_error_verbosity": (("terse",), _LEAKS),
    "log_statement": (("none", "ddl"), _LEAKS),
    "log_parameter_max_length_on_error": (("0",), _LEAKS),
    "fsync": (("on",), _LOSES),
    "synchronous_commit": (("on", "local", "remote_write", "remote_apply"), _LOSES),
}


def variables() -> list[Finding]:
    """Check the environment variables."""
    return [
        *attempt("Environment", lambda: f"{config.environment().capitalize()}."),
        *attempt(
            "Retention", lambda: f"Airflow's runs are kept {Retention.from_environment().airflow} days."
        ),
        *attempt("Alerts", _alerts),
    ]


def _alerts() -> Iterator[Finding]:
    """Check that someone is mailed when a DAG fails."""
    if addresses := alerts.recipients():
        yield Finding("Alerts", "ok", f"Failures are mailed to {', '.join(addresses)}.")
    else:
        text = "No one is mailed when a DAG fails. Set FBSFLOW_ALERT_TO where Airflow's DAG processor runs."
        yield Finding("Alerts", "warning", text)


def database(db: Database) -> Iterator[Finding]:
    """Check that we may write to the database and send from it, its server's settings, and our triggers."""

    def setting(name: str) -> str:
        return str(value(db, sql("operations/doctor", "setting"), {"name": name}))

    def belongs() -> str:
        if setting("transaction_read_only") == "on":
            raise SetupError(
                "It is read-only. Point FBSFLOW_DATABASE_URL at the primary server, "
                "or switch default_transaction_read_only off."
            )
        if grants := [each for (each,) in db.execute(sql("operations/doctor", "missing_rights"))]:
            more = f" Then run the doctor again: {len(grants) - 3} more are missing." * (len(grants) > 3)
            raise SetupError(f"Our role lacks rights. As the owner, run: {'; '.join(grants[:3])};{more}")
        environment.require_match(db)
        where = f"{db.info.dbname} at {db.info.host}:{db.info.port}"
        return f"{where} is up to date, and belongs to {environment.stored(db)}."

    yield from attempt("Database", belongs)
    for name, (good, harm) in _SERVER.items():
        if (found := setting(name)) not in good:
            yield Finding("Database", "warning", f"{name} = {found} {harm}. Set it to {good[0]}.")
    for table, trigger in db.execute(sql("operations/doctor", "disabled_triggers")):
        text = f"A guard is switched off. Run: ALTER TABLE {table} ENABLE ALWAYS TRIGGER {trigger}"
        yield Finding("Database", "broken", text)
    for key in db.execute(sql("operations/restoring", "unchecked_keys")):
        text = f"{key.child} has rows that refer to nothing in {key.parent}."
        yield Finding("Database", "warning", f"{text} Fix them, then run: {key.validation}")


def feeds(db: Database) -> Iterator[Finding]:
    """Check that replication runs, and that each agency's data is recent."""
    yield from attempt("Replication", lambda: _feeds.subscriptions(db).values())
    yield from attempt("Library data", lambda: _feeds.quiet_agencies(db))


def work(db: Database) -> Iterator[Finding]:
    """Check for work that is held, stopped, failing or late."""
    yield from attempt("Safeguards", lambda: _work.kept_back(db))
    yield from attempt("Runs", lambda: _work.progress(db))


def agency_settings(db: Database) -> Iterator[Finding]:
    """Check each agency's settings. The agencies without a problem share one finding per integration."""
    known = agencies.every(db)
    if not known:
        yield Finding("Agencies", "warning", "There are none. Load agencies.csv with `fbsflow import DIR`.")
        return
    for each in integration.every():
        advised: dict[str, list[str]] = {}
        found = [
            finding
            for agency in known
            for finding in attempt(
                f"{each.title}, {agency.isil}", partial(_settings, db, each, agency, advised)
            )
        ]
        sound = sum(finding.state == "ok" for finding in found)
        if sound or not found:
            text = f"Set up for {counted(sound, 'agency', 'agencies')}." if sound else "No agency uses it."
            yield Finding(each.title, "ok", text)
        yield from (finding for finding in found if finding.state != "ok")
        for text, isils in advised.items():
            yield Finding(f"{each.title}, {_some(isils)}", "warning", text)


def _settings(
    db: Database, used: Integration, agency: Agency, advised: dict[str, list[str]]
) -> str | list[Finding]:
    """Check one agency's settings, and add the agency to `advised` under each piece of advice."""
    if not used.enabled(db, agency):
        return []
    for text in used.advice(db, agency):
        advised.setdefault(text, []).append(agency.isil)
    problems = used.problems(db, agency)
    return [Finding(f"{used.title}, {agency.isil}", "broken", text) for text in problems] or "Set up."


def sftp_folders(db: Database) -> dict[str, list[str]]:
    """Return the SFTP folders in the agencies' settings, each with the settings that name it."""
    folders: dict[str, list[str]] = {}
    for each in integration.every():
        for field in sorted({"folder", "sftp_folder"} & set(each.settings.model_fields)):
            for agency in agencies.every(db):
                if each.enabled(db, agency):
                    folder = (settings.stored(db, agency.isil, each.settings.section) or {}).get(field, "")
                    folders.setdefault(str(folder), []).append(f"{each.name}.{field} of {agency.isil}")
    return folders
