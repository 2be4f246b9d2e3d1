import json
from uuid import UUID

from fbsflow.invoices import store
from fbsflow.sandbox.bills import Firm
from fbsflow.sandbox.parts.economy import SERVICE, Economy, ean_of
from tests.support import eventually
from tests.support.invoices import invoice_xml
from tests.support.rows import add, select

AGENCY = "DK-706000"


def test_an_invoice_sent_twice_gets_one_receipt_although_the_platform_is_down_at_first(stack):
    add(stack.db, "agencies", isil=AGENCY)
    stack.enrol(AGENCY)
    economy = stack.sandbox.part(Economy)
    document = invoice_xml(number="e2e-1", customer=Firm("Bibliotek", ean=ean_of(AGENCY)))
    invoice = economy.send(document)
    economy.send(document, invoice)
    eventually(lambda: invoice not in economy.unacknowledged())
    [listed] = json.loads(stack.fbsflow("invoice", "list", "--agency", AGENCY, "--json").stdout)
    assert (listed["id"], listed["state"], listed["duplicate_of"]) == (invoice, "open", None)

    stack.sandbox.troubles.plan(SERVICE, "unavailable", agency=AGENCY)
    stack.fbsflow("invoice", "accept", invoice, "--account", "4410", "--line", "2=4420")
    run_id = stack.airflow.trigger("invoice_receipts", {})
    [failure] = eventually(lambda: select(stack.db, "fbsflow.runs", agency=AGENCY, ok=False), 120)
    entry = store.get(stack.db, UUID(invoice))
    assert "HTTP 503" in failure.summary and "HTTP 503" in entry.receipt_outcome
    assert (entry.receipt_state, economy.receipts(invoice)) == ("waiting", [])

    run = stack.finished("invoice_receipts", run_id)
    [receipt] = economy.receipts(invoice)
    assert (receipt.code, receipt.agency, receipt.deliveries) == ("BusinessAccept", AGENCY, 1)
    assert receipt.accounts == [("1", "4410"), ("2", "4420"), ("3", "4410")]
    assert store.get(stack.db, UUID(invoice)).receipt_state == "sent"
    assert "Lindholm" not in run.logs
