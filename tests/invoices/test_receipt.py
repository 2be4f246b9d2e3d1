import re
from datetime import date
from decimal import Decimal
from uuid import UUID

import pytest
from lxml import etree

from fbsflow.errors import InputError
from fbsflow.invoices import identifiers, receipt, receipt_parties, rules
from fbsflow.invoices.document import Address, Heading, Identifier, Party, UnreadableError
from fbsflow.invoices.reader import read
from fbsflow.invoices.receipt import Receipt
from fbsflow.sandbox import bills
from tests.support.invoices import CUSTOMER, edited, invoice_xml

WITH_FREIGHT = invoice_xml(freight=Decimal(79), days_ago=3)


def accepting(document, **options):
    invoice = read(document)
    return Receipt(
        invoice, receipt.accepted(rules.booked(invoice, rules.accounts_for(invoice, "4410", {}))), **options
    )


def values(made, path):
    steps = "/".join(step if step[0] == "@" else f"*[local-name()='{step}']" for step in path.split("/"))
    return [getattr(each, "text", each) for each in etree.fromstring(made.xml()).xpath(steps)]


def test_a_receipt_has_the_agreed_values():
    invoice = read(WITH_FREIGHT)
    answer = receipt.accepted(rules.booked(invoice, ["10", " 20 ", "10", "<&>"]))
    made = Receipt(invoice, answer, user="Åse\x00 <B>", on=date(2030, 1, 2))
    document = "DocumentResponse/DocumentReference"
    line = "DocumentResponse/LineResponse"
    expected = {
        "UBLVersionID": ["2.0"],
        "VersionID": ["2.0"],
        "CustomizationID": ["OIOUBL-2.01"],
        "ProfileID": ["Procurement-BilSim-1.0"],
        "ProfileID/@schemeID": ["urn:oioubl:id:profileid-1.1"],
        "ProfileID/@schemeAgencyID": ["320"],
        "IssueDate": [str(invoice.issue_date)],
        "ResponseDate": ["2030-01-02"],
        "SenderParty/EndpointID": [CUSTOMER.ean],
        "SenderParty/Contact/ID": ["Bogholderiet"],
        "SenderParty/Contact/Name": ["Åse <B>"],
        "ReceiverParty/EndpointID": ["DK99100011"],
        "ReceiverParty/PostalAddress/StreetName": ["Bindergade"],
        "DocumentResponse/Response/ReferenceID": ["1"],
        "DocumentResponse/Response/ResponseCode": ["BusinessAccept"],
        "DocumentResponse/Response/ResponseCode/@listID": ["urn:oioubl:codelist:responsecode-1.1"],
        "DocumentResponse/Response/Description": ["Invoice accepted"],
        f"{document}/ID": ["1001"],
        f"{document}/CopyIndicator": ["false"],
        f"{document}/UUID": [invoice.uuid],
        f"{document}/IssueDate": [str(invoice.issue_date)],
        f"{document}/DocumentTypeCode": ["Invoice"],
        f"{line}/LineReference/LineID": ["1", "2", "3", "charge-1"],
        f"{line}/Response/ReferenceID": ["1", "2", "3", "charge-1"],
        f"{line}/Response/ResponseCode": ["BusinessAccept"] * 4,
        f"{line}/Response/Description": ["10", "20", "10", "<&>"],
    }
    assert {path: values(made, path) for path in expected} == expected
    assert UUID(values(made, "ID")[0]).version == 4


def test_a_rejection_has_no_lines():
    made = Receipt(read(WITH_FREIGHT), receipt.rejected())
    assert values(made, "DocumentResponse/Response/ResponseCode") == ["BusinessReject"]
    assert values(made, "DocumentResponse/Response/Description") == ["Invoice rejected"]
    assert values(made, "DocumentResponse/LineResponse") == []


def test_a_charge_keeps_its_id_only_where_that_is_unused():
    charge = re.search("(?s)<cac:AllowanceCharge>(.*)</cac:AllowanceCharge>", WITH_FREIGHT.decode())
    parts = [f"<cbc:ID>{each}</cbc:ID>{charge[1]}" for each in ("2", "fee", "fee", "charge-3", "")]
    parts.append(charge[1].replace("true", "false"))
    charges = "".join(f"<cac:AllowanceCharge>{part}</cac:AllowanceCharge>" for part in parts)
    document = edited(WITH_FREIGHT, (charge[0], charges), ("<cbc:ID>1</cbc:ID>", charge[0]))
    references = [each.reference for each in rules.postings(read(document))]
    assert references == ["line-1", "2", "3", "charge-1", "fee", "charge-2", "charge-3", "charge-4"]


