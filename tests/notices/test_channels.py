"""Which channel a notice takes, and when it moves on to the next."""

import itertools

import pytest

from fbsflow.errors import InputError, PassingError, SetupError
from fbsflow.library import agencies
from fbsflow.notices import _channels, _kombi, sending
from fbsflow.notices.integration import INTEGRATION
from fbsflow.notices.kinds import Kind
from fbsflow.notices.template_error import TemplateError
from fbsflow.sandbox.parts.oir.pushes import Pushes
from fbsflow.sandbox.parts.post import ASKING
from tests.support.cpr import tables_holding
from tests.support.notices import CPR, EXEMPT_CPR, NOW, born_years_ago, pages
from tests.support.rows import AGENCY, add, select

pytestmark = pytest.mark.slow


@pytest.fixture
def sandbox(post_sandbox):
    """So that the fixture `gateway` uses the sandbox that the notices go to."""
    return post_sandbox


def test_each_channel_delivers_and_its_status_comes_through_the_gateway(channels, gateway):
    channels.debtor("1")
    channels.debtor("2", cpr=EXEMPT_CPR, email=None, name="Åge Ørum")
    channels.loan(title="Hemmelig titel")
    assert channels.statements().summary.startswith("Sent 1 by Digital Post, sent 1 by remote print")
    assert channels.reminders().summary == "Sent 1 by NemSMS."
    post, paper, sms = channels.office.delivered()
    assert (post["recipient"], post["subject"]) == (CPR, "Saldoopgørelse – Horsens Bibliotek")
    assert "120,00" in post["content"].decode()
    assert paper["recipient"] == "Åge Ørum, Søgade 7, 8700 Horsens, 8700, DK"
    assert "120,00" in pages(paper["content"])[0]
    assert sms["content"].decode().startswith("Du har 1 lån, der skal afleveres eller fornyes senest")
    assert [copy.state for copy in channels.copies()] == ["accepted"] * 3

    Pushes(channels.sandbox).deliver_all()
    assert [(copy.state, copy.status) for copy in channels.copies()] == [
        ("delivered", "Afleveret Digital Post"),
        ("delivered", "Modtaget Post Danmark"),
        ("delivered", "Afleveret Digital Post"),
    ]
    assert channels.receipts().summary == "Nothing to send."
    assert (channels.mails(), channels.tasks()) == ([], [])
    assert not tables_holding(channels.db, CPR) & {"fbsflow.audit", "fbsflow.notices", "fbsflow.refusals"}


def test_a_failure_that_is_reported_later_moves_on_until_no_channel_is_left(channels):
    channels.debtor(email="mette@findes-ikke.invalid")
    channels.sandbox.troubles.plan("post", "undeliverable", times=2)
    channels.statements()
    channels.hear()
    assert channels.notices()[0].outcome == "Digital Post reported Fejlet (sandbox.undeliverable)"
    assert channels.receipts().counts["remote_print"] == 1
    channels.hear()
    assert channels.receipts().counts["failed"] == 1
    assert sorted(task.kind for task in channels.tasks()) == ["notices.undelivered", "notices.wrong_email"]
    assert channels.reached() == []


def test_a_refusal_at_once_moves_on_in_the_same_run(channels):
    channels.debtor()
    channels.sandbox.troubles.plan("post", "fault")
    channels.statements()
    assert channels.reached() == ["mail"]
    assert [copy.channel for copy in channels.copies()] == ["mail"]


@pytest.mark.parametrize(("target", "trouble"), [("post", "outage"), (ASKING, "unavailable")])
def test_an_outage_is_no_reason_to_take_another_channel_and_holds_back_no_mail(channels, target, trouble):
    channels.debtor("1")
    channels.debtor("2", cpr=None)
    channels.sandbox.troubles.plan(target, trouble)
    with pytest.raises(PassingError):
        channels.statements()
    assert [mail["To"].addresses[0].username for mail in channels.mails()] == ["2"]
    channels.receipts()
    assert channels.reached() == ["digital_post", "mail"]


def test_a_platform_that_refuses_everything_is_an_outage_and_sends_no_one_paper(channels):
    for number in map(str, range(9)):
        channels.debtor(number, email=None)
    channels.sandbox.troubles.plan("post", "fault", times=99)
    with pytest.raises(PassingError, match="same refusal"):
        channels.statements()
    assert {(each.state, each.channel) for each in channels.notices()} == {("waiting", "digital_post")}


