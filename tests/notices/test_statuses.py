"""Each notice reaches its loaner by one channel, whatever is lost, repeated or out of order."""

import multiprocessing
import os
import signal
import smtplib
from itertools import permutations
from uuid import uuid4

import pytest

from fbsflow.errors import PassingError
from fbsflow.library.database import connect
from fbsflow.notices import _statuses, actions, sending
from fbsflow.sandbox.parts.oir import messages
from fbsflow.sandbox.parts.post import SENDING
from fbsflow.serviceplatform.rest import RestSession
from tests.support import eventually
from tests.support.notices import CPR, CVR, EXEMPT_CPR, NOW, ago, text_of
from tests.support.rows import AGENCY, add, select

pytestmark = pytest.mark.slow


def status(item, code, second=0, cvr=CVR):
    payload = f"""<PKO_PostStatus xmlns="http://serviceplatformen.dk/xml/print/PKO_PostStatus/1/types">
        <MessageUUID>{item}</MessageUUID><TransaktionsDatoTid>2026-01-01T10:00:0{second}Z</TransaktionsDatoTid>
        <TransaktionsStatusKode>{code}</TransaktionsStatusKode></PKO_PostStatus>"""
    return messages.with_payload(_statuses.STATUS_TYPE, cvr, payload.encode())


def lose_the_answer(channels, target=SENDING):
    channels.sandbox.troubles.plan(target, "drop")
    with pytest.raises(PassingError):
        channels.statements()


@pytest.mark.parametrize("loaner", [{}, {"cpr": None, "email": None}], ids=["Digital Post", "remote print"])
def test_after_a_lost_answer_the_same_bytes_are_sent_and_arrive_once(channels, loaner):
    channels.debtor(**loaner)
    lose_the_answer(channels)
    add(channels.db, "payments", amount=100)
    # To ask again would send a mail to someone who has just been exempted.
    channels.office.register(CPR, "digital_post", False)
    channels.receipts(minutes=5)
    first, second = channels.requests()
    assert first == second
    assert len(channels.reached()) == 1
    assert [each.state for each in channels.notices()] == ["sent"]


def test_a_mail_is_resent_with_the_same_bytes_though_the_amount_has_changed(channels):
    channels.debtor(cpr=None)
    lose_the_answer(channels, "smtp")
    add(channels.db, "payments", amount=100)
    channels.receipts(minutes=5)
    first, second = (row["body"] for row in channels.sandbox.state.run("SELECT body FROM mails"))
    assert first == second


def test_other_words_never_leave_under_a_message_id_that_may_have_been_used(channels):
    channels.debtor(cpr=None)
    lose_the_answer(channels, "smtp")
    channels.trouble("fault")
    channels.receipts()
    [failed] = channels.notices(state="failed")
    add(channels.db, "payments", amount=100)
    actions.resend(channels.db, AGENCY, failed.id, by="test")
    channels.receipts()
    first, second = channels.mails()
    assert ("120,00" in text_of(first), "120,00" in text_of(second)) == (True, False)
    assert first["Message-ID"] != second["Message-ID"]


def test_a_status_that_comes_instead_of_the_answer_settles_the_notice(channels):
    channels.debtor()
    lose_the_answer(channels)
    channels.hear()
    assert channels.receipts().summary == "Nothing to send."
    assert (len(channels.requests()), channels.notices()[0].state) == (1, "sent")


@pytest.mark.parametrize("change", ["cpr = '0203845555'", "protected = true"])
def test_bytes_that_may_have_left_go_to_no_old_number_or_address_and_by_no_other_channel(channels, change):
    channels.debtor(**({"cpr": EXEMPT_CPR, "email": None} if "protected" in change else {}))
    lose_the_answer(channels)
    channels.db.execute(f"UPDATE library.loaners SET {change}, email = 'ny@example.org'")
    channels.receipts()
    assert (len(channels.requests()), channels.mails()) == (1, [])
    assert [task.kind for task in channels.tasks()] == ["notices.undelivered"]
    channels.hear()
    assert (channels.notices()[0].state, channels.tasks()) == ("sent", [])


