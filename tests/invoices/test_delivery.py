import base64
import contextlib
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from lxml import etree

from fbsflow import resources
from fbsflow.errors import InputError, PassingError, SetupError
from fbsflow.invoices import actions, delivery, store, wire
from fbsflow.invoices.settings import InvoiceSettings
from fbsflow.library import environment, settings, staff_tasks, stops
from fbsflow.library.database import connect_again
from fbsflow.operations import housekeeping
from fbsflow.sandbox.parts.economy import SERVICE, request
from fbsflow.serviceplatform.soap import SoapSession
from tests.support.invoices import arrive, invoice_xml
from tests.support.rows import add, select

pytestmark = pytest.mark.slow


def rejected(db, number="1"):
    invoice = arrive(db, invoice_xml(number=number))
    actions.reject(db, invoice, by="ann")
    return invoice


def test_an_accepted_invoice_gets_one_receipt_with_an_account_per_line(db, agency, economy, soap):
    sent_id = "6F1C2A9E-0B7D-4C53-9A41-2D8E5F7B3C10"
    invoice = arrive(db, request=request(sent_id, invoice_xml()))
    settings.save(
        db, agency, InvoiceSettings, {"default_account": "4410", "line_code_list": "responsecode"}, by="ann"
    )
    actions.accept(db, invoice, actions.accounts_for(db, invoice, None, {"2": "4420"}), by="Ann Holm")
    assert delivery.agencies_with_receipts(db) == [agency]
    assert delivery.deliver(db, soap, agency).summary == "Delivered 1 receipt."
    assert delivery.deliver(db, soap, agency).counts["delivered"] == 0
    [got] = economy.receipts(sent_id)
    assert (got.code, got.accounts, got.deliveries) == (
        "BusinessAccept",
        [("1", "4410"), ("2", "4420"), ("3", "4410")],
        1,
    )
    assert b">Ann Holm<" in got.body and b">DK29189889<" in got.body and b"lineresponsecode" not in got.body
    assert (store.get(db, invoice).receipt_state, delivery.agencies_with_receipts(db)) == ("sent", [])


def test_two_who_decide_at_once_give_one_decision(db, agency):
    invoice, together = arrive(db), threading.Barrier(4)

    def decide(user):
        with connect_again(db) as own:
            together.wait(20)
            try:
                if user in "ab":
                    return actions.accept(own, invoice, ["1"] * 3, by=user)
                return actions.reject(own, invoice, by=user)
            except InputError as error:
                return str(error)

    with ThreadPoolExecutor(4) as pool:
        told = list(filter(None, pool.map(decide, "abcd")))
    entry = store.get(db, invoice)
    assert len(told) == 3 and all(f"already {entry.state} by {entry.decided_by}" in each for each in told)
    assert (
        len(select(db, "fbsflow.outbox")) == len(select(db, "fbsflow.audit", action="invoices.decide")) == 1
    )


@pytest.mark.parametrize(("trouble", "deliveries"), [("unavailable", 1), ("drop", 2)])
def test_without_an_answer_the_receipt_waits_visibly_and_goes_unchanged(
    db, agency, economy, soap, sandbox, trouble, deliveries
):
    invoice = rejected(db)
    sandbox.troubles.plan(SERVICE, trouble)
    with pytest.raises(PassingError, match="the rest wait"):
        delivery.deliver(db, soap, agency)
    entry = store.get(db, invoice)
    assert (entry.receipt_state, entry.receipt_attempts, store.backlog(db)[0].count) == ("waiting", 1, 1)
    assert SERVICE in entry.receipt_outcome
    delivery.deliver(db, soap, agency)
    assert [(each.code, each.deliveries) for each in economy.receipts()] == [("BusinessReject", deliveries)]


def test_two_runs_at_once_deliver_each_receipt_once(db, agency, economy, soap, sandbox):
    for number in range(5):
        rejected(db, str(number))
    sandbox.troubles.latency = 0.1

    def run(_):
        with connect_again(db) as own:
            return delivery.deliver(own, soap, agency).counts.get("delivered", 0)

    with ThreadPoolExecutor(2) as pool:
        assert sum(pool.map(run, range(2))) == 5
    assert [each.deliveries for each in economy.receipts()] == [1] * 5


