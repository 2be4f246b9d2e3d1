"""Putting a sent claim right: recall, wrong person, closed bill and payment at the desk."""

import json

import psycopg
import pytest

from fbsflow import clock
from fbsflow.errors import InputError
from fbsflow.library import set_aside, stops
from fbsflow.library.database import connect
from fbsflow.oir import actions, ledger, remedies
from fbsflow.oir.integration import clean_up
from fbsflow.oir.remedies import Choice
from tests.support.oir import CPR, Library, texts
from tests.support.rows import select

pytestmark = pytest.mark.slow

RIGHT = "0203841243"


def fees(*bills):
    return "bill_number,loaner,kind,amount,created_at\n" + "".join(
        f"{bill},1,fee,20,2025-04-05 12:00\n" for bill in bills
    )


def owed(library):
    return {bill: amount for bill, _, amount in library.debts()}


def audited(library, action):
    return [(row.actor, row.subject) for row in select(library.db, "fbsflow.audit", action=action)]


def test_recall_of_an_import_reduces_only_its_claims_and_no_import_undoes_it(library, tmp_path):
    other = Library(library.db, library.sandbox, library.soap, "DK-710100")
    other.bill("wrong")
    other.sync()
    library.load(tmp_path, balances=fees("right"))
    wrong = library.load(tmp_path, balances=fees("right", "wrong", "reduced"))
    library.add("reductions", bill_number="reduced")
    library.sync()
    assert remedies.preview_recall(library.db, library.isil, Choice(import_id=wrong)).owed == 35
    assert owed(library) == {"right": 20, "wrong": 20, "reduced": 15}

    remedies.recall(library.db, library.isil, Choice(import_id=wrong), by="ole", reason=f"Fejl {CPR}")
    library.load(tmp_path, balances=fees("right", "wrong", "reduced", "new"))
    assert owed(library) == {"right": 20, "wrong": 0, "reduced": 0, "new": 20}
    assert (owed(other), {*library.stated()}, library.tasks()) == ({"wrong": 20}, {"right", "new"}, [])
    assert {*texts(library.calls()[-1], "FordringNedreguleringÆndringÅrsagTekst")} == {"Fejl ******-****"}
    assert sorted(audited(library, "oir.recall")) == [("ole", "reduced"), ("ole", "wrong")]
    assert ledger.totals(library.db, library.isil).in_all.owed == 40


def test_recall_after_a_stop_declines_what_the_import_had_not_yet_sent(library, tmp_path):
    stops.stop(library.db, library.isil, "oir", by="ole")
    wrong = library.load(tmp_path, balances=fees("wrong", "corrected", "approved"))
    library.bill("right")
    remedies.recall(library.db, library.isil, Choice(import_id=wrong), by="ole")
    stops.start(library.db, library.isil, "oir", by="ole")
    clean_up(library.db)
    assert library.sent() == {*library.stated()} == {"right"}
    assert not library.tasks()
    library.change("balances", "amount = 10", "bill_number = 'corrected'")
    library.decide("approved", approve=True)
    assert library.sent() == {"right", "corrected", "approved"}


def test_recall_declines_also_what_could_not_be_sent_yet(library, tmp_path):
    library.enforce(balance_age_days=36_500)
    library.add("loaners", number="2")
    today = clock.today()
    rows = f"held,1,fee,6000,{today}\nno number,2,fee,20,{today}\nfuture,1,fee,20,{today.year + 1}-12-01"
    wrong = library.load(tmp_path, balances=f"bill_number,loaner,kind,amount,created_at\n{rows}")
    done = remedies.recall(library.db, library.isil, Choice(import_id=wrong), by="ole")
    assert {*done.unsent} == {*library.held("declined")} == {"held", "no number", "future"}
    library.enforce(balance_amount=10_000)
    library.change("loaners", "cpr = '0101901234'", "number = '2'")
    library.bill("right")
    assert library.sent() == {*library.stated()} == {"right"}


@pytest.mark.parametrize(
    ("failure", "there"), [(None, {"recalled": 0}), ("reject", {}), ("header_error", {})]
)
def test_claim_recalled_on_its_way_is_reduced_if_taken_and_never_sent_again_if_refused(
    library, database_url, monkeypatch, failure, there
):
    agency_of = library.sandbox.agreements.agency_of

    def recall_before_the_answer(*arguments):
        monkeypatch.undo()
        with connect(database_url) as db:
            remedies.recall(db, library.isil, Choice(bills=["recalled"]), by="ole")
        return agency_of(*arguments)

    library.bill("other")
    library.bill("recalled")
    monkeypatch.setattr(library.sandbox.agreements, "agency_of", recall_before_the_answer)
    if failure:
        library.fail(failure)
    library.sync()
    for account in library.accounts(suspended=True):
        actions.lift(library.db, account.id, by="anna")

    assert owed(library) == {"other": 20} | there
    assert (library.balance("recalled").owed, {*library.stated()}, library.tasks()) == (0, {"other"}, [])
    assert sorted(library.feed()) == ["oir.claim"] * (1 + len(there)) + ["oir.recall"]
    totals = ledger.totals(library.db, library.isil).in_all
    assert (totals.owed, totals.paid, totals.reduced) == (20, 0, 20)