def test_a_protected_loaner_gets_digital_post_with_no_address_and_never_paper(channels):
    channels.override("balance-statement.html", "<p>{{ data.loaner }} {{ data.underageLoaner }}</p>")
    channels.debtor("1", street="Skjulvej 1")
    channels.debtor("2", cpr=EXEMPT_CPR, email=None)
    channels.protect("1"), channels.protect("2")
    channels.statements()
    [item] = channels.office.delivered()
    assert item["channel"] == "digital_post"
    assert b"Mette" in item["content"]
    assert b"Skjulvej" not in item["content"]
    assert channels.notices(loaner="2")[0].outcome.endswith("the address is protected")


def test_a_child_has_digital_post_from_the_fifteenth_birthday(channels):
    channels.configure(reminder_channels="digital_post, email")
    for number, cpr in (("14", born_years_ago(15, days=-2)), ("15", born_years_ago(15))):
        channels.loaner(number, cpr=cpr)
        channels.loan(number, loaner=number)
    channels.reminders()
    assert {each.loaner: each.channel for each in channels.notices()} == {"14": "mail", "15": "digital_post"}
    assert len(channels.sandbox.calls(ASKING)) == 1


def test_a_minors_statement_goes_to_the_parents_digital_post_and_a_companys_to_its_cvr_number(channels):
    channels.loaner("mor", cpr=CPR)
    channels.debtor("barn", cpr=born_years_ago(16), responsible="mor")
    channels.debtor("firma", cpr=None, kind="company", cvr="12345674")
    channels.statements()
    assert {item["recipient"] for item in channels.office.delivered()} == {CPR, "12345674"}


def test_a_cpr_number_that_does_not_match_the_birthday_may_be_a_strangers_and_gets_nothing(channels):
    channels.debtor(birth_date="1984-03-20")
    channels.loan()
    channels.statements(), channels.reminders()
    assert channels.reached() == ["mail", "mail"]


def test_an_sms_has_at_most_150_characters_and_no_template_can_put_a_title_or_an_amount_in_it(channels):
    channels.db.execute("UPDATE library.agencies SET name = repeat('Biblioteket i Ærø ', 10)")
    channels.loaner(cpr=CPR)
    for number in range(12):
        channels.loan(str(number))
    channels.reminders()
    [text] = (item["content"].decode() for item in channels.office.delivered())
    assert text.startswith("Du har 12 lån")
    assert len(text) <= 150
    assert "Zappa" not in text
    for source, why in (
        ("{{ data.materialLoans[0].record.title }}", "record"),
        ("{{ data.materialLoans[0].price }}", "price"),
        ("x" * 151, "over 150 characters"),
    ):
        with pytest.raises(TemplateError, match=why):
            channels.override("due-soon.sms.txt", source)


@pytest.mark.parametrize("given", ["sms", "email, email", "nemsms"])
def test_a_wrong_list_of_channels_is_refused_when_saved(library, given):
    with pytest.raises(InputError, match="must list channels from digital_post, email, remote_print, letter"):
        library.configure(statement_channels=given)


def test_by_default_the_platform_is_never_called_and_a_refused_mail_becomes_no_letter(channels):
    channels.configure(statement_channels=None, reminder_channels=None)
    channels.debtor(email="mette@findes-ikke.invalid")
    assert not sending.needs_platform(channels.db, AGENCY)
    assert channels.statements().counts["failed"] == 1
    assert channels.sandbox.calls(ASKING) == channels.requests() == []


def test_a_kind_needs_the_platform_only_if_one_of_its_own_channels_does(channels):
    channels.configure(statement_channels="email, letter")
    kinds = (Kind.BALANCE_STATEMENT, Kind.DUE_SOON, None)
    assert [sending.needs_platform(channels.db, AGENCY, kind) for kind in kinds] == [False, True, True]


def test_choosing_sends_nothing_and_each_step_sends_only_its_own_channel(channels):
    def send(channel):
        clients = {"connect": channels.connect, "platform": channels.platform}
        return sending.send(channels.db, AGENCY, Kind.BALANCE_STATEMENT, channel, **clients, now=NOW).summary

    channels.debtor("1")
    channels.debtor("2", cpr=EXEMPT_CPR)
    chosen = sending.choose(channels.db, AGENCY, Kind.BALANCE_STATEMENT, now=NOW)
    assert (chosen.summary, channels.reached()) == ("Queued 2 notices.", [])
    assert send("email") == "Nothing to send."
    assert send("digital_post").startswith("Sent 1 by Digital Post")
    assert send("email") == "Sent 1 mail."
    assert send("letter") == "The agency does not use this channel."


