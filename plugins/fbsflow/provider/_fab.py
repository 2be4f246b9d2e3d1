"""Gives the librarians the console's menu item under the FAB auth manager.

Airflow's UI builds its menu from the list of plugins, which FAB's roles Viewer and User may not read.
"""

import shlex
import subprocess
import sys
from collections.abc import Iterator

from airflow.sdk import conf
from sqlalchemy import NullPool, create_engine, text

from fbsflow.errors import SetupError
from fbsflow.operations.findings import Finding
from fbsflow.resources import sql

LIBRARIAN_ROLES = ["Viewer", "User"]


def is_used() -> bool:
    """Return whether Airflow's auth manager is FAB's."""
    return conf.get_mandatory_value("core", "auth_manager").startswith("airflow.providers.fab.")


def menu() -> Iterator[Finding]:
    """Warn of the roles that have a user who may open the console, but gets no menu item."""
    engine = create_engine(conf.get_mandatory_value("database", "sql_alchemy_conn"), poolclass=NullPool)
    with engine.connect() as connection:
        roles = list(connection.scalars(text(sql("operations/fab", "roles_without_menu"))))
    if roles:
        advice = f"Users of {', '.join(roles)} get no menu item. Run: airflow {shlex.join(_grant(roles))}"
        yield Finding("Roles", "warning", advice)
    else:
        yield Finding("Roles", "ok", "Everyone who may open the console finds it in the menu.")


def _grant(roles: list[str]) -> list[str]:
    """Return the arguments of the `airflow` command that lets these roles read the list of plugins."""
    return ["roles", "add-perms", *roles, "--action", "can_read", "--resource", "Plugins"]


def show_menu() -> None:
    """Give Viewer and User the menu item."""
    command = _grant(LIBRARIAN_ROLES)
    if subprocess.run([sys.executable, "-m", "airflow", *command], capture_output=True).returncode:
        raise SetupError(
            f"Cannot give the librarians the menu item. To see why, run: airflow {shlex.join(command)}"
        )