def test_recall_by_time_or_bill_covers_only_what_was_previewed(library, gateway):
    def recall(choice, **options):
        return remedies.recall(library.db, library.isil, choice, by="ole", **options)

    library.bill("early")
    library.sync()
    since = clock.now()
    library.bill("paid")
    library.sync()
    library.debtor.pay(library.isil, "paid", 15)
    library.debtor.pushes.deliver_all()
    shown = remedies.preview_recall(library.db, library.isil, Choice(since))
    assert "already paid 15.00 kr." in shown.remarks[0]
    until = clock.now()
    library.bill("late")
    library.sync()
    for choice, options, reason in [
        (Choice(since), {"shown": shown.checksum}, "changed since the preview"),
        (Choice(), {}, "Choose the claims"),
        (Choice(until, since), {}, "before its end"),
        (Choice(bills=["none"]), {}, "no sent claim to recall: none"),
        (Choice(import_id=10**30), {}, "has no import"),
    ]:
        with pytest.raises(InputError, match=reason):
            recall(choice, **options)
    recall(Choice(since, until), shown=shown.checksum)
    assert owed(library) == {"early": 20, "paid": 0, "late": 20}
    assert library.task_kinds() == ["oir.reduction_too_large"]
    recall(Choice(bills=["late"]))
    assert owed(library) == {"early": 20, "paid": 0, "late": 0}


def test_sent_bill_that_the_library_closes_opens_a_task_whose_remedy_reduces_it(library):
    for bill in ("closed", "reopened", "right"):
        library.bill(bill)
    library.sync()
    library.change("balances", "state = 'Annulleret'", "bill_number <> 'right'")
    assert owed(library) == dict.fromkeys(("closed", "reopened", "right"), 20)
    assert (library.task_kinds(), {*library.stated()}) == (["oir.closed"] * 2, {"right"})
    library.change("balances", "state = NULL", "bill_number = 'reopened'")
    with pytest.raises(InputError, match="not a closed balance"):
        remedies.reduce(library.db, library.isil, "reopened", by="lise")
    remedies.reduce(library.db, library.isil, "closed", by="lise")
    library.change("balances", "state = NULL")
    assert (owed(library), library.tasks()) == ({"closed": 0, "reopened": 20, "right": 20}, [])
    assert audited(library, "oir.reduce") == [("lise", "closed")]


@pytest.mark.parametrize("corrected", ["number", "responsible", "responsible's number"])
def test_wrong_person_gets_a_task_whose_remedy_moves_the_claim(library, corrected):
    library.add("loaners", number="child", cpr="0506154321", responsible="1")
    library.add("loaners", number="other", cpr="0101701234")
    library.bill(loaner="1" if corrected == "number" else "child")
    library.bill("right", loaner="other")
    library.add("reductions")
    library.sync()
    if corrected == "responsible":
        library.add("loaners", number="father", cpr=RIGHT)
        library.change("loaners", "responsible = 'father'", "number = 'child'")
    else:
        library.change("loaners", f"cpr = '{RIGHT}'", "number = '1'")
    assert library.debts() == [("1", CPR, 15), ("right", "0101701234", 20)]
    assert (library.task_kinds(), {*library.stated()}) == (["oir.wrong_person"], {"right"})

    assert remedies.move_to_right_person(library.db, library.balance().account, by="ole") == 1
    assert library.debts() == [("1", CPR, 0), ("1", RIGHT, 15), ("right", "0101701234", 20)]
    assert (library.tasks(), library.stated()["1"].owed) == ([], 15)
    assert audited(library, "oir.move") == [("ole", "1")]
    with pytest.raises(InputError, match="no unpaid claim against a wrong person"):
        remedies.move_to_right_person(library.db, library.balance().account, by="ole")


def test_what_the_wrong_person_paid_is_reported_and_does_not_count_on_the_new_claim(library, gateway):
    library.bill()
    library.sync()
    payment = library.debtor.pay(library.isil, "1", 5)
    library.debtor.pushes.deliver_all()
    library.change("loaners", f"cpr = '{RIGHT}'")
    remedies.move_to_right_person(library.db, library.balance().account, by="ole")
    assert library.debts() == [("1", CPR, 0), ("1", RIGHT, 20)]
    assert (library.balance().owed, library.task_kinds()) == (20, ["oir.wrong_payer"])
    library.debtor.reverse(library.isil, payment)
    library.debtor.pushes.deliver_all()
    assert (library.debts(), library.tasks()) == ([("1", CPR, 0), ("1", RIGHT, 20)], [])
    library.debtor.pay(library.isil, "1")
    library.debtor.pushes.deliver_all()
    assert library.balance().owed == 0