@pytest.mark.parametrize("order", list(itertools.permutations(("digital_post", "email", "remote_print"))))
def test_every_notice_has_left_after_the_last_step_whatever_the_order_of_the_channels_steps(channels, order):
    job = (channels.db, AGENCY, Kind.BALANCE_STATEMENT)
    clients = {"connect": channels.connect, "platform": channels.platform, "now": NOW}
    channels.debtor("1")
    channels.debtor("2", cpr=EXEMPT_CPR)
    channels.debtor("3", cpr="0303841230", email=None)
    sending.choose(*job, now=NOW)
    for channel in order:
        sending.send(*job, channel, **clients)
    sending.send_passed_on(*job, **clients)
    sent = {each.loaner: each.channel for each in channels.notices(state="sent")}
    assert sent == {"1": "digital_post", "2": "mail", "3": "remote_print"}
    assert len(channels.copies()) == 3


def test_the_last_step_is_idle_when_each_passed_on_notice_has_had_its_attempt(channels):
    channels.debtor(cpr=EXEMPT_CPR)
    channels.trouble("busy")
    assert channels.statements().counts["waiting"] == 1
    clients = {"connect": channels.connect, "platform": channels.platform, "now": NOW}
    last = sending.send_passed_on(channels.db, AGENCY, Kind.BALANCE_STATEMENT, **clients)
    assert (last.summary, channels.mails()) == ("Nothing to send.", [])


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [("cvr", "CVR number in agencies.cvr"), ("agreement", "agreement"), ("print_type", "1112")],
)
def test_a_wrong_set_up_is_named_and_the_notice_waits(channels, mistake, cause):
    channels.debtor(cpr=None, email=None)
    if mistake == "cvr":
        channels.db.execute("UPDATE library.agencies SET cvr = NULL")
        assert cause in INTEGRATION.problems(channels.db, agencies.get(channels.db, AGENCY))[0]
    elif mistake == "agreement":
        channels.sandbox.tokens.end(AGENCY, _kombi.SENDING.entity_id)
    else:
        channels.configure(print_type=7)
    with pytest.raises(SetupError, match=cause):
        channels.statements()
    assert ([each.state for each in channels.notices()], channels.copies()) == (["waiting"], [])
    if mistake != "print_type":
        with pytest.raises(SetupError, match=cause):
            sending.check_platform(channels.db, AGENCY, channels.platform)


def test_only_production_writes_through_the_platforms_production():
    assert _channels.why_not_here("https://Prod.serviceplatformen.dk:443/", "test")
    assert not _channels.why_not_here("https://prod.serviceplatformen.dk", "production")
    assert not _channels.why_not_here("https://exttest.serviceplatformen.dk", "test")


def test_the_doctor_advises_cpr_lookups_before_digital_post_trusts_a_number(channels):
    [advice] = INTEGRATION.advice(channels.db, agencies.get(channels.db, AGENCY))
    assert "cpr_enabled" in advice
    channels.db.execute("UPDATE library.agencies SET cpr_enabled = true")
    assert not INTEGRATION.advice(channels.db, agencies.get(channels.db, AGENCY))


def test_an_address_that_the_supplier_cannot_take_becomes_a_letter_for_staff(channels):
    channels.configure(statement_channels="remote_print, letter")
    channels.debtor("no zip", zip_code=None)
    channels.debtor("long", street="Meget lang vej " * 20)
    channels.loaner("abroad", street="Storgatan 1", zip_code="211 34", city="Malmö", country_code="se")
    add(channels.db, "balances", bill_number="abroad", loaner="abroad")
    channels.statements()
    assert {each.loaner: each.channel for each in channels.notices()} == {
        "no zip": "letter",
        "long": "letter",
        "abroad": "remote_print",
    }
    assert channels.office.delivered()[0]["recipient"].endswith("211 34 Malmö, SWEDEN, SE")
    assert len(select(channels.db, "fbsflow.audit", outcome="sent: remote print")) == 1
