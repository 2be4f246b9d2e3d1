import hashlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from fbsflow import clock
from fbsflow.dst import delivery, store
from fbsflow.dst.integration import INTEGRATION
from fbsflow.dst.period import Period
from fbsflow.dst.settings import DstSettings
from fbsflow.errors import InputError, PassingError, RefusedError, SetupError
from fbsflow.library import agencies, environment, settings, staff_tasks
from fbsflow.library.database import connect_again
from tests.support import eventually
from tests.support.rows import AGENCY, add, select
from tests.support.statistics import reports_in

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("library")]


def tasks(db):
    return {task.kind: task.text for task in staff_tasks.still_open(db)}


def states(db):
    return [each.state for each in reversed(store.find(db))]


def test_a_delivery_is_kept_with_its_checksum_and_receipt_and_sent_once(db, send, far):
    outcome = eventually(send)
    assert outcome.summary == (
        "Delivered the annual report for 2025 to DST as P_761500_V01_D20260101.zip: "
        "1 loan, 1 held material, 1 active loaner."
    )
    assert "To send it again, run with resend" in send(run_id="second").summary
    (copy,), (kept,) = far.delivered(), store.find(db)
    assert (kept.sha256, str(kept.id)) == (hashlib.sha256(copy["body"]).hexdigest(), copy["file_id"])
    assert b"SUCCESS" in kept.receipt
    assert [row.message for row in select(db, "fbsflow.audit", action="dst.annual_report")] == [kept.id]
    assert [file for file in far.root.rglob("*") if file.is_file()] == []
    assert tasks(db) == {}


def test_a_resend_carries_the_correction_and_happens_once_however_often_it_is_retried(db, send, far):
    eventually(send)
    db.execute("UPDATE library.loans SET handle_type = 'fixed'")
    for _ in range(2):
        eventually(lambda: send(run_id="second", resend=True, by="anna"))
    assert ["fixed" in reports_in(copy["body"])["udlaan"] for copy in far.delivered()] == [False, True]
    assert [row.actor for row in select(db, "fbsflow.audit", action="dst.resend")] == ["anna"]


def test_a_dry_run_keeps_and_sends_nothing(db, send, far):
    add(db, "loans", id="2")
    summary = send(dry_run=True).summary
    assert "nothing sent" in summary
    assert "At risk for lack of birth_year, handle_type, recipient_code: 1 loan." in summary
    assert (far.delivered(), states(db), tasks(db)) == ([], [], {})


@pytest.mark.parametrize("where", ["sftp", "sftp_trigger"])
def test_after_a_dropped_link_the_retry_delivers_exactly_one_copy(db, send, sandbox, far, where):
    sandbox.troubles.plan(where, "drop")
    with pytest.raises(PassingError, match="broke off"):
        send()
    assert [each.count for each in INTEGRATION.backlog(db)] == [1]
    far.tick()
    db.execute("UPDATE library.loans SET handle_type = 'later'")
    eventually(send)
    (copy,) = far.delivered()
    assert "later" not in reports_in(copy["body"])["udlaan"]
    assert (states(db), INTEGRATION.backlog(db)) == (["delivered"], [])


@pytest.mark.parametrize("state", ["staged", "sent", "delivered"])
def test_dying_just_before_any_step_is_recorded_gives_one_copy(db, send, far, state):
    db.execute(f"ALTER TABLE fbsflow.dst_deliveries ADD CONSTRAINT dies CHECK (state <> '{state}')")
    with pytest.raises(Exception, match="dies"):
        eventually(send)
    db.execute("ALTER TABLE fbsflow.dst_deliveries DROP CONSTRAINT dies")
    far.tick()
    eventually(send)
    assert (len(far.delivered()), states(db)) == (1, ["delivered"])


def test_two_runs_at_once_deliver_one_copy(db, send, far):
    def run(run_id):
        with connect_again(db) as own:
            return eventually(lambda: send(run_id=run_id, on=own))

    with ThreadPoolExecutor() as pool:
        list(pool.map(run, "ab"))
    assert len(far.delivered()) == 1


def test_an_error_receipt_fails_with_a_staff_task_and_the_retry_delivers_one_copy(db, send, sandbox, far):
    sandbox.troubles.plan("sftp_receipt", "error")
    with pytest.raises(RefusedError, match="told to refuse"):
        eventually(send)
    assert "error 9" in tasks(db)["dst.refused"]
    eventually(send)
    assert (len(far.delivered()), states(db), tasks(db)) == (1, ["refused", "delivered"], {})


