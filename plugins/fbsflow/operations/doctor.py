"""Checks of the variables, the database and the agencies' settings. They change nothing."""

from collections.abc import Iterator
from functools import partial

from fbsflow import config
from fbsflow.library import agencies, environment, integration, settings
from fbsflow.library.agencies import Agency
from fbsflow.library.database import Database, value
from fbsflow.library.integration import Integration
from fbsflow.library.runs import counted
from fbsflow.operations import alerts
from fbsflow.operations.findings import Finding, attempt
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
    return [
        *attempt("Environment", lambda: f"{config.environment().capitalize()}."),
        *attempt(
            "Retention", lambda: f"Airflow's runs are kept {Retention.from_environment().airflow} days."
        ),
        *attempt("Alerts", _alerts),
    ]


def _alerts() -> Iterator[Finding]:
    if addresses := alerts.recipients():
        yield Finding("Alerts", "ok", f"Failures are mailed to {', '.join(addresses)}.")
    else:
        text = "No one is mailed when a DAG fails. Set FBSFLOW_ALERT_TO where Airflow's DAG processor runs."
        yield Finding("Alerts", "warning", text)


def database(db: Database) -> Iterator[Finding]:
    def belongs() -> str:
        environment.require_match(db)
        where = f"{db.info.dbname} at {db.info.host}:{db.info.port}"
        return f"{where} is up to date, and belongs to {environment.stored(db)}."

    yield from attempt("Database", belongs)
    for name, (good, harm) in _SERVER.items():
        if (found := value(db, sql("operations/doctor", "setting"), {"name": name})) not in good:
            yield Finding("Database", "warning", f"{name} = {found} {harm}. Set it to {good[0]}.")
    for table, trigger in db.execute(sql("operations/doctor", "disabled_triggers")):
        text = f"A guard is switched off. Run: ALTER TABLE {table} ENABLE ALWAYS TRIGGER {trigger}"
        yield Finding("Database", "broken", text)


def agency_settings(db: Database) -> Iterator[Finding]:
    """One finding for each problem, and one for each integration's sound agencies together."""
    known = agencies.every(db)
    if not known:
        yield Finding("Agencies", "warning", "There are none. Load agencies.csv with `fbsflow import DIR`.")
        return
    for each in integration.every():
        found = [
            finding
            for agency in known
            for finding in attempt(f"{each.title}, {agency.isil}", partial(_settings, db, each, agency))
        ]
        sound = sum(finding.state == "ok" for finding in found)
        if sound or not found:
            text = f"Set up for {counted(sound, 'agency', 'agencies')}." if sound else "No agency uses it."
            yield Finding(each.title, "ok", text)
        yield from (finding for finding in found if finding.state != "ok")


def _settings(db: Database, used: Integration, agency: Agency) -> str | list[Finding]:
    if not used.enabled(db, agency):
        return []
    problems = used.problems(db, agency)
    return [Finding(f"{used.title}, {agency.isil}", "broken", text) for text in problems] or "Set up."


def sftp_folders(db: Database) -> dict[str, list[str]]:
    """The folders that the agencies' settings name on the SFTP server, each with who names it where."""
    folders: dict[str, list[str]] = {}
    for each in integration.every():
        for field in sorted({"folder", "sftp_folder"} & set(each.settings.model_fields)):
            for agency in agencies.every(db):
                if each.enabled(db, agency):
                    folder = (settings.stored(db, agency.isil, each.settings.section) or {}).get(field, "")
                    folders.setdefault(str(folder), []).append(f"{each.name}.{field} of {agency.isil}")
    return folders
