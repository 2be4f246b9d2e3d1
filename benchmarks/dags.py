"""The annual report through the scheduler, in steps and in one task. For a trial, give the agencies."""

import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks import harness
from benchmarks.harness import Figure
from fbsflow import resources
from fbsflow.sandbox.parts.sftp import Sftp
from tests.support import eventually
from tests.support.dags import RELEASED
from tests.support.rows import add
from tests.support.stack import Stack

AGENCIES = 98
DAG = "dst_annual_report"
METHOD = """
A real `fbsflow up` with both DAG files: that of 0.1.0, with one task for each agency, and today's, with
four. Each agency has one loan a year, so the time is that of the tasks. Each run is timed from its trigger
until every agency has its receipt.
"""


def _seconds(stack: Any, dag_id: str, year: int, agencies: int) -> float:
    before, started = len(stack.sandbox.part(Sftp).delivered()), time.perf_counter()
    run_id = stack.airflow.trigger(dag_id, {"year": year})
    eventually(lambda: stack.airflow.state(dag_id, run_id) in ("success", "failed"), 1800, every=1)
    seconds = time.perf_counter() - started
    print(f"{dag_id}: {seconds:.0f} s", flush=True)
    stack.finished(dag_id, run_id)
    if len(stack.sandbox.part(Sftp).delivered()) != before + agencies:
        sys.exit(f"{dag_id} did not deliver once for each agency.")
    return seconds


def measure(agencies: int) -> list[Figure]:
    with tempfile.TemporaryDirectory(dir=harness.home(), prefix="stack-") as folder:
        dags = Path(folder, "dags")
        dags.mkdir()
        shutil.copy(resources.DAGS / f"{DAG}.py", dags)
        (dags / "released.py").write_text((RELEASED / f"{DAG}.py").read_text().replace(DAG, "released"))
        env = {"AIRFLOW__CORE__DAGS_FOLDER": str(dags), "AIRFLOW__SCHEDULER__USE_JOB_SCHEDULE": "False"}
        stack = Stack(Path(folder, "home"), "--empty", env=env)
        try:
            stack.wait_for("Ctrl-C stops everything")
            for isil in (f"DK-7{number:03}00" for number in range(agencies)):
                add(stack.db, "agencies", isil=isil, dst_enabled=True)
                for year in (2021, 2024):
                    days = {"loaned_at": f"{year}-06-01", "returned_at": f"{year}-06-02"}
                    add(stack.db, "loans", agency=isil, id=str(year), **days)
            released, steps = (
                _seconds(stack, "released", 2021, agencies),
                _seconds(stack, DAG, 2024, agencies),
            )
        finally:
            stack.stop()
    return [
        Figure(f"{agencies} agencies, one task each", released, "s"),
        Figure(f"{agencies} agencies, four tasks each", steps, "s"),
        Figure("Time against one task each", steps / released, "times", at_most=3),
    ]


if __name__ == "__main__":
    if sys.argv[1:]:
        harness.show(measure(int(sys.argv[1])))
    else:
        harness.record("dags", "The annual report through the scheduler", METHOD, measure(AGENCIES))
