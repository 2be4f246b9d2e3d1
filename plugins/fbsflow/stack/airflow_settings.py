"""Configures the local Airflow: on loopback, small, and with secrets made at the first start."""

import base64
import json
import os
import secrets
from pathlib import Path

from fbsflow import resources

USERS = {"admin": "admin", "librarian": "user", "viewer": "viewer"}

# Any of these can be overridden by the same variable in the shell that starts the stack.
_TUNING = {
    "FBSFLOW_ALERT_TO": "operator@example.org",
    "AIRFLOW__CORE__DAGS_FOLDER": str(resources.DAGS),
    "AIRFLOW__CORE__LOAD_EXAMPLES": "False",
    "AIRFLOW__CORE__DEFAULT_TIMEZONE": "Europe/Copenhagen",
    "AIRFLOW__CORE__MAX_TASK_RETRY_DELAY": "3600",
    "AIRFLOW__CORE__PARALLELISM": "6",
    # With the two of the bulk pool, that always leaves a place for the minute sync.
    "AIRFLOW__CORE__DEFAULT_POOL_TASK_SLOT_COUNT": "3",
    "AIRFLOW__CORE__HOSTNAME_CALLABLE": "fbsflow.stack.hostname.get",
    "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_USERS": ",".join(f"{name}:{role}" for name, role in USERS.items()),
    "AIRFLOW__API__INSTANCE_NAME": "fbsflow sandbox",
    # On a busy machine, reading a DAG file can take longer than the half minute that Airflow allows.
    "AIRFLOW__CORE__DAGBAG_IMPORT_TIMEOUT": "240",
    "AIRFLOW__DAG_PROCESSOR__DAG_FILE_PROCESSOR_TIMEOUT": "300",
    # An edited DAG file is read at once. Reading the unchanged ones is much of what an idle minute costs.
    "AIRFLOW__DAG_PROCESSOR__MIN_FILE_PROCESS_INTERVAL": "300",
    "AIRFLOW__DAG_PROCESSOR__REFRESH_INTERVAL": "20",
    "AIRFLOW__DAG_PROCESSOR__PRINT_STATS_INTERVAL": "0",
    "AIRFLOW__SCHEDULER__USE_JOB_SCHEDULE": "True",
    "AIRFLOW__SCHEDULER__SCHEDULER_IDLE_SLEEP_TIME": "0.5",
    # Airflow's five minutes would stall the minute DAGs for that long after a crash.
    "AIRFLOW__SCHEDULER__ORPHANED_TASKS_CHECK_INTERVAL": "15",
    "AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT": "45",
    "AIRFLOW__SCHEDULER__TASK_QUEUED_TIMEOUT": "90",
    "AIRFLOW__SCHEDULER__TASK_QUEUED_TIMEOUT_CHECK_INTERVAL": "15",
    "AIRFLOW__WORKERS__EXECUTION_API_TIMEOUT": "20",
    "AIRFLOW__LOGGING__COLORED_CONSOLE_LOG": "False",
}


def airflow_home(home: Path) -> Path:
    return home / "airflow"


def passwords(home: Path) -> dict[str, str]:
    """Return each user's password."""
    return _kept(airflow_home(home) / "passwords.json", {user: secrets.token_hex(8) for user in USERS})


def variables(home: Path, airflow_database_url: str, port: int) -> dict[str, str]:
    """Return the environment for a local Airflow process, without the shell's own Airflow settings."""
    keys = _kept(
        airflow_home(home) / "keys.json",
        {
            "AIRFLOW__CORE__FERNET_KEY": base64.urlsafe_b64encode(secrets.token_bytes(32)).decode(),
            "AIRFLOW__API__SECRET_KEY": secrets.token_hex(32),
            "AIRFLOW__API_AUTH__JWT_SECRET": secrets.token_hex(32),
        },
    )
    passwords(home)
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith("AIRFLOW") or name in _TUNING
    }
    return {
        **_TUNING,
        **inherited,
        **keys,
        "AIRFLOW_HOME": str(airflow_home(home)),
        "AIRFLOW__DATABASE__SQL_ALCHEMY_CONN": airflow_database_url.replace("://", "+psycopg://", 1),
        "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE": str(airflow_home(home) / "passwords.json"),
        "AIRFLOW__CORE__EXECUTION_API_SERVER_URL": f"http://127.0.0.1:{port}/execution/",
        "AIRFLOW__API__BASE_URL": f"http://127.0.0.1:{port}",
        "AIRFLOW__API__HOST": "127.0.0.1",
        "AIRFLOW__API__PORT": str(port),
        "no_proxy": "*",
    }


def _kept(file: Path, new: dict[str, str]) -> dict[str, str]:
    """Return the secrets stored in the file, after adding those of `new` that it lacks."""
    stored: dict[str, str] = json.loads(file.read_text()) if file.exists() else {}
    if new.keys() - stored.keys():
        file.parent.mkdir(mode=0o700, exist_ok=True)
        draft = file.with_suffix(".draft")
        draft.touch(mode=0o600)
        draft.write_text(json.dumps(new | stored))
        draft.replace(file)
    return new | stored
