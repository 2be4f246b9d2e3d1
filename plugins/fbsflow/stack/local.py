"""The local stack: PostgreSQL, the sandbox, the gateway and Airflow."""

import fcntl
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path

from fbsflow import _free_ports, clock, config
from fbsflow.errors import SetupError
from fbsflow.library import environment
from fbsflow.library.database import connect, value
from fbsflow.library.opening import embedded, library_url
from fbsflow.resources import sql
from fbsflow.sandbox.platform import Ports, Sandbox
from fbsflow.stack import airflow_settings, celery, demo, ports, wiring
from fbsflow.stack.airflow_api import AirflowApi
from fbsflow.stack.processes import Component, Processes, python_module

# For a single round: no scheduled runs beside it, and a retry does not wait for minutes.
_ONCE = {"AIRFLOW__SCHEDULER__USE_JOB_SCHEDULE": "False", "AIRFLOW__CORE__MAX_TASK_RETRY_DELAY": "3"}
_SERVERS = {
    "soap": "the sandbox",
    "sftp": "the sandbox's SFTP server",
    "smtp": "the sandbox's mail server",
    "gateway": "the gateway",
    "metrics": "the metrics",
    "ui": "Airflow",
}


@dataclass(frozen=True)
class Options:
    """The flags of `fbsflow up`."""

    once: bool = False
    empty: bool = False
    port: int | None = None
    celery: bool = False


@dataclass(frozen=True)
class Stack:
    """The running local stack."""

    home: Path
    database_url: str
    api: AirflowApi
    processes: Processes
    scheduled: bool = False
    """Whether the DAGs also run on their schedules."""


@contextmanager
def running(options: Options, say: Callable[[str], None]) -> Iterator[Stack]:
    """Start everything, and yield once Airflow knows the DAGs."""
    if config.environment() != "sandbox":
        raise SetupError(f"`up` runs the sandbox, but FBSFLOW_ENVIRONMENT is {config.environment()}.")
    if options.celery:
        celery.require_installed()
    home, began = config.home(), clock.now()
    with ExitStack() as started:
        started.enter_context(_only_one(home))
        processes = Processes(home, say)
        processes.end_leftovers()
        chosen = ports.choose(home, options.port)
        say("Starting PostgreSQL")
        airflow_url = started.enter_context(embedded().running()).ensure_database("airflow")
        url = started.enter_context(library_url())
        started.callback(processes.stop)
        started.callback(_stop_undisturbed)

        def variables(chosen: dict[str, int]) -> dict[str, str]:
            env = airflow_settings.variables(home, airflow_url, chosen["ui"])
            env |= {"FBSFLOW_HOME": str(home), "FBSFLOW_DATABASE_URL": url} | (_ONCE if options.once else {})
            return env | (celery.configure(home, env, chosen) if options.celery else {})

        with connect(url) as db:
            environment.require_match(db)
            with _migrating_airflow(home, airflow_url, processes, variables(chosen), say):
                demo.prepare(db, _sandbox_at(chosen), empty=options.empty, say=say)

        say("Starting the sandbox, the gateway and Airflow")
        chosen = ports.choose(home, options.port or None)
        for attempts_left in reversed(range(_free_ports.ATTEMPTS)):
            sandbox, env = _sandbox_at(chosen), variables(chosen)
            try:
                _start_servers(home, processes, sandbox, env, chosen, on_celery=options.celery)
                break
            except SetupError:
                processes.stop()
                before, chosen = chosen, ports.choose(home, options.port or None)
                if chosen == before or not attempts_left:
                    raise
                say("Another program took one of our ports; starting again on a free one")
        api = AirflowApi(env["AIRFLOW__API__BASE_URL"], "admin", airflow_settings.passwords(home)["admin"])
        wiring.wire(api, sandbox, home)
        _wait_for_dags(api, processes, Path(env["AIRFLOW__CORE__DAGS_FOLDER"]), began)
        scheduled = env["AIRFLOW__SCHEDULER__USE_JOB_SCHEDULE"].lower() in ("true", "t", "1")
        yield Stack(home, url, api, processes, scheduled)


def _sandbox_at(chosen: dict[str, int]) -> Sandbox:
    """Return the sandbox, set to listen on the chosen ports and to push to our gateway."""
    sandbox = Sandbox.at_home(Ports(chosen["soap"], chosen["sftp"], chosen["smtp"]))
    sandbox.push_to(f"https://127.0.0.1:{chosen['gateway']}")
    return sandbox


