import json

import pytest

from fbsflow.sandbox.bills import Firm
from tests.support.invoices import arrive, invoice_xml

pytestmark = pytest.mark.slow


def test_a_file_is_read_and_answered_without_a_database_or_airflow(fbsflow, tmp_path):
    file = tmp_path / "faktura.xml"
    file.write_bytes(invoice_xml())
    done = fbsflow("invoice", "read", file, env={"PYTHONPROFILEIMPORTTIME": "1", "PYTHONIOENCODING": "ascii"})
    assert json.loads(done.stdout)["lines"][0]["name"] == "Vinteren på Hjortø"
    assert "lxml" in done.stderr and "airflow" not in done.stderr and "psycopg" not in done.stderr
    receipt = fbsflow(
        "invoice", "receipt", file, "--accept", "4410", "--line", "2=4420", "--cvr", "29189889"
    ).stdout
    assert (receipt.count(">4410<"), receipt.count(">4420<"), receipt.count(">DK29189889<")) == (2, 1, 1)
    assert (
        "has no line 9"
        in fbsflow("invoice", "receipt", file, "--accept", "1", "--line", "9=2", check=False).stderr
    )
    assert "Give either" in fbsflow("invoice", "receipt", file, check=False).stderr
    file.write_bytes(b"%PDF-1.7")
    assert "TechnicalReject" in fbsflow("invoice", "receipt", file, "--accept", "1").stdout
    refused = fbsflow("invoice", "read", file, check=False)
    assert refused.returncode == 1 and "it is not XML" in refused.stderr
    assert not (tmp_path / "home").exists()


def test_invoices_are_listed_and_decided_on_the_command_line(db, agency, fbsflow):
    ours = arrive(db)
    document = invoice_xml(customer=Firm("Arkivet", "11111111"), supplier=Firm("To\nlinjer\x9b", "22222222"))
    stray = arrive(db, document)
    assert fbsflow("invoice", "show", stray, "--original", text=False).stdout == document
    assert "Line 1 has no account" in fbsflow("invoice", "accept", ours, check=False).stderr
    fbsflow("invoice", "accept", ours, "--account", "4410", "--line", "3=4420")
    fbsflow("invoice", "assign", stray, "--agency", agency)
    fbsflow("invoice", "reject", stray)
    _, first, second = fbsflow("invoice", "list").stdout.splitlines()
    assert "To linjer " in first and first.endswith("4,349.05 DKK  rejected, receipt waiting")
    assert second.startswith(str(ours))
    [listed] = json.loads(fbsflow("invoice", "list", "--state", "accepted", "--json").stdout)
    assert listed["accounts"] == ["4410", "4410", "4420"]
