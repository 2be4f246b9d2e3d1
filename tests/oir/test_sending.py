"""What is sent, on which account, and that it arrives once."""

from uuid import uuid4

import psycopg
import pytest
from lxml import etree

from fbsflow.errors import InputError, PassingError, SetupError
from fbsflow.library import environment, settings
from fbsflow.library.database import connect
from fbsflow.oir import actions, ledger, preparing, store, wire
from fbsflow.oir.integration import INTEGRATION
from fbsflow.oir.settings import OirSettings
from fbsflow.oir.sync import sync
from fbsflow.sandbox.parts.oir.system import SERVICE
from tests.support.cpr import tables_holding
from tests.support.oir import text, texts
from tests.support.rows import select


def save(library, **changes):
    settings.save(library.db, library.isil, OirSettings, changes, by="test")


def test_a_loaners_balances_go_once_in_one_call_and_are_still_owed(library):
    library.bill("1", amount="1200.50")
    library.bill("2")
    library.add("reductions")
    assert store.busy_agencies(library.db) == [library.isil]
    assert [each.count for each in INTEGRATION.backlog(library.db)] == [1]
    assert library.sync().summary == "Sent 2 claims (1,220.50 kr.) and 1 reduction to the debtor system."
    assert library.sync().summary == "Nothing to send."
    assert len(library.calls()) == 1
    assert [str(claim.owed) for claim in library.claims()] == ["1195.50", "20.00"]
    assert (library.balance().state, str(library.balance().owed)) == ("sent", "1195.50")
    assert library.feed() == ["oir.claim", "oir.claim"]
    assert store.busy_agencies(library.db) == INTEGRATION.backlog(library.db) == []


def test_what_is_not_sendable_is_listed_with_its_reason_and_goes_once_corrected(library):
    library.add("loaners", number="nobody", replacement_cpr=" ")
    library.add("loaners", number="parent")
    library.add("loaners", number="child", cpr="0506154321", responsible="parent")
    library.add("loaners", number="mistyped", cpr="3102841234")
    library.add("loaners", number="company", kind="company", cvr="1234567")
    corrections = {
        "no_number": "UPDATE library.loaners SET cpr = '0101701234' WHERE number = 'nobody'",
        "responsible_has_no_number": "UPDATE library.loaners SET cpr = '0101701235' WHERE number = 'parent'",
        "not_positive": "UPDATE library.balances SET amount = 5 WHERE amount = 0",
        "impossible_date": "UPDATE library.balances SET created_at = now() WHERE created_at = 'infinity'",
        "settled": "UPDATE library.reductions SET amount = 19",
        "paid_at_library": "DELETE FROM library.payments",
        "closed": "UPDATE library.balances SET state = 'CREATED' WHERE bill_number = 'closed'",
        "in_collection": "UPDATE library.balances SET state = NULL",
        "invalid_cpr": "UPDATE library.loaners SET cpr = '1302841234' WHERE number = 'mistyped'",
        "invalid_cvr": "UPDATE library.loaners SET cvr = '12345674' WHERE number = 'company'",
        "in_future": "UPDATE library.balances SET created_at = now() WHERE bill_number = 'in_future'",
    }
    loaners = {
        "no_number": "nobody",
        "responsible_has_no_number": "child",
        "invalid_cpr": "mistyped",
        "invalid_cvr": "company",
    }
    assert {*corrections, "held", "declined", "doubted_loaner"} == {*ledger.REASONS}
    for reason in corrections:
        library.bill(reason, loaner=loaners.get(reason, "1"))
    library.change("balances", "amount = 0", "bill_number = 'not_positive'")
    library.change("balances", "created_at = 'infinity'", "bill_number = 'impossible_date'")
    library.change("balances", "created_at = '2126-01-01'", "bill_number = 'in_future'")
    library.change("balances", "state = 'PAID'", "bill_number = 'closed'")
    library.change("balances", "state = 'SENT_TO_COLLECTION'", "bill_number = 'in_collection'")
    library.add("reductions", bill_number="settled", amount=20)
    library.add("payments", bill_number="paid_at_library", amount=1)
    assert library.sync().summary == "Nothing to send."
    for reason in corrections:
        assert library.balance(reason)[:2] == ("not_sendable", reason)
    assert store.busy_agencies(library.db) == []

    for reason, statement in corrections.items():
        library.db.execute(statement)
        assert library.sync().counts["claims"] == 1
        assert library.claims()[-1].bill == reason