def _start_servers(
    home: Path,
    processes: Processes,
    sandbox: Sandbox,
    env: dict[str, str],
    chosen: dict[str, int],
    *,
    on_celery: bool,
) -> None:
    """Start the components, and wait until our own processes listen on all their ports.

    An open port is not enough: it may be another program's, which must not get Airflow's password.
    """
    env = env | gateway_variables(sandbox, chosen["gateway"])
    workers = celery.components(home, env, chosen) if on_celery else []
    for component in workers + _components(env, chosen["metrics"]):
        processes.start(component)

    def is_served(port: int) -> bool:
        if not ports.is_open(port):
            return False
        if port not in processes.listening():
            raise SetupError(f"Another program took port {port} while we started. Try again.")
        return True

    servers = _SERVERS | ({"redis": "Redis"} if on_celery else {})
    for name, what in servers.items():
        processes.wait_until(partial(is_served, chosen[name]), what)


@contextmanager
def _only_one(home: Path) -> Iterator[None]:
    """Hold the lock that keeps a second `fbsflow up` out of this home."""
    with (home / "up.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            address = f"http://127.0.0.1:{ports.remembered(home)['ui']}"
            raise SetupError(f"fbsflow is already up, at {address}. Stop it with Ctrl-C first.") from None
        yield


def _stop_undisturbed() -> None:
    """Ignore further signals, so that a second Ctrl-C cannot interrupt the shutdown."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)


@contextmanager
def _migrating_airflow(
    home: Path, url: str, processes: Processes, env: dict[str, str], say: Callable[[str], None]
) -> Iterator[None]:
    """Migrate Airflow's own database while the block runs, unless it is up to date."""
    done, installed = airflow_settings.airflow_home(home) / "migrated", version("apache-airflow-core")
    with connect(url) as db:
        needed = not (value(db, sql("stack", "airflow_has_tables")) and done.exists())
    needed = needed or done.read_text() != installed
    if needed:
        say("Preparing Airflow's database")
        processes.start(Component("migration", python_module("airflow", "db", "migrate"), env))
    yield
    if needed:
        processes.finish("migration")
        done.write_text(installed)


def gateway_variables(sandbox: Sandbox, gateway_port: int) -> dict[str, str]:
    """Return the environment variables that make the gateway accept the sandbox."""
    return {
        "FBSFLOW_GATEWAY_HOST": "127.0.0.1",
        "FBSFLOW_GATEWAY_PORT": str(gateway_port),
        "FBSFLOW_GATEWAY_CERTIFICATE": str(sandbox.keys.gateway),
        "FBSFLOW_GATEWAY_CLIENT_CA": str(sandbox.keys.ca),
        "FBSFLOW_GATEWAY_PINNED": str(sandbox.keys.platform.with_suffix(".crt")),
    }


def _components(env: dict[str, str], metrics_port: int) -> list[Component]:
    """Return the processes of Airflow, the sandbox, the gateway and the metrics."""
    return [
        Component("api-server", python_module("airflow", "api-server"), env),
        Component("dag-processor", python_module("airflow", "dag-processor"), env),
        Component("scheduler", python_module("airflow", "scheduler", "--skip-serve-logs"), env),
        Component("sandbox", python_module("fbsflow", "sandbox", "serve"), env),
        Component("gateway", python_module("fbsflow", "gateway"), env),
        Component("metrics", python_module("fbsflow", "metrics", "--port", str(metrics_port)), env),
    ]


def _wait_for_dags(api: AirflowApi, processes: Processes, folder: Path, since: datetime) -> None:
    """Wait until Airflow has read each DAG file since this start. Raise an error if one fails to load."""
    files = {file.name for file in folder.glob("*.py") if "@dag" in file.read_text(encoding="utf-8")}

    def is_fresh(timestamp: str | None) -> bool:
        return timestamp is not None and datetime.fromisoformat(timestamp) >= since

    def all_read() -> bool:
        for error in api.import_errors():
            if is_fresh(error["timestamp"]):
                cause = error["stack_trace"].strip().splitlines()[-1]
                raise SetupError(f"Airflow cannot load {error['filename']}: {cause}")
        return files <= {
            dag["relative_fileloc"] for dag in api.dags().values() if is_fresh(dag["last_parsed_time"])
        }

    processes.wait_until(all_read, "Airflow to read the DAGs")