def test_no_receipt_in_time_fails_with_a_staff_task_and_no_second_copy(db, send, sandbox, far):
    sandbox.troubles.plan("sftp_receipt", "withhold")
    assert send() is None
    db.execute("UPDATE fbsflow.dst_deliveries SET sent_at = now() - interval '61 minutes'")
    with pytest.raises(PassingError, match=r"No receipt has come .* within 60 minutes"):
        send()
    assert list(tasks(db)) == ["dst.no_receipt"]
    eventually(far.delivered)
    far.release_receipts()
    assert "Delivered" in send().summary
    assert (len(far.delivered()), tasks(db)) == (1, {})


def test_a_resend_replaces_a_file_that_got_no_receipt(db, send, sandbox, far):
    sandbox.troubles.plan("sftp_receipt", "withhold")
    assert send() is None
    eventually(far.delivered)
    eventually(lambda: send(run_id="second", resend=True))
    assert states(db) == ["abandoned", "delivered"]


def test_a_wrong_folder_is_named_and_the_fixed_setting_is_used(db, send, far):
    settings.save(db, AGENCY, DstSettings, {"sftp_folder": "horsnes"}, by="test")
    with pytest.raises(SetupError, match="horsnes/OUT"):
        send()
    far.open_account("horsens")
    settings.save(db, AGENCY, DstSettings, {"sftp_folder": "horsens", "recipient": "STAT"}, by="test")
    eventually(send)
    assert [copy["recipient"] for copy in far.delivered()] == ["STAT"]


def test_a_stock_that_does_not_add_up_stops_the_delivery(db, send, far):
    db.execute("UPDATE library.materials SET acquired_on = '2026-02-01', discarded_on = '2025-02-01'")
    with pytest.raises(InputError, match=r"bestmon DK-761500,voksen,a,xx: 0 \+ 0 - 1 is not 0"):
        send()
    assert (far.delivered(), list(tasks(db))) == ([], ["dst.stopped"])
    db.execute("UPDATE library.materials SET discarded_on = NULL")
    eventually(send)
    assert tasks(db) == {}


def test_what_is_at_risk_is_delivered_with_a_staff_task_that_a_correction_closes(db, send):
    add(db, "loans", id="2", loaner="1", recipient_code="01")
    assert eventually(send).counts["at_risk"] == 1
    assert "udlaan: 1 loan (1 without handle_type)" in tasks(db)["dst.at_risk"]
    settings.save(db, AGENCY, DstSettings, {"fallback_handle_type": "1"}, by="test")
    eventually(lambda: send(run_id="second", resend=True))
    assert tasks(db) == {}


@pytest.mark.parametrize(("percent", "moved"), [(99, True), (100, False)])
def test_a_total_that_moved_more_than_the_share_since_last_years_delivery_opens_a_task(
    db, send, percent, moved
):
    settings.save(db, AGENCY, DstSettings, {"swing_percent": percent}, by="test")
    add(db, "loans", id="2", loaner="1", loaned_at="2024-05-01")
    eventually(lambda: send("2024"))
    db.execute("UPDATE library.loans SET loaned_at = '2025-05-01'")
    eventually(send)
    assert ("udlaan from 1 to 2." in tasks(db).get("dst.swing", "")) == moved


def test_a_year_that_has_not_ended_is_not_delivered(send):
    with pytest.raises(InputError, match="has not ended"):
        send(str(clock.today().year))


def test_a_restored_copy_sends_nothing(db, send):
    environment.assign(db, "production", by="test")
    with pytest.raises(SetupError, match="Nothing is sent"):
        send()


def test_outside_the_sandbox_the_recipient_must_be_set(db, send, monkeypatch):
    monkeypatch.setenv("FBSFLOW_ENVIRONMENT", "test")
    environment.assign(db, "test", by="test")
    with pytest.raises(SetupError, match="recipient is not set"):
        send()
    settings.save(db, AGENCY, DstSettings, {"recipient": "STAT"}, by="test")
    (problem,) = INTEGRATION.problems(db, agencies.get(db, AGENCY))
    assert "monthly_recipient" in problem


def test_only_agencies_that_have_it_switched_on_deliver(db):
    add(db, "agencies", isil="DK-700000")
    settings.save(db, AGENCY, DstSettings, {"monthly_feed": False}, by="test")
    assert (delivery.takers(db, Period(2025)), delivery.takers(db, Period(2025, 3))) == ([AGENCY], [])
    with pytest.raises(InputError, match="DK-700000 does not send"):
        delivery.takers(db, Period(2025), "DK-700000")
