"""Our operators work in a DAG that has none of our params, and say what they did."""

import json
import os
from datetime import timedelta
from types import SimpleNamespace

import pytest

from fbsflow import clock
from fbsflow.library.runs import Outcome
from fbsflow.stack import wiring
from tests.support.cpr import World, add_loaner
from tests.support.library_files import write
from tests.support.oir import Library
from tests.support.rows import AGENCY, add, select

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _database(database_url, monkeypatch):
    monkeypatch.setenv("FBSFLOW_DATABASE_URL", database_url)


def context(run_type="manual", waited=0, **params):
    now = clock.now()
    run = SimpleNamespace(
        run_type=run_type,
        run_after=now,
        start_date=now - timedelta(minutes=waited),
        logical_date=None,
        triggering_user_name="anna",
    )
    return {"run_id": "test", "dag_run": run, "params": params}


def test_the_sync_needs_no_seconds_param(db, sandbox, monkeypatch):
    from fbsflow.provider.operators.oir import SyncOirOperator

    monkeypatch.setenv("AIRFLOW_CONN_MINE", json.dumps(wiring.connections(sandbox)["serviceplatformen"]))
    library = Library(db, sandbox)
    library.bill()
    SyncOirOperator(task_id="send", agencies=library.isil, conn_id="mine").execute(context())
    assert len(library.claims()) == 1


@pytest.mark.parametrize(("given", "year"), [(2019, 2019), ("2019", 2019), (None, 2021), ("None", 2021)])
def test_an_argument_wins_over_the_param_which_is_the_fallback(db, given, year):
    from fbsflow.provider.operators.dst import BuildReportOperator

    add(db, "agencies")
    task = BuildReportOperator(task_id="build", agency=AGENCY, year=given, check_only="True")
    task.execute(context(year=2021, dry_run=False))
    [run] = select(db, "fbsflow.runs")
    assert run.summary.startswith(f"Dry run, nothing sent. The annual report for {year}")


def test_a_mistyped_flag_fails_with_its_cause_what_to_do_and_a_link(db):
    from airflow.sdk.exceptions import AirflowFailException

    from fbsflow.provider.operators.dst import BuildReportOperator

    add(db, "agencies", dst_enabled=True)
    with pytest.raises(AirflowFailException) as failure:
        BuildReportOperator(task_id="build", agency=AGENCY, check_only="ture").execute(context())
    cause, advice = str(failure.value).splitlines()
    assert cause == "dry_run must be true or false, not 'ture'."
    assert advice.startswith("Clear this task") and advice.endswith(f"/fbsflow/statistics?agency={AGENCY}")
    assert select(db, "fbsflow.dst_deliveries") == []


def test_a_step_that_succeeds_hides_no_failed_step_until_that_one_is_cleared(db):
    from fbsflow.provider import _steps

    def after(step, summary, *, ok=True, **counts):
        _steps.record(db, "job", "run", AGENCY, step, Outcome(summary, counts), ok=ok)
        [row] = select(db, "fbsflow.runs")
        return row.ok, row.summary, row.counts

    add(db, "agencies")
    after("letter", "2 letters.", sent=2)
    after("email", "No mail server.", ok=False)
    assert after("nemsms", "1 SMS.", sent=1) == (False, "No mail server. 2 letters. 1 SMS.", {"sent": 3})
    assert after("email", "4 mails.", sent=4) == (True, "2 letters. 4 mails. 1 SMS.", {"sent": 7})


def test_a_scheduled_import_waits_two_hours_for_a_new_export_and_a_manual_one_does_not(db, tmp_path):
    from fbsflow.library.importing import import_folder
    from fbsflow.provider.operators.library import ExportSensor

    def export(name):
        folder = write(tmp_path, agencies=f"isil,name\n{AGENCY},{name}\n")
        os.utime(folder / "agencies.csv", (clock.now().timestamp() - 60,) * 2)
        return folder

    import_folder(db, export("Yesterday"))
    sensor = ExportSensor(task_id="wait", folder=str(tmp_path))
    assert not sensor.poke(context("scheduled", waited=119))
    assert sensor.poke(context("scheduled", waited=121))
    assert [run.summary[:27] for run in select(db, "fbsflow.runs")] == ["No new export came in time."]
    assert sensor.poke(context("manual"))
    export("Today")
    assert sensor.poke(context("scheduled"))


def test_an_export_in_another_layout_is_checked_and_loaded_through_a_mapping(db, tmp_path):
    from fbsflow.provider.operators.library import CheckExportOperator, LoadExportOperator

    add(db, "agencies")
    export = write(tmp_path / "export", steder="Kode;Tekst\nnord;Nordbyen\n")
    mapping = tmp_path / "mapping.toml"
    mapping.write_text('[branches]\nfiles = "steder.csv"\ncolumns = { isil = "Kode", name = "Tekst" }\n')
    run = context(folder=str(export), mapping=str(mapping), agency=AGENCY)

    CheckExportOperator(task_id="check").execute(run)
    assert select(db, "branches") == []
    assert LoadExportOperator(task_id="load").execute(run)["inserted"] == 1
    assert [(row.isil, row.name) for row in select(db, "branches")] == [("nord", "Nordbyen")]


def test_a_cleared_task_approves_no_removals_that_its_own_run_has_held(db, sandbox, soap, sftp, monkeypatch):
    from fbsflow.provider.operators.cpr import CompareSubscriptionsOperator, UnsubscribeOperator

    def night(try_number):
        run = context(approve_removals=True) | {"ti": SimpleNamespace(try_number=try_number)}
        for step in (CompareSubscriptionsOperator, UnsubscribeOperator):
            step(task_id=step.__name__, agencies=AGENCY, conn_id="mine").execute(run)
        return len(world.register.subscribed(AGENCY))

    monkeypatch.setenv("AIRFLOW_CONN_MINE", json.dumps(wiring.connections(sandbox)["serviceplatformen"]))
    for number in range(15):
        add_loaner(db, str(number), f"170243{number:04}")
    world = World(db, sandbox, soap, sftp)
    world.enrol()
    world.night()
    db.execute("DELETE FROM library.loaners")
    assert (night(1), night(2), night(1)) == (15, 15, 0)
