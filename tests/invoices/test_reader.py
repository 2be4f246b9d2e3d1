import base64
import json
import re
from datetime import date
from decimal import Decimal

import pytest

from fbsflow import safexml
from fbsflow.errors import InputError
from fbsflow.invoices import presentation
from fbsflow.invoices.document import UnreadableError
from fbsflow.invoices.reader import read
from fbsflow.sandbox.bills import Item
from tests.support.invoices import edited, invoice_xml

PLAIN = invoice_xml()


def printed(document):
    return json.loads(presentation.as_json(presentation.summary(read(document))))


def test_every_official_sample_reads_as_expected(shared, samples):
    expected = json.loads((shared / "reference/oioubl/invoices/expected.json").read_text())
    assert expected.keys() == samples.keys()
    for name, document in samples.items():
        found = printed(document)
        found["copy_indicator"] = {True: "true", False: "false", None: None}[found["copy_indicator"]]
        facts = expected[name].keys() - {"xsd_valid", "schematron_codes", "shows"}
        assert {fact: found[fact] for fact in facts} == {fact: expected[name][fact] for fact in facts}, name


def test_peppol_has_its_rate_on_the_item_and_its_line_charges_do_not_count(samples):
    invoice = read(samples["11_peppol_bis3_dk.xml"])
    assert [(line.tax_percent, str(line.amount)) for line in invoice.lines] == [
        (25, "275.00"),
        (0, "1400.00"),
        (25, "-100.00"),
    ]
    assert [str(each.amount) for each in invoice.charges] == ["157.50", "100.00"]
    assert (str(invoice.tax_total), str(invoice.prepaid_amount), invoice.due_date) == (
        "43.75",
        "100.00",
        date(2018, 5, 1),
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "iso-8859-1", "windows-1252"])
def test_the_encoding_makes_no_difference(encoding):
    declared = encoding.removesuffix("-sig").removesuffix("-be")
    assert read(PLAIN.decode().replace("UTF-8", declared).encode(encoding)) == read(PLAIN)
    assert read(PLAIN).lines[0].name == "Vinteren på Hjortø"


def test_prefixes_comments_and_blanks_make_no_difference():
    swapped = re.sub(rb"\bc(ac|bc)\b", lambda found: b"cbc" if found[1] == b"ac" else b"cac", PLAIN)
    assert read(swapped) == read(PLAIN)
    assert read(PLAIN.replace(b">4349.05<", b">\n 43<!-- x -->49.05 <")) == read(PLAIN)


def test_an_element_of_another_namespace_is_not_mistaken_for_ours():
    assert read(edited(PLAIN, ("<cbc:ID>1001", '<ID xmlns="urn:other">9</ID><cbc:ID>1001'))).id == "1001"


def test_amounts_are_the_stated_ones_and_never_floats():
    odd = PLAIN.replace(b">4349.05<", b">12345678901234567.10<").replace(b">239.96<", b">0.0000001<")
    found = printed(odd)
    assert (found["payable_amount"], found["lines"][0]["price"]) == ("12345678901234567.10", "0.0000001")
    assert (found["lines"][0]["amount"], found["line_total"], found["tax_total"]) == (
        "1439.76",
        "3479.24",
        "869.81",
    )


def test_a_price_may_be_per_100():
    [line] = read(invoice_xml(items=[Item("Kort", "Lånerkort", 2500, "38.00", per=100)])).lines
    assert (line.quantity, line.price, line.base_quantity, line.amount) == (2500, 38, 100, Decimal("950.00"))


def test_an_empty_currency_attribute_leaves_the_documents_currency():
    assert read(PLAIN.replace(b'currencyID="DKK"', b'currencyID=""')) == read(PLAIN)
    assert read(edited(PLAIN, (">DKK<", "><"))).currency == "DKK"


def test_the_tax_rate_is_found_on_the_subtotal_or_one_level_down():
    above = re.sub(rb"(?s)(<cac:TaxCategory>.*?)(<cbc:Percent>25</cbc:Percent>)", rb"\2\1", PLAIN)
    assert above != PLAIN and read(above) == read(PLAIN)
    assert [each.tax_percent for each in read(PLAIN).lines] == [25, 25, 25]


def tax_total(amount, scheme="63", currency="DKK"):
    amount = f'<cbc:TaxAmount currencyID="{currency}">{amount}</cbc:TaxAmount>'
    category = f"<cbc:Percent>7</cbc:Percent><cac:TaxScheme><cbc:ID>{scheme}</cbc:ID></cac:TaxScheme>"
    subtotal = f"<cac:TaxSubtotal>{amount}<cac:TaxCategory>{category}</cac:TaxCategory></cac:TaxSubtotal>"
    return f"<cac:TaxTotal>{amount}{subtotal}</cac:TaxTotal>"


