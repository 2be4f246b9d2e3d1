"""A doubtful balance is neither claimed nor stated, and the right ones beside it go out."""

from datetime import timedelta

import pytest

from fbsflow import clock
from fbsflow.library import environment, holds, stops
from fbsflow.library.database import value
from fbsflow.oir import preparing, store
from fbsflow.oir.integration import clean_up
from tests.support import eventually
from tests.support.oir import Library, text, texts
from tests.support.rows import select

pytestmark = pytest.mark.slow


def ago(days):
    return clock.now() - timedelta(days=days)


def notes(library):
    rows = select(library.db, "fbsflow.holds", agency=library.isil)
    return {row.subject: str(row.note) for row in rows}


def test_old_and_large_balances_are_held_until_approved_or_corrected(library):
    library.enforce()
    for bill, days, amount in [
        ("year", 364, 20),
        ("limit", 0, 5000),
        ("old", 367, 20),
        ("barred", 1100, 20),
        ("large", 0, "5000.01"),
        ("ean", 0, 5798009811578),
    ]:
        library.bill(bill, created_at=ago(days), amount=amount)
    assert library.sent() == {*library.stated()} == {"year", "limit"}
    assert library.held() == {"old": "old", "barred": "old", "large": "large", "ean": "large"}
    assert [bill for bill, note in notes(library).items() if "time-barred" in note] == ["barred"]
    assert library.task_kinds() == ["balances.large", "balances.old"]
    assert store.busy_agencies(library.db) == []

    library.decide("old", "large", approve=True)
    library.decide("barred", approve=False)
    library.change("balances", "amount = 57", "bill_number = 'ean'")
    library.change("balances", "amount = 6000", "bill_number = 'large'")
    assert library.sent() == {*library.stated()} == {"year", "limit", "old", "ean"}
    assert (library.held(), library.held("declined")) == ({"large": "large"}, {"barred": "old"})

    library.enforce(balance_age_days=5000, balance_amount=7000)
    clean_up(library.db)
    assert library.sent() == {"year", "limit", "old", "ean", "large"}
    assert not library.tasks()


def test_limits_only_warn_in_the_sandbox_and_hold_in_production(db, caplog):
    library = Library(db)
    library.bill(created_at=ago(400))
    assert ({*library.stated()}, "would be held" in caplog.text) == ({"1"}, True)
    environment.assign(db, "production", by="test")
    assert (library.stated(), library.held()) == ({}, {"1": "old"})


@pytest.mark.parametrize("limit", [{"claims_a_day": 5}, {"claims_amount_a_day": 100}])
def test_far_more_claims_than_usual_are_all_held_and_a_later_one_goes(library, limit):
    library.enforce(**limit)
    library.bill_many(6)
    assert library.sent() == {*library.stated()} == set()
    [hold] = holds.waiting(library.db)
    assert (hold.kind, hold.count, hold.amount) == ("balances.many", 6, 120)
    library.bill("later", created_at=ago(0))
    assert library.sent() == {"later"}
    library.decide("B1", "B2", approve=True)
    assert library.sent() == {"later", "B1", "B2"}
    assert len(library.held()) == 4


def test_default_limit_holds_201_claims_and_ends_when_the_export_is_corrected(library):
    library.enforce()
    library.bill_many(201)
    assert library.sent() == set()
    library.change("balances", "state = 'PAID'", "bill_number NOT IN ('B1', 'B2')")
    assert (library.sent(), library.tasks()) == ({"B1", "B2"}, [])


@pytest.mark.parametrize(("new", "held"), [(5, 0), (6, 6)])
def test_claims_are_held_only_past_five_times_the_daily_average(library, new, held):
    library.bill_many(30)
    library.sync()
    library.db.execute("UPDATE fbsflow.oir_claims SET made_at = now() - interval '9 days'")
    library.enforce(claims_a_day=2)
    for number in range(new):
        library.bill(f"N{number}", created_at=ago(0))
    assert (len(library.sent()), len(library.held())) == (30 + new - held, held)


def test_state_decides_whether_a_balance_is_sent_stated_or_held(library):
    closed = ["PAID", "paid", " Betalt", "CANCELLED", "annulleret", "WRITTEN_OFF", "Written off", "AFSKREVET"]
    for state in [*closed, "SENT_TO_COLLECTION", "Rykket", "CREATED", "created"]:
        library.bill(state, state=state)
    library.bill("empty", state="")
    assert library.sent() == {"CREATED", "created", "empty"}
    assert {*library.stated()} == {"CREATED", "created", "empty", "SENT_TO_COLLECTION"}
    assert library.held() == {"Rykket": "unknown_state"}
    library.decide(approve=True)
    assert "Rykket" in library.sent()


