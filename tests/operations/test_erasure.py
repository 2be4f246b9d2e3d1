"""What is left of a person is read from a real dump, so no table can be forgotten."""

import csv
import json
import smtplib
import subprocess
from datetime import timedelta
from decimal import Decimal

import pytest

from fbsflow import clock
from fbsflow.errors import InputError
from fbsflow.library import references
from fbsflow.library.importing import import_folder
from fbsflow.library.postgres_programs import find
from fbsflow.notices import sending
from fbsflow.oir.sync import sync
from fbsflow.operations import erasure, housekeeping, loaner_report
from fbsflow.sandbox.parts.oir import DebtorSystem
from tests.support import eventually
from tests.support.cpr import World
from tests.support.rows import AGENCY, add, select

pytestmark = pytest.mark.slow

CPR, OTHER_CPR = "0203841234", "0101901234"
TRACES = (CPR, "020384-1234", "1984-03-02", "Gunhild", "Quist", "Skovbrynet", "Lindevej", "gq@example.org")


def export(folder, number, **changes):
    """The library system's export of Gunhild, and of Bo, who must be left alone."""
    due = clock.today() + timedelta(days=2)
    gunhild = {"number": number, "name": "Gunhild Quist", "cpr": CPR, "email": "gq@example.org"}
    bo = {"number": "bo", "name": "Bo Berg", "cpr": OTHER_CPR, "email": "bo@example.org"}
    usual = {"kind": "person", "street": "Skovbrynet 3", "zip_code": "8700", "deleted_on": ""}
    lent = {"item_number": "1", "branch": "main", "loaned_at": "2025-03-01 12:00", "due_on": due}
    fee = {"kind": "fee", "amount": 20, "created_at": due - timedelta(days=9)}
    tables = {
        "loaners": [usual | gunhild | changes, usual | bo | {"street": "Torvet 1"}],
        "loans": [{"id": "1", "loaner": number, **lent}, {"id": "2", "loaner": "bo", **lent}],
        "balances": [
            {"bill_number": "1", "loaner": number, **fee, "text": "Gebyr til Gunhild"},
            {"bill_number": "2", "loaner": "bo", **fee, "text": "Gebyr til Bo"},
        ],
        "reductions": [
            {
                "id": "1",
                "bill_number": "1",
                "amount": 5,
                "created_at": fee["created_at"],
                "reason": "Quist var syg",
            }
        ],
        "reservations": [{"id": "1", "loaner": number, "note": "Ring til Gunhild"}],
    }
    folder.mkdir(exist_ok=True)
    for name, rows in tables.items():
        with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, ["agency", *rows[0]])
            writer.writeheader()
            writer.writerows({"agency": AGENCY, **row} for row in rows)
    return folder


def traces_in(database_url):
    """By table, which of Gunhild's values a dump has, as text or as bytes."""
    dump = subprocess.run([find("pg_dump"), database_url], check=True, capture_output=True, text=True).stdout
    found = {
        part.split()[0]: [each for each in TRACES if each in part or each.encode().hex() in part]
        for part in dump.split("\nCOPY ")
    }
    return {table: values for table, values in found.items() if values}


@pytest.fixture(params=["1001", CPR], ids=["ordinary number", "CPR number as loaner number"])
def number(request, db, sandbox, soap, sftp, gateway, tmp_path):
    """Gunhild has been looked up, has moved, has been reminded, and has a claim."""
    add(db, "agencies", cvr="99100054", cpr_enabled=True, oir_enabled=True)
    add(db, "materials")
    import_folder(db, export(tmp_path / "export", request.param))
    world = World(db, sandbox, soap, sftp)
    world.enrol()
    world.night()
    world.register.change(CPR, street="Lindevej 9")
    world.by_file()
    world.by_lookup(request.param)
    sync(db, soap, AGENCY)
    sending.send_reminders(db, AGENCY, lambda: smtplib.SMTP(sandbox.host, sandbox.ports.smtp, "localhost"))
    return request.param


def settle(db, sandbox):
    sandbox.part(DebtorSystem).pay(AGENCY, "1", Decimal(15))
    eventually(lambda: select(db, "debtor_entries"))
    db.execute("UPDATE library.loans SET returned_at = now() WHERE id = '1'")


def test_erasure_leaves_nothing_of_the_person_and_the_next_import_brings_nothing_back(
    db, database_url, sandbox, soap, number, tmp_path, fbsflow
):
    before = traces_in(database_url)
    assert len(before) >= 7
    refused = fbsflow("loaner", "erase", number, "--agency", AGENCY, check=False)
    assert "until 1 bill with 15.00 kr. outstanding is settled" in refused.stderr
    assert "until 1 loan is returned" in refused.stderr
    assert (refused.returncode, traces_in(database_url)) == (1, before)

    settle(db, sandbox)
    bo = select(db, "loaners", number="bo"), select(db, "fbsflow.oir_accounts", loaner="bo")
    said = fbsflow("loaner", "erase", number, "--agency", AGENCY).stdout
    assert "stay under the number" in said
    assert traces_in(database_url) == {}

    import_folder(db, export(tmp_path / "export", number))
    sync(db, soap, AGENCY)
    assert traces_in(database_url) == {}
    assert (select(db, "loaners", number="bo"), select(db, "fbsflow.oir_accounts", loaner="bo")) == bo
    assert (len(select(db, "loaners")), len(select(db, "loans"))) == (2, 2)
    assert len(sandbox.part(DebtorSystem).ledger.claims(AGENCY)) == 2