def test_claim_joins_the_account_only_while_that_has_an_active_claim(library):
    library.bill("1")
    library.sync()
    library.bill("2")
    library.sync()
    library.add("reductions", id="1", bill_number="1", amount=20)
    library.add("reductions", id="2", bill_number="2", amount=20)
    library.bill("3")
    library.sync()
    first, second, third = library.claims()
    assert first.account == second.account != third.account


@pytest.mark.parametrize(
    "change",
    [
        "birth_date = '2007-04-06', cpr_status_as_of = '2025-01-01'",
        "responsible = 'father'",
        "cpr = '0506154322'",
    ],
)
def test_claim_gets_a_new_account_when_the_type_or_a_party_would_differ(library, change):
    library.add("loaners", number="father", cpr="0101701235")
    library.add("loaners", number="child", cpr="0506154321", responsible="1")
    library.bill("1", loaner="child", created_at="2025-04-05")
    library.sync()
    library.change("loaners", change, "number = 'child'")
    library.bill("2", loaner="child", created_at="2025-04-06")
    library.add("reductions", bill_number="1")
    library.sync()
    assert library.claim("1").account != library.claim("2").account
    assert library.claim("1").owed == 15


def test_reduction_never_takes_a_claim_below_zero(library):
    library.bill(amount=20)
    library.sync()
    library.add("reductions", id="1", amount=15)
    library.add("reductions", id="2", amount=15)
    library.add("reductions", id="3", amount=1)
    library.sync()
    assert texts(library.calls()[-1], "FordringNedreguleringBeløb") == ["15.00", "5.00"]
    [task] = library.tasks()
    assert (task.kind, task.subject) == ("oir.reduction_too_large", "1")
    assert "11.00 kr." in task.text
    sent = ledger.totals(library.db, library.isil).by_state["sent"]
    assert (sent.owed, sent.reductions_not_sent) == (0, 11)


@pytest.mark.parametrize("failure", ["drop", "unavailable", "page"])
def test_call_without_an_answer_is_resent_with_the_same_ids_and_a_new_request_id(library, failure):
    library.bill()
    library.fail(failure)
    assert library.sync().counts["unanswered"] == 1
    [stored] = library.preview(exact=True)
    library.change("loaners", "cpr = '0101701234'")
    assert library.sync().counts["claims"] == 1

    [message] = select(library.db, "fbsflow.outbox")
    resent = library.sandbox.calls(SERVICE)[-1]["body"]
    request_id = text(library.calls()[-1], "RequestId").encode()
    first_id = text(etree.fromstring(message.body), "RequestId").encode()
    assert request_id != first_id
    assert resent.replace(request_id, first_id) == message.body
    assert text(stored, "TransaktionsId") == str(message.id)
    assert not library.debtor.ledger.sent_twice(library.isil)
    assert [task.kind for task in library.tasks()] == ["oir.wrong_person"]


def test_run_that_dies_between_sending_and_recording_is_repeated_with_the_same_ids(
    library, database_url, admin
):
    class Killed(type(library.soap)):
        def send(self, *arguments, **options):
            answer = super().send(*arguments, **options)
            admin.execute("SELECT pg_terminate_backend(%s, 10000)", [backend])
            return answer

    library.bill()
    with connect(database_url) as doomed, Killed(library.soap.endpoint) as soap:
        backend = doomed.info.backend_pid
        with pytest.raises(psycopg.OperationalError):
            sync(doomed, soap, library.isil)
    assert (len(library.claims()), library.balance().state) == (1, "waiting")

    library.sync()
    first, second = library.calls()
    assert text(first, "TransaktionsId") == text(second, "TransaktionsId")
    assert text(first, "RequestId") != text(second, "RequestId")
    assert (len(library.claims()), library.balance().state) == (1, "sent")


def test_new_work_waits_behind_its_accounts_unanswered_call_and_then_follows_in_the_same_run(library):
    library.bill("1")
    library.fail("unavailable", times=2)
    library.sync()
    library.bill("2")
    library.add("reductions")
    assert library.sync().counts == {"claims": 0, "reductions": 0, "suspended": 0, "unanswered": 1}
    assert library.sync().counts == {"claims": 2, "reductions": 1, "suspended": 0, "unanswered": 0}
    assert [claim.bill for claim in library.claims()] == ["1", "2"]
    assert len({claim.account for claim in library.claims()}) == 1


def test_run_fails_only_once_a_call_has_gone_unanswered_three_times(library):
    library.bill()
    library.fail("unavailable", times=3)
    library.sync()
    library.sync()
    with pytest.raises(PassingError, match="HTTP 503"):
        library.sync()
    assert library.sync().counts["claims"] == 1


