"""Runs all the checks of `fbsflow doctor`. A check that fails stops no other."""

import os
from collections.abc import Iterator
from contextlib import ExitStack

from fbsflow import config
from fbsflow.cli.connections import local_airflow, local_stack_runs, shell_has_airflow
from fbsflow.errors import PassingError, describe
from fbsflow.gateway import checks as gateway
from fbsflow.library.opening import open_library
from fbsflow.notices import integration as notices
from fbsflow.operations import doctor
from fbsflow.operations.findings import Finding, attempt


def examine() -> Iterator[Finding]:
    """Yield the findings of all the doctor's checks."""
    with ExitStack() as held:
        no_airflow, is_local = None, not shell_has_airflow()
        try:
            held.enter_context(local_airflow())
            if is_local and not _knows_gateway():
                os.environ.update(_local_gateway())
        except Exception as error:
            no_airflow = Finding("Connections", "broken", describe(error))
        yield from doctor.variables()
        folders: dict[str, list[str]] = {}
        senders: list[str] = []
        library = attempt("Database", lambda: _library(folders, senders))
        yield from library
        if _knows_gateway():
            yield from attempt("Gateway", gateway.certificates)
        else:
            yield Finding("Gateway", "warning", "Not checked: run this where FBSFLOW_GATEWAY_* are set.")
        if no_airflow:
            yield no_airflow
            return
        from fbsflow.provider import _fab, airflow_checks, checks

        yield from checks.connections(folders, senders)
        if not any(each.subject == "Database" and each.state == "broken" for each in library):
            yield from attempt("Agreements", _agreements)
        should_run = not is_local or local_stack_runs()
        yield from attempt("Airflow", lambda: airflow_checks.airflow(should_run=should_run))
        if _fab.is_used():
            yield from attempt("Roles", _fab.menu)


def _library(folders: dict[str, list[str]], senders: list[str]) -> Iterator[Finding]:
    if config.environment() != "sandbox" and not config.database_url():
        yield Finding("Database", "broken", "Set FBSFLOW_DATABASE_URL to the database that the DAGs use.")
        return
    try:
        with open_library() as db:
            yield from doctor.database(db)
            yield from doctor.agency_settings(db)
            yield from doctor.feeds(db)
            yield from doctor.work(db)
            folders |= doctor.sftp_folders(db)
            senders += notices.mail_senders(db)
    except PassingError as error:
        yield Finding("Database", "broken", f"{error}. Check FBSFLOW_DATABASE_URL, and that PostgreSQL runs.")


def _agreements() -> Iterator[Finding]:
    from fbsflow.provider._agreements import services

    with open_library() as db:
        yield from services(db)


def _knows_gateway() -> bool:
    """Return whether any of the gateway's variables is set."""
    return any(name.startswith("FBSFLOW_GATEWAY_") for name in os.environ)


def _local_gateway() -> dict[str, str]:
    """Return the gateway's variables as `fbsflow up` sets them."""
    from fbsflow.sandbox.platform import Sandbox
    from fbsflow.stack.local import gateway_variables

    return gateway_variables(Sandbox.at_home(), 0)
