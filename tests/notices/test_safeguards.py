"""What notices do when the library's data is wrong. Beside each wrong row, a right one still goes out."""

import pytest

from fbsflow.errors import InputError
from fbsflow.library import holds, integration, settings, stops
from fbsflow.library.safeguards import SafeguardSettings
from fbsflow.notices import actions, finding, sending
from fbsflow.notices.integration import INTEGRATION
from fbsflow.oir.sync import sync
from fbsflow.operations import erasure
from tests.support.notices import CPR, NOW, TODAY, ago, born_years_ago, day, text_of
from tests.support.rows import AGENCY, add

pytestmark = pytest.mark.slow

REMINDERS = "notices.many_reminders"


@pytest.fixture
def sandbox(post_sandbox):
    """So that the fixture `soap` uses the sandbox that the notices go to."""
    return post_sandbox


def enforce(post, **limits):
    settings.save(post.db, AGENCY, SafeguardSettings, {"enforce": True, **limits}, by="test")


def decide(post, name, **choice):
    holds.decide(post.db, AGENCY, integration.hold_kinds()[name], by="lise", **choice)


def lend(post, numbers, **columns):
    for number in map(str, numbers):
        post.loaner(number)
        post.loan(number, loaner=number, **columns)


def recipients(post):
    return sorted(mail["To"].addresses[0].username for mail in post.mails())


def test_an_unusual_run_is_held_and_only_what_is_approved_goes_out(post):
    enforce(post, notices_a_run=3)
    lend(post, range(4))
    assert post.reminders().summary == "4 held for approval."
    [hold] = holds.waiting(post.db)
    assert (hold.kind, hold.count, [task.kind for task in post.tasks()]) == (REMINDERS, 4, [REMINDERS])
    assert INTEGRATION.backlog(post.db) == []

    lend(post, ["later"])
    add(post.db, "balances", loaner="0", created_at=ago(days=1))
    post.reminders(minutes=1), post.statements()
    assert recipients(post) == ["0", "later"]

    ids = {row.loaner: row.id for row in holds.items(post.db, AGENCY, REMINDERS)}
    decide(post, REMINDERS, approve=True, ids=[ids["1"]])
    decide(post, REMINDERS, approve=False, ids=[ids["2"]])
    post.receipts(minutes=5), post.reminders(days=1)
    assert recipients(post) == ["0", "1", "later"]
    assert holds.waiting(post.db)[0].count == 2


def test_the_hold_ends_by_itself_when_the_dates_are_corrected(post):
    enforce(post, notices_a_run=3)
    lend(post, range(5))
    post.reminders()
    post.db.execute("UPDATE library.loans SET due_on = %s WHERE id > '1'", [day(30)])
    post.receipts(minutes=5)
    assert (recipients(post), holds.waiting(post.db), post.tasks()) == (["0", "1"], [], [])


@pytest.mark.parametrize(("count", "mailed"), [(5, 5), (6, 0)])
def test_a_run_is_held_only_if_it_is_also_over_five_times_the_usual(post, count, mailed):
    enforce(post, notices_a_run=3)
    lend(post, ["usual"], due_on=day(-8))
    assert post.reminders(days=-10).counts["mailed"] == 1
    lend(post, range(count))
    assert post.reminders().counts["mailed"] == mailed


def test_where_the_safeguards_are_off_a_large_run_only_warns(post, caplog):
    enforce(post, enforce=False, notices_a_run=1)
    lend(post, range(2))
    assert post.reminders().counts["mailed"] == 2
    assert "2 would be held" in caplog.text


def test_an_approved_statement_is_held_again_if_its_amount_has_changed(post):
    enforce(post, notices_a_run=1)
    for number in "12":
        post.loaner(number)
        add(post.db, "balances", bill_number=number, loaner=number, created_at=ago(days=1))
    post.statements()
    assert holds.waiting(post.db)[0].amount == 40
    decide(post, "notices.many_statements", approve=True)
    post.db.execute("UPDATE library.balances SET amount = 2000 WHERE bill_number = '2'")
    post.receipts()
    assert (recipients(post), holds.waiting(post.db)[0].amount) == (["1"], 2000)