def test_future_balance_is_listed_and_goes_by_itself_when_its_time_comes(library):
    library.bill("right")
    library.bill("2126", created_at="2126-01-01")
    library.bill("soon", created_at=clock.now() + timedelta(hours=1))
    assert library.sent() == {*library.stated()} == {"right"}
    assert [library.balance(bill).reason for bill in ("2126", "soon")] == ["in_future"] * 2
    library.change("balances", "created_at = now() + interval '0.4 s'", "bill_number = 'soon'")
    eventually(lambda: library.sent() == {"right", "soon"})
    assert store.busy_agencies(library.db) == []


def set_clock_back(library, bill, seconds):
    """Leave a bill as if it was written just before the clock was set back: no trigger saw it as future."""
    library.change("balances", f"created_at = now() + interval '{seconds} s'", f"bill_number = '{bill}'")
    library.db.execute("DELETE FROM fbsflow.oir_queue WHERE not_before > 'epoch'")


def slow_down(library, table, seconds):
    library.db.execute(
        "CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS "
        f"$$BEGIN PERFORM pg_sleep({seconds}); RETURN NULL; END$$;"
        f"CREATE TRIGGER slow AFTER INSERT ON {table} FOR EACH ROW EXECUTE FUNCTION slow()"
    )


def test_balance_written_just_before_the_clock_is_set_back_goes_when_its_time_comes(library):
    library.bill()
    set_clock_back(library, "1", 3600)
    assert library.sent() == set()
    [later] = select(library.db, "fbsflow.oir_queue")
    assert later.not_before == select(library.db, "balances")[0].created_at
    set_clock_back(library, "1", 0.5)
    eventually(lambda: library.sent() == {"1"}, 10)


def test_future_balance_whose_time_comes_during_the_review_is_not_sent_unreviewed(library):
    library.enforce()
    library.bill("large", amount=6000, created_at=ago(0))
    slow_down(library, "fbsflow.holds", 1.5)
    library.bill("soon", amount=6000, created_at=clock.now() + timedelta(seconds=1))
    assert library.sent() == library.sent() == set()
    assert library.held() == {"large": "large", "soon": "large"}


def test_balance_whose_time_comes_between_two_batches_is_not_sent_unreviewed(library):
    library.enforce()
    library.bill_many(preparing.LOANERS_AT_A_TIME)
    library.change("balances", "state = 'PAID'", "bill_number <> 'B1'")
    library.bill("soon", amount=6000)
    slow_down(library, "fbsflow.outbox", 1.5)
    set_clock_back(library, "soon", 1)
    assert library.sent() == library.sent() == {"B1"}
    assert library.held() == {"soon": "large"}


def test_birth_date_that_disagrees_with_the_number_is_held_unless_it_is_cprs(library):
    for number, cpr, born, answered in [
        ("adult as child", "0203841235", "2015-06-05", None),
        ("child as adult", "0506154321", "1984-03-02", None),
        ("from cpr", "0506154322", "1915-06-05", "2025-01-01"),
        ("harmless", "0203841236", "1985-03-02", None),
    ]:
        library.add("loaners", number=number, cpr=cpr, birth_date=born, cpr_status_as_of=answered)
        library.bill(number, loaner=number)
    assert library.sent() == {*library.stated()} == {"from cpr", "harmless"}
    assert {*library.held().values()} == {"age_in_doubt"}
    library.change("loaners", "birth_date = NULL", "number = 'adult as child'")
    assert "adult as child" in library.sent()
    assert [*library.held()] == ["child as adult"]


def test_balance_that_does_not_fit_the_other_data_is_held(library):
    library.enforce()
    new = {"created_at": ago(1)}
    library.add("loaners", number="child", cpr="0506154321", responsible="1")
    library.add("loaners", number="sibling", cpr="0506164321", responsible="child")
    library.add("loaners", number="made up", cpr="1111111111")
    for loan, loaner in (("own", "1"), ("second", "1"), ("childs", "child"), ("strangers", "made up")):
        library.add("loans", id=loan, loaner=loaner, returned_at=ago(1))

    def bill(number, loan=None, **columns):
        library.bill(number, **new, **columns)
        if loan:
            library.add("balance_loans", bill_number=number, loan=loan)

    bill("0042", "own")
    assert library.sent() == {"0042"}
    bill("42")
    bill("renumbered", "own")
    bill("migrated", migrated_bill_number="0042")
    bill("strangers", "strangers")
    bill("sibling", loaner="sibling")
    bill("made up", loaner="made up")
    bill("second", "second")
    bill("childs", "childs")
    bill("child", loaner="child")
    assert library.sent() == {"0042", "second", "childs", "child"}
    assert {*library.held().values()} == {"inconsistent"}
    said = notes(library)
    assert all("copy of bill" in said[each] for each in ("42", "renumbered", "migrated"))
    library.change("loaners", "responsible = '1'", "number = 'sibling'")
    assert "sibling" in library.sent()


