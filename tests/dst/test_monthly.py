import csv
import hashlib
import json
import shutil
from datetime import date

import pytest

from fbsflow import resources
from fbsflow.dst import building
from fbsflow.dst.period import Period
from fbsflow.library.importing import import_folder
from fbsflow.sandbox.demo import write_library
from tests.support import eventually
from tests.support.rows import AGENCY, add, select
from tests.support.statistics import members


def feed(db, month=3, agency=AGENCY):
    return members(building.build(db, agency, Period(2025, month)).archive)


def test_the_feed_is_delivered_with_a_manifest_of_rows_and_checksums(db, library, send, far):
    add(db, "loans", id="2", handle_type="1", returned_at="2025-03-09 10:00")
    add(db, "renewals", branch="øst")
    add(db, "materials", item_number="2", acquired_on="2025-03-01", discarded_on="2025-03-31")
    assert eventually(lambda: send("2025-03")).summary == (
        "Delivered the monthly feed for 2025-03 to DDB as STAT_DK-761500_2025-03_V01.zip: "
        "2 loans, 1 renewal, 1 return, 2 stock changes."
    )
    files = members(far.delivered()[0]["body"])
    manifest = json.loads(files.pop("manifest.json"))
    assert manifest == {
        "layout": "fbsflow",
        "version": 1,
        "agency": AGENCY,
        "month": "2025-03",
        "files": [
            {"name": name, "rows": rows, "bytes": len(body), "sha256": hashlib.sha256(body).hexdigest()}
            for (name, body), rows in zip(files.items(), (1, 1, 1, 2), strict=True)
        ],
    }
    assert {name: body.decode().splitlines()[1:] for name, body in files.items()} == {
        "loans.csv": ["2025-03-01,main,voksen,1,m,a,xx,false,1,2"],
        "renewals.csv": ["2025-03-30,øst,voksen,1,m,a,xx,false,,1"],
        "returns.csv": ["2025-03-09,main,voksen,1,m,a,xx,false,1"],
        "stock_changes.csv": [
            "2025-03-01,main,,1,m,a,xx,std,acquired,1",
            "2025-03-31,main,,1,m,a,xx,std,discarded,1",
        ],
    }


def test_a_month_begins_and_ends_at_danish_midnight_in_winter_and_in_summer(db):
    moments = ["2025-02-28 22:59Z", "2025-02-28 23:00Z", "2025-03-31 21:59Z", "2025-03-31 22:00Z"]
    for number, moment in enumerate(moments):
        add(db, "loans", id=f"{number}", loaned_at=moment, returned_at=moment)
        add(db, "renewals", id=f"{number}", loan="0", renewed_at=moment)
    files = feed(db)
    for name in ("loans.csv", "renewals.csv", "returns.csv"):
        days = [row["day"] for row in csv.DictReader(files[name].decode().splitlines())]
        assert days == ["2025-03-01", "2025-03-31"]


@pytest.mark.slow
def test_the_feed_holds_nothing_about_any_loaner(db, tmp_path):
    (agency,) = write_library(tmp_path, agencies=1, loaners=30, today=date(2025, 6, 1))
    import_folder(db, tmp_path)
    before = feed(db, agency=agency)
    assert before["loans.csv"].count(b"\n") > 5
    text = b"".join(before.values()).decode()
    for loaner in select(db, "loaners"):
        known = (loaner.number, loaner.name, loaner.cpr, loaner.street, loaner.email)
        assert [each for each in known if each and each in text] == []
    # Nor can anything be worked out from it: it is the same when no loan has a loaner.
    db.execute("UPDATE library.loans SET loaner = NULL, birth_year = NULL, recipient_code = NULL")
    assert feed(db, agency=agency) == before


def test_a_new_sql_file_is_a_new_data_set(db, library, tmp_path, monkeypatch):
    shutil.copytree(resources.SQL, tmp_path / "sql")
    (tmp_path / "sql/dst/monthly/branches.sql").write_text(
        "SELECT isil, name FROM library.branches WHERE agency = %(agency)s; -- a remark"
    )
    monkeypatch.setattr(resources, "SQL", tmp_path / "sql")
    assert feed(db)["branches.csv"] == b"isil,name\r\nmain,Hovedbiblioteket\r\n"
