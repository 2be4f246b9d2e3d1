"""Payments, write-offs and reversals, through the gateway."""

from decimal import Decimal
from itertools import permutations
from uuid import uuid4

import pytest
from lxml import etree

from fbsflow import resources
from fbsflow.errors import InputError
from fbsflow.gateway.server import Gateway
from fbsflow.library.database import connect
from fbsflow.oir import actions, ledger, rules, wire
from fbsflow.oir.integration import clean_up
from fbsflow.sandbox.parts.oir import messages
from fbsflow.sandbox.parts.oir.pushes import PAYMENTS, TARGET
from fbsflow.serviceplatform.soap import client_for
from tests.support.gateway import settings_for
from tests.support.oir import Library, text
from tests.support.rows import select


@pytest.fixture
def library(library, gateway):
    library.bill(amount=100)
    library.sync()
    return library


def payment(claim, amount="10", uuid=None):
    return messages.entry("payment", uuid or str(uuid4()), claim, Decimal(amount))


def test_each_kind_of_entry_applies_once_and_goes_to_the_change_feed(library):
    debtor, isil = library.debtor, library.isil
    library.sandbox.troubles.plan(TARGET, "repeat", times=4)
    paid, written_off = debtor.pay(isil, "1", "30.25"), debtor.write_off(isil, "1", 50)
    debtor.reverse(isil, paid)
    debtor.reverse(isil, written_off)
    debtor.pay(isil, "1", "0.01")
    debtor.pushes.deliver_all()
    assert len(debtor.pushes.waiting()) == 4
    debtor.pushes.deliver_all()

    assert library.balance().owed == library.claim().owed == Decimal("99.99")
    assert library.feed() == [
        "oir.claim",
        "oir.payment",
        "oir.write_off",
        "oir.payment_reversal",
        "oir.write_off_reversal",
        "oir.payment",
    ]
    assert select(library.db, "changes", kind="oir.write_off")[0].data["amount"] == "50.00"
    assert len(select(library.db, "debtor_entries", agency=isil, bill_number="1")) == 5
    sent = ledger.totals(library.db, isil).by_state["sent"]
    assert list(map(str, (sent.paid, sent.written_off, sent.reversed, sent.owed))) == [
        "30.26",
        "50.00",
        "80.25",
        "99.99",
    ]


@pytest.mark.slow
def test_entries_give_the_same_in_whatever_order_they_come(library):
    debtor, isil = library.debtor, library.isil
    for number, order in enumerate(permutations(range(3))):
        library.bill(f"B{number}")
        library.sync()
        debtor.reverse(isil, debtor.pay(isil, f"B{number}"))
        debtor.pay(isil, f"B{number}", 15)
        waiting = debtor.pushes.waiting()
        assert all(debtor.pushes.deliver(waiting[index]) for index in order)
        assert (library.balance(f"B{number}").owed, library.tasks()) == (5, [])


def test_entry_repeated_in_another_call_applies_once_and_with_another_amount_is_parked(library):
    uuid, claim = str(uuid4()), library.claim().id
    for amount in ("10", "10", "11"):
        assert library.sandbox.push(PAYMENTS, payment(claim, amount, uuid))[0] == 200
    assert library.balance().owed == 90
    [parked] = ledger.parked(library.db)
    assert "of another entry" in parked.outcome


def test_reversal_makes_a_claim_active_again_so_that_new_claims_join_its_account(library):
    library.debtor.reverse(library.isil, library.debtor.pay(library.isil, "1"))
    library.debtor.pushes.deliver_all()
    library.bill("2")
    library.sync()
    assert library.claim("2").account == library.claim("1").account


def test_more_paid_than_owed_is_kept_and_opens_one_task(library):
    for amount in (101, 1):
        library.debtor.pay(library.isil, "1", amount)
    library.debtor.pushes.deliver_all()
    [task] = library.tasks()
    assert (task.kind, library.balance().owed) == ("oir.overpaid", -2)
    assert "2.00 kr. more" in task.text


def test_reduction_held_back_by_a_payment_follows_when_that_is_reversed(library):
    paid = library.debtor.pay(library.isil, "1", 90)
    library.debtor.pushes.deliver_all()
    library.add("reductions", amount=25)
    library.sync()
    assert (library.claim().owed, len(library.tasks())) == (0, 1)
    library.debtor.reverse(library.isil, paid)
    library.debtor.pushes.deliver_all()
    library.sync()
    assert library.claim().owed == library.balance().owed == 75
    assert not library.tasks()


def test_entry_for_an_unknown_claim_is_kept_with_a_task_until_dismissed(library):
    body = payment(str(uuid4()))
    assert library.sandbox.push(PAYMENTS, body)[0] == 200
    [parked], [task] = ledger.parked(library.db, library.isil), library.tasks()
    assert select(library.db, "fbsflow.inbox", id=parked.id)[0].body == body
    assert (task.kind, task.subject) == ("oir.parked", str(parked.id))
    with pytest.raises(InputError, match="unknown claim"):
        actions.retry(library.db, parked.id, by="anna")
    actions.dismiss(library.db, parked.id, by="anna")
    assert ledger.parked(library.db) == library.tasks() == []
    assert [row.action for row in select(library.db, "fbsflow.audit", actor="anna")] == [
        "oir.retry",
        "oir.dismiss",
    ]


