"""The municipality's economy system: it sends suppliers' invoices, and collects the receipts."""

import base64
import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import psycopg
from lxml import etree
from lxml.builder import ElementMaker
from stdnum import ean

from fbsflow.sandbox import bills
from fbsflow.sandbox.agreements import made_up_uuid
from fbsflow.sandbox.part import Fault, Part, SoapService

SERVICE = "InvoiceHandling"

_NAMESPACE = "urn:fbsflow:provisional:InvoiceHandling:1"
_OWN = ElementMaker(namespace=_NAMESPACE, nsmap={"ih": _NAMESPACE})
_CODES = ("BusinessAccept", "BusinessReject", "TechnicalReject")
_RETRY_SECONDS = 30


@dataclass(frozen=True)
class Collected:
    invoice: str
    agency: str
    code: str
    accounts: list[tuple[str, str]]
    """Each line's id with its account."""
    body: bytes
    deliveries: int
    """How many times these very bytes came. A receipt that differs at all is collected apart."""


class Economy(Part):
    tables = """
        CREATE TABLE IF NOT EXISTS economy_pushes (invoice TEXT, request BLOB, due REAL);
        CREATE TABLE IF NOT EXISTS economy_receipts (
            invoice TEXT, agency TEXT, body BLOB, deliveries INT, UNIQUE (invoice, body)
        );
    """
    trouble_kinds: ClassVar[dict[str, dict[str, str]]] = {
        "invoice_push": {"repeat": "send an invoice once more after it was acknowledged"}
    }

    def services(self) -> Sequence[SoapService]:
        path = f"/service/{SERVICE}/{SERVICE}/1"
        return [SoapService(SERVICE, path, "invoices/InvoiceHandling.xsd", self._collect)]

    def enrol(self, library: psycopg.Connection[Any], agency: str) -> dict[str, dict[str, Any]]:
        agreement = self.sandbox.agreements.make(agency, SERVICE)
        return {"invoices": {"agreement": agreement, "ean_numbers": ean_of(agency)}}

    def stage_demo(self, library: psycopg.Connection[Any], agency: str) -> None:
        query = "SELECT name, cvr FROM library.agencies WHERE isil = %s"
        [(name, cvr)] = library.execute(query, [agency]).fetchall()
        serial = int(ean_of(agency)[-5:-1]) + 10_000
        customer = bills.Firm(name, cvr, ean_of(agency), contact="Materialeindkøb")
        documents = [bill.xml() for bill in bills.demo(customer, serial)]
        if self.state.recall("economy_troublemakers_for", agency) == agency:
            # One agency also gets a cut file, a duplicate, and a stranger's invoice.
            self.state.remember("economy_troublemakers_for", agency)
            stranger = bills.Firm("Lokalhistorisk Arkiv", ean=ean_of("the archive"))
            cut = bills.Bill(f"{serial}58", customer).xml()[:-900]
            documents = [cut, *documents, documents[1], bills.Bill(f"{serial}63", stranger).xml()]
        for position, document in enumerate(documents):
            self.send(document, made_up_uuid("invoice", agency, str(position)))

    def send(self, document: bytes, invoice: str | None = None) -> str:
        """Queue a file to be pushed to the gateway until it is acknowledged. Return its SPIInvoiceUUID."""
        invoice = invoice or str(uuid.uuid4())
        self.state.run("INSERT INTO economy_pushes VALUES (?, ?, 0)", invoice, request(invoice, document))
        return invoice

    def unacknowledged(self) -> list[str]:
        return [row["invoice"] for row in self.state.run("SELECT invoice FROM economy_pushes ORDER BY rowid")]

    def tick(self) -> None:
        due = "SELECT rowid, * FROM economy_pushes WHERE due <= ? ORDER BY rowid LIMIT 20"
        for push in self.state.run(due, time.time()):
            status, body = self.sandbox.push("/invoices", push["request"]) or (0, b"")
            if status == 200 and push["invoice"].encode() in body:
                if not self.sandbox.troubles.take("invoice_push"):
                    self.state.run("DELETE FROM economy_pushes WHERE rowid = ?", push["rowid"])
            elif status in (0, 503):
                return
            else:
                later = time.time() + _RETRY_SECONDS
                self.state.run("UPDATE economy_pushes SET due = ? WHERE rowid = ?", later, push["rowid"])

    def receipts(self, invoice: str | None = None) -> list[Collected]:
        query = "SELECT * FROM economy_receipts WHERE coalesce(invoice = ?, true) ORDER BY rowid"
        collected = []
        for row in self.state.run(query, invoice):
            receipt = etree.fromstring(row["body"])
            accounts = [
                (line.findtext("*/{*}LineID", ""), line.findtext("*/{*}Description", ""))
                for line in receipt.iterfind("*/{*}LineResponse")
            ]
            collected.append(
                Collected(
                    row["invoice"], row["agency"], _code(receipt), accounts, row["body"], row["deliveries"]
                )
            )
        return collected

    def _collect(self, agency: str, call: etree._Element) -> etree._Element:
        invoice, receipt = call.findtext("{*}SPIInvoiceUUID", ""), call.findall("{*}ApplicationResponse/*")[0]
        if _code(receipt) not in _CODES or not receipt.findtext("{*}ID"):
            raise Fault("InvalidReceipt", "The receipt has no ID, or no known response code")
        self.state.run(
            "INSERT INTO economy_receipts VALUES (?, ?, ?, 1)"
            " ON CONFLICT (invoice, body) DO UPDATE SET deliveries = deliveries + 1",
            invoice,
            agency,
            etree.tostring(receipt),
        )
        return _OWN.deliverReceiptResponse(_OWN.SPIInvoiceUUID(invoice))


def ean_of(agency: str) -> str:
    digits = f"57980{uuid.UUID(made_up_uuid('ean', agency)).int % 10**7:07}"
    return digits + str(ean.calc_check_digit(digits))


def request(invoice: str, document: bytes) -> bytes:
    call = _OWN.receiveInvoice(
        _OWN.SPIInvoiceUUID(invoice), _OWN.Invoice(base64.b64encode(document).decode())
    )
    soap = ElementMaker(namespace="http://schemas.xmlsoap.org/soap/envelope/")
    return etree.tostring(soap.Envelope(soap.Body(call)), xml_declaration=True, encoding="UTF-8")


def _code(receipt: etree._Element) -> str:
    return receipt.findtext("{*}DocumentResponse/{*}Response/{*}ResponseCode", "")
