"""The local stack on Airflow's CeleryExecutor: Redis, and two workers that share no folder."""

import importlib.util
import secrets
import shutil
from pathlib import Path

from fbsflow.errors import SetupError
from fbsflow.stack.processes import Component, python_module

WORKERS = 2


def require_installed() -> None:
    """Raise a SetupError unless Celery and Redis are installed."""
    if importlib.util.find_spec("celery") is None:
        raise SetupError("--celery needs the celery extra. In the checkout: pip install '.[celery]'")
    if shutil.which("redis-server") is None:
        raise SetupError("--celery needs redis-server on the PATH. On Debian: apt-get install redis-server")


def configure(home: Path, env: dict[str, str], ports: dict[str, int]) -> dict[str, str]:
    """Write Redis's configuration, and return the variables that put Airflow on Celery."""
    password = secrets.token_hex(24)
    file = home / "redis.conf"
    file.touch(mode=0o600)
    # Nothing is saved: the queue holds no work that the database does not.
    file.write_text(f'bind 127.0.0.1\nport {ports["redis"]}\nrequirepass {password}\nsave ""\n')
    return {
        "AIRFLOW__CORE__EXECUTOR": "CeleryExecutor",
        "AIRFLOW__CELERY__BROKER_URL": f"redis://:{password}@127.0.0.1:{ports['redis']}/0",
        "AIRFLOW__CELERY__RESULT_BACKEND": f"db+{env['AIRFLOW__DATABASE__SQL_ALCHEMY_CONN']}",
        "AIRFLOW__CELERY__WORKER_CONCURRENCY": str(-(-int(env["AIRFLOW__CORE__PARALLELISM"]) // WORKERS)),
        "AIRFLOW__CELERY__SYNC_PARALLELISM": "1",
        "AIRFLOW__CELERY__OPERATION_TIMEOUT": "10",
        "AIRFLOW__LOGGING__WORKER_LOG_SERVER_PORT": str(ports["logs"]),
    }


def components(home: Path, env: dict[str, str], ports: dict[str, int]) -> list[Component]:
    """Return the processes that Celery adds: Redis, the workers and their log servers."""
    found = [Component("redis", ["redis-server", str(home / "redis.conf")], env)]
    for number in range(1, WORKERS + 1):
        name, address = f"worker-{number}", f"127.0.0.{number + 1}"
        folder = home / "workers" / name
        (folder / "tmp").mkdir(parents=True, exist_ok=True)
        own = env | {
            "AIRFLOW_HOME": str(folder / "airflow"),
            "FBSFLOW_HOME": str(folder),
            "TMPDIR": str(folder / "tmp"),
            "FBSFLOW_WORKER_ADDRESS": address,
            "C_FORCE_ROOT": "1",
        }
        worker = ["celery", "worker", "--skip-serve-logs", "--without-mingle", "--without-gossip"]
        # The worker's own log server would listen on every interface.
        logs = ["--factory", "airflow.utils.serve_logs.log_server:get_app", "--no-access-log"]
        logs += ["--host", address, "--port", str(ports["logs"])]
        found.append(Component(name, python_module("airflow", *worker, "--celery-hostname", name), own))
        found.append(Component(f"log-server-{number}", python_module("uvicorn", *logs), own))
    return found
