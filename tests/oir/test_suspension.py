"""Errors, warnings and notifications, and lifting a suspension."""

from uuid import uuid4

import psycopg
import pytest
from lxml import etree

from fbsflow.errors import InputError, PassingError, SetupError
from fbsflow.library import settings
from fbsflow.oir import actions, wire
from fbsflow.oir.settings import OirSettings
from fbsflow.sandbox.part import Fault
from tests.support.oir import CPR, Library, text, texts
from tests.support.rows import select


def suspend(library, failure="reject"):
    library.fail(failure)
    assert library.sync().counts["suspended"] == 1
    [account] = library.accounts(suspended=True)
    return account


def lift(library):
    for account in library.accounts(suspended=True):
        actions.lift(library.db, account.id, by="anna")
    return library.sync()


@pytest.mark.parametrize(
    ("failure", "words"), [("fault", "told to refuse"), ("header_error", "DEB-500"), ("reject", "spærret")]
)
def test_fault_header_error_and_rejection_each_suspend_the_account(library, failure, words):
    library.bill()
    account = suspend(library, failure)
    [task] = library.tasks()
    assert (task.kind, task.subject) == ("oir.suspended", str(account.id))
    assert words in task.text
    assert CPR not in task.text + account.suspended_because + str(select(library.db, "fbsflow.audit"))
    assert (library.claims(), library.balance().state) == ([], "suspended")


@pytest.mark.parametrize(
    ("failure", "level"),
    [
        ("warning", "warning"),
        ("notification", "notification"),
        ("advis", "notification"),
        ("reject", "error"),
    ],
)
def test_each_kind_of_remark_opens_a_task_only_where_the_agency_wants_it(library, failure, level):
    library.add("loaners", number="2", cpr="0101701234")
    for loaner, wanted in [("1", False), ("2", True)]:
        settings.save(library.db, library.isil, OirSettings, {f"task_on_{level}": wanted}, by="test")
        library.bill(loaner, loaner=loaner)
        library.fail(failure)
        assert library.sync().counts["suspended"] == (level == "error")
        assert len(library.tasks()) == wanted


@pytest.mark.slow
def test_suspended_account_holds_back_only_itself_and_resumes_in_order_when_lifted(library, fbsflow):
    library.bill("1", created_at="2025-04-01")
    account = suspend(library)
    library.add("loaners", number="other", cpr="0101701234")
    library.bill("other", loaner="other")
    for bill, day in [("3", "2025-04-03"), ("2", "2025-04-02")]:
        library.bill(bill, created_at=day)
        library.add("reductions", id=bill, bill_number=bill, amount=bill, created_at=day)
        library.sync()
    assert [claim.bill for claim in library.claims()] == ["other"]
    assert len(library.tasks()) == 1
    assert not library.preview()
    assert str(account.id) in fbsflow("oir", "status").stdout

    fbsflow("oir", "lift", account.id)
    library.sync()
    assert [claim.bill for claim in library.claims()] == ["other", "1", "2", "3"]
    assert texts(library.calls()[-1], "FordringNedreguleringBeløb") == ["2.00", "3.00"]
    assert not library.tasks()
    assert "is not suspended" in fbsflow("oir", "lift", account.id, check=False).stderr


@pytest.mark.parametrize("corrected", ["before", "after"])
def test_what_waits_is_built_again_from_corrected_data_with_the_same_uuids(library, corrected):
    library.debtor.disown(CPR)
    library.bill()
    library.add("reductions")
    library.sync()
    [account] = library.accounts()
    if corrected == "after":
        actions.lift(library.db, account.id, by="anna")
    library.change("loaners", "cpr = '0203841236'")
    library.change("balances", "amount = 30")
    if corrected == "before":
        assert library.sync().summary == "Nothing to send."
    lift(library)

    refused, accepted = library.calls()
    assert (text(accepted, "ØIRPartId"), library.claim().owed) == ("0203841236", 25)
    for tag in ("Debitorkonto", "Fordring", "FordringNedregulering"):
        assert text(refused, f"{tag}UnikIdentifikation") == text(accepted, f"{tag}UnikIdentifikation")
    assert text(refused, "TransaktionsId") != text(accepted, "TransaktionsId")
    assert [row.actor for row in select(library.db, "fbsflow.audit", action="oir.lift")] == ["anna"]


def test_refused_claim_may_be_paid_at_the_library_and_is_then_never_sent(library):
    library.bill()
    library.add("reductions")
    suspend(library)
    library.add("payments")
    assert lift(library).summary == "Nothing to send."
    assert (library.balance().reason, library.accounts()) == ("paid_at_library", [])