def test_sandbox_reveals_a_claim_that_is_sent_again_or_under_another_uuid(library):
    library.bill()
    library.sync()
    [stored] = select(library.db, "fbsflow.outbox")
    books = library.debtor.ledger
    again = stored.body.replace(str(stored.id).encode(), str(uuid4()).encode())
    library.soap.send(wire.SERVICE, wire.REGISTER, again)
    assert (books.sent_twice(library.isil), books.billed_twice(library.isil)) == (["1"], [])
    other = stored.body.replace(str(stored.id).encode(), str(uuid4()).encode())
    library.soap.send(
        wire.SERVICE, wire.REGISTER, other.replace(library.claim().id.encode(), str(uuid4()).encode())
    )
    assert books.billed_twice(library.isil) == ["1"]


def test_missing_classification_uuid_is_named_and_nothing_is_sent(library):
    library.bill()
    save(library, class_collect_fee=None)
    with pytest.raises(SetupError, match=r"KFGLAANB \(oir.class_collect_fee\)"):
        library.sync()
    assert not library.calls()


def test_wrong_agreement_suspends_no_account_and_its_correction_reaches_the_stored_call(library):
    right = settings.load(library.db, library.isil, OirSettings).agreement.model_dump()
    save(library, agreement={**right, "user": str(uuid4())})
    library.bill()
    with pytest.raises(SetupError, match="agreement"):
        library.sync()
    with pytest.raises(SetupError, match="agreement"):
        actions.check_connection(library.db, library.soap, library.isil, by="anna")
    save(library, agreement=right)
    assert actions.check_connection(library.db, library.soap, library.isil, by="anna")
    assert library.sync().counts["claims"] == 1
    assert not library.tasks()


def test_invocation_context_is_left_out_where_a_setting_says_so(library):
    save(library, send_invocation_context=False, agreement=None)
    library.bill()
    assert library.sync().counts["claims"] == 1
    assert not texts(library.calls()[0], "InvocationContext")


def test_nothing_is_sent_from_another_environments_database_or_for_a_disabled_agency(library):
    library.bill()
    environment.assign(library.db, "production", by="test")
    with pytest.raises(SetupError, match="production"):
        library.sync()
    environment.assign(library.db, "sandbox", by="test")
    library.db.execute("UPDATE library.agencies SET oir_enabled = false")
    with pytest.raises(InputError, match="oir_enabled"):
        library.sync()
    assert store.busy_agencies(library.db) == library.preview() == library.calls() == []

    library.add("reductions")
    INTEGRATION.clean_up(library.db)
    library.db.execute("UPDATE library.agencies SET oir_enabled = true")
    assert library.sync().counts["claims"] == 1


def test_protected_loaners_address_never_leaves_even_in_a_stored_call(library):
    library.add("loaners", number="guest", replacement_cpr="6203841234", street="Havnen 2", city="Horsens")
    library.bill("1", loaner="guest")
    library.fail("unavailable")
    library.sync()
    assert "fbsflow.outbox" in tables_holding(library.db, "Havnen")
    library.change("loaners", "protected = true")
    library.bill("2", loaner="guest")
    assert library.sync().counts["claims"] == 2
    assert [texts(call, "AdresselinjeTekst") for call in library.calls()] == [[], []]
    assert not tables_holding(library.db, "Havnen")


@pytest.mark.parametrize(
    "stop",
    [
        "UPDATE library.agencies SET oir_enabled = false",
        "UPDATE fbsflow.installation SET restored_to = now()",
    ],
)
def test_run_under_way_stops_when_the_agency_is_switched_off_or_the_database_held(library, monkeypatch, stop):
    monkeypatch.setattr(preparing, "LOANERS_AT_A_TIME", 2)
    library.bill_many(6)
    library.db.execute(
        f"CREATE FUNCTION stop() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN {stop}; RETURN NULL; END';"
        "CREATE TRIGGER stop AFTER INSERT ON fbsflow.outbox EXECUTE FUNCTION stop()"
    )
    with pytest.raises((InputError, SetupError), match=r"oir_enabled is false|restored"):
        library.sync()
    assert len(library.claims()) == ledger.totals(library.db, library.isil).by_state["sent"].count == 2
    library.db.execute(
        "DROP FUNCTION stop CASCADE; UPDATE library.agencies SET oir_enabled = true;"
        "UPDATE fbsflow.installation SET restored_to = NULL"
    )
    assert library.sync().counts["claims"] == 4
