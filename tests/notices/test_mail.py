"""The mail on the wire, and what the server's answers lead to."""

import email.policy
from uuid import uuid4

import pytest

from fbsflow.errors import InputError, PassingError, SetupError
from fbsflow.notices import wire
from fbsflow.notices.mailer import Mailer
from fbsflow.resources import sql
from tests.support.cpr import tables_holding
from tests.support.notices import NOW, ago, text_of

TITLE = '<script>alert(1)</script> & #read("letter.typ") *fed* $x$ {{ 1 + 1 }}'


def several(post, count):
    for number in map(str, range(count)):
        post.loaner(number)
        post.loan(number, loaner=number)


def test_a_mail_has_a_text_and_an_html_part_and_keeps_every_letter_of_a_name(post):
    post.configure(reply_address="svar@ærø.example")
    post.loaner(name="Işıl Łukasz, Ærø")
    post.loan(title=f"{TITLE}\n.\n--=_fbsflow--")
    post.reminders()
    [mail] = post.mails()
    assert [part.get_content_type() for part in mail.iter_parts()] == ["text/plain", "text/html"]
    assert [(to.display_name, to.addr_spec) for to in mail["To"].addresses] == [
        ("Işıl Łukasz, Ærø", "1@example.org")
    ]
    assert mail["From"] == "Horsens Bibliotek <bibliotek@horsens.example>"
    assert mail["Reply-To"] == "svar@xn--r-3fa9c.example"
    assert mail["Subject"] == "Returdato nærmer sig – Horsens Bibliotek"
    assert f"{TITLE}\r\n.\r\n--=_fbsflow--" in text_of(mail)
    page = mail.get_body(["html"]).get_content()
    assert "&lt;script&gt;alert(1)&lt;/script&gt; &amp;" in page
    assert "<script" not in page
    assert not any(part.defects for part in mail.walk())


def test_a_name_with_a_line_break_adds_no_header(post):
    post.override("due-soon.html", "<title>Til {{ data.loaner.name }}</title><p>Hej</p>")
    post.loaner(name="Mette\r\nBcc: anden@example.org\n\nx" + "æ" * 900)
    post.loan()
    post.reminders()
    [mail] = post.mails()
    assert "Bcc" not in mail
    assert [to.addr_spec for to in mail["To"].addresses] == ["1@example.org"]
    assert mail["Subject"].startswith("Til Mette Bcc: anden@example.org xæææ")
    assert text_of(mail).strip() == "Hej"


@pytest.mark.parametrize(
    "text",
    [
        "mette",
        "a@b",
        "a b@example.org",
        "a@example.org\nBcc: b@example.org",
        "a@x.example, b@x.example",
        "ø@x.test",
    ],
)
def test_only_exactly_one_address_is_an_address(text):
    assert wire.mail_address(text) is None


def test_a_wrong_sender_is_refused_when_saved_and_a_missing_one_when_sending(post):
    with pytest.raises(InputError, match="sender_address: must be one email address"):
        post.configure(sender_address="biblioteket")
    post.configure(sender_address=None)
    several(post, 1)
    with pytest.raises(SetupError, match="no sender_address"):
        post.reminders()
    assert post.notices()[0].state == "waiting"


def test_a_bad_address_fails_that_notice_only_and_its_task_holds_no_personal_data(post):
    several(post, 2)
    for number, address in (("0101901234", "mette(at)example.org"), ("ukendt", "mette@findes-ikke.invalid")):
        post.loaner(number, email=address)
        post.loan(number[:3], loaner=number)
    counts = post.reminders().counts
    assert (counts["mailed"], counts["failed"]) == (2, 2)
    tasks = sorted(post.tasks(), key=lambda task: task.subject)
    assert [(task.kind, task.subject) for task in tasks] == [
        ("notices.bad_address", "ref-1"),
        ("notices.bad_address", "ukendt"),
    ]
    assert "550 5.1.1" in tasks[1].text
    assert tables_holding(post.db, "findes-ikke") == {"library.loaners"}
    assert not tables_holding(post.db, "0101901234") & {"fbsflow.audit", "fbsflow.staff_tasks"}
    assert post.reminders().summary == "Nothing to send."