def test_a_refused_receipt_holds_back_no_other_and_goes_again_only_when_asked(
    db, agency, economy, soap, sandbox
):
    rejected(db, "1"), rejected(db, "2")
    sandbox.troubles.plan(SERVICE, "fault")
    assert delivery.deliver(db, soap, agency).counts == {"delivered": 1, "refused": 1}
    assert delivery.agencies_with_receipts(db) == []
    refused, sent = sorted(store.listing(db), key=lambda entry: entry.receipt_state)
    assert [(task.kind, task.subject) for task in staff_tasks.still_open(db)] == [
        ("invoices.receipt_refused", str(refused.id))
    ]
    with pytest.raises(InputError, match="no refused receipt"):
        actions.resend_receipt(db, sent.id, by="ann")
    db.execute("UPDATE fbsflow.outbox SET finished_at = now() - interval '400 days'")
    assert housekeeping.run(db).counts == {"bodies of sent messages": 1}
    actions.resend_receipt(db, refused.id, by="ann")
    delivery.deliver(db, soap, agency)
    assert (len(economy.receipts()), staff_tasks.still_open(db)) == (2, [])


def test_a_wrong_set_up_sends_nothing_and_blames_no_receipt(db, agency, economy, soap, sandbox):
    invoice = rejected(db)
    sandbox.agreements.end(agency, SERVICE)
    with pytest.raises(SetupError, match="agreement"):
        delivery.deliver(db, soap, agency)
    assert "agreement" in store.get(db, invoice).receipt_outcome
    sandbox.agreements.make(agency, SERVICE)
    environment.assign(db, "production", by="ann")
    with pytest.raises(SetupError, match="Nothing is sent"):
        delivery.deliver(db, soap, agency)
    assert (store.get(db, invoice).receipt_state, economy.receipts()) == ("waiting", [])


def test_a_file_that_shows_no_customer_is_rejected_without_anyones_help(db, agency, economy, soap):
    add(db, "agencies", isil="DK-9")
    settings.save(db, "DK-9", InvoiceSettings, economy.enrol(db, "DK-9")["invoices"], by="ann")
    invoice = arrive(db, b"%PDF-1.7")
    assert delivery.agencies_with_receipts(db) == [agency]
    settings.save(db, "DK-9", InvoiceSettings, {"answers_for_unknown": True}, by="ann")
    assert [delivery.deliver(db, soap, each).counts["delivered"] for each in (agency, "DK-9")] == [0, 1]
    [got] = economy.receipts(str(invoice))
    assert (got.code, got.agency, staff_tasks.still_open(db)) == ("TechnicalReject", "DK-9", [])


def test_receipts_that_no_agreement_can_carry_turn_the_run_red(db):
    arrive(db, b"")
    with pytest.raises(SetupError, match=r"invoices\.agreement"):
        delivery.agencies_with_receipts(db)


def test_names_that_do_not_fit_the_wsdl_are_a_wrong_set_up(db, agency, economy, soap, monkeypatch):
    rejected(db)
    monkeypatch.setenv("FBSFLOW_INVOICES_RECEIPT_ELEMENT", "Kvittering")
    with pytest.raises(SetupError, match="do not fit the WSDL"):
        delivery.deliver(db, soap, agency)


@pytest.mark.parametrize(
    ("form", "kind", "decode"), [("text", "string", str.encode), ("base64", "base64Binary", base64.b64decode)]
)
def test_another_wsdl_may_carry_the_receipt_under_another_name_and_form(soap, tmp_path, form, kind, decode):
    contracts = shutil.copytree(resources.CONTRACTS, tmp_path / "contracts")
    schema = etree.parse(contracts / "invoices/InvoiceHandling.xsd")
    element = schema.find(".//*[@name='ApplicationResponse']")
    element.clear()
    element.attrib.update({"name": "Kvittering", "type": kind})
    schema.write(contracts / "invoices/InvoiceHandling.xsd")
    parts = wire.receipt_parts(
        wire.Names(receipt_element="Kvittering", receipt_form=form), "1", "<æ/>".encode()
    )
    context = dict.fromkeys(("ServiceAgreementUUID", "UserSystemUUID", "UserUUID", "ServiceUUID"), "1")
    with SoapSession(replace(soap.endpoint, wsdls={SERVICE: str(contracts / wire.RECEIPTS.wsdl)})) as other:
        built = other.build(wire.RECEIPTS, "deliverReceipt", InvocationContext=context, **parts)
    assert decode(etree.fromstring(built).findtext(".//{*}Kvittering")) == "<æ/>".encode()