def test_statuses_in_any_order_and_repeated_give_the_same_end(channels):
    channels.configure(statement_channels="digital_post, email")
    codes = list(enumerate(["Modtaget Digital Post", "Afleveret Digital Post", "Fejlet"]))
    stories = [*permutations(codes), *permutations(codes[::2])]
    for number in range(len(stories)):
        channels.debtor(str(number))
    channels.sandbox.troubles.plan("post", "silent", times=len(stories))
    channels.statements()
    for copy, story in zip(sorted(channels.copies(), key=lambda copy: copy.loaner), stories, strict=True):
        heard = [status(copy.id, code, second) for second, code in story * 2]
        channels.hear(heard + heard)
    channels.receipts(), channels.receipts()
    assert sorted((each.loaner, each.state, each.channel) for each in channels.notices()) == [
        (str(number), "sent", "digital_post" if number < 6 else "mail") for number in range(8)
    ]
    assert len(channels.mails()) == 2


def test_a_failure_of_the_repeat_does_not_undo_the_delivery_of_the_first(channels):
    channels.debtor()
    lose_the_answer(channels)
    channels.receipts()
    late = channels.take_statuses()
    channels.hear([status(channels.copies()[0].id, "Fejlet")])
    channels.receipts(minutes=5)
    channels.hear(late)
    channels.receipts(days=1)
    assert (channels.reached(), channels.notices()[0].state) == (["digital_post"], "sent")


def test_the_latest_status_of_a_letter_is_shown_though_it_came_first(channels):
    channels.debtor(cpr=None, email=None)
    channels.sandbox.troubles.plan("post", "backwards")
    channels.statements()
    channels.hear()
    assert [row.status for row in actions.history(channels.db, AGENCY)] == ["Modtaget Post Danmark"]


def test_a_status_that_never_comes_opens_one_task_and_sends_nothing_again(channels):
    channels.debtor("1"), channels.debtor("2")
    channels.statements()
    late = channels.take_statuses()
    channels.receipts(days=4)
    assert channels.tasks() == []
    channels.receipts(days=6), channels.receipts(days=7)
    [task] = channels.tasks()
    assert "whether 2 notices were delivered" in task.text
    assert channels.reached() == ["digital_post"] * 2
    channels.hear(late)
    assert channels.tasks() == []


def test_another_systems_status_is_no_error_and_one_for_another_municipality_changes_nothing(channels):
    channels.debtor()
    channels.statements()
    channels.hear([status(uuid4(), "Fejlet"), status("brev-17", "Fejlet")])
    assert ({row.state for row in select(channels.db, "fbsflow.inbox")}, channels.tasks()) == (
        {"applied"},
        [],
    )
    channels.hear([status(channels.copies()[0].id, "Fejlet", cvr="11111111")])
    assert "another municipality" in channels.tasks()[0].text
    assert channels.notices()[0].state == "sent"


def _send_statements(url, endpoint, port):
    with connect(url) as db, RestSession(endpoint) as platform:
        sending.send_statements(
            db, AGENCY, lambda: smtplib.SMTP("127.0.0.1", port), platform=platform, now=NOW
        )


def test_workers_that_are_killed_in_mid_send_reach_each_loaner_by_one_channel(channels, database_url):
    kinds = [{}, {"cpr": EXEMPT_CPR}, {"cpr": None, "email": None}]
    for number in range(36):
        channels.debtor(str(number), name=f"Låner {number}.", **kinds[number % 3])
    channels.sandbox.troubles.latency = 0.02
    channels.sandbox.troubles.plan("post", "undeliverable", times=2)
    arguments = (database_url, channels.platform.endpoint, channels.sandbox.ports.smtp)
    for kill, channel in enumerate(("digital_post", "mail", "remote_print")):
        worker = multiprocessing.get_context("spawn").Process(target=_send_statements, args=arguments)
        worker.start()
        eventually(lambda wanted=channel: wanted in channels.reached(), 120, every=0.002)
        os.kill(worker.pid, signal.SIGKILL)
        worker.join()
        add(channels.db, "reductions", id=str(kill), bill_number=str(kill), created_at=ago(days=1))
    for hours in (0, 2):
        channels.receipts(hours=hours)
        channels.hear(channels.take_statuses()[::-1])
    channels.receipts(hours=3)

    assert {each.state for each in channels.notices()} == {"sent"}
    mails = {mail["Message-ID"]: mail for mail in channels.mails()}
    assert len(mails) + len(channels.office.delivered()) == 36
    assert len({mail.as_bytes() for mail in channels.mails()}) == len(mails) >= len(channels.mails()) - 1
    assert len(set(channels.requests())) == len(channels.sandbox.state.run("SELECT id FROM post_items"))
    arrived = [copy.loaner for copy in channels.copies() if copy.state in ("sent", "delivered")]
    assert sorted(arrived, key=int) == [str(number) for number in range(36)]
