import base64
import random
import uuid
from concurrent.futures import ThreadPoolExecutor
from xml.sax.saxutils import escape

import pytest
from lxml import etree

from fbsflow import safexml
from fbsflow.errors import InputError, SetupError
from fbsflow.invoices import actions, reader, store, wire
from fbsflow.invoices.integration import INTEGRATION
from fbsflow.invoices.settings import InvoiceSettings
from fbsflow.library import agencies, settings, staff_tasks
from fbsflow.library.database import connect_again
from fbsflow.sandbox import bills
from fbsflow.sandbox.parts.economy import ean_of, request
from fbsflow.serviceplatform.endpoint import Endpoint, Service
from fbsflow.serviceplatform.soap import SoapSession
from fbsflow.serviceplatform.tls import Credentials
from tests.support import eventually
from tests.support.gateway import call, gateway_process
from tests.support.invoices import arrive, invoice_xml
from tests.support.rows import add, select

ID = "6f1c2a9e-0b7d-4c53-9a41-2d8e5f7b3c10"
PLAIN = invoice_xml()
BARE = PLAIN.decode().partition("?>")[2]


def envelope(content, sent_id=ID):
    return (
        '<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body><!-- a call -->'
        f'<receiveInvoice xmlns="urn:any"><SPIInvoiceUUID>{sent_id}</SPIInvoiceUUID>{content}'
        "</receiveInvoice></s:Body></s:Envelope>"
    ).encode()


def open_tasks(db):
    return [(task.kind, task.agency, task.subject) for task in staff_tasks.still_open(db)]


def declared(encoding):
    return PLAIN.decode().replace("UTF-8", encoding)


CARRIED = {
    "child": f"<Invoice><!-- c -->{BARE}</Invoice>",
    "itself": BARE,
    "renamed": BARE.replace("urn:oasis:names:specification:ubl:schema:xsd:Invoice-2", "urn:any"),
    "text": f"<Invoice>\n {escape(PLAIN.decode())}</Invoice>",
    "text declared as another encoding": f"<Invoice><![CDATA[\ufeff{declared('ISO-8859-1')}]]></Invoice>",
    "base64": f"<Invoice>{base64.encodebytes(declared('UTF-16').encode('utf-16')).decode()}</Invoice>",
}


@pytest.mark.parametrize("form", CARRIED)
def test_an_invoice_may_be_carried_in_any_form(form):
    assert reader.read(wire.arrival(envelope(CARRIED[form]), wire.Names()).document) == reader.read(PLAIN)


@pytest.mark.parametrize("piece", [700, 1013])
@pytest.mark.parametrize("form", CARRIED)
def test_a_request_that_is_read_in_pieces_gives_the_same_document(form, piece, monkeypatch):
    odd = "<cbc:Note a='>'>x&#13;&amp;]]&gt;<!-- <![CDATA[ --><b xmlns=''>æ</b>y</cbc:Note><cbc:Note/>"
    content = CARRIED[form]
    if form in ("child", "itself", "renamed"):
        content = content.replace("<cac:TaxTotal>", odd * 40 + "<cac:TaxTotal>")
    whole = wire.arrival(envelope(content), wire.Names()).document
    monkeypatch.setattr(safexml, "_PIECE", piece)
    in_pieces = wire.arrival(envelope(content), wire.Names()).document
    assert len({etree.tostring(etree.fromstring(each), method="c14n") for each in (whole, in_pieces)}) == 1
    assert reader.read(in_pieces).payable_amount == reader.read(PLAIN).payable_amount


def test_the_provisional_names_are_settings(monkeypatch):
    monkeypatch.setenv("FBSFLOW_INVOICES_UUID_ELEMENT", "SPInvoiceUUID")
    monkeypatch.setenv("FBSFLOW_INVOICES_INVOICE_ELEMENT", "Faktura")
    body = envelope(f"<Faktura>{BARE}</Faktura>").replace(b"SPIInvoice", b"SPInvoice")
    arrival = wire.arrival(body, wire.Names.from_environment())
    assert (reader.read(arrival.document).id, arrival.answer.findtext("{urn:any}SPInvoiceUUID")) == (
        "1001",
        ID,
    )
    with pytest.raises(InputError, match="no SPIInvoiceUUID"):
        wire.arrival(body, wire.Names())
    monkeypatch.setenv("FBSFLOW_INVOICES_UUID_ELEMENT", "a b")
    with pytest.raises(SetupError, match="FBSFLOW_INVOICES_UUID_ELEMENT"):
        wire.Names.from_environment()


def test_the_bytes_are_kept_and_the_same_uuid_again_changes_nothing(db, agency):
    first = request(ID, PLAIN)
    arrive(db, request=first)
    before = store.listing(db), select(db, "fbsflow.audit")
    arrive(db, request=request(ID.upper(), invoice_xml(number="other")))
    *trail, repeat = select(db, "fbsflow.audit")
    assert (store.listing(db), trail, repeat.outcome) == (*before, "repeat")
    [entry], [message] = before[0], select(db, "fbsflow.inbox")
    assert (entry.agency, entry.state, entry.number, str(entry.payable_amount)) == (
        agency,
        "open",
        "1001",
        "4349.05",
    )
    assert (message.body, message.state, store.document(db, entry.id)) == (first, "applied", PLAIN)


