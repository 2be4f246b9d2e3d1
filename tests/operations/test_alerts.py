import smtplib
from datetime import timedelta

import pytest

from fbsflow import clock
from fbsflow.errors import FbsflowError, SetupError
from fbsflow.library import runs, staff_tasks
from fbsflow.notices.mailer import Mailer
from fbsflow.operations import alerts
from fbsflow.operations.alerts import Alert
from fbsflow.sandbox.parts.mailbox import Mailbox

START = clock.now()


def after(minutes):
    return START + timedelta(minutes=minutes)


def test_the_same_failure_is_news_once_however_long_it_lasts():
    assert Alert().has_news({"DK-1": "down"}, START)
    told = Alert().after_telling({"DK-1": "down"}, START)
    assert not any(told.has_news({"DK-1": f"down {n}"}, after(n)) for n in (1, 59, 61, 10_000))


def test_another_agencys_failure_is_news_once_the_hour_has_passed():
    told, both = Alert().after_telling({"DK-1": ""}, START), {"DK-1": "", "DK-2": ""}
    assert [told.has_news(both, after(minutes)) for minutes in (59, 60)] == [False, True]
    assert not told.after_telling({"DK-2": ""}, after(60)).has_news(both, after(600))


def test_a_dag_that_fails_every_other_minute_is_news_once_an_hour():
    recovered = Alert(told=(), told_at=START)
    assert [recovered.has_news({"DK-1": ""}, after(minutes)) for minutes in (2, 60)] == [False, True]


def test_the_causes_are_what_no_retry_mended_and_one_task_is_open_until_recovery(db):
    for agency, ok, run in (
        ("DK-1", False, "a"),
        ("DK-1", True, "a"),
        ("DK-2", False, "a"),
        ("DK-3", False, "b"),
    ):
        runs.record(db, "oir_sync", agency, runs.Outcome("No answer."), ok=ok, run_id=run)

    assert alerts.note_failure(db, "oir_sync", "a") == {"DK-2": "No answer."}
    assert list(alerts.note_failure(db, "oir_sync", "killed")) == [alerts.WHOLE_RUN]
    assert [task.subject for task in staff_tasks.still_open(db)] == ["oir_sync"]
    alerts.note_recovery(db, "oir_sync")
    assert not staff_tasks.still_open(db)


def test_the_mail_has_the_dags_advice_no_cpr_number_and_a_bounded_length():
    causes = {f"DK-{n}": "PNR 010190-1234 is wrong" for n in range(98)}
    text = alerts.failure_text("oir_sync", causes, "Sends.\n\n**When it is red:** wait an hour.\n", "link")
    assert "When it is red: wait an hour." in text
    assert "And 78 more agencies." in text
    assert "1234" not in text


def test_recipients_are_split_and_a_wrong_one_is_named(monkeypatch):
    monkeypatch.setenv("FBSFLOW_ALERT_TO", " a@example.org, b@example.org;")
    assert alerts.recipients() == ["a@example.org", "b@example.org"]
    monkeypatch.setenv("FBSFLOW_ALERT_TO", "a@example.org, drift")
    with pytest.raises(SetupError, match="'drift'"):
        alerts.recipients()


@pytest.fixture
def mailer(sandbox):
    with Mailer(lambda: smtplib.SMTP("127.0.0.1", sandbox.ports.smtp, timeout=10)) as opened:
        yield opened


def test_a_refused_recipient_keeps_the_mail_from_no_other(sandbox, mailer):
    alerts.send(mailer, "f@example.org", ["a@x.invalid", "b@example.org"], "x has failed", "Ærø\n.\nslut")

    [mail] = sandbox.part(Mailbox).mails()
    assert mail["Subject"] == "[fbsflow sandbox] x has failed"
    assert mail.get_content().splitlines() == ["Ærø", ".", "slut"]
    with pytest.raises(FbsflowError):
        alerts.send(mailer, "f@example.org", ["a@x.invalid"], "x has failed", "")