def test_retention_erases_as_much_and_only_a_loaner_who_returns_comes_back(
    db, database_url, sandbox, number, tmp_path
):
    settle(db, sandbox)
    folder = export(tmp_path / "export", number, deleted_on="2015-01-01")
    import_folder(db, folder)
    assert housekeeping.run(db).counts["identities of deleted loaners"] == 1
    import_folder(db, folder)
    assert traces_in(database_url) == {}
    import_folder(db, export(tmp_path / "export", number))
    assert [row.name for row in select(db, "loaners", number=number)] == ["Gunhild Quist"]


def test_the_report_has_every_table_that_holds_the_person_and_says_who_got_what(db, database_url, number):
    report = loaner_report.collect(db, AGENCY, references.to_loaner(db, AGENCY, number), by="ida")
    assert set(traces_in(database_url)) <= set(report)
    recipients = " ".join(row["recipient"] for row in report["sent_to"])
    assert all(each in recipients for each in ("debtor system", "CPR register", "by mail"))
    assert "Gunhild" in report["notices_as_sent"][0]["text"]
    everything = json.dumps(report, default=str)
    assert not any(each in everything for each in (OTHER_CPR, "Bo Berg", "til Bo"))
    assert [row.actor for row in select(db, "fbsflow.audit", action="loaner.report")] == ["ida"]


def test_a_table_that_is_added_later_is_erased_and_reported_too(db):
    add(db, "loaners", cpr=CPR)
    db.execute("CREATE TABLE fbsflow.later AS SELECT agency, number AS loaner, name FROM library.loaners")
    assert "fbsflow.later" in loaner_report.collect(db, AGENCY, "1", by="ida")
    erasure.erase(db, AGENCY, "1", by="ida")
    assert select(db, "fbsflow.later") == []


def test_a_childs_report_masks_the_responsibles_number(db, sandbox, soap, sftp):
    add(db, "agencies", oir_enabled=True)
    add(db, "loaners", number="mother", cpr=CPR)
    add(db, "loaners", cpr="0101204567", responsible="mother")
    add(db, "balances")
    World(db, sandbox, soap, sftp).enrol()
    sync(db, soap, AGENCY)
    text = loaner_report.as_text(loaner_report.collect(db, AGENCY, "1", by="ida"))
    assert ("0101204567" in text, "party_number: ******-****" in text, CPR in text) == (True, True, False)
    assert not erasure.erase(db, AGENCY, "mother", by="ida").erased


def test_a_protection_stays_and_the_command_says_so(db, database_url, sandbox, soap, sftp):
    add(db, "agencies", cpr_enabled=True)
    add(db, "loaners", name="Gunhild Quist", cpr=CPR)
    world = World(db, sandbox, soap, sftp)
    world.enrol()
    world.night()
    world.register.change(CPR, protected_from=str(clock.today()))
    world.by_lookup()
    assert "list of protected people for 365 days" in " ".join(erasure.erase(db, AGENCY, "1", by="ida").stays)
    assert traces_in(database_url) == {"fbsflow.cpr_protections": [CPR]}


@pytest.mark.parametrize("role", ["origin", "replica"])
def test_plain_sql_cannot_bring_the_person_back_but_can_give_the_number_to_another(db, role):
    add(db, "loaners", cpr=CPR)
    erasure.erase(db, AGENCY, "1", by="ida")
    db.execute(f"SET session_replication_role = {role}")
    db.execute("UPDATE library.loaners SET name = 'Mette J.', email = 'm@example.org', deleted_on = NULL")
    db.execute("DELETE FROM library.loaners")
    again = add(db, "loaners", cpr=CPR, street="Torvet 1")
    assert (again.name, again.cpr, again.street, again.deleted_on) == ("(erased)", None, None, clock.today())
    db.execute("UPDATE library.loaners SET name = 'Bo Berg', cpr = %s, deleted_on = NULL", [OTHER_CPR])
    assert [(row.name, row.cpr) for row in select(db, "loaners")] == [("Bo Berg", OTHER_CPR)]


def test_a_readmitted_loaner_is_stored_again(db):
    add(db, "loaners", number=CPR, cpr=CPR)
    erasure.erase(db, AGENCY, CPR, by="ida")
    assert add(db, "loaners", number=CPR, cpr=CPR) is None
    erasure.readmit(db, AGENCY, CPR, by="ida")
    assert add(db, "loaners", number=CPR, cpr=CPR).name == "Mette Jensen"
    with pytest.raises(InputError, match="erased no loaner"):
        erasure.readmit(db, AGENCY, CPR, by="ida")