@pytest.mark.parametrize(
    ("customer", "cvr", "company"),
    [
        (Party(company_id=Identifier("0184", "11111111")), "22222222", "DK11111111"),
        (Party(endpoint=Identifier("DK:CVR", "DK33333333")), "DK 22 22 22 22", "DK22222222"),
        (Party(endpoint=Identifier("DK:CVR", "DK33333333")), None, "DK33333333"),
        (Party(), "n/a", "DK00000000"),
    ],
)
def test_a_sender_without_a_legal_entity_gets_the_best_cvr_number_there_is(customer, cvr, company):
    made = Receipt(Heading(customer=customer), receipt.rejected(), cvr=cvr)
    assert values(made, "SenderParty/PartyLegalEntity/CompanyID") == [company]


@pytest.mark.parametrize(
    ("accounts", "why"),
    [(["1", "2"], "3 lines"), (["1", " ", "3"], "Line 2 has no account"), (["1", "2", "\x07"], "printable")],
)
def test_every_line_needs_a_usable_account(accounts, why):
    with pytest.raises(InputError, match=why):
        rules.booked(read(invoice_xml()), accounts)


@pytest.mark.slow
class TestAgainstTheOfficialRules:
    def test_the_check_can_fail(self, findings):
        good = accepting(WITH_FREIGHT).xml()
        assert findings(good) == []
        assert "F-LIB001" in findings(edited(good, ("<cbc:UBLVersionID>2.0</cbc:UBLVersionID>", "")))[0]
        assert findings(good.replace(b"ResponseDate", b"AnswerDate"))[0].startswith("XSD")
        assert "W-APR034" in findings(accepting(WITH_FREIGHT, line_code_list="responsecode").xml())[0]

    def test_every_sample_is_accepted_and_rejected_validly(self, samples, findings):
        for name, document in samples.items():
            assert findings(accepting(document, user="Åse").xml()) == [], name
            assert findings(Receipt(read(document), receipt.rejected(), user="Åse").xml()) == [], name

    @pytest.mark.parametrize(
        "document",
        [
            b"",
            WITH_FREIGHT[:700],
            WITH_FREIGHT[:-500],
            b"%PDF-1.7\n%\xe2\xe3\x00\x01",
            b"<Order><ID>1</ID></Order>",
        ],
        ids=["empty", "cut early", "cut late", "PDF", "wrong root"],
    )
    def test_an_unreadable_file_is_rejected_validly(self, document, findings):
        with pytest.raises(UnreadableError) as raised:
            read(document)
        made = Receipt(raised.value.heading, receipt.unreadable(str(raised.value)))
        assert findings(made.xml()) == []
        assert values(made, "DocumentResponse/Response/ResponseCode") == ["TechnicalReject"]

    def test_no_missing_empty_or_wrong_detail_of_a_party_is_inherited(self, samples, findings):
        root = etree.fromstring(samples["06_header_charge_without_id.xml"])
        seen = set()
        for element in root.xpath("*/*[local-name()='Party']/descendant-or-self::*"):
            tag, text, attributes = element.tag, element.text, dict(element.attrib)
            for change in (
                {"tag": "gone"},
                {"text": " "},
                {"text": "x y"},
                {"scheme": ""},
                {"scheme": "nope"},
            ):
                element.tag, element.text = change.get("tag", tag), change.get("text", text)
                element.set("schemeID", change.get("scheme", attributes.get("schemeID", "")))
                seen.add(accepting(etree.tostring(root), id=UUID(int=1)).xml())
            element.tag, element.text = tag, text
            element.set("schemeID", attributes.get("schemeID", ""))
        assert len(seen) > 50
        assert [found for each in seen for found in findings(each)] == []

    def test_every_scheme_and_address_that_we_pass_on_is_allowed(self, findings):
        schemes = [*identifiers._FORMS, *identifiers._ALIASES]
        addresses = [
            Address(lines=("Vej 1",), city="By", country="SE"),
            Address(postbox="1", postal_zone="2"),
        ]
        addresses += [
            Address(country=country) for country in sorted(receipt_parties._COUNTRIES | {"XK", "dk"})
        ]
        parties = []
        for position, address in enumerate(addresses):
            value = ("12345678", "1234567890", "1234567890123")[position // len(schemes) % 3]
            number = Identifier(schemes[position % len(schemes)], value)
            parties.append(Party(None, None, number, (number,), number, number, address))
        for supplier, customer in zip(parties[::2], parties[1::2], strict=False):
            heading = Heading(uuid="short", supplier=supplier, customer=customer)
            assert findings(Receipt(heading, receipt.rejected()).xml()) == [], (supplier, customer)

    def test_the_sandboxs_own_invoices_are_valid(self, findings):
        for bill in bills.demo(CUSTOMER, 12345):
            assert findings(bill.xml()) == [], bill.number
