"""Documents as suppliers send them: all that decides whether and what to pay is shown."""

import json
import uuid
from decimal import Decimal

import pytest
from lxml import etree

from fbsflow.cli.invoice_list import table
from fbsflow.invoices import actions, presentation, receipt, store
from fbsflow.invoices.document import UnreadableError
from fbsflow.invoices.reader import read
from fbsflow.invoices.settings import InvoiceSettings
from fbsflow.library import settings, staff_tasks
from fbsflow.sandbox.bills import Firm, Item
from tests.support.invoices import arrive, case, edited, invoice_xml
from tests.support.rows import select

EAN = "5798066469163"
_HEAD, _, _REST = case("enveloped-invoice").partition(b"<Invoice ")


def shown(document):
    return json.loads(presentation.as_json(presentation.summary(read(document))))


def bare(document):
    return document.partition(b"?>")[2]


def enveloped(*documents):
    return _HEAD + b"".join(map(bare, documents)) + b"</StandardBusinessDocument>"


def other(kind, supplier, customer):
    text = case("reminder").decode().replace("Reminder", kind)
    if supplier == "SenderParty":
        text = text.replace("<cac:Party>", "").replace("</cac:Party>", "")
    return (
        text.replace("AccountingSupplierParty", supplier)
        .replace("AccountingCustomerParty", customer)
        .encode()
    )


@pytest.fixture
def horsens(db, agency):
    settings.save(db, agency, InvoiceSettings, {"ean_numbers": EAN}, by="test")
    return agency


@pytest.mark.parametrize(
    ("name", "facts"),
    [("invoice", ["Invoice", "2001", "2500.00"]), ("credit-note", ["CreditNote", "K-17", "250.00"])],
)
def test_a_document_in_an_envelope_is_read_as_itself(name, facts):
    said = shown(case(f"enveloped-{name}"))
    keys = ("document_type", "id", "payable_amount", "currency", "customer_endpoint", "cautions")
    assert [said[key] for key in keys] == [*facts, "DKK", EAN, []]


def test_a_long_or_broken_invoice_in_an_envelope_is_read_as_without_it():
    long = invoice_xml(items=[Item(f"Bog {number}", "", 1, "1.00") for number in range(600)])
    assert read(enveloped(long)) == read(long)
    for document, why in (
        (enveloped(long)[:-900], "not well formed"),
        (enveloped(invoice_xml(), invoice_xml()), "holds 2"),
    ):
        with pytest.raises(UnreadableError, match=why) as raised:
            read(document)
        assert raised.value.heading.id == "1001"


@pytest.mark.parametrize("carrier", ["%s", "<Invoice>%s</Invoice>"])
@pytest.mark.parametrize(("name", "state"), [("enveloped-invoice", "open"), ("reminder", "unreadable")])
def test_a_document_that_comes_as_xml_reaches_its_agency(db, horsens, carrier, name, state):
    request = f"<Envelope><Body><receiveInvoice><SPIInvoiceUUID>{uuid.uuid4()}</SPIInvoiceUUID>{carrier}"
    request = (request + "</receiveInvoice></Body></Envelope>").encode() % bare(case(name))
    entry = store.get(db, arrive(db, request=request))
    assert (entry.agency, entry.state) == (horsens, state)


def test_a_lines_allowance_is_shown_and_explains_its_amount():
    said = shown(case("line-discount"))
    [line] = said["lines"]
    assert [(each["reason"], each["amount"]) for each in line["allowances"]] == [
        ("Biblioteksrabat", "300.00")
    ]
    assert (line["adjustments_in_price"], said["cautions"]) == (False, [])
    [line] = shown(edited(case("line-discount"), (">200.00<", ">170.00<")))["lines"]
    assert line["adjustments_in_price"]


def test_a_price_per_piece_shows_how_many_there_are_to_a_case():
    said = shown(case("units-per-case"))
    [line] = said["lines"]
    assert (line["unit"], line["base_unit"], line["unit_factor"], said["cautions"]) == ("CS", "EA", "12", [])


def test_a_price_in_another_currency_shows_its_rate():
    rate = "<cbc:SourceCurrencyCode>EUR</cbc:SourceCurrencyCode><cbc:CalculationRate>8</cbc:CalculationRate>"
    exchange = f"<cac:PricingExchangeRate>{rate}</cac:PricingExchangeRate><cac:TaxTotal>"
    said = shown(edited(case("units-per-case"), (">50.00<", ">6.25<"), ("<cac:TaxTotal>", exchange)))
    assert (said["price_currency"], said["exchange_rate"], said["cautions"]) == ("EUR", "8", [])


@pytest.mark.parametrize(
    ("name", "code", "means"), [("direct-debit", "49", "direct debit"), ("card", "48", "card")]
)
def test_money_that_is_drawn_or_paid_by_card_is_called_so(name, code, means):
    said = shown(case(name))
    assert [(each["means_code"], each["means"]) for each in said["payments"]] == [(code, means)]
    assert "not to pay it twice" in said["cautions"][0]