def test_claims_wait_while_the_number_may_be_another_persons(library):
    doubt = holds.Kind("cpr.other_name", "", always=True)
    library.add("loaners", number="child", cpr="0506154321", responsible="1")
    library.add("loaners", number="other", cpr="0101701234")
    holds.review(library.db, library.isil, doubt, [holds.Item("first", loaner="1")])
    for loaner in ("1", "child", "other"):
        library.bill(loaner, loaner=loaner)
    assert library.sent() == {"other"}
    holds.decide(library.db, library.isil, doubt, approve=True, by="test")
    assert library.sent() == {"1", "child", "other"}


def test_refunded_balance_counts_as_unpaid(library):
    for bill in ("refunded", "paid"):
        library.bill(bill)
        library.add("payments", id=bill, bill_number=bill, amount=20)
    assert library.sent() == set()
    library.add("payments", id="refund", bill_number="refunded", amount=-20)
    assert library.sent() == {*library.stated()} == {"refunded"}


def test_claim_and_statement_use_the_renewals_made_before_the_balances_day(library):
    library.add("loans", loaner="1", due_on="2025-04-01")
    library.add("renewals", id="before", renewed_at="2025-03-30", due_on="2025-05-01")
    library.add("renewals", id="same day", renewed_at="2025-05-10 00:30", due_on="2025-06-10")
    library.bill(created_at="2025-05-10 12:00")
    library.add("balance_loans", bill_number="1", loan="1")
    library.sync()
    [call] = library.calls()
    assert (text(call, "FordringStiftelsesdato"), text(call, "FordringForfaldsdato")) == (
        "2025-05-01",
        "2025-05-09",
    )
    assert "Afl.frist: 01-05-2025" in " ".join(texts(call, "FordringTekstLinjeTekst"))
    assert str(library.stated()["1"].loan_due_on) == "2025-05-01"


def test_statement_follows_the_claim_when_the_child_has_turned_18(library):
    library.add("loaners", number="child", cpr="0506074321", responsible="1")
    library.bill("as child", loaner="child", created_at="2025-06-04")
    library.bill("as adult", loaner="child", created_at="2025-06-05")
    library.sync()
    library.change("loaners", "responsible = NULL")
    library.sync()
    assert {bill: row.liable for bill, row in library.stated().items()} == {
        "as child": "1",
        "as adult": "child",
    }
    assert not library.tasks()


def test_claim_against_a_dead_party_goes_with_a_task_at_once(library):
    library.add("loaners", number="parent", cpr="0101701234", cpr_status="90")
    library.add("loaners", number="child", cpr="0506154321", responsible="parent")
    library.bill("child", loaner="child")
    library.bill("1")
    assert library.sent() == {"child", "1"}
    assert [(task.kind, task.subject) for task in library.tasks()] == [
        ("oir.dead", library.claim("child").account)
    ]
    library.change("loaners", "cpr_status = '90'", "number = '1'")
    library.sync()
    assert library.task_kinds() == ["oir.dead"] * 2


def test_lone_reversal_never_raises_the_debt_and_opens_a_task_after_a_day(library, gateway):
    library.bill()
    library.sync()
    library.debtor.reverse(library.isil, library.debtor.pay(library.isil, "1", 15))
    payment, reversal = library.debtor.pushes.waiting()
    assert library.debtor.pushes.deliver(reversal)
    clean_up(library.db)
    assert (library.balance().owed, library.stated()["1"].owed, library.tasks()) == (20, 20, [])
    library.change("debtor_entries", "made_at = now() - interval '25 hours'")
    clean_up(library.db)
    assert library.task_kinds() == ["oir.lone_reversal"]
    assert library.debtor.pushes.deliver(payment)
    assert (library.balance().owed, library.tasks()) == (20, [])


def test_stop_holds_back_one_agency_until_it_is_started(library):
    other = Library(library.db, library.sandbox, library.soap, "DK-710100")
    library.bill()
    other.bill()
    stops.stop(library.db, library.isil, "oir", by="ole")
    assert store.busy_agencies(library.db) == [other.isil]
    assert (library.sent(), library.preview(), other.sent()) == (set(), [], {"1"})
    stops.start(library.db, library.isil, "oir", by="ole")
    assert library.sent() == {"1"}


def test_stop_ends_a_run_under_way_and_nothing_is_lost(library):
    library.bill_many(300)
    library.sandbox.troubles.latency = 0.1
    library.db.execute(
        "CREATE FUNCTION stop() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN INSERT INTO fbsflow.stops "
        "VALUES ('DK-761500', 'oir', now(), 'ole') ON CONFLICT DO NOTHING; RETURN NULL; END$$;"
        "CREATE TRIGGER stop AFTER INSERT ON fbsflow.outbox EXECUTE FUNCTION stop()"
    )
    assert "has stopped" in library.sync().summary
    sent = value(library.db, "SELECT count(sent_at) FROM fbsflow.oir_claims")
    assert sent == len(library.claims()) <= 100
    library.db.execute("DROP FUNCTION stop CASCADE; DELETE FROM fbsflow.stops")
    library.sandbox.troubles.latency = 0
    assert (len(library.sent()), library.debtor.ledger.sent_twice(library.isil)) == (300, [])
