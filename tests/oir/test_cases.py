"""The example library, from CSV files to the debtor system's ledger."""

import json

import pytest
from lxml import etree

from fbsflow.library.importing import import_folder
from fbsflow.oir.sync import sync
from fbsflow.sandbox.parts.oir import DebtorSystem
from fbsflow.stack.enrolment import enrol
from tests.support import CASES
from tests.support.oir import text, texts
from tests.support.rows import AGENCY, select

pytestmark = pytest.mark.slow


@pytest.fixture
def expected(db):
    import_folder(db, CASES / "oir/library")
    return json.loads((CASES / "oir/expected.json").read_text(encoding="utf-8"))


def values_of(call, claim, like):
    found = {}
    for tag, sample in like.items():
        values = texts(claim if tag.startswith(("Fordring", "DebitorKontakt")) else call, tag)
        found[tag] = values if isinstance(sample, list) else next(iter(values), None)
    found["FordringSpecifikation"] = {
        each[0].text: each[1].text for each in claim.iter("{*}FordringSpecifikation")
    }
    found["FordringNedreguleringBeløb"] = [
        text(each, "FordringNedreguleringBeløb")
        for each in call.iter("{*}FordringNedregulering")
        if text(each, "FordringUnikIdentifikation") == text(claim, "FordringUnikIdentifikation")
    ]
    return found


def test_preview_gives_the_expected_values_and_changes_nothing(expected, fbsflow, db):
    queue = select(db, "fbsflow.oir_queue")
    root = etree.fromstring(fbsflow("oir", "preview", "--agency", AGENCY, text=False).stdout)
    claims = [(call, claim) for call in root for claim in call.iter("{*}Fordring")]
    found = {
        text(claim, "FordringSpecifikationTekstVærdi"): values_of(call, claim, expected["70000"])
        for call, claim in claims
    }
    assert found == expected
    assert len(claims) == len(expected)
    assert select(db, "fbsflow.oir_queue") == queue
    assert not select(db, "fbsflow.oir_claims")


def test_status_adds_up_to_what_the_debtor_system_took(expected, fbsflow, db, sandbox, soap):
    refused = fbsflow("oir", "sync", check=False)
    assert (refused.returncode, "Regulering (oir.class_reduction)" in refused.stderr) == (1, True)
    enrol(db, sandbox, AGENCY)
    sync(db, soap, AGENCY)
    claims = sandbox.part(DebtorSystem).ledger.claims(AGENCY)
    assert {claim.bill: str(claim.amount) for claim in claims} == {
        bill: values["FordringBeløb"] for bill, values in expected.items()
    }

    printed = fbsflow("oir", "status", "--agency", AGENCY).stdout
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    amount, owed = sum(claim.amount for claim in claims), sum(claim.owed for claim in claims)
    assert f"Sent {len(expected)} {amount:,} {amount - owed:,} 0.00 0.00 0.00 {owed:,}" in lines
    assert "5 the loaner has no CPR, replacement CPR or CVR number" in lines
    assert "2 the amount is zero or less" in lines
    assert "3 it has a payment made at the library" in lines
    [(all_owed,)] = db.execute("SELECT sum(owed) FROM library.balances_owed")
    assert next(line for line in lines if line.startswith("In all 66 ")).endswith(f" {all_owed:,}")
