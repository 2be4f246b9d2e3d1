"""What staff do, through the actions and the command."""

import json
from uuid import uuid4

import pytest

from fbsflow.errors import InputError, SetupError
from fbsflow.notices import actions
from fbsflow.notices.integration import INTEGRATION
from fbsflow.sandbox.parts.mailbox import Mailbox
from tests.support.notices import ago, day, pages
from tests.support.rows import AGENCY, add, select

pytestmark = pytest.mark.slow


def test_a_failed_notice_is_resent_once_to_the_corrected_address(post):
    post.loaner(email="mette")
    post.loan()
    post.reminders()
    [failed] = actions.history(post.db, AGENCY)
    assert failed.state == "failed"
    post.db.execute("UPDATE library.loaners SET email = 'mette@example.org'")
    made = actions.resend(post.db, AGENCY, failed.id, by="anna")
    with pytest.raises(InputError, match="already waiting"):
        actions.resend(post.db, AGENCY, failed.id, by="anna")
    assert [(each.agency, each.count) for each in INTEGRATION.backlog(post.db)] == [(AGENCY, 1)]
    post.receipts()
    [mail] = post.mails("mette@example.org")
    assert mail["Message-ID"] == f"<{failed.id}@horsens.example>"
    assert [notice.id for notice in post.notices(state="sent")] == [made]
    assert select(post.db, "fbsflow.audit", action="notices.resend")[0].actor == "anna"
    assert post.tasks() == []


def test_what_is_no_longer_true_or_is_another_agencys_cannot_be_resent(post):
    post.loaner()
    post.loan()
    post.reminders()
    [sent] = post.notices()
    add(post.db, "agencies", isil="DK-775100")
    for agency, notice in ((AGENCY, uuid4()), ("DK-775100", sent.id)):
        with pytest.raises(InputError, match="has no notice"):
            actions.resend(post.db, agency, notice, by="anna")
    post.hand_in()
    with pytest.raises(InputError, match="no loan is about to fall due"):
        actions.resend(post.db, AGENCY, sent.id, by="anna")


def test_a_statement_on_request_comes_besides_the_monthly_one_and_a_retry_adds_none(post):
    post.loaner()
    with pytest.raises(InputError, match="nothing is owed"):
        actions.request_statement(post.db, AGENCY, "1", by="anna")
    add(post.db, "balances")
    post.statements()
    post.configure(monthly_statements=False)
    for _ in range(2):
        actions.request_statement(post.db, AGENCY, "1", by="anna", occasion="run 1")
        post.receipts()
    assert len(post.mails()) == 2


def test_old_notices_and_links_to_anonymised_loans_are_forgotten_and_not_sent_again(post):
    post.loaner()
    post.loan("old", loaned_at=ago(days=120), due_on=day(-90))
    post.reminders(days=-91)
    post.loan("kept")
    post.loan("anonymised", returned_at=ago(hours=1))
    post.reminders(), post.receipts()
    post.db.execute("UPDATE library.loans SET loaner = NULL WHERE id = 'anonymised'")
    assert INTEGRATION.clean_up(post.db) == {"notices": 1, "links to anonymised loans": 1}
    post.reminders(), post.receipts()
    assert len(post.mails()) == 3


def test_one_agencys_wrong_settings_keep_no_others_notices_past_their_retention(post):
    post.loaner()
    post.loan(loaned_at=ago(days=120), due_on=day(-90))
    post.reminders(days=-91)
    add(post.db, "agencies", isil="DK-710100")
    post.db.execute("""INSERT INTO fbsflow.settings VALUES ('DK-710100', 'notices', '{"keep_days": 1}')""")
    with pytest.raises(SetupError, match="DK-710100"):
        INTEGRATION.clean_up(post.db)
    assert post.notices() == []


def test_the_demo_gets_both_receipts_at_any_hour(post):
    for number in "123":
        post.loaner(number, email=None if number == "3" else f"{number}@example.org")
    for number in range(6):
        add(post.db, "materials", item_number=str(number))
    post.sandbox.part(Mailbox).stage_demo(post.db, AGENCY)
    assert post.receipts(hours=1).summary == "Sent 2 mails, made 1 letter."
    assert {notice.kind for notice in post.notices()} == {"loan-receipt", "return-receipt"}


def test_the_command_previews_without_sending_and_writes_the_days_letters(post, fbsflow, tmp_path):
    post.loaner(email=None)
    post.loan()
    who = ("--agency", AGENCY, "--loaner", "1")
    shown = json.loads(fbsflow("notice", "render", "due-soon", *who, "--format", "json").stdout)
    assert shown["data"]["materialLoans"][0]["loan"]["returnDate"] == day(2).isoformat()
    early = fbsflow("notice", "render", "due-soon", *who, "--on", day(-9), "--format", "pdf", text=False)
    assert "Søgade 7" in pages(early.stdout)[0]
    assert b"would not be sent: no loan is about to fall due" in early.stderr
    assert post.notices() == []
    post.reminders()
    fbsflow("notice", "letters", "--agency", AGENCY, "--on", day(0), "--out", tmp_path / "breve.pdf")
    assert "Zappa" in pages((tmp_path / "breve.pdf").read_bytes())[0]
    assert "sent     letter" in fbsflow("notice", "list", *who).stdout
    [listed] = json.loads(fbsflow("notice", "list", "--agency", AGENCY.lower(), "--json").stdout)
    assert "Zappa" in fbsflow("notice", "show", listed["id"], "--agency", AGENCY).stdout


def test_the_command_sets_lists_and_removes_a_template(library, fbsflow, tmp_path):
    file, agency = tmp_path / "due-soon.html", ("--agency", AGENCY)
    file.write_text("{{ data.navn }}")
    refused = fbsflow("notice", "template", "set", file, *agency, check=False)
    assert refused.stderr == "fbsflow: Template due-soon.html, line 1: there is no data.navn.\n"
    file.write_text(fbsflow("notice", "template", "show", "due-soon.html").stdout)
    fbsflow("notice", "template", "set", file, "--name", "due-soon.en.html", *agency)
    assert "due-soon.en.html                  own" in fbsflow("notice", "template", "list", *agency).stdout
    fbsflow("notice", "template", "remove", "due-soon.en.html", *agency)
    assert actions.templates(library.db, AGENCY) == []