def test_a_duty_adds_to_the_tax_but_is_not_the_vat_rate_and_another_currency_adds_nothing():
    document = PLAIN.replace(b"<cac:TaxTotal>", (tax_total("10.00", "16") + "<cac:TaxTotal>").encode())
    invoice = read(
        edited(document, ("<cac:TaxTotal>", tax_total("99.00", currency="EUR") + "<cac:TaxTotal>"))
    )
    assert (str(invoice.tax_total), invoice.lines[0].tax_percent) == ("879.81", 25)


def test_a_date_may_have_a_zone_and_a_charge_may_be_flagged_with_1():
    document = re.sub(rb"(<cbc:IssueDate>)[^<]*", rb"\g<1>2025-03-01+01:00", invoice_xml(freight=Decimal(79)))
    invoice = read(edited(document, ("Indicator>true", "Indicator> 1 ")))
    assert (invoice.issue_date, [each.amount for each in invoice.charges]) == (date(2025, 3, 1), [79])


def test_a_credit_note_has_lines_and_names_its_invoice():
    note = read(invoice_xml(credits="990"))
    assert (note.document_type, note.credited_ids, note.lines[0].quantity) == ("CreditNote", ("990",), 6)


@pytest.mark.slow
def test_an_attachment_of_20_mb_comes_out_whole():
    content = bytes(range(256)) * 81_920 + b"!"
    lines = base64.encodebytes(content).decode()
    [attachment] = read(edited(invoice_xml(delivery_note=b"abc"), ("YWJj", lines))).attachments
    assert (attachment.name, attachment.media_type) == ("følgeseddel-1001.pdf", "application/pdf")
    assert attachment.size == len(content) and attachment.content() == content


def test_a_long_invoice_is_read_in_pieces_and_loses_nothing():
    document = invoice_xml(items=[Item(f"Bog {number} æ", "", number, "1.00") for number in range(1, 601)])
    link = "<cac:ExternalReference><cbc:URI>https://example.org/</cbc:URI></cac:ExternalReference>"
    reference = f"<cac:DocumentReference><cac:Attachment>{link}</cac:Attachment></cac:DocumentReference>"
    invoice = read(edited(document, ("<cac:Item>", f"{reference}<cac:Item>")))
    assert len(document) > 2 * safexml._PIECE and [each.url for each in invoice.attachments] == [
        "https://example.org/"
    ]
    assert [(line.name, line.amount, line.price) for line in invoice.lines] == [
        (f"Bog {n} æ", n, 1) for n in range(1, 601)
    ]
    for broken, why in (
        (document[:-30], "not well formed"),
        (edited(document, (">300.00<", ">300,00<")), "not a number"),
    ):
        with pytest.raises(UnreadableError, match=why) as raised:
            read(broken)
        assert raised.value.heading.id == "1001"


@pytest.mark.slow
def test_the_limit_on_lines_is_exact():
    with pytest.raises(UnreadableError, match="over 50,000 lines") as raised:
        read(edited(PLAIN, ("</Invoice>", "<cac:InvoiceLine/>" * 49_998 + "</Invoice>")))
    assert raised.value.heading.id == "1001"
    assert (
        len(read(edited(PLAIN, ("</Invoice>", "<cac:InvoiceLine/>" * 49_997 + "</Invoice>"))).lines) == 50_000
    )


def test_a_damaged_attachment_does_not_make_the_invoice_unreadable():
    [attachment] = read(edited(invoice_xml(delivery_note=b"abc"), ("YWJj", "YW*æ"))).attachments
    with pytest.raises(InputError, match="damaged"):
        attachment.content()


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        (">239.96<", ">239,96<", r"PriceAmount at line \d+ is not a number"),
        (">239.96<", ">NaN<", "not a number"),
        (">239.96<", ">1e9999<", "not a number"),
        (">239.96<", ">1_000<", "not a number"),
        ("<cbc:IssueDate>", "<cbc:IssueDate>31", "IssueDate at line 11 is not a date"),
        ("<cbc:ID>1001</cbc:ID>", "", "has no ID"),
        ("<cac:TaxTotal>", "<cac:AllowanceCharge/><cac:TaxTotal>", "no ChargeIndicator"),
        ("4349.05</cbc:PayableAmount>", "</cbc:PayableAmount>", "has no PayableAmount"),
    ],
)
def test_what_could_be_misread_is_unreadable_and_keeps_its_parties(old, new, why):
    with pytest.raises(UnreadableError, match=why) as raised:
        read(edited(PLAIN, (old, new)))
    assert raised.value.heading.customer.name == "Horsens Bibliotek"


def test_a_cut_file_gives_only_the_values_that_are_whole():
    for cut, number in ((b">100", None), (b"<cac:InvoiceLine>", "1001")):
        with pytest.raises(UnreadableError, match="may have been cut") as raised:
            read(PLAIN[: PLAIN.index(cut) + len(cut)])
        assert raised.value.heading.id == number
