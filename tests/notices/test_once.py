"""Each notice goes out once, and only while it is true."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from fbsflow.errors import PassingError
from fbsflow.library.database import connect_again
from fbsflow.notices import actions, finding, sending
from fbsflow.notices.integration import INTEGRATION
from tests.support.notices import ago, day, text_of
from tests.support.rows import AGENCY, add, select

pytestmark = pytest.mark.slow


def test_a_rerun_sends_nothing_twice(post):
    post.loaner()
    post.loan("due")
    post.loan("new", loaned_at=ago(hours=1), due_on=day(30))
    post.loan("back", returned_at=ago(hours=1))
    add(post.db, "balances")
    for _ in range(2):
        post.receipts(), post.reminders(), post.statements()
    assert [mail["Subject"].split(" – ")[0] for mail in post.mails("1@example.org")] == [
        "Udlånskvittering",
        "Afleveringskvittering",
        "Returdato nærmer sig",
        "Saldoopgørelse",
    ]
    assert len(select(post.db, "fbsflow.audit", outcome="sent: mail")) == 4


def test_two_runs_at_once_send_each_reminder_once(post):
    for number in map(str, range(8)):
        post.loaner(number)
        post.loan(number, loaner=number)

    def run(job):
        with connect_again(post.db) as own:
            return job(own, AGENCY, post.connect).counts["mailed"]

    with ThreadPoolExecutor(3) as pool:
        jobs = [sending.send_reminders, sending.send_reminders, sending.send_receipts]
        assert sum(pool.map(run, jobs)) == 8
    assert len({mail["To"] for mail in post.mails()}) == len(post.mails()) == 8


def test_one_reminder_lists_the_loans_due_within_the_agencys_days(post):
    post.configure(due_soon_days=5)
    post.loaner()
    for offset in (-1, 0, 5, 6):
        post.loan(f"d{offset}", title=f"Titel {offset}.", due_on=day(offset))
    post.reminders()
    [text] = map(text_of, post.mails())
    assert [offset for offset in (-1, 0, 5, 6) if f"Titel {offset}." in text] == [0, 5]


@pytest.mark.parametrize("loan_is_updated", [True, False])
def test_a_renewed_loan_is_reminded_again_before_its_new_due_day(post, loan_is_updated):
    post.loaner()
    post.loan()
    post.reminders()
    add(post.db, "renewals", renewed_at=ago(minutes=1), due_on=day(30))
    if loan_is_updated:
        post.db.execute("UPDATE library.loans SET due_on = %s", [day(30)])
    assert [post.reminders(days=later).counts["mailed"] for later in (1, 28, 29)] == [0, 1, 0]


def test_a_missed_day_is_caught_up_only_while_the_reminder_is_true(post):
    post.loaner()
    post.loan("1", title="Endnu ikke", due_on=day(4))
    post.loan("2", title="For sent", due_on=day(2))
    post.reminders(days=3)
    [text] = map(text_of, post.mails())
    assert "Endnu ikke" in text
    assert "For sent" not in text


@pytest.mark.parametrize("since", ["returned", "renewed", "overdue", "dead"])
def test_a_reminder_that_waited_while_mail_was_down_is_dropped_once_untrue(post, since):
    post.loaner()
    post.loan()
    post.trouble("unavailable")
    with pytest.raises(PassingError):
        post.reminders()
    assert post.notices()[0].state == "waiting"
    if since == "returned":
        post.hand_in()
    elif since == "renewed":
        add(post.db, "renewals", renewed_at=ago(minutes=1), due_on=day(30))
    elif since == "dead":
        post.db.execute("UPDATE library.loaners SET cpr_status = '90'")
    assert post.reminders(days=3 if since == "overdue" else 0).counts["dropped"] == 1
    assert post.mails() == []


def test_a_reminder_that_waited_leaves_out_the_book_that_came_back(post):
    post.loaner()
    post.loan("1", title="Afleveret")
    post.loan("2", title="Stadig ude")
    post.trouble("unavailable")
    with pytest.raises(PassingError):
        post.reminders()
    post.hand_in("1", ago(days=1))
    assert finding.has_work(post.db, AGENCY)
    post.receipts()
    [text] = map(text_of, post.mails())
    assert "Stadig ude" in text
    assert "Afleveret" not in text
    assert not finding.has_work(post.db, AGENCY)


def test_a_first_import_sends_no_old_receipts(post):
    post.loaner()
    post.loan("1", loaned_at=ago(days=1))
    post.loan("2", returned_at=ago(days=1))
    add(post.db, "renewals", renewed_at=ago(hours=20))
    assert post.receipts().summary == "Nothing to send."
    post.loan("3", loaned_at=ago(days=400))
    post.receipts(minutes=5)
    assert post.notices() == []


def test_a_first_import_sends_no_old_receipts_though_notices_were_switched_on_long_before(post):
    post.receipts(days=-10)
    post.loaner()
    post.loan("1", loaned_at=ago(days=2))
    post.loan("2", returned_at=ago(days=1))
    assert post.receipts().summary == "Nothing to send."


def test_loans_that_are_reloaded_while_housekeeping_runs_are_not_told_of_again(post):
    post.loaner()
    post.loan(loaned_at=ago(hours=1))
    post.receipts(), post.reminders()
    post.db.execute("CREATE TEMPORARY TABLE aside AS TABLE library.loans; DELETE FROM library.loans")
    INTEGRATION.clean_up(post.db)
    post.db.execute("INSERT INTO library.loans TABLE aside")
    post.receipts(), post.reminders()
    assert len(post.mails()) == 2


@pytest.mark.parametrize("due_on", ["infinity", "-infinity", "20270-01-01"])
def test_a_day_beyond_the_calendar_holds_back_no_notice(post, due_on):
    for number in "12":
        post.loaner(number)
        post.loan(number, loaned_at=ago(hours=1), loaner=number)
    post.db.execute("UPDATE library.loans SET due_on = %s WHERE id = '1'", [due_on])
    assert post.receipts().counts["mailed"] == 2


def test_receipts_of_a_missed_day_are_caught_up_but_not_those_of_last_week(post):
    post.loaner()
    post.loan("old")
    post.receipts(days=-10)
    post.loan("1", title="I forgårs", loaned_at=ago(days=2))
    post.loan("2", title="Sidste uge", loaned_at=ago(days=7))
    post.receipts()
    [text] = map(text_of, post.mails())
    assert "I forgårs" in text


def test_there_is_one_receipt_per_visit_and_it_waits_until_the_visit_is_over(post):
    post.loaner()
    for key, minutes in (("a", 200), ("b", 190), ("c", 180), ("d", 20), ("e", 10)):
        post.loan(key, title=f"Bog {key}", loaned_at=ago(minutes=minutes))
    post.loan("f", title="Bog f")
    add(post.db, "renewals", loan="f", renewed_at=ago(minutes=185), due_on=day(30))
    assert [post.receipts(minutes=later).counts["mailed"] for later in (0, 6)] == [1, 1]
    texts = [text_of(mail) for mail in post.mails()]
    assert ["".join(key for key in "abcdef" if f"Bog {key}" in text) for text in texts] == ["abcf", "de"]
    assert "Du har lånt 3 materialer og fornyet 1 materiale hos Hovedbiblioteket." in texts[0]


def test_a_statement_goes_out_once_a_month_until_it_is_paid(post):
    post.loaner()
    add(post.db, "balances", amount=20)
    assert [post.statements(days=later).counts["mailed"] for later in (0, 0, 31)] == [1, 0, 1]
    add(post.db, "payments", amount=20)
    assert post.statements(days=62).summary == "Nothing to send."


def test_a_mail_accepted_without_an_answer_is_the_only_repeat_and_keeps_its_message_id(post):
    for number in "123":
        post.loaner(number)
        post.loan(number, loaner=number)
    post.trouble("drop")
    with pytest.raises(PassingError):
        post.reminders()
    post.reminders(minutes=1)
    ids = [mail["Message-ID"] for mail in post.mails()]
    assert len(ids) == 4
    assert set(ids) == {f"<{notice.id}@horsens.example>" for notice in post.notices(state="sent")}


def test_a_mail_that_may_have_arrived_is_in_the_audit_trail_once_for_each_cause(post):
    post.loaner("1")
    post.loan("1", loaner="1")
    for minutes in range(2):
        post.trouble("drop")
        with pytest.raises(PassingError):
            post.reminders(minutes=minutes)
    post.reminders(minutes=2)
    [notice] = post.notices()
    trail = select(post.db, "fbsflow.audit", message=notice.id)
    assert [row.outcome.partition(" (")[0] for row in trail] == [
        "waiting: The mail server broke off",
        "sent: mail",
    ]


def test_a_failed_mail_may_have_arrived_so_it_is_resent_with_its_message_id_until_one_is_accepted(post):
    def resend(notice):
        again = actions.resend(post.db, AGENCY, notice, by="librarian")
        post.reminders()
        return again

    post.loaner("1")
    post.loan("1", loaner="1")
    post.trouble("drop")
    with pytest.raises(PassingError):
        post.reminders()
    post.trouble("fault")
    post.reminders()
    [failed] = post.notices(state="failed")
    post.trouble("fault")
    accepted = resend(resend(failed.id))
    copies = [resend(failed.id), resend(accepted)]
    ids = [mail["Message-ID"] for mail in post.mails()]
    assert ids == [f"<{each}@horsens.example>" for each in (failed.id, failed.id, *copies)]


def test_no_further_mail_is_accepted_while_one_cannot_be_recorded(post):
    for number in "1234":
        post.loaner(number)
        post.loan(number, loaner=number)
    post.db.execute("ALTER TABLE fbsflow.notices ADD CONSTRAINT broken CHECK (state <> 'sent')")
    with pytest.raises(psycopg.errors.CheckViolation):
        post.reminders()
    assert len(post.mails()) == 1
    post.db.execute("ALTER TABLE fbsflow.notices DROP CONSTRAINT broken")
    post.reminders()
    assert (len(post.mails()), len({mail["Message-ID"] for mail in post.mails()})) == (5, 4)


def test_letters_are_made_while_mail_is_down(post):
    for number in "123456":
        post.loaner(number, email=None if number < "4" else f"{number}@example.org")
        post.loan(number, loaner=number)
    post.trouble("unavailable")
    with pytest.raises(PassingError):
        post.reminders()
    assert sorted(notice.state for notice in post.notices()) == ["ready"] * 3 + ["waiting"] * 3


def test_a_kind_that_is_switched_off_is_not_sent(post):
    post.loaner()
    post.loan()
    post.configure(reminders=False)
    assert post.reminders().summary == "Nothing to send."
    post.configure(reminders=True, enabled=False)
    assert post.reminders().summary == "Notices are switched off."
    assert post.mails() == []
