"""Who gets a notice, and who never does."""

import smtplib

import pytest
from aiosmtpd.controller import Controller

from fbsflow.errors import InputError, PassingError, SetupError
from fbsflow.library import environment
from fbsflow.notices import sending
from fbsflow.sandbox.platform import free_ports
from tests.support.cpr import tables_holding
from tests.support.notices import ago, day, pages, text_of
from tests.support.rows import AGENCY, add


def test_a_restored_copy_sends_nothing_and_prints_nothing(post):
    post.loaner()
    post.loan()
    post.loaner("2", email=None)
    add(post.db, "balances", loaner="2")
    post.statements()
    environment.assign(post.db, "production", by="test")
    for job in (post.receipts, post.reminders, post.statements, post.letters):
        with pytest.raises(SetupError, match="belongs to production"):
            job()
    assert post.mails() == []


def test_only_production_mails_through_a_real_server_and_never_to_the_sandbox(post, monkeypatch):
    accepted = []

    class Relay:
        async def handle_DATA(self, server, session, envelope):
            accepted.extend(envelope.rcpt_tos)
            return "250 OK"

    post.loaner()
    post.loan()
    [port] = free_ports(1)
    relay = Controller(Relay(), hostname="127.0.0.1", port=port, server_hostname="relay", ready_timeout=60)
    relay.start()

    def through_relay():
        return sending.send_reminders(
            post.db, AGENCY, lambda: smtplib.SMTP("127.0.0.1", port, "localhost", 30)
        )

    try:
        for name, wrong in (
            ("sandbox", through_relay),
            ("test", through_relay),
            ("production", post.reminders),
        ):
            environment.assign(post.db, name, by="test")
            monkeypatch.setenv("FBSFLOW_ENVIRONMENT", name)
            with pytest.raises(SetupError, match="sandbox's mailbox only"):
                wrong()
        assert accepted == post.mails() == []
        through_relay()
    finally:
        relay.stop()
    assert accepted == ["1@example.org"]


def test_nothing_goes_to_a_dead_or_deleted_loaner(post):
    post.loaner("1", cpr_status="90")
    post.loaner("2", deleted_on=day(-1), email=None)
    for number in "12":
        post.loan(number, loaner=number, loaned_at=ago(hours=1))
        add(post.db, "balances", bill_number=number, loaner=number)
    post.receipts(), post.reminders(), post.statements()
    assert [notice.outcome for notice in post.notices()] == ["the loaner is dead or deleted"] * 6
    assert post.mails() == []


def test_a_protected_loaner_gets_mail_but_no_letter(post):
    post.loaner("1", email=None)
    post.loaner("2")
    for number in "12":
        post.loan(number, loaner=number)
        post.protect(number)
    assert post.reminders().counts["letters"] == 0
    assert post.notices(loaner="1")[0].outcome == "there is no email, and the address is protected"
    assert len(post.mails("2@example.org")) == 1
    with pytest.raises(InputError, match="protected"):
        post.preview("due-soon", "pdf")


def test_an_address_protected_since_is_in_no_table_and_comes_back_in_no_letter_or_mail(post):
    post.override("due-soon.html", "<p>Bor: {{ data.loaner.addressStreet }}</p>")
    post.loaner("1", email=None, street="Skjulvej 1")
    post.loaner("2", email=None)
    post.loaner("3", street="Skjulvej 3")
    for number in "123":
        post.loan(number, loaner=number)
    post.trouble("unavailable")
    with pytest.raises(PassingError):
        post.reminders()
    assert "Skjulvej 1" in pages(post.letters().pdf)[0]
    post.protect("1"), post.protect("3")
    post.reminders()
    pile = post.letters()
    assert (pile.letters, pile.left_out) == (1, 1)
    assert "Skjulvej" not in "".join([*pages(pile.pdf), text_of(post.mails()[0])])
    assert tables_holding(post.db, "Skjulvej") == set()


def test_a_minors_statement_goes_to_the_responsible_in_their_language(post):
    post.loaner("far", name="Ole Jensen", language="en")
    post.loaner("barn", name="Ida Jensen", birth_date=day(-3650), responsible="far")
    post.loaner("voksen", birth_date=day(-19 * 365), responsible="far")
    post.loaner("alene", birth_date=day(-3650))
    for number in ("barn", "voksen", "alene"):
        add(post.db, "balances", bill_number=number, loaner=number)
    post.loan(loaner="barn")
    post.statements()
    [text] = map(text_of, post.mails("far@example.org"))
    assert "Dear Ole Jensen" in text
    assert "Ida Jensen owes" in text
    assert [len(post.mails(f"{who}@example.org")) for who in ("barn", "voksen", "alene")] == [0, 1, 1]
    post.reminders()
    assert len(post.mails("barn@example.org")) == 1


def test_a_replacement_number_tells_the_age_as_it_does_for_the_debtor_system(post):
    post.loaner("far")
    post.loaner("voksen", replacement_cpr="610190-1234", responsible="far")
    post.loaner("barn", replacement_cpr=f"6101{day(-3650):%y}4234")
    add(post.db, "balances", loaner="voksen")
    post.statements()
    assert [len(post.mails(f"{who}@example.org")) for who in ("far", "voksen")] == [0, 1]
    assert post.data("balance-statement", "barn")["sentToCollectionRulesApply"] is False


def test_a_protected_responsible_gets_the_childs_statement_by_mail_and_never_by_letter(post):
    for parent, email in (("mor", None), ("far", "far@example.org")):
        post.loaner(parent, email=email)
        post.loaner(f"{parent}s", birth_date=day(-3650), responsible=parent)
        add(post.db, "balances", bill_number=parent, loaner=f"{parent}s")
        post.protect(parent)
    counts = post.statements().counts
    assert (counts["letters"], counts["dropped"]) == (0, 1)
    assert len(post.mails()) == len(post.mails("far@example.org")) == 1


def test_no_letter_about_a_protected_child_goes_to_the_parent(post):
    post.loaner("mor", email=None)
    post.loaner("1", birth_date=day(-3650), responsible="mor")
    add(post.db, "balances")
    post.protect()
    assert post.statements().counts["dropped"] == 1


def test_a_dead_responsible_opens_a_task_and_the_child_gets_no_statement(post):
    post.loaner("mor", cpr_status="90")
    post.loaner("1", birth_date=day(-3650), responsible="mor")
    add(post.db, "balances")
    post.statements()
    assert [(task.kind, task.subject) for task in post.tasks()] == [("notices.no_responsible", "1")]
    assert post.mails() == []
