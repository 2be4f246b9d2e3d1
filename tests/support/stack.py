"""A real `fbsflow up`, in a process of its own, and the handles that a test needs on it."""

import json
import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from fbsflow.library.database import connect
from fbsflow.library.embedded import EmbeddedPostgres
from fbsflow.sandbox.platform import Sandbox
from fbsflow.stack import airflow_settings, enrolment, ports
from fbsflow.stack.airflow_api import AirflowApi
from tests.support import eventually
from tests.support.rows import select

COMMAND = Path(sys.executable).with_name("fbsflow")


@dataclass
class Run:
    id: str
    state: str
    outcomes: list
    """Its rows of fbsflow.runs: agency, ok, summary and counts."""
    logs: str


class Stack:
    def __init__(self, home, *options, env=None):
        self.home = home
        self.env = {name: value for name, value in os.environ.items() if name != "AIRFLOW_HOME"}
        self.env |= {"FBSFLOW_HOME": str(home), **(env or {})}
        self._output = home.with_suffix(".txt")
        with self._output.open("wb") as output:
            self.process = subprocess.Popen(
                # With SIGINT ignored, as a script's background job has it.
                ["sh", "-c", 'trap "" INT; exec "$@"', "sh", COMMAND, "up", "--port", "0", *options],
                env=self.env,
                stdout=output,
                stderr=output,
            )

    @property
    def output(self):
        return self._output.read_text()

    def wait_for(self, words, timeout=600):
        def said():
            ended = self.process.poll() is not None
            assert words in self.output or not ended, self.output
            return words in self.output

        eventually(said, timeout, every=0.2)
        return self

    def stop(self):
        """As Ctrl-C does. Gives the exit code."""
        self.process.send_signal(signal.SIGINT)
        return self.process.wait(90)

    @property
    def url(self):
        return f"http://127.0.0.1:{ports.remembered(self.home)['ui']}"

    @property
    def passwords(self):
        """By user: admin, librarian and viewer."""
        return airflow_settings.passwords(self.home)

    @property
    def pids(self):
        """By component: scheduler, gateway, and so on."""
        return json.loads((self.home / "processes.json").read_text())

    @property
    def postgres(self):
        return EmbeddedPostgres(self.home / "postgres")

    @cached_property
    def db(self):
        return connect(self.postgres.url("fbsflow"))

    def reconnect(self):
        """After PostgreSQL has restarted."""
        self.db.close()
        del self.db

    @cached_property
    def sandbox(self):
        return Sandbox(self.home / "sandbox")

    @cached_property
    def airflow(self):
        return AirflowApi(self.url, "admin", self.passwords["admin"])

    def enrol(self, agency):
        enrolment.enrol(self.db, self.sandbox, agency)

    def fbsflow(self, *arguments, check=True):
        done = subprocess.run(
            [COMMAND, *map(str, arguments)], env=self.env, capture_output=True, text=True, timeout=180
        )
        assert not check or done.returncode == 0, done.stderr
        return done

    def run_dag(self, dag_id, *, expect="success", **params):
        """Trigger a run, and wait for the scheduler to finish it."""
        return self.finished(dag_id, self.airflow.trigger(dag_id, params), expect=expect)

    def finished(self, dag_id, run_id, *, expect="success"):
        eventually(lambda: self.airflow.state(dag_id, run_id) in ("success", "failed"), 240, every=0.4)
        folder = self.home / "airflow" / "logs" / f"dag_id={dag_id}" / f"run_id={run_id}"
        logs = "\n".join(file.read_text() for file in sorted(folder.rglob("*.log")))
        outcomes = select(self.db, "fbsflow.runs", job=dag_id, run_id=run_id)
        run = Run(run_id, self.airflow.state(dag_id, run_id), outcomes, logs)
        assert run.state == expect, f"{outcomes}\n{logs[-4000:]}"
        return run