def test_an_invoice_is_deleted_only_once_its_receipt_has_been_delivered_long_enough(
    db, agency, economy, soap
):
    settings.save(db, agency, InvoiceSettings, {"retention_days": 100}, by="ann")
    old, recent = rejected(db, "1"), rejected(db, "2")
    delivery.deliver(db, soap, agency)
    waiting, undecided = rejected(db, "3"), arrive(db, invoice_xml(number="1"))
    db.execute("UPDATE fbsflow.invoices SET received_at = now() - interval '9 years'")
    for invoice, days in ((old, 101), (recent, 99)):
        db.execute(
            "UPDATE fbsflow.outbox SET finished_at = now() - %s * interval '1 day' WHERE subject = %s",
            [days, str(invoice)],
        )
    assert store.clean_up(db) == {"invoices": 1}
    arrive(db, request=request(str(old), invoice_xml()))
    assert {entry.id for entry in store.listing(db)} == {recent, waiting, undecided}
    assert select(db, "fbsflow.inbox", sender_id=str(old))[0].body is None
    assert select(db, "fbsflow.outbox", subject=str(old))[0].body is None


def test_an_unanswered_receipt_holds_back_none_of_those_that_belong_to_no_agency(
    db, agency, economy, soap, sandbox
):
    rejected(db)
    stranger = arrive(db, b"%PDF-1.7")
    sandbox.troubles.plan(SERVICE, "unavailable")
    with (
        SoapSession(replace(soap.endpoint, calls_at_a_time=1)) as in_order,
        pytest.raises(PassingError, match="Delivered 1 receipt; the rest wait"),
    ):
        delivery.deliver(db, in_order, agency)
    assert store.get(db, stranger).receipt_state == "sent"


def test_a_receipt_that_repeats_an_enormous_text_holds_back_no_other(db, agency, economy, soap):
    enormous, plain = rejected(db, "9" * 11_000_000), rejected(db)
    delivery.deliver(db, soap, agency)
    assert store.get(db, enormous).receipt_state != "waiting"
    assert store.get(db, plain).receipt_state == "sent"


@pytest.mark.parametrize(
    ("trouble", "waiting"), [("outage", 1), ("outage", 2), ("outage", 12), ("fault", 12)]
)
def test_an_outage_dressed_as_refusals_gives_up_no_receipt(
    db, agency, economy, soap, sandbox, trouble, waiting
):
    for number in range(waiting):
        rejected(db, str(number))
    sandbox.troubles.plan(SERVICE, trouble, times=1000)
    for _ in range(3):
        with pytest.raises(PassingError, match="in a row") if waiting > 2 else contextlib.nullcontext():
            assert "perhaps because of an outage" in delivery.deliver(db, soap, agency).summary
    assert {entry.receipt_state for entry in store.listing(db)} == {"waiting"}
    sandbox.troubles.clear()
    assert delivery.deliver(db, soap, agency).counts == {"delivered": waiting, "refused": 0}
    assert (staff_tasks.still_open(db), select(db, "fbsflow.refusals")) == ([], [])


def test_a_code_that_the_connection_calls_passing_is_no_refusal(db, agency, economy, soap, sandbox):
    invoice = rejected(db)
    sandbox.troubles.plan(SERVICE, "fault")
    with (
        SoapSession(replace(soap.endpoint, passing_codes=("Refused",))) as told,
        pytest.raises(PassingError, match="busy or down"),
    ):
        delivery.deliver(db, told, agency)
    assert store.get(db, invoice).receipt_state == "waiting"


def test_a_stop_takes_effect_in_the_middle_of_a_run_and_the_rest_go_after_start(db, agency, economy, soap):
    for number in range(3):
        rejected(db, str(number))
    db.execute(
        "CREATE FUNCTION stop_now() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO fbsflow.stops"
        " (agency, integration, stopped_by) VALUES (NEW.agency, 'invoices', 'ann'); RETURN NULL; END $$;"
        "CREATE TRIGGER stop_now AFTER UPDATE ON fbsflow.outbox FOR EACH ROW EXECUTE FUNCTION stop_now()"
    )
    with SoapSession(replace(soap.endpoint, calls_at_a_time=1)) as in_order:
        assert delivery.deliver(db, in_order, agency).counts["delivered"] == 1
    db.execute("DROP TRIGGER stop_now ON fbsflow.outbox")
    assert (delivery.agencies_with_receipts(db), delivery.deliver(db, soap, agency)) == ([], stops.STOPPED)
    stops.start(db, agency, "invoices", by="ann")
    assert delivery.deliver(db, soap, agency).counts["delivered"] == 2