def test_the_agency_is_found_by_ean_and_then_by_a_cvr_that_only_one_has(db, agency):
    add(db, "agencies", isil="DK-2", cvr="DK11111111")
    add(db, "agencies", isil="DK-3", cvr="22222222")
    add(db, "agencies", isil="DK-4", cvr="22222222")

    def agency_of(**numbers):
        return store.get(db, arrive(db, invoice_xml(customer=bills.Firm("Kunde", **numbers)))).agency

    assert agency_of(ean=ean_of(agency), cvr="11111111") == agency
    assert agency_of(ean=ean_of("other"), cvr="11111111") == "DK-2"
    assert agency_of(cvr="29189889") == agency
    assert agency_of(cvr="22222222") is None


def test_an_invoice_that_fits_no_agency_waits_until_it_is_given_to_one(db, agency):
    invoice = arrive(db, invoice_xml(customer=bills.Firm("Arkivet", ean=ean_of("other"))))
    assert open_tasks(db) == [("invoices.no_agency", None, str(invoice))]
    assert select(db, "fbsflow.inbox")[0].state == "parked"
    with pytest.raises(InputError, match="Give it to one first"):
        actions.reject(db, invoice, by="ann")
    actions.assign(db, invoice, agency, by="ann")
    actions.reject(db, invoice, by="ann")
    assert (open_tasks(db), select(db, "fbsflow.inbox")[0].state) == ([], "applied")
    assert select(db, "fbsflow.audit", action="invoices.assign")[0].actor == "ann"


def test_the_same_supplier_and_number_under_a_new_uuid_is_flagged(db, agency):
    first = arrive(db)
    others = [invoice_xml(number="2"), invoice_xml(supplier=bills.PRINTER), invoice_xml(credits="1001")]
    assert [store.get(db, arrive(db, each)).duplicate_of for each in others] == [None] * 3
    again = arrive(db, invoice_xml(supplier=bills.Firm("Renamed", bills.BOOKSELLER.cvr, ean_of("new"))))
    assert store.get(db, again).duplicate_of == first
    assert open_tasks(db) == [("invoices.duplicate", agency, str(again))]
    actions.reject(db, again, by="ann")
    assert open_tasks(db) == []


def test_copies_that_arrive_at_once_see_each_other(db, agency):
    def one(_):
        with connect_again(db) as own:
            return store.get(own, arrive(own, PLAIN)).duplicate_of

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(one, range(4))).count(None) == 1


def test_a_good_copy_of_an_unreadable_invoice_is_no_duplicate(db, agency):
    cut, whole = store.get(db, arrive(db, PLAIN[:-300])), store.get(db, arrive(db))
    assert (cut.state, cut.agency, cut.number, cut.receipt_state) == ("unreadable", agency, "1001", "waiting")
    assert (whole.duplicate_of, open_tasks(db)) == (None, [])
    with pytest.raises(InputError, match="could not be read"):
        actions.reject(db, cut.id, by="ann")


def test_an_invoice_that_breaks_its_envelope_is_kept_and_rejected(db, agency):
    body = envelope(f"<Invoice>{BARE.replace('Surdej', 'Salt & peber')}</Invoice>")
    entry = store.get(db, arrive(db, request=body))
    assert (entry.state, entry.agency, store.document(db, entry.id)) == ("unreadable", agency, body)
    assert "& is not followed by a name" in entry.problem


def test_a_broken_envelope_that_cannot_be_answered_is_refused():
    for body in (envelope(BARE)[:150], envelope(BARE).replace(b"urn:any", b"urn:{ any")):
        with pytest.raises(InputError, match="not well formed"):
            wire.arrival(body, wire.Names())


def test_ean_numbers_are_checked_when_saved_and_shared_ones_are_a_problem(db, agency):
    add(db, "agencies", isil="DK-2")
    other = agencies.get(db, "DK-2")
    assert not INTEGRATION.enabled(db, other)
    for wrong, why in (("123", "13 digits"), ("5798009811579", "mistyped")):
        with pytest.raises(InputError, match=why):
            settings.save(db, "DK-2", InvoiceSettings, {"ean_numbers": wrong}, by="ann")
    saved = settings.save(
        db, "DK-2", InvoiceSettings, {"ean_numbers": f"5798 0098 11578;{ean_of(agency)}"}, by="ann"
    )
    assert saved.ean_numbers == f"5798009811578, {ean_of(agency)}" and INTEGRATION.enabled(db, other)
    no_agreement, shared = INTEGRATION.problems(db, other)
    assert "invoices.agreement" in no_agreement and agency in shared