@pytest.mark.parametrize(
    "wrong",
    [
        {"created_at": ago(days=400)},
        {"amount": 5_790_000_000},
        {"created_at": ago(days=-30)},
        {"state": "paid"},
        {"state": "Annulleret"},
        {"state": "WRITTEN_OFF"},
        {"state": "Hvem ved"},
    ],
    ids=lambda columns: " ".join(columns),
)
def test_a_held_closed_or_future_balance_is_in_no_statement_and_no_receipt(post, wrong):
    enforce(post)
    lend(post, "12", loaned_at=ago(hours=1))
    add(post.db, "balances", bill_number="right", amount=25, created_at=ago(days=1))
    for number in "12":
        add(
            post.db,
            "balances",
            **{"bill_number": number, "loaner": number, "created_at": ago(days=1)} | wrong,
        )
    assert post.statements().counts["mailed"] == 1
    statement = post.data("balance-statement")
    assert ([fee["billNumber"] for fee in statement["fees"]], statement["total"]) == (["right"], 25)
    assert post.data("loan-receipt")["receiptModel"]["loanerSummary"]["balance"] == 25


def test_a_teachers_held_balance_is_not_on_a_pupils_receipt(post):
    enforce(post)
    post.loaner(), post.loaner("teacher")
    post.loan(loaned_at=ago(hours=1), primary_loaner="teacher")
    for amount in (25, 5790000000000):
        add(post.db, "balances", bill_number=amount, loaner="teacher", amount=amount, created_at=ago(days=1))
    assert post.data("loan-receipt")["receiptModel"]["primaryLoanerLoanerSummary"]["balance"] == 25


def test_a_declined_balance_is_never_stated_and_an_approved_one_is(post):
    enforce(post)
    for number in "12":
        post.loaner(number)
        add(post.db, "balances", bill_number=number, loaner=number, amount=6000, created_at=ago(days=1))
    post.statements()
    [hold] = holds.waiting(post.db)
    decide(post, hold.kind, approve=False, subjects=["1"])
    decide(post, hold.kind, approve=True, subjects=["2"])
    post.statements()
    assert recipients(post) == ["2"]
    with pytest.raises(InputError, match="nothing is owed"):
        actions.request_statement(post.db, AGENCY, "1", by="test")


def test_a_refunded_payment_leaves_the_balance_in_the_statement(post):
    post.loaner()
    add(post.db, "payments", amount=20)
    add(post.db, "payments", id="refund", amount=-20)
    assert post.data("balance-statement")["total"] == 20


def test_a_loaner_who_is_deleted_next_month_still_gets_notices(post):
    post.loaner(deleted_on=day(30))
    post.loan()
    assert post.reminders().counts["mailed"] == 1


def test_a_statement_has_the_due_day_of_the_renewals_before_the_fee(post):
    post.loaner()
    post.loan(loaned_at="2025-03-01", due_on="2025-04-01")
    add(post.db, "renewals", id="before", renewed_at="2025-03-30", due_on="2025-05-01")
    add(post.db, "renewals", id="same day", renewed_at="2025-05-10 09:00", due_on="2025-06-10")
    add(post.db, "balances", created_at="2025-05-10 12:00")
    add(post.db, "balance_loans", bill_number="1", loan="1")
    assert post.data("balance-statement")["fees"][0]["returnDate"] == "2025-05-01"


@pytest.fixture
def claiming(channels, soap):
    """Sends the balances to the debtor system. Statements go by mail."""
    channels.configure(statement_channels=None)
    channels.db.execute("UPDATE library.agencies SET oir_enabled = true")
    return lambda: sync(channels.db, soap, AGENCY)


def test_after_the_18th_birthday_each_statement_follows_its_claim(channels, claiming):
    channels.loaner("mor", cpr=CPR)
    channels.debtor("barn", amount=120, cpr=born_years_ago(18, days=-2), responsible="mor")
    claiming()
    add(channels.db, "balances", bill_number="own", loaner="barn", amount=35, created_at=ago(hours=1))
    channels.statements(days=3), channels.statements(days=3)
    [parents], [own] = (list(map(text_of, channels.mails(f"{who}@example.org"))) for who in ("mor", "barn"))
    assert ("120,00" in parents, "35,00" in parents) == (True, False)
    assert ("120,00" in own, "35,00" in own) == (False, True)


