"""Lets a command read Airflow's connections."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from fbsflow import config
from fbsflow.errors import SetupError

if TYPE_CHECKING:
    from fbsflow.serviceplatform.soap import SoapSession


def shell_has_airflow() -> bool:
    """Whether the environment variables point to an Airflow installation."""
    return any(name.startswith(("AIRFLOW_HOME", "AIRFLOW__DATABASE", "AIRFLOW_CONN_")) for name in os.environ)


def local_stack_runs() -> bool:
    return (config.home() / "processes.json").exists()


@contextmanager
def local_airflow() -> Iterator[None]:
    """Make Airflow's connections readable. Import and use the hooks inside this block.

    They see the Airflow that the shell is set up for, or else the one that `fbsflow up` runs. If that one is
    stopped, its sandbox is served for as long as the block lasts.
    """
    from fbsflow.library.opening import embedded
    from fbsflow.stack import airflow_settings, ports

    home = config.home()
    with ExitStack() as started:
        if not shell_has_airflow():
            if not (home / "connections.sha256").exists():
                raise SetupError(
                    "This needs Airflow's connections. Run `fbsflow up` once, or set AIRFLOW_HOME."
                )
            url = started.enter_context(embedded().running()).url("airflow")
            os.environ.update(airflow_settings.variables(home, url, ports.remembered(home)["ui"]))
            if not local_stack_runs():
                from fbsflow.sandbox.platform import Sandbox

                sandbox = Sandbox.at_home()
                if not ports.is_open(sandbox.ports.soap):
                    started.enter_context(sandbox.serving(ticking=False))
        os.environ.setdefault("AIRFLOW_HOME", str(airflow_settings.airflow_home(home)))
        # Airflow logs to standard output, which is the command's own.
        os.environ["AIRFLOW__LOGGING__LOGGING_LEVEL"] = "CRITICAL"
        # Outside a task, Airflow reads connections from its database only in a "server" process.
        os.environ["_AIRFLOW_PROCESS_CONTEXT"] = "server"
        yield


@contextmanager
def soap_session() -> Iterator["SoapSession"]:
    """Open a SOAP session with Airflow's connection `serviceplatformen`."""
    with local_airflow():
        from fbsflow.provider.hooks import ServiceplatformenHook

        with ServiceplatformenHook().get_conn() as soap:
            yield soap
