"""A real stack starts on the released DAG files and a user's own DAG, and is then given today's files."""

import shutil

import pytest

from fbsflow import resources
from fbsflow.sandbox.parts.mailbox import Mailbox
from fbsflow.sandbox.parts.sftp import Sftp
from tests.support import ROOT, eventually
from tests.support.dags import RELEASED, Tasks
from tests.support.library_files import write
from tests.support.notices import ADDRESS, ago, day
from tests.support.rows import add, select
from tests.support.stack import Stack

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900), pytest.mark.xdist_group("other stacks")]

AGENCY = "DK-770800"
ANNUAL, REMINDERS, IMPORT = "dst_annual_report", "due_soon_reminders", "library_import"


@pytest.fixture(scope="module")
def dags(tmp_path_factory):
    folder = shutil.copytree(RELEASED, tmp_path_factory.mktemp("upgrade") / "dags")
    manual = (ROOT / "docs/dags.md").read_text(encoding="utf-8")
    (folder / "after_import.py").write_text(manual.split('title="after_import.py"\n')[1].split("```")[0])
    return folder


@pytest.fixture(scope="module")
def stack(dags):
    env = {"AIRFLOW__CORE__DAGS_FOLDER": str(dags), "AIRFLOW__SCHEDULER__USE_JOB_SCHEDULE": "False"}
    running = Stack(dags.parent / "home", env=env)
    try:
        yield running.wait_for("Ctrl-C stops everything")
    finally:
        running.stop()


def test_the_released_dag_files_run_green(stack):
    for file in RELEASED.glob("*.py"):
        assert stack.airflow.runs(file.stem)[-1]["state"] == "success", stack.output


def test_the_manuals_dag_of_a_users_own_runs_both_operators(stack):
    [run] = stack.airflow.runs("after_import")
    claims, report = stack.finished("after_import", run["dag_run_id"]).outcomes
    assert (claims.agency, report.summary.startswith("Dry run, nothing sent.")) == ("DK-774000", True)


def test_runs_that_are_queued_or_retrying_during_the_upgrade_lose_no_work(stack, dags, tmp_path):
    add(stack.db, "agencies", isil=AGENCY, dst_enabled=True)
    add(stack.db, "loaners", agency=AGENCY, email="upgrade@notices.example", **ADDRESS)
    add(stack.db, "loans", agency=AGENCY, loaner="1", loaned_at=ago(days=20), due_on=day(2))
    stack.enrol(AGENCY)
    stack.sandbox.troubles.plan("sftp_trigger", "drop")
    stack.sandbox.troubles.plan("smtp", "unavailable", times=1000)
    runs = {dag_id: stack.airflow.trigger(dag_id, {"agency": AGENCY}) for dag_id in (ANNUAL, REMINDERS)}
    for dag_id in runs:
        path = f"/dags/{dag_id}/dagRuns/~/taskInstances?state=up_for_retry"
        eventually(lambda: stack.airflow.request("GET", path)["task_instances"], 120, every=0.4)  # noqa: B023
        stack.airflow.set_paused(dag_id, True)
    stack.airflow.set_paused(IMPORT, True)
    export = write(tmp_path, branches=f"agency,isil,name\n{AGENCY},new,Ny filial\n")
    runs[IMPORT] = stack.airflow.trigger(IMPORT, {"folder": str(export)})

    stack.sandbox.troubles.clear()
    for dag_id in runs:
        shutil.copy(resources.DAGS / f"{dag_id}.py", dags)
        stack.airflow.request("PUT", f"/parseDagFile/{stack.airflow.dags()[dag_id]['file_token']}")
    for dag_id in runs:
        path = f"/dags/{dag_id}/tasks"
        eventually(lambda: stack.airflow.request("GET", path)["total_entries"] > 2, 200, every=0.4)  # noqa: B023
        stack.airflow.set_paused(dag_id, False)
    for dag_id, run_id in runs.items():
        stack.finished(dag_id, run_id)

    assert Tasks(stack, ANNUAL, runs[ANNUAL]).states(AGENCY)["wait_for_receipt"] == "success"
    assert len([each for each in stack.sandbox.part(Sftp).delivered() if "770800" in each["name"]]) == 1
    assert len(stack.sandbox.part(Mailbox).mails("upgrade@notices.example")) == 1
    assert select(stack.db, "branches", agency=AGENCY, isil="new")
