"""What is held, stopped or refused before statistics leave the library."""

import pytest

from fbsflow.dst import delivery, store
from fbsflow.dst.delivery import Order, deliver
from fbsflow.dst.integration import INTEGRATION
from fbsflow.dst.period import Period
from fbsflow.errors import InputError
from fbsflow.library import holds, settings, staff_tasks, stops
from fbsflow.library.safeguards import SafeguardSettings
from tests.support import eventually
from tests.support.rows import AGENCY, add
from tests.support.sftp import connect_sftp
from tests.support.statistics import reports_in

pytestmark = pytest.mark.slow

[HOLD] = INTEGRATION.holds
OTHER = "DK-700000"


@pytest.fixture(autouse=True)
def _enforced(db, library):
    settings.save(db, AGENCY, SafeguardSettings, {"enforce": True}, by="test")


def kinds(db):
    return [task.kind for task in staff_tasks.still_open(db, AGENCY)]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("UPDATE library.loans SET loaned_at = '2020-01-01'", "It has no loans."),
        ("UPDATE library.materials SET acquired_on = '2026-02-01'", "It has no stock."),
    ],
)
def test_an_empty_annual_report_is_held_while_another_agencys_goes_out(
    db, send, sandbox, far, change, reason
):
    db.execute(change)
    add(db, "agencies", isil=OTHER, dst_enabled=True)
    add(db, "loans", agency=OTHER)
    settings.save(db, OTHER, SafeguardSettings, {"enforce": True}, by="test")

    assert send().summary == f"The annual report for 2025 is held until a person approves it. {reason}"
    eventually(lambda: deliver(db, lambda: connect_sftp(sandbox), OTHER, Order(Period(2025), "first")))

    assert [copy["name"] for copy in far.delivered()] == ["P_700000_V01_D20260101.zip"]
    assert (kinds(db), INTEGRATION.backlog(db)) == ([HOLD.name], [])


def test_a_backfilled_report_waits_for_approval_and_the_approved_bytes_are_sent(db, send, far):
    assert "A backfill asked for it." in send(backfill=True).summary
    assert "is held" in send(run_id="manual").summary
    assert far.delivered() == []

    holds.decide(db, AGENCY, HOLD, approve=True, by="anna")
    assert kinds(db) == ["dst.ready"]
    db.execute("UPDATE library.loans SET handle_type = 'later'")
    eventually(lambda: send(run_id="third"))

    (copy,) = far.delivered()
    assert "later" not in reports_in(copy["body"])["udlaan"]
    assert kinds(db) == []


def test_an_approval_does_not_cover_a_report_that_was_built_after_it_was_shown(db, send, far):
    send(backfill=True)
    [shown] = holds.waiting(db)
    db.execute("UPDATE library.loans SET handle_type = 'later'")
    send(backfill=True)

    assert holds.decide(db, AGENCY, HOLD, approve=True, by="anna", up_to=shown.newest)[0] == 0
    assert "is held" in send().summary


def test_a_declined_report_is_not_sent_until_a_person_asks_for_a_resend(db, send, sandbox, far):
    send(backfill=True)
    holds.decide(db, AGENCY, HOLD, approve=False, by="anna")

    assert "was declined" in send(run_id="second").summary
    assert not delivery.upload(db, lambda: connect_sftp(sandbox), AGENCY, Period(2025)).goes_on
    assert (far.delivered(), kinds(db)) == ([], [])
    assert "Delivered" in eventually(lambda: send(run_id="third", resend=True)).summary


def test_the_hold_ends_when_the_loans_have_come(db, send, sandbox, far):
    db.execute("UPDATE library.loans SET loaned_at = '2020-01-01'")
    send()
    assert delivery.follow_up(db, lambda: connect_sftp(sandbox)).counts == {}
    db.execute("UPDATE library.loans SET loaned_at = '2025-01-01'")

    assert delivery.follow_up(db, lambda: connect_sftp(sandbox)).counts == {"ended holds": 1}
    assert (holds.waiting(db), kinds(db), far.delivered()) == ([], ["dst.ready"], [])
    eventually(send)
    assert (len(far.delivered()), kinds(db)) == (1, [])


def test_without_enforcement_an_empty_backfilled_report_is_sent_with_a_warning(db, send, far, caplog):
    settings.save(db, AGENCY, SafeguardSettings, {"enforce": False}, by="test")
    assert "Delivered" in eventually(lambda: send("2019", backfill=True)).summary
    assert "would be held" in caplog.text


def test_a_stop_after_the_build_keeps_the_report_until_the_start(db, send, sandbox, far):
    delivery.build(db, AGENCY, Order(Period(2025), "first"))
    stops.stop(db, AGENCY, "dst", by="test")

    assert delivery.upload(db, lambda: connect_sftp(sandbox), AGENCY, Period(2025)).outcome == stops.STOPPED
    assert send("2025-03") == stops.STOPPED
    assert (far.delivered(), kinds(db)) == ([], ["dst.ready"] * 2)

    stops.start(db, AGENCY, "dst", by="test")
    for period in ("2025", "2025-03"):
        eventually(lambda: send(period))  # noqa: B023
    assert (len(far.delivered()), kinds(db)) == (2, [])


@pytest.mark.parametrize(
    ("period", "change"),
    [
        ("2025", "UPDATE library.loaners SET borrower_group = '250484-0583'"),
        ("2025", "UPDATE library.loaners SET borrower_category = 'åse@example.org'"),
        ("2025-03", "UPDATE library.loans SET handle_type = '2504840583'"),
    ],
)
def test_personal_data_in_a_column_of_codes_is_not_sent_kept_or_quoted(db, send, far, period, change):
    db.execute(change)
    with pytest.raises(InputError, match="looks like a CPR number or an email address") as refusal:
        send(period)
    [task] = staff_tasks.still_open(db)
    assert not [each for each in ("0583", "example.org") if each in f"{refusal.value} {task.text}"]
    assert (far.delivered(), store.find(db)) == ([], [])


@pytest.mark.parametrize("deleted_on", ["2025-06-01", "2999-01-01"])
def test_an_active_loaner_counts_whenever_the_loaner_is_deleted(db, send, deleted_on):
    db.execute("UPDATE library.loaners SET deleted_on = %s", [deleted_on])
    assert send(dry_run=True).counts["laanere"] == 1