def test_a_claim_against_the_wrong_person_is_in_no_statement_until_it_is_put_right(channels, claiming):
    channels.debtor("1"), channels.debtor("2", cpr="0203845555")
    claiming()
    channels.db.execute("UPDATE library.loaners SET cpr = '0203847777' WHERE number = '1'")
    claiming()
    channels.statements()
    assert recipients(channels) == ["2"]


def test_a_bill_that_was_paid_at_the_desk_after_all_is_in_no_statement(channels, claiming):
    channels.debtor("1"), channels.debtor("2", cpr="0203845555")
    claiming()
    channels.db.execute("SET session_replication_role = replica")
    add(channels.db, "payments", amount=120)
    channels.db.execute("RESET session_replication_role")
    channels.statements()
    assert recipients(channels) == ["2"]


def test_no_mail_goes_to_a_dead_persons_address_though_a_child_shares_it(post):
    post.loaner("mor", email="Familien@example.org", cpr_status="90")
    post.loaner("barn", email=" familien@example.org", birth_date=day(-3650))
    post.loan(loaner="barn")
    lend(post, ["nabo"])
    assert (post.reminders().counts["letters"], recipients(post)) == (1, ["nabo"])


def test_a_child_gets_no_letter_at_a_protected_responsibles_address(post):
    post.loaner("mor")
    post.loaner("barn", email=None, birth_date=day(-3650), responsible="mor")
    post.loaner("nabo", email=None)
    post.loan("1", loaner="barn"), post.loan("2", loaner="nabo")
    post.protect("mor")
    post.reminders()
    assert {each.loaner: each.state for each in post.notices()} == {"barn": "dropped", "nabo": "ready"}


@pytest.mark.parametrize("mother", ["mor", CPR])
def test_erasing_a_protected_responsible_does_not_open_the_childs_address(post, mother):
    post.loaner(mother, cpr=CPR)
    post.loaner("barn", email=None, birth_date=day(-3650), responsible=mother)
    post.protect(mother)
    assert erasure.erase(post.db, AGENCY, mother, by="lise").erased
    post.db.execute("UPDATE library.loaners SET protected = false WHERE name = '(erased)'")
    post.loaner("nabo", email=None)
    post.loan("1", loaner="barn"), post.loan("2", loaner="nabo")
    post.reminders()
    assert {each.loaner: each.state for each in post.notices()} == {"barn": "dropped", "nabo": "ready"}


@pytest.mark.parametrize("doubt", ["not looked up", "another name"])
def test_only_mail_leaves_before_cpr_has_confirmed_who_the_loaner_is(channels, doubt):
    for number, channel in enumerate(("digital_post", "email", "remote_print", "letter"), 1):
        channels.configure(reminder_channels=channel)
        channels.loaner(channel, cpr=f"020384111{number}")
        if doubt == "not looked up":
            channels.db.execute("UPDATE library.agencies SET cpr_enabled = true")
        else:
            item = holds.Item(channel, loaner=channel, data={"cpr": f"020384111{number}"})
            enforce(channels)
            holds.review(channels.db, AGENCY, integration.hold_kinds()["cpr.other_name"], [item], among=())
        channels.loan(channel, loaner=channel)
        channels.reminders()
        assert channels.notices(loaner=channel)[0].state == ("sent" if channel == "email" else "waiting")
    assert "remote_print" not in channels.reached()
    assert "digital_post" not in channels.reached()
    channels.db.execute("UPDATE library.loaners SET cpr_looked_up_on = %s", [TODAY])
    decide(channels, "cpr.other_name", approve=True)
    assert channels.receipts().counts["letters"] == 2


def test_a_stop_ends_a_run_at_once_and_what_waits_goes_out_after_the_start(post):
    def connect_and_stop():
        stops.stop(post.db, AGENCY, "notices", by="ole")
        return post.connect()

    lend(post, range(3))
    post.loaner("brev", email=None)
    post.loan("brev", loaner="brev")
    assert sending.send_reminders(post.db, AGENCY, connect_and_stop, now=NOW).counts["stopped"]
    assert (post.reminders(), finding.has_work(post.db, AGENCY)) == (stops.STOPPED, False)
    with pytest.raises(InputError, match="stopped"):
        post.letters()
    assert len(post.mails()) == 1
    stops.start(post.db, AGENCY, "notices", by="ole")
    post.receipts()
    assert (recipients(post), post.letters().letters) == (["0", "1", "2"], 1)