def test_only_the_end_of_a_card_number_is_shown():
    card = "<cac:CardAccount><cbc:PrimaryAccountNumberID>4111111111111234</cbc:PrimaryAccountNumberID>"
    said = shown(
        edited(case("card"), ("</cac:PaymentMeans>", f"{card}</cac:CardAccount></cac:PaymentMeans>"))
    )
    assert said["payments"][0]["card"] == "1234" and "4111" not in str(said)


@pytest.mark.parametrize(
    ("document", "kind", "caution", "listed"),
    [
        (case("pro-forma"), "pro_forma", "pro forma invoice (type code 325)", "pro forma 2,500.00"),
        (case("credit-as-invoice"), "credit", "381 means a credit", "credit 2,500.00"),
        (edited(case("pro-forma"), (">325<", ">751<")), "information", "not a bill", "information 2,500.00"),
        (edited(case("pro-forma"), (">325<", ">x<")), "unknown", "x is unknown", "unknown type 2,500.00"),
    ],
    ids=["325", "381", "751", "other"],
)
def test_a_type_code_that_means_no_bill_is_shown(db, horsens, document, kind, caution, listed):
    said = shown(document)
    assert said["kind"] == kind and caution in said["cautions"][0]
    arrive(db, document)
    assert listed in table(store.listing(db))


@pytest.mark.parametrize(
    ("old", "new", "caution"),
    [
        (">false</cbc:CopyIndicator", ">true</cbc:CopyIndicator", "is a copy"),
        ("4349.05</cbc:PayableAmount", "43490.50</cbc:PayableAmount", "come to 4,349.05"),
        ("4349.05</cbc:PayableAmount", "-4349.05</cbc:PayableAmount", "negative"),
        ('PayableAmount currencyID="DKK"', 'PayableAmount currencyID="EUR"', "total is in EUR"),
        ("</cbc:InvoicedQuantity>", "0</cbc:InvoicedQuantity>", "nothing says why: line 1"),
    ],
)
def test_a_plausible_but_wrong_invoice_gets_a_caution(old, new, caution):
    assert shown(invoice_xml(freight=Decimal(79)))["cautions"] == []
    assert caution in shown(edited(invoice_xml(), (old, new)))["cautions"][0]


def test_an_invoice_that_came_by_the_municipalitys_cvr_number_gets_a_caution(db, horsens):
    invoice = arrive(db, invoice_xml(customer=Firm("Plejecenter", "29189889", "5798009811578")))
    assert store.get(db, invoice).agency == horsens
    assert "5798009811578, which is not this agency's" in actions.cautions(db, invoice)[0]


def test_only_the_sample_that_bills_a_free_line_gets_a_caution_about_its_amounts(samples):
    cautions = {name: str(shown(document)["cautions"]) for name, document in samples.items()}
    assert [name[:2] for name, said in cautions.items() if "come to" in said or "price" in said] == ["08"]


OTHERS = {
    "reminder": (case("reminder"), "is a reminder", "Reminder"),
    "enveloped": (enveloped(case("reminder")), "is a reminder", "Reminder"),
    "statement": (
        other("Statement", "AccountingSupplierParty", "AccountingCustomerParty"),
        "Statement",
        "Statement",
    ),
    "despatch": (
        other("DespatchAdvice", "DespatchSupplierParty", "DeliveryCustomerParty"),
        "DespatchAdvice",
        "ZZZ",
    ),
    "utility": (other("UtilityStatement", "SenderParty", "ReceiverParty"), "UtilityStatement", "ZZZ"),
}


@pytest.mark.parametrize("name", OTHERS)
def test_another_document_is_called_what_it_is_and_reaches_its_agency(db, horsens, name):
    document, called, code = OTHERS[name]
    entry = store.get(db, arrive(db, document))
    [task] = staff_tasks.still_open(db)
    assert (task.agency, task.kind, called in task.text) == (horsens, "invoices.other_document", True)
    sent = etree.fromstring(select(db, "fbsflow.outbox", id=entry.receipt)[0].body)
    paths = (
        "SenderParty/PartyName/Name",
        "ReceiverParty/PartyName/Name",
        "DocumentReference/ID",
        "DocumentTypeCode",
    )
    found = [sent.findtext(".//{*}" + path.replace("/", "/{*}")) for path in paths]
    assert found == ["Horsens Bibliotek", "Nordlys Bogservice ApS", "R-1", code]
    assert called in sent.findtext(".//{*}Description") and "not handled" in table([entry])


@pytest.mark.slow
def test_the_receipt_for_another_document_is_valid(findings):
    for document, _, _ in OTHERS.values():
        with pytest.raises(UnreadableError) as raised:
            read(document)
        assert (
            findings(receipt.Receipt(raised.value.heading, receipt.unreadable(str(raised.value))).xml()) == []
        )
