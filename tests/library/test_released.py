"""What a released version stored must open, whole, with the present code."""

import json
import subprocess
import zipfile
from io import BytesIO

import pytest

from fbsflow.dst import actions as dst
from fbsflow.invoices import delivery, reader, store
from fbsflow.library import agencies, catalog, integration, settings
from fbsflow.library.migrations import migrate
from fbsflow.library.postgres_programs import find
from fbsflow.oir.sync import sync
from fbsflow.sandbox.parts.economy import Economy
from fbsflow.sandbox.parts.oir import DebtorSystem
from tests.library.released import FOLDER, fingerprint
from tests.support.rows import select

pytestmark = pytest.mark.slow


@pytest.fixture(params=sorted(file.stem for file in FOLDER.glob("*.dump")))
def version(request, db, database_url):
    db.execute("DROP SCHEMA library, fbsflow CASCADE")
    restore = [find("pg_restore"), "--exit-on-error", "--no-owner", "--dbname", database_url]
    subprocess.run([*restore, FOLDER / f"{request.param}.dump"], check=True, timeout=120)
    migrate(db)
    return request.param


def test_every_row_is_still_there(db, version):
    held = json.loads((FOLDER / f"{version}.json").read_text())
    del held["fbsflow.migrations"]
    assert sum(each["rows"][0] for each in held.values()) > 1000
    for table, each in held.items():
        assert fingerprint(db, table, each["columns"]) == each["rows"], table


def test_an_export_begins_with_the_columns_that_it_had(db, version):
    held = json.loads((FOLDER / f"{version}.json").read_text())
    for name, table in catalog.tables(db).items():
        old = [each for each in held[f"library.{name}"]["columns"] if each not in table.our_columns]
        assert list(table.columns)[: len(old)] == old, name


def test_its_settings_invoices_and_deliveries_can_be_read(db, version):
    [agency] = agencies.every(db)
    for each in integration.every():
        settings.load(db, agency.isil, each.settings)
    invoice = select(db, "fbsflow.invoices", state="rejected")[0]
    assert reader.read(store.document(db, invoice.id)).payable_amount == invoice.payable_amount
    [annual] = [row for row in select(db, "fbsflow.dst_deliveries") if len(row.period) == 4]
    assert (
        len(zipfile.ZipFile(BytesIO(dst.download(db, annual.id, "archive", by="test").body)).namelist()) == 10
    )
    assert dst.download(db, annual.id, "summary", by="test").body.startswith(b"%PDF")


def test_what_was_waiting_is_sent_and_what_was_sent_is_not_sent_again(db, version, sandbox, soap):
    [agency] = agencies.every(db)
    sandbox.enrol(db, agency.isil)
    assert select(db, "fbsflow.oir_claims", state="sent")
    sync(db, soap, agency.isil)
    assert sandbox.part(DebtorSystem).ledger.claims(agency.isil) == []
    waiting = [row for row in select(db, "fbsflow.outbox", state="waiting") if row.kind == store.RECEIPT]
    delivery.deliver(db, soap, agency.isil)
    assert len(sandbox.part(Economy).receipts()) == len(waiting) > 0