def test_refused_bill_may_move_to_another_loaner_and_leaves_the_suspended_account_alone(library):
    library.bill("1")
    library.bill("2")
    account = suspend(library)
    library.add("loaners", number="other", cpr="0101701234")
    library.change("balances", "loaner = 'other'", "bill_number = '1'")
    library.sync()
    assert library.claim("1").account != str(account.id)
    lift(library)
    assert library.claim("2").account == str(account.id)


def test_claim_refused_after_a_lost_answer_stays_fixed_as_it_may_have_been_taken(library):
    library.bill()
    library.add("reductions")
    library.fail("drop")
    library.sync()
    suspend(library, "fault")
    with pytest.raises(psycopg.errors.CheckViolation):
        library.add("payments")
    with pytest.raises(psycopg.errors.CheckViolation):
        library.change("reductions", "amount = 6")
    lift(library)
    assert [claim.owed for claim in library.claims()] == [library.balance().owed] == [15]


def test_lift_refuses_another_agencys_account(library):
    library.bill()
    account = suspend(library)
    with pytest.raises(InputError, match="no account"):
        actions.lift(library.db, account.id, by="anna", agency="DK-710100")


def answer(call, reaction="", rest=""):
    header = f"<HovedOplysningerSvar><TransaktionsId>{call}</TransaktionsId>{reaction}</HovedOplysningerSvar>"
    return etree.fromstring(f"<Envelope><Body><Answer>{header}{rest}</Answer></Body></Envelope>")


def test_header_error_outweighs_an_accept_and_loses_the_names_that_we_sent():
    call = uuid4()
    sent = "<a><ØIRPartNavn>Işıl Kaya</ØIRPartNavn><AdresselinjeTekst>Havnen 2</AdresselinjeTekst></a>"
    error = f"<Fejl><FejlId>7</FejlId><FejlTekst>Işıl Kaya ({CPR}) på Havnen 2</FejlTekst></Fejl>"
    envelope = answer(call, f"<SvarReaktion>{error}</SvarReaktion>", "<DebitorRegistreringAccept/>")
    verdict = wire.verdict_of(envelope, call, sent.encode())
    assert not verdict.accepted
    assert verdict.remarks[0].text == "7: … (******-****) på …"


def test_answer_to_another_call_or_without_a_verdict_is_no_answer():
    call = uuid4()
    for envelope in (answer(uuid4(), rest="<DebitorRegistreringAccept/>"), answer(call)):
        with pytest.raises(PassingError):
            wire.verdict_of(envelope, call, b"<a/>")


@pytest.mark.slow
def test_accounts_that_one_wrong_setting_suspended_are_lifted_by_one_command(library, fbsflow):
    right = settings.load(library.db, library.isil, OirSettings).class_fee
    other = Library(library.db, library.sandbox, library.soap, "DK-710100")
    other.bill()
    suspend(other)
    library.bill_many(3)
    settings.save(library.db, library.isil, OirSettings, {"class_fee": str(uuid4())}, by="test")
    assert library.sync().counts["suspended"] == 3
    settings.save(library.db, library.isil, OirSettings, {"class_fee": right}, by="test")
    assert "--all --agency" in fbsflow("oir", "lift", "--all", check=False).stderr
    assert "of 3 accounts" in fbsflow("oir", "lift", "--all", "--agency", library.isil).stdout
    assert library.sync().counts["claims"] == 3
    assert [task.agency for task in library.tasks()] == [other.isil]


def test_replacement_number_with_letters_is_not_repeated_from_an_answer(library):
    library.add("loaners", number="2", replacement_cpr="020384AB12")
    library.bill(loaner="2")
    library.debtor.disown("020384AB12")
    library.sync()
    assert library.accounts()[0].suspended_because.endswith("(… findes ikke)")


def test_fault_that_only_quotes_a_records_own_words_is_no_fault_of_the_set_up(library):
    library.add("loaners", number="2", kind="company", cvr="12345674", ean="certifikat")
    library.bill("odd", loaner="2")
    library.bill()
    counts = library.sync().counts
    assert (counts["suspended"], counts["claims"]) == (1, 1)


def test_fault_about_the_set_up_loses_the_names_that_we_sent(library, monkeypatch):
    def refuse(*_):
        raise Fault("Unauthorized", "Ingen adgang til Işıl Kaya")

    monkeypatch.setattr(library.sandbox.agreements, "agency_of", refuse)
    library.add("loaners", number="2", replacement_cpr="6203841234", name="Işıl Kaya")
    library.bill(loaner="2")
    with pytest.raises(SetupError, match=r"Ingen adgang til …\)"):
        library.sync()