def test_call_that_cannot_be_read_is_refused_with_its_cause_but_kept(library):
    good = payment(library.claim().id)
    for wrong in ("-10.00", "0", "10,00", "10.001", "NaN", "1e3", "1" * 14, ""):
        status, answer = library.sandbox.push(PAYMENTS, good.replace(b">10.00<", f">{wrong}<".encode()))
        assert (status, "FordringDækningBeløb" in answer.decode()) == (400, True)
    assert len(ledger.parked(library.db)) == len(library.tasks()) == 8
    assert library.balance().owed == 100


def test_payment_that_cannot_be_stored_is_not_acknowledged(library):
    library.db.execute("ALTER TABLE library.debtor_entries ADD CONSTRAINT broken CHECK (false)")
    library.debtor.pay(library.isil, "1")
    library.debtor.pushes.deliver_all()
    assert library.debtor.pushes.waiting()
    library.db.execute("ALTER TABLE library.debtor_entries DROP CONSTRAINT broken")
    library.debtor.pushes.deliver_all()
    assert library.balance().owed == 0


def test_calls_and_answers_fit_the_contract_that_the_gateway_publishes(library):
    schema = etree.XMLSchema(file=str(resources.CONTRACTS / "oir/Debitor.xsd"))
    client = client_for(str(resources.CONTRACTS / "oir/DaekningAfskrivningRegistreringModtag.wsdl"))
    header = {"TransaktionsId": "T1", "TransaktionsTid": "2025-01-01T00:00:00Z"}
    ping = etree.tostring(client.create_message(client.service, "Ping", HovedOplysninger=header))
    for body in (ping, payment(library.claim().id)):
        request = wire.content_of(etree.fromstring(body))
        answer = wire.content_of(etree.fromstring(library.sandbox.push(PAYMENTS, body)[1]))
        schema.assertValid(request)
        schema.assertValid(answer)
        assert text(answer, "TransaktionsId") == text(request, "TransaktionsId")


@pytest.mark.slow
def test_restored_database_bills_no_one_twice_and_catches_up_on_payments(library, postgres, admin):
    library.add("reductions")
    library.sync()
    library.debtor.pay(library.isil, "1", 40)
    admin.execute("CREATE DATABASE oir_restored TEMPLATE migrated")
    with connect(postgres.url("oir_restored")) as db:
        restored = Library(db, library.sandbox, library.soap)
        with Gateway(settings_for(library.sandbox.keys), postgres.url("oir_restored")).serving() as gateway:
            library.sandbox.push_to(gateway.url)
            library.debtor.pushes.deliver_all()
        assert len(ledger.parked(db)) == 1
        restored.bill(amount=100)
        restored.add("reductions")
        restored.sync()
        assert [claim.owed for claim in library.claims()] == [restored.balance().owed] == [55]
        assert restored.balance().account == library.balance().account
        assert not ledger.parked(db)
        assert [task.kind for task in restored.tasks()] == ["oir.notification"]


@pytest.mark.slow
def test_debtor_system_can_be_played_from_the_command_line(library, fbsflow, tmp_path):
    def debtor(*arguments, **options):
        home = {"FBSFLOW_HOME": str(tmp_path)}
        return fbsflow("sandbox", "debtor", *arguments, "--agency", library.isil, env=home, **options)

    debtor("pay", "1", "--amount", "20,50")
    assert "0 claims for bill 9" in debtor("write-off", "9", check=False).stderr
    assert debtor("ledger").stdout.splitlines()[1].split()[:3] == ["1", "100.00", "79.50"]
    library.debtor.pushes.deliver_all()
    assert library.balance().owed == Decimal("79.50")


def test_entry_that_cannot_be_read_holds_back_no_other_in_its_call(library):
    envelope = etree.fromstring(payment(library.claim().id, "0"))
    for amount in ("30", "0.05"):
        wire.content_of(envelope).append(
            wire.content_of(etree.fromstring(payment(library.claim().id, amount)))[1]
        )
    for _ in range(2):
        assert library.sandbox.push(PAYMENTS, etree.tostring(envelope, encoding="utf-8"))[0] == 400
    assert library.balance().owed == Decimal("69.95")
    [parked] = ledger.parked(library.db)
    assert (parked.agency, "FordringDækningBeløb" in parked.outcome) == (library.isil, True)


def test_housekeeping_books_a_parked_payment_whose_claim_a_killed_run_made_known(library):
    assert library.sandbox.push(PAYMENTS, payment(str(rules.claim_id(library.isil, "2"))))[0] == 200
    library.bill("2")
    library.fail("drop")
    library.sync()
    clean_up(library.db)
    assert (library.balance("2").owed, ledger.parked(library.db)) == (10, [])
