"""Invoices for tests: the sandbox's own, and ways to change and deliver them."""

import uuid
from dataclasses import replace

from fbsflow.invoices import receiving, wire
from fbsflow.sandbox.bills import Bill, Firm
from fbsflow.sandbox.parts import economy
from tests.support import CASES
from tests.support.rows import AGENCY

CUSTOMER = Firm("Horsens Bibliotek", ean=economy.ean_of(AGENCY))


def invoice_xml(**changes):
    """Three lines that come to 4,349.05 kroner, for the usual agency."""
    return replace(Bill("1001", CUSTOMER), **changes).xml()


def case(name):
    """A file in `tests/cases/invoices`. They are all for the EAN number 5798066469163."""
    return (CASES / "invoices" / f"{name}.xml").read_bytes()


def edited(document, *pairs):
    """With the first of each old text replaced by the new."""
    text = document.decode()
    for old, new in pairs:
        assert old in text, old
        text = text.replace(old, new, 1)
    return text.encode()


def arrive(db, document=None, *, request=None):
    """Take an invoice in as the gateway does, and give its id."""
    request = request or economy.request(str(uuid.uuid4()), invoice_xml() if document is None else document)
    arrival = wire.arrival(request, wire.Names())
    with db.transaction():
        receiving.receive(db, arrival, request)
    return arrival.id
