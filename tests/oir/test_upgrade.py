"""A database of 0.1.0, with the wrong claims that it could make, meets the safeguards."""

import subprocess

import pytest

from fbsflow.library import agencies, holds, settings, staff_tasks
from fbsflow.library.balances import KINDS
from fbsflow.library.migrations import migrate
from fbsflow.library.postgres_programs import find
from fbsflow.library.safeguards import SafeguardSettings
from fbsflow.oir import ledger, remedies
from fbsflow.oir.integration import clean_up
from fbsflow.oir.sync import sync
from fbsflow.sandbox.parts.oir import DebtorSystem
from tests.library.released import FOLDER
from tests.support.rows import select

_PAST = """
UPDATE library.balances SET state = 'PAID', created_at = created_at - interval '4 years'
WHERE bill_number IN (SELECT bill_number FROM fbsflow.oir_claims);
UPDATE library.loaners SET cpr = left(cpr, 9) || (right(cpr, 1)::int + 2) % 10, cpr_status = '90'
WHERE number IN (SELECT party FROM fbsflow.oir_accounts);
INSERT INTO library.loaners (agency, number, kind, name, cpr)
SELECT isil, 'backlog', 'person', 'Mette Jensen', '0203841234' FROM library.agencies;
INSERT INTO library.balances (agency, bill_number, loaner, kind, amount, created_at)
SELECT isil, 'old' || n, 'backlog', 'fee', 20, '2021-01-01' FROM library.agencies, generate_series(1, 30) n;
"""


@pytest.mark.slow
def test_past_opens_no_tasks_nothing_is_sent_again_and_a_backlog_is_approved_once(
    db, database_url, sandbox, soap
):
    db.execute("DROP SCHEMA library, fbsflow CASCADE")
    restore = [find("pg_restore"), "--exit-on-error", "--no-owner", "--dbname", database_url]
    subprocess.run([*restore, FOLDER / "0.1.0.dump"], check=True, timeout=120)
    db.execute(_PAST)
    owed = select(db, "balances_owed")
    tasks = {row.id for row in select(db, "fbsflow.staff_tasks")}

    migrate(db)
    [isil] = [each.isil for each in agencies.every(db)]
    sandbox.enrol(db, isil)
    settings.save(db, isil, SafeguardSettings, {"enforce": True}, by="test")
    for _ in range(2):
        sync(db, soap, isil)
        clean_up(db)
    books = sandbox.part(DebtorSystem).ledger
    assert (select(db, "balances_owed"), books.claims(isil)) == (owed, [])
    assert [task.kind for task in staff_tasks.still_open(db) if task.id not in tasks] == ["balances.old"]
    concerns = ledger.concerns(db, isil)
    assert {*concerns} == {*ledger.CONCERNS}
    assert len(remedies.preview_recall(db, isil, remedies.Choice(closed=True)).claims) == concerns["closed"]

    for kind in KINDS:
        holds.decide(db, isil, kind, approve=True, by="test")
    sync(db, soap, isil)
    assert {claim.bill for claim in books.claims(isil)} == {f"old{n}" for n in range(1, 31)}
