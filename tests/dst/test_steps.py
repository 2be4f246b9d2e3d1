"""Each step of a delivery does the right thing when it is run alone, or again."""

import pytest

from fbsflow.dst import delivery, store
from fbsflow.dst.delivery import Order
from fbsflow.dst.period import Period
from fbsflow.errors import InputError, PassingError, RefusedError
from fbsflow.library import staff_tasks
from tests.support import eventually
from tests.support.rows import AGENCY
from tests.support.sftp import connect_sftp
from tests.support.statistics import reports_in

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("library")]

YEAR = Period(2025)


@pytest.fixture
def steps(db, sandbox):
    def connect():
        return connect_sftp(sandbox)

    return {
        "build": lambda: delivery.build(db, AGENCY, Order(YEAR, "run")),
        "check": lambda: delivery.check(db, AGENCY, YEAR),
        "upload": lambda: delivery.upload(db, connect, AGENCY, YEAR),
        "wait": lambda: eventually(lambda: delivery.receipt(db, connect, AGENCY, YEAR)),
        "follow_up": lambda: delivery.follow_up(db, connect),
    }


def test_repeating_every_earlier_step_after_each_step_delivers_one_copy(db, steps, far):
    order = ["build", "check", "upload", "wait"]
    for done in range(1, 5):
        for name in [*order[:done], *reversed(order[:done])]:
            steps[name]()
    assert (len(far.delivered()), [each.state for each in store.find(db)]) == (1, ["delivered"])


def test_a_step_that_runs_too_early_says_what_is_missing(steps):
    with pytest.raises(InputError, match="has not been built"):
        steps["upload"]()
    steps["build"]()
    with pytest.raises(InputError, match="has not been uploaded"):
        steps["wait"]()


def test_an_upload_checks_a_report_that_was_built_again_after_its_check(db, steps, far):
    steps["build"]()
    steps["check"]()
    db.execute("UPDATE library.materials SET acquired_on = '2026-02-01', discarded_on = '2025-02-01'")
    steps["build"]()
    with pytest.raises(InputError, match="The stock is not last year's"):
        steps["upload"]()
    assert far.delivered() == []


def test_after_a_refusal_the_upload_alone_sends_the_same_file_again(db, steps, sandbox, far):
    sandbox.troubles.plan("sftp_receipt", "error")
    steps["build"]()
    steps["upload"]()
    for _ in range(2):
        with pytest.raises(RefusedError):
            steps["wait"]()
    db.execute("UPDATE library.loans SET handle_type = 'later'")

    steps["upload"]()
    steps["wait"]()

    (copy,) = far.delivered()
    assert "later" not in reports_in(copy["body"])["udlaan"]
    assert staff_tasks.still_open(db) == []


def test_a_receipt_that_comes_after_the_run_has_failed_is_collected(db, steps, sandbox, far):
    sandbox.troubles.plan("sftp_receipt", "withhold")
    steps["build"]()
    steps["upload"]()
    db.execute("UPDATE fbsflow.dst_deliveries SET sent_at = now() - interval '20 hours'")
    with pytest.raises(PassingError, match="No receipt has come"):
        steps["wait"]()
    eventually(far.delivered)
    far.release_receipts()

    assert steps["follow_up"]().summary == "Collected 1 late receipt."
    assert ([each.state for each in store.find(db)], staff_tasks.still_open(db)) == (["delivered"], [])


def test_a_receipt_whose_message_is_not_success_is_no_delivery(db, steps, sandbox):
    sandbox.troubles.plan("sftp_receipt", "message")
    steps["build"]()
    steps["upload"]()
    with pytest.raises(RefusedError, match="its message is 'NOT DELIVERED', not SUCCESS"):
        steps["wait"]()
    assert [each.state for each in store.find(db)] == ["refused"]
    assert [task.kind for task in staff_tasks.still_open(db)] == ["dst.refused"]
