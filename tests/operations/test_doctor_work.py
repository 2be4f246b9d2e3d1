"""The doctor and the metrics on what is held, stopped, failing or quiet. Its advice must lead to the fix."""

import json
import re
from datetime import timedelta
from decimal import Decimal
from uuid import uuid4

import pytest

from fbsflow import clock
from fbsflow.library import environment, holds, outbox, runs, settings, stops
from fbsflow.library.safeguards import SafeguardSettings
from fbsflow.operations import doctor, metrics
from fbsflow.stack import wiring
from tests.support.doctor import troubles, variables
from tests.support.rows import AGENCY, add

KIND = holds.Kind("oir.old_balance", "Old.", always=True)


def hold(db):
    holds.review(db, AGENCY, KIND, [holds.Item(bill, amount=Decimal("600.25")) for bill in "12"])


def ago(days):
    return clock.now() - timedelta(days=days)


@pytest.fixture
def read(database_url):
    return lambda name, **labels: metrics.registry(database_url).get_sample_value(f"fbsflow_{name}", labels)


def test_a_hold_is_shown_with_its_size_until_it_is_decided(db, read):
    add(db, "agencies")
    assert troubles(doctor.work(db)) == []
    hold(db)

    [only] = troubles(doctor.work(db))
    assert only.startswith(f"warning Held, {AGENCY}: oir.old_balance since")
    assert "2 items, 1,200.50 kr." in only
    assert "Nothing is held" not in str(list(doctor.work(db)))
    labels = {"kind": KIND.name, "agency": AGENCY}
    assert (read("held_items", **labels), read("held_kroner", **labels)) == (2, 1200.5)
    assert 0 <= read("held_age_seconds", **labels) < 300

    holds.decide(db, AGENCY, KIND, approve=True, by="test")
    assert troubles(doctor.work(db)) == []
    assert read("held_items", **labels) is None


@pytest.mark.slow
def test_the_command_is_not_plain_green_while_work_is_held_or_stopped(db, sandbox, fbsflow, read):
    add(db, "agencies")
    hold(db)
    stops.stop(db, AGENCY, "oir", by="anna")
    env = variables(wiring.connections(sandbox))
    assert read("stopped", integration="oir", agency=AGENCY) == 1

    said = fbsflow("doctor", env=env).stdout
    assert "but work is held and stopped" in said.splitlines()[-1]
    fbsflow(*re.search(r"anna stopped it.*`fbsflow (.*)`", said)[1].split())

    subjects = {
        each["subject"]: each["state"] for each in json.loads(fbsflow("doctor", "--json", env=env).stdout)
    }
    assert subjects[f"Held, {AGENCY}"] == "warning"
    assert f"Stopped, {AGENCY}" not in subjects


def test_safeguards_that_are_off_in_production_or_cannot_be_read_are_named(db):
    add(db, "agencies")
    environment.assign(db, "production", by="test")
    assert troubles(doctor.work(db)) == []
    settings.save(db, AGENCY, SafeguardSettings, {"enforce": False}, by="test")
    [off] = troubles(doctor.work(db))
    assert AGENCY in off and "safeguards.enforce" in off

    db.execute("""UPDATE fbsflow.settings SET value = '{"times_usual": 0}'""")
    [wrong] = troubles(doctor.work(db))
    assert wrong.startswith(f"broken Safeguards, {AGENCY}") and "times_usual" in wrong


def test_a_failed_run_is_named_with_its_cause_until_one_succeeds(db):
    add(db, "agencies")
    runs.record(db, "oir_sync", AGENCY, runs.Outcome("The agreement has ended."), ok=False)
    assert troubles(doctor.work(db)) == [
        f"warning DAG oir_sync, {AGENCY}: Its latest run failed: The agreement has ended."
    ]
    runs.record(db, "oir_sync", AGENCY, runs.Outcome(""))
    assert troubles(doctor.work(db)) == []


def test_work_that_no_worker_takes_is_late_unless_it_was_stopped(db):
    add(db, "agencies")
    outbox.put(db, outbox.Message(uuid4(), AGENCY, "invoices.receipt", "a", b"x"))
    assert troubles(doctor.work(db)) == []
    db.execute("UPDATE fbsflow.outbox SET created_at = now() - interval '2 days'")
    [late] = troubles(doctor.work(db))
    assert "workers run, and the runs of invoice_receipts" in late
    stops.stop(db, AGENCY, "invoices", by="anna")
    assert [text.split(",")[0] for text in troubles(doctor.work(db))] == ["warning Stopped"]


@pytest.mark.parametrize(
    ("table", "column"),
    [("loans", "loaned_at"), ("renewals", "renewed_at"), ("balances", "created_at"), ("payments", "paid_at")],
)
def test_a_feed_is_quiet_until_a_recent_row_arrives_and_a_future_row_does_not_count(db, read, table, column):
    key = "bill_number" if table == "balances" else "id"
    add(db, "loans", agency="DK-2", loaned_at=ago(0.1))
    add(db, table, **{key: "old", column: ago(4)})
    add(db, table, **{key: "future", column: ago(-400)})

    [quiet] = troubles(doctor.feeds(db))
    assert quiet.startswith(f"warning Library data, {AGENCY}: The feed has gone quiet")
    assert str(clock.day_of(ago(4))) in quiet
    assert read("library_data_timestamp_seconds", agency=AGENCY) == pytest.approx(ago(4).timestamp(), abs=300)

    add(db, table, **{key: "new", column: ago(2)})
    assert troubles(doctor.feeds(db)) == []


def test_an_agency_with_only_loaners_is_judged_by_its_last_import(db, monkeypatch):
    add(db, "loaners")
    assert "a quiet feed cannot be noticed" in troubles(doctor.feeds(db))[0]
    db.execute(
        "INSERT INTO fbsflow.imports (agencies, source, imported_by) VALUES (%s, 'x', 'x')", [[AGENCY]]
    )
    assert troubles(doctor.feeds(db)) == []

    db.execute("UPDATE fbsflow.imports SET at = at - interval '5 days'")
    assert "raise FBSFLOW_QUIET_DAYS" in troubles(doctor.feeds(db))[0]
    monkeypatch.setenv("FBSFLOW_QUIET_DAYS", "6")
    assert troubles(doctor.feeds(db)) == []


def broken(db):
    return [text for text in troubles(doctor.database(db)) if text.startswith("broken")]


def test_a_read_only_database_is_broken(db):
    db.execute("SET default_transaction_read_only = on")
    [only] = broken(db)
    assert "read-only" in only and "default_transaction_read_only" in only


def test_a_trigger_that_replication_would_pass_by_is_broken_until_the_advice_is_followed(db):
    db.execute("ALTER TABLE library.loaners ENABLE TRIGGER cpr_protect_new")
    [only] = broken(db)
    db.execute(only.partition("Run: ")[2])
    assert broken(db) == []


def test_a_role_that_lacks_a_right_is_broken_until_the_advice_is_followed(db):
    with db.transaction(force_rollback=True):
        db.execute(
            "CREATE ROLE limited; GRANT USAGE ON SCHEMA library, fbsflow TO limited;"
            "GRANT ALL ON ALL TABLES IN SCHEMA library, fbsflow TO limited;"
            "REVOKE INSERT ON fbsflow.outbox FROM limited; SET ROLE limited"
        )
        [only] = broken(db)
        db.execute(f"RESET ROLE; {only.partition('run: ')[2]} SET ROLE limited")
        assert broken(db) == []