def test_cprs_own_renumbering_is_no_wrong_person(library):
    library.bill()
    library.sync()
    library.db.execute(
        "INSERT INTO fbsflow.cpr_former_numbers (former, current) VALUES (%s, %s)", [CPR, RIGHT]
    )
    library.change("loaners", f"cpr = '{RIGHT}'")
    assert (library.debts(), library.tasks()) == ([("1", CPR, 20)], [])


@pytest.mark.parametrize("way", ["import", "replica"])
def test_desk_payment_on_a_sent_bill_is_set_aside_and_the_rest_goes_in(library, tmp_path, way):
    def write():
        if way == "import":
            payments = "id,bill_number,amount,paid_at\nP,1,15,2025-04-07 12:00\n"
            return library.load(tmp_path, balances=fees("1", "new"), payments=payments)
        with library.db.transaction():
            library.db.execute("SET LOCAL session_replication_role = replica")
            library.add("payments", id="P", amount=15)
            if not select(library.db, "balances", bill_number="new"):
                library.bill("new")

    library.bill(created_at="2025-04-05 12:00")
    library.sync()
    with pytest.raises(psycopg.errors.CheckViolation):
        library.add("payments")
    write()
    assert (owed(library), {*library.stated()}) == ({"1": 20, "new": 20}, {"new"})
    [task] = library.tasks()
    assert (task.kind, "has paid 15.00 kr." in task.text) == ("oir.paid_at_desk", True)
    remedies.reduce(library.db, library.isil, "1", by="lise")
    write()
    assert (owed(library)["1"], library.stated()["1"].owed, library.tasks()) == (5, 5, [])

    [row] = set_aside.rows(library.db)
    set_aside.discard(library.db, library.isil, row.id, by="lise")
    assert owed(library)["1"] == library.balance().owed == 5


def test_bill_paid_in_both_places_is_overpaid_until_the_wrong_row_is_discarded(library, gateway):
    library.bill()
    library.sync()
    library.pay_at_desk()
    library.debtor.pay(library.isil, "1")
    library.debtor.pushes.deliver_all()
    library.sync()
    assert (library.balance().owed, "oir.overpaid" in library.task_kinds()) == (-20, True)
    set_aside.discard(library.db, library.isil, set_aside.rows(library.db)[0].id, by="lise")
    library.pay_at_desk()
    library.sync()
    assert (library.balance().owed, library.tasks()) == (0, [])


def test_replica_sets_aside_each_change_that_contradicts_a_claim(library):
    for bill in ("changed", "deleted", "reduced"):
        library.bill(bill)
    library.add("reductions", bill_number="reduced")
    library.sync()
    with library.db.transaction():
        library.db.execute("SET LOCAL session_replication_role = replica")
        library.change("balances", "amount = 2000, text = 'Rykket'", "bill_number = 'changed'")
        library.db.execute("DELETE FROM library.balances WHERE bill_number = 'deleted'")
        library.db.execute("DELETE FROM library.reductions")
        library.bill("new")
    assert owed(library) == {"changed": 20, "deleted": 20, "reduced": 15, "new": 20}
    assert [(row.amount, row.text) for row in select(library.db, "balances", text="Rykket")] == [
        (20, "Rykket")
    ]
    assert library.task_kinds() == ["oir.contradicted"] * 3


def test_every_remedy_works_from_the_command_line(library, fbsflow, tmp_path):
    def oir(*arguments, **options):
        return fbsflow("oir", *arguments, "--agency", " dk-761500", **options)

    library.add("loaners", number="2", cpr="0101701234")
    library.bill("moved", loaner="2")
    library.bill("paid")
    number = library.load(tmp_path, balances=fees("recalled"))
    library.sync()
    library.pay_at_desk("paid", 15)
    library.pay_at_desk("paid", 1, id="wrong")
    library.change("loaners", f"cpr = '{RIGHT}'", "number = '2'")
    library.sync()

    [status] = json.loads(oir("status", "--json").stdout)["agencies"]
    assert (status["by_state"]["sent"]["owed"], status["concerns"][0]["bill_number"]) == ("60.00", "moved")
    assert (
        "Would recall 1 claim, 20.00 kr."
        in oir("recall", "--since", "2020-01-01", "--bill", "recalled", "--dry-run").stdout
    )
    assert "Write a time as" in oir("recall", "--since", "i går", check=False).stderr
    assert json.loads(oir("recall", "--import", number, "--yes", "--json").stdout)["owed"] == "20.00"
    oir("move", status["concerns"][0]["account"])
    oir("discard", json.loads(oir("set-aside", "--json").stdout)[1]["id"])
    oir("reduce", "paid")
    assert library.debts() == [
        ("moved", "0101701234", 0),
        ("moved", RIGHT, 20),
        ("paid", CPR, 5),
        ("recalled", CPR, 0),
    ]
    assert all(audited(library, f"oir.{action}") for action in ("recall", "move", "discard", "reduce"))