@pytest.mark.parametrize(("trouble", "error"), [("forbidden", SetupError), ("hang", PassingError)])
def test_trouble_with_the_server_marks_no_notice_as_failed(post, trouble, error):
    several(post, 2)
    post.trouble(trouble)
    post.timeout = 0.5 if trouble == "hang" else 30
    with pytest.raises(error):
        post.reminders()
    assert [notice.state for notice in post.notices()] == ["waiting"] * 2


def test_a_mail_that_is_put_off_holds_back_no_other_and_is_given_up_after_a_day(post):
    several(post, 3)
    post.trouble("busy")
    assert post.reminders().summary == "Sent 2 mails, 1 put off by the mail server."
    post.db.execute("UPDATE fbsflow.notices SET attempts = 10")
    post.trouble("busy", times=2)
    assert post.reminders(hours=1).counts["waiting"] == 1
    assert post.reminders(hours=25).counts["failed"] == 1
    assert "451 4.2.0, for over a day" in post.tasks()[0].text


def test_a_server_that_puts_off_every_mail_stops_the_run(post):
    several(post, 11)
    post.trouble("busy", times=11)
    with pytest.raises(PassingError, match="10 mails in a row"):
        post.reminders()
    assert len(post.notices(state="waiting")) == 11


def test_receipts_that_are_put_off_hold_back_no_other_kind(post):
    for number in map(str, range(10)):
        post.loaner(number)
        post.loan(number, loaner=number, loaned_at=ago(hours=1))
    post.loan("back", returned_at=ago(hours=1))
    post.trouble("busy", times=10)
    with pytest.raises(PassingError, match="10 mails in a row"):
        post.receipts()
    assert [notice.kind for notice in post.notices(state="sent")] == ["return-receipt"]


def test_a_server_that_hangs_up_between_mails_is_called_again(post):
    with Mailer(post.connect) as mailer:
        for _ in range(2):
            mailer.send("a@example.org", "b@example.org", b"Subject: x\r\n\r\nx\r\n")
            post.trouble("unavailable")
    assert len(post.mails()) == 2


def test_each_of_many_mails_reaches_its_own_loaner_whatever_the_server_says_to_the_others(post):
    several(post, 9)
    post.db.execute("UPDATE library.loaners SET name = 'Låner ' || number")
    post.db.execute("UPDATE library.loaners SET email = 'x@y.invalid' WHERE number IN ('2', '5', '6')")
    assert post.reminders().counts["mailed"] == 6
    greetings = {
        number: [text_of(mail) for mail in post.mails(f"{number}@example.org")] for number in "013478"
    }
    assert all(f"Kære Låner {number}" in text for number, [text] in greetings.items())


def test_a_bigger_batch_takes_no_more_queries_than_those_that_store_and_record_each_mail(post):
    counts = []

    class Counting(post.db.cursor_factory):
        def execute(self, query, *arguments, **options):
            counts[-1] += query not in (sql("notices/copies", "keep"), sql("notices/copies", "accepted"))
            return super().execute(query, *arguments, **options)

    for numbers in (range(1), range(1, 13)):
        counts.append(0)
        for number in map(str, numbers):
            post.loaner(number)
            post.loan(number, loaner=number)
        usual, post.db.cursor_factory = post.db.cursor_factory, Counting
        assert post.reminders().counts["mailed"] == len(numbers)
        post.db.cursor_factory = usual
    assert counts[0] == counts[1] > 0


@pytest.mark.parametrize(
    "name",
    [
        "Københavns Biblioteker, Børne- og Ungdomsafdelingen på Hovedbiblioteket i Krystalgade",
        'Hansen, Anne-Marie "Mie" (for Foreningen til Bevarelse af Gamle Bygninger) <a@example.org> og flere',
        "Ærø Ærø Ærø Ærø Ærø Ærø Ærø Ærø Ærø Ærø Ærø Ærø Hovedbiblioteket Hovedbiblioteket",
        "=?utf-8?q?x?= Jensen",
    ],
)
def test_a_long_name_is_folded_between_words_on_lines_of_at_most_78_characters(name):
    box = wire.Mailbox(name, "a@example.org")
    body = wire.mail(uuid4(), NOW, sender=box, reply_to=None, to=box, subject=name, text=name * 9, html=name)
    assert max(map(len, body.split(b"\r\n"))) <= 78
    mail = email.message_from_bytes(body, policy=email.policy.default)
    assert mail["Subject"] == name
    for header in ("From", "To"):
        [address] = mail[header].addresses
        assert (address.display_name.split(), address.addr_spec) == (name.split(), "a@example.org")