def test_a_client_made_from_our_wsdl_is_answered(db, agency, sandbox, gateway):
    credentials = Credentials(str(sandbox.keys.platform), ca_certificate=str(sandbox.keys.ca))
    service = Service("InvoiceReceiving", "invoices/InvoiceReceiving.wsdl", "/invoices")
    with SoapSession(Endpoint(gateway.url, credentials)) as client:
        assert client.call(service, "receiveInvoice", SPIInvoiceUUID=ID, Invoice=PLAIN.decode()) == ID
    assert store.get(db, uuid.UUID(ID)).state == "open"


@pytest.mark.slow
def test_the_demo_has_something_of_every_kind_and_a_repeat_adds_nothing(
    db, agency, economy, sandbox, gateway
):
    sandbox.troubles.plan("invoice_push", "repeat", times=3)
    economy.stage_demo(db, agency)
    eventually(lambda: not economy.unacknowledged())
    entries = store.listing(db)
    assert sorted(entry.state for entry in entries) == ["open"] * 6 + ["unreadable"]
    assert sorted(kind for kind, _, _ in open_tasks(db)) == ["invoices.duplicate", "invoices.no_agency"]
    documents = [reader.read(store.document(db, each.id)) for each in entries if each.state == "open"]
    assert [each.content()[:4] for document in documents for each in document.attachments] == [b"%PDF"]


def mutated(data, chance):
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(data) + 1)
        junk = chance.choice(
            [
                b"",
                b"<",
                b"&",
                b"\x00",
                b"\xff",
                b"-",
                b"9" * 40,
                b"<a/>",
                b"<!--",
                b"\xf0\x9f\x93\x9a",
                b"&#1;",
            ]
        )
        data = data[:at] + junk + data[at + chance.choice([0, 0, 1, 5, 200, len(data)]) :]
    return data


def reshaped(data, chance):
    root = etree.fromstring(data)
    for element in chance.sample(list(root.iterdescendants()), 4):
        if chance.random() < 0.4:
            element.getparent().remove(element)
        else:
            element.text = chance.choice(
                ["", "0", "-0.0", "0000-00-00", "9" * 30, chance.randbytes(3000).hex(), "\u202e%s"]
            )
    return etree.tostring(root)


@pytest.mark.slow
def test_fuzzed_input_is_either_refused_or_kept_and_can_be_answered(db, agency):
    chance, source = random.Random(6), invoice_xml(delivery_note=b"abc", freight=79)
    kept = set()
    for turn in range(360):
        sent = str(uuid.UUID(int=chance.getrandbits(128)))
        if turn % 3:
            kept.add(arrive(db, request=request(sent, (mutated, reshaped)[turn % 3 - 1](source, chance))))
            continue
        body = mutated(envelope(BARE, sent), chance)
        try:
            kept.add(arrive(db, request=body))
        except InputError:
            assert not body.startswith(envelope("|", sent).partition(b"|")[0] + b"\n<Invoice")
    entries = store.listing(db)
    assert {entry.id for entry in entries} == kept
    undecided = [entry.id for entry in entries if entry.state == "open"]
    assert 50 < len(undecided) < 250
    for invoice in undecided:
        actions.assign(db, invoice, agency, by="ann")
        actions.accept(db, invoice, actions.accounts_for(db, invoice, "1", {}), by="ann")
    assert len(select(db, "fbsflow.outbox")) == len(kept)


@pytest.mark.slow
def test_the_gateway_refuses_what_would_exhaust_it_and_goes_on(db, agency, sandbox, database_url, tmp_path):
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    doctype = f'<!DOCTYPE a [<!ENTITY e0 "ha">{entities}]>'.encode()
    refused = [
        (doctype + envelope("<Invoice>&e9;</Invoice>"), 400, b"DOCTYPE"),
        (envelope("<a>" * 100_000 + "</a>" * 100_000), 400, b"nested over 256"),
        (envelope("<a/>" * 3_000_000), 400, b"tags and attributes"),
    ]
    large = invoice_xml(delivery_note=bytes(20 * 2**20))
    keys, log = sandbox.keys, tmp_path / "log"
    with gateway_process(keys, database_url, log, max_memory=600 * 2**20) as (_, url):
        for body, status, why in refused:
            answer = call(f"{url}/invoices", keys, body)
            assert (answer[0], why in answer[1]) == (status, True)
        too_long = call(f"{url}/invoices", keys, b"", headers={"Content-Length": "150000001"})
        assert too_long == (413, b"The body is past the limit of 150,000,000 bytes.\n")
        assert store.listing(db) == []
        for document in (doctype + b"<a>&e9;</a>", PLAIN[:-10] + b"<a>" * 100_000, large):
            assert call(f"{url}/invoices", keys, request(str(uuid.uuid4()), document))[0] == 200, (
                log.read_text()
            )
    good, deep, with_entities = store.listing(db)
    assert "DOCTYPE" in with_entities.problem and "nested" in deep.problem
    assert good.state == "open" and store.document(db, good.id) == large
    assert "Traceback" not in log.read_text() and "Lindholm" not in log.read_text()
