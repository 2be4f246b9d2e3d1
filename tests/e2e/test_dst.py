import json
from datetime import datetime

from fbsflow import clock
from fbsflow.dst import store
from fbsflow.dst.settings import DstSettings
from fbsflow.library import settings
from fbsflow.library.importing import import_folder
from fbsflow.sandbox.parts.sftp import Sftp
from tests.support import CASES
from tests.support.dags import Tasks
from tests.support.rows import add
from tests.support.statistics import files_in, members, reports_in

ANNUAL, MONTHLY = "dst_annual_report", "ddb_statistics_export"


def copies(stack, name):
    return [copy["body"] for copy in stack.sandbox.part(Sftp).delivered() if copy["name"] == name]


def start_backfill(stack, dag_id, first, last, agency):
    """As the UI's form does it. Gives the ids of its runs."""
    dates = {"from_date": f"{first}T00:00:00Z", "to_date": f"{last}T00:00:00Z"}
    stack.airflow.request(
        "POST", "/backfills", {"dag_id": dag_id, **dates, "dag_run_conf": {"agency": agency}}
    )
    return [run["dag_run_id"] for run in stack.airflow.runs(dag_id) if run["conf"] == {"agency": agency}]


def test_the_case_library_reaches_the_far_side_byte_for_byte(stack):
    import_folder(stack.db, CASES / "library")
    run = stack.run_dag(ANNUAL, year=2025)
    for folder in (CASES / "dst").iterdir():
        assert [members(body) for body in copies(stack, f"{folder.name}.zip")] == [files_in(folder)]
    assert all("annual report for 2025" in each.summary for each in run.outcomes)


def test_a_backfill_of_two_years_gives_each_its_own_figures(stack):
    agency = "DK-761501"
    add(stack.db, "agencies", isil=agency, dst_enabled=True)
    for number, year in enumerate((2018, 2019, 2019)):
        add(
            stack.db,
            "loans",
            agency=agency,
            id=f"{number}",
            loaned_at=f"{year}-06-01",
            returned_at=f"{year}-06-02",
        )
    for run_id in start_backfill(stack, ANNUAL, "2018-01-01", "2019-12-31", agency):
        stack.finished(ANNUAL, run_id)
    for name, count in (("P_761501_V01_D20190101.zip", 1), ("P_761501_V01_D20200101.zip", 2)):
        assert [reports_in(body)["udlaan"] for body in copies(stack, name)] == [
            f"{agency},,m,,,,,,{count}\r\n"
        ]


def test_a_backfilled_month_waits_for_its_receipt_without_a_worker(stack):
    agency = "DK-761502"
    add(stack.db, "agencies", isil=agency, dst_enabled=True)
    stack.sandbox.troubles.plan("sftp_receipt", "withhold")
    run_id = start_backfill(stack, MONTHLY, "2019-03-01", "2019-03-31", agency)[0]
    Tasks(stack, MONTHLY, run_id).wait_for("up_for_reschedule", "wait_for_receipt", agency)
    stack.sandbox.part(Sftp).release_receipts()
    stack.finished(MONTHLY, run_id)
    (body,) = copies(stack, f"STAT_{agency}_2019-03_V01.zip")
    assert json.loads(members(body)["manifest.json"])["month"] == "2019-03"


def test_a_failed_upload_turns_the_run_red_leaves_the_others_green_and_is_cleared_alone(stack):
    broken, sound = "DK-761503", "DK-761504"
    others = stack.db.execute(
        "UPDATE library.agencies SET dst_enabled = false WHERE dst_enabled RETURNING isil"
    )
    switched_off = [row.isil for row in others]
    try:
        for agency in (broken, sound):
            add(stack.db, "agencies", isil=agency, dst_enabled=True)
            add(stack.db, "loans", agency=agency, loaned_at="2014-06-01", returned_at="2014-06-02")
        settings.save(stack.db, broken, DstSettings, {"sftp_folder": "nowhere"}, by="test")
        run = stack.run_dag(ANNUAL, expect="failed", year=2014)
    finally:
        stack.db.execute(
            "UPDATE library.agencies SET dst_enabled = true WHERE isil = ANY (%s)", [switched_off]
        )
    tasks = Tasks(stack, ANNUAL, run.id)
    green = dict.fromkeys(("build", "check", "upload", "wait_for_receipt"), "success")
    assert tasks.states(sound) == green
    assert tasks.states(broken) == green | {"upload": "failed", "wait_for_receipt": "upstream_failed"}
    page = f"{stack.url}/fbsflow/statistics?agency={broken}"
    assert tasks.links("upload", broken) == {"Open in fbsflow": page}
    assert f"Clear this task when the cause is fixed. More in the console: {page}" in run.logs

    settings.save(stack.db, broken, DstSettings, {"sftp_folder": ""}, by="test")
    tasks.clear("upload", broken)
    assert all(each.ok for each in stack.finished(ANNUAL, run.id).outcomes)
    assert [task["try_number"] for name, task in tasks.of(broken).items() if name == "build"] == [1]
    events = {extra["agency"]: (name, extra["udlaan"]) for name, extra in tasks.asset_events()}
    assert events == dict.fromkeys((broken, sound), ("fbsflow_statistics_delivered", 1))

    for step in ("build", "upload"):
        tasks.clear(step, broken, downstream=False)
    stack.finished(ANNUAL, run.id)
    assert len(copies(stack, "P_761503_V01_D20150101.zip")) == len(store.find(stack.db, broken)) == 1


def test_switching_on_made_no_run_for_a_slot_long_past(stack):
    for dag_id, days in ((ANNUAL, 45), (MONTHLY, 7)):
        due = [run["run_after"] for run in stack.airflow.runs(dag_id) if run["run_type"] == "scheduled"]
        assert all((clock.now() - datetime.fromisoformat(each)).days <= days for each in due)
