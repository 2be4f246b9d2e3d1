import json
import os
from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace

import pytest
import trustme

from fbsflow import clock
from fbsflow.console import health, limits
from fbsflow.library import agencies, runs, settings
from fbsflow.library.integration import Integration
from fbsflow.oir.settings import OirSettings
from tests.support.console import HORSENS, VEJLE
from tests.support.rows import add, select


def debtor_cell(user):
    return user.open(f"/?agency={HORSENS}").rows[0][-1]


def run_long_ago(db, days, ok=True):
    db.execute(
        "INSERT INTO fbsflow.runs (at, job, agency, run_id, ok, summary, counts) "
        "VALUES (%s, 'oir_sync', %s, '', %s, '', '{}')",
        [clock.now() - timedelta(days=days), HORSENS, ok],
    )


def test_an_integration_fails_from_a_red_run_until_the_next_green_one(db, viewer):
    assert debtor_cell(viewer).startswith("Healthy Last success")
    runs.record(db, "oir_sync", VEJLE, runs.Outcome("The service is down."), ok=False)
    assert debtor_cell(viewer).startswith("Healthy")
    overview = viewer.open("/")
    assert overview.rows[0][0].startswith("Vejle") and "oir_sync: The service is down." in overview.text
    runs.record(db, "oir_sync", None, runs.Outcome("Nothing to do."))
    assert "2 of 2" in viewer.open("/").text


def test_a_limited_user_is_not_told_what_a_run_for_all_agencies_said(db, viewer):
    limits.limit(db, "vera", [HORSENS], by="test")
    runs.record(db, "oir_sync", None, runs.Outcome(f"{VEJLE} is wrong."), ok=False)
    assert debtor_cell(viewer).startswith("Failing")
    assert VEJLE not in viewer.open("/").text


def test_work_that_has_waited_long_is_late_and_says_for_how_long(db, viewer):
    add(db, "balances", bill_number="new")
    db.execute("UPDATE fbsflow.oir_queue SET queued_at = now() - interval '3 hours'")
    assert debtor_cell(viewer).startswith("Late") and debtor_cell(viewer).endswith("waiting, for 3 hours")


def test_a_scheduler_that_has_stopped_shows_as_late(db, viewer):
    db.execute("TRUNCATE fbsflow.console_run_days")
    assert debtor_cell(viewer).startswith("Not run yet")
    run_long_ago(db, 3)
    assert debtor_cell(viewer).startswith("Late Last success 3 days ago")


def test_an_integration_is_late_only_past_the_silence_that_it_states(db):
    agency, a_week_ago = agencies.get(db, HORSENS), clock.now() - timedelta(days=7)
    run = SimpleNamespace(job="weekly", agency=HORSENS, ok=True, last_success=a_week_ago)
    weekly = Integration("new", "New", ("weekly",), OirSettings, lambda *_: True, lambda *_: [])
    stated = [replace(weekly, longest_silence=timedelta(days=days)) for days in (8, 6)]
    states = [health.of(db, each, agency, [run], None).state for each in (weekly, *stated)]
    assert states == ["healthy", "healthy", "late"]


def test_missing_settings_and_a_switched_off_integration_show(db, viewer):
    settings.save(db, HORSENS, OirSettings, {"class_fee": None}, by="test")
    assert debtor_cell(viewer).startswith("Needs set-up") and "oir.class_fee" in viewer.open("/").text
    db.execute("UPDATE library.agencies SET oir_enabled = false")
    assert debtor_cell(viewer) == "Off"


def test_the_chart_has_the_last_30_days_and_older_days_are_forgotten(db, viewer):
    for days, ok in ((40, True), (30, True), (29, False), (29, True), (0, True)):
        run_long_ago(db, days, ok)
    days = viewer.open(f"/?agency={HORSENS}").tree.xpath("(//svg[@class='chart'])[last()]//title/text()")
    assert [day.partition(": ")[2] for day in (days[0], days[1], *days[29:])] == [
        "1 succeeded, 1 failed",
        "0 succeeded, 0 failed",
        "2 succeeded, 0 failed",
    ]
    assert len(select(db, "fbsflow.console_run_days", agency=HORSENS)) == 3


@pytest.mark.parametrize(("days", "words"), [(10, "It expires on"), (-1, "It expired on")])
def test_a_certificate_near_or_past_expiry_is_named(viewer, monkeypatch, days, words):
    from fbsflow.console.connections import _certificates

    issued = trustme.CA().issue_cert("fbsflow.example", not_after=clock.now() + timedelta(days=days))
    connection = json.loads(os.environ["AIRFLOW_CONN_SERVICEPLATFORMEN"])
    connection["extra"]["private_key"] = issued.private_key_and_cert_chain_pem.bytes().decode()
    monkeypatch.setenv("AIRFLOW_CONN_SERVICEPLATFORMEN", json.dumps(connection))
    _certificates.cache_clear()
    assert f"Client certificate: {words}" in viewer.open("/").text
    _certificates.cache_clear()


def test_a_database_that_is_away_is_named_as_the_cause(viewer, monkeypatch, postgres):
    monkeypatch.setenv("FBSFLOW_DATABASE_URL", postgres.url("missing"))
    screen = viewer.open("/")
    assert (screen.status, "Cannot connect to the database" in screen.text) == (503, True)


def test_a_database_of_another_environment_says_that_nothing_is_sent(viewer, monkeypatch):
    monkeypatch.setenv("FBSFLOW_ENVIRONMENT", "production")
    assert "Nothing is sent: this database belongs to sandbox" in viewer.open("/").text
