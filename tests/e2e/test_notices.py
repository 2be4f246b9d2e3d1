"""The three DAGs under the real scheduler, with the sandbox at the end of every channel."""

from fbsflow.library import settings
from fbsflow.notices.kinds import Kind
from fbsflow.notices.settings import NoticeSettings
from fbsflow.sandbox.parts.mailbox import Mailbox
from fbsflow.sandbox.parts.post import PostOffice
from tests.support import eventually
from tests.support.dags import Tasks
from tests.support.notices import ADDRESS, CPR, EXEMPT_CPR, ago, day, pages
from tests.support.rows import add, select

AGENCY = "DK-770700"


def test_a_failed_channel_turns_the_run_red_although_the_last_step_is_skipped(stack):
    """It comes first: once any agency lists several channels, `passed_on` is no longer skipped up front."""
    agency, dag = "DK-770500", "due_soon_reminders"
    add(stack.db, "agencies", isil=agency)
    add(stack.db, "loaners", agency=agency, email="red@notices.example")
    add(stack.db, "loans", agency=agency, loaner="1", loaned_at=ago(days=28), due_on=day(2))
    settings.save(stack.db, agency, NoticeSettings, {"enabled": True}, by="test")
    try:
        run = stack.run_dag(dag, expect="failed", agency=agency)
    finally:
        settings.save(stack.db, agency, NoticeSettings, {"sender_address": "bib@notices.example"}, by="test")
    tasks = Tasks(stack, dag, run.id)
    steps = tasks.states() | tasks.states(agency)
    assert (steps["email"], steps["passed_on"]) == ("failed", "skipped")
    assert "no sender_address" in run.logs

    tasks.clear("email", agency)
    stack.finished(dag, run.id)
    assert len(stack.sandbox.part(Mailbox).mails("red@notices.example")) == 1


def test_mail_reaches_the_mailbox_and_the_letters_are_one_pdf(stack, tmp_path):
    add(stack.db, "agencies", isil=AGENCY, name="Norddjurs Biblioteker")
    for number, email in (("mail", "isil@notices.example"), ("post", None)):
        add(stack.db, "loaners", agency=AGENCY, number=number, name="Işıl Łukasz", email=email, **ADDRESS)
        own = {"agency": AGENCY, "loaner": number}
        add(stack.db, "loans", **own, id=f"{number}-out", loaned_at=ago(hours=2), due_on=day(2))
        add(stack.db, "loans", **own, id=f"{number}-back", returned_at=ago(hours=2))
        add(stack.db, "balances", **own, bill_number=number)
    stack.enrol(AGENCY)

    dags = ("loaner_receipts", "due_soon_reminders", "balance_statements")
    started = {dag: stack.airflow.trigger(dag, {"agency": AGENCY}) for dag in dags}
    runs = [stack.finished(dag, run_id) for dag, run_id in started.items()]
    runs.append(stack.run_dag("balance_statements", agency=AGENCY, loaner="mail"))

    steps = Tasks(stack, "due_soon_reminders", started["due_soon_reminders"]).states(AGENCY)
    assert {name for name, state in steps.items() if state == "success"} == {"choose", "email", "letter"}
    headings = [kind.heading("da") for kind in Kind]
    subjects = [mail["Subject"] for mail in stack.sandbox.part(Mailbox).mails("isil@notices.example")]
    assert sorted(each.split(" – ")[0] for each in subjects) == sorted([*headings, "Saldoopgørelse"])
    assert "isil@notices.example" in stack.fbsflow("sandbox", "mail").stdout
    assert stack.fbsflow("sandbox", "mail", 1, "--html").stdout.startswith("<!DOCTYPE html>")
    [letter_day] = {row.letter_day for row in select(stack.db, "fbsflow.notices", **own)}
    stack.fbsflow("notice", "letters", "--agency", AGENCY, "--on", letter_day, "--out", tmp_path / "b.pdf")
    letters = pages((tmp_path / "b.pdf").read_bytes())
    assert [sum(heading in page for page in letters) for heading in headings] == [1, 1, 1, 1]
    assert not any(secret in run.logs for run in runs for secret in ("ukasz", "gade 7", "isil@"))


def test_the_platforms_channels_deliver_and_a_reported_failure_moves_on_to_mail(stack):
    agency = "DK-770600"
    add(stack.db, "agencies", isil=agency, name="Syddjurs Bibliotek", cvr="29189978")
    for number, cpr in (("digital", CPR), ("paper", EXEMPT_CPR)):
        email = f"{number}@post.example" if number == "digital" else None
        add(stack.db, "loaners", agency=agency, number=number, cpr=cpr, email=email, **ADDRESS)
        add(stack.db, "balances", agency=agency, loaner=number, bill_number=number, created_at=ago(days=5))
    stack.enrol(agency)
    channels = ("statement_channels=digital_post,email,remote_print", "reminder_channels=nemsms")
    stack.fbsflow("settings", "set", "--agency", agency, *(f"notices.{each}" for each in channels))
    add(stack.db, "loans", agency=agency, loaner="digital", loaned_at=ago(days=28), due_on=day(2))

    def copies():
        rows = select(stack.db, "fbsflow.notices_copies", agency=agency)
        return sorted((row.channel, row.state) for row in rows)

    dags = ("due_soon_reminders", "balance_statements")
    started = {dag: stack.airflow.trigger(dag, {"agency": agency}) for dag in dags}
    runs = [stack.finished(dag, run_id) for dag, run_id in started.items()]
    used = ["digital_post", "nemsms", "remote_print"]
    assert [channel for channel, _ in copies()] == used
    assert Tasks(stack, dags[1], started[dags[1]]).states(agency)["passed_on"] == "success"
    eventually(lambda: copies() == [(channel, "delivered") for channel in used], 120)

    stack.sandbox.troubles.plan("post", "undeliverable", agency=agency)
    runs.append(stack.run_dag("balance_statements", agency=agency, loaner="digital"))
    eventually(lambda: ("digital_post", "failed") in copies(), 120)
    runs.append(stack.run_dag("loaner_receipts", agency=agency))
    assert len(stack.sandbox.part(Mailbox).mails("digital@post.example")) == 1
    assert len(stack.sandbox.part(PostOffice).delivered(agency)) == 3
    assert "The sandbox has delivered" in stack.fbsflow("sandbox", "post").stdout
    assert not any(secret in run.logs for run in runs for secret in (CPR, "gade 7"))


def test_the_demo_librarys_first_run_sends_some_of_each_notice(stack):
    demo = [row for row in select(stack.db, "fbsflow.notices") if row.loaner.startswith("L0")]
    assert {row.kind for row in demo if row.state == "sent" and row.channel == "mail"} == set(Kind)
    assert any(row.channel == "letter" for row in demo)
    assert [row.outcome for row in demo if row.state == "failed"] == []
