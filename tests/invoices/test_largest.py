"""The gateway's stated limits are the true ones, and it stays within 400 MB at them."""

import re
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from fbsflow import safexml
from fbsflow.gateway.settings import MAX_BYTES
from fbsflow.invoices import reader, store
from fbsflow.invoices.document import UnreadableError
from fbsflow.library.database import value
from fbsflow.sandbox.bills import BOOKS
from fbsflow.sandbox.parts.economy import request
from tests.support.gateway import call, gateway_process
from tests.support.invoices import invoice_xml

pytestmark = pytest.mark.slow

ONE = invoice_xml(items=BOOKS[:1], delivery_note=b"abc", note="@")


def as_child(document):
    head = f"<Envelope><Body><receiveInvoice><SPIInvoiceUUID>{uuid.uuid4()}</SPIInvoiceUUID><Invoice>"
    return head.encode() + document.partition(b"?>")[2] + b"</Invoice></receiveInvoice></Body></Envelope>"


def test_the_gateway_takes_its_largest_invoices_at_once_within_400_mb(
    db, agency, sandbox, database_url, tmp_path
):
    [line] = re.findall(rb"<cac:InvoiceLine>.*</cac:InvoiceLine>", ONE, re.DOTALL)
    long = ONE.replace(line, line * reader.MAX_PARTS)
    heavy = as_child(ONE.replace(b"YWJj", b"YWJj" * (MAX_BYTES // 4 - 2500))).ljust(MAX_BYTES)
    crowded = request(str(uuid.uuid4()), ONE.replace(b"<cac:Item>", b"<a/>x" * 3_000_000 + b"<cac:Item>"))
    bodies = [request(str(uuid.uuid4()), long), heavy, heavy, crowded]
    with (
        gateway_process(sandbox.keys, database_url, tmp_path / "log") as (process, url),
        ThreadPoolExecutor(len(bodies)) as pool,
    ):
        answers = list(pool.map(lambda body: call(f"{url}/invoices", sandbox.keys, body)[0], bodies))
        [peak] = re.findall(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{process.pid}/status").read_text())
    assert answers == [200] * 4 and int(peak) * 1024 < 400_000_000
    entries = store.listing(db)
    assert sorted(each.state for each in entries) == ["open", "open", "unreadable"]
    assert {(each.agency, each.number) for each in entries} == {(agency, "1001")}
    assert value(db, "SELECT max(length(body)) FROM fbsflow.inbox") == MAX_BYTES
    assert long in (store.document(db, each.id) for each in entries)


@pytest.mark.parametrize("filling", [b"%s", b"<!--%s-->", b"<a b='%s'/>", b"<![CDATA[%s]]>"])
def test_a_document_that_is_large_outside_its_lines_and_attachments_is_refused_by_name(filling):
    note = filling % (b"x" * (safexml.MAX_KEPT_BYTES + 1_000_000))
    with pytest.raises(UnreadableError, match="over 15,000,000 bytes outside its lines") as raised:
        reader.read(ONE.replace(b">@<", b">" + note + b"<"))
    assert raised.value.heading.id == "1001"


def test_an_attachment_in_cdata_comes_out_whole():
    document = ONE.replace(b"YWJj", b"<![CDATA[" + b"YWJj" * 5_000_000 + b"]]>")
    assert reader.read(document).attachments[0].content() == b"abc" * 5_000_000
