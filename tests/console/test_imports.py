import csv
import io
import zipfile

import pytest

from fbsflow import clock
from fbsflow.console import _uploads, limits
from fbsflow.library import importing, settings
from fbsflow.library.database import value
from fbsflow.library.safeguards import SafeguardSettings
from tests.support.console import HORSENS, VEJLE, Screen, User
from tests.support.library_files import everything
from tests.support.rows import add, select

BALANCES = "agency,bill_number,loaner,kind,amount,created_at\n"


@pytest.fixture
def template():
    return "migrated"


@pytest.fixture(autouse=True)
def library(db):
    for isil in (HORSENS, VEJLE):
        add(db, "agencies", isil=isil, oir_enabled=True)
        add(db, "loaners", agency=isil, cpr="0101901234")
        settings.save(db, isil, SafeguardSettings, {"enforce": True}, by="test")


def upload(user, files, query="", mapping=None, **fields):
    answer = user.client.post(
        f"/fbsflow/imports{query}",
        data={"token": user.form_token, "back": "/fbsflow/imports", **fields},
        files=[("export", each) for each in files.items()]
        + ([("mapping", ("m.toml", mapping))] if mapping else []),
    )
    return Screen(user, answer)


def fees(*amounts):
    rows = (f"{HORSENS},{n},1,fee,{amount},{clock.today()}\n" for n, amount in enumerate(amounts))
    return {"balances.csv": BALANCES + "".join(rows)}


def test_an_upload_shows_what_would_change_and_be_held_and_waits_for_confirmation(db, operator):
    before = everything(db)
    loaners = {"loaners.csv": f"agency,number,name\n{HORSENS},1,Åse Hemmelig\n"}
    preview = upload(operator, fees(20, 30, 9000) | loaners)
    assert preview.rows == [["loaners", "0", "1", "0", "0"], ["balances", "3", "0", "0", "0"]]
    assert "1 item, 9,000.00 kr." in preview.text
    assert everything(db) == before and not select(db, "fbsflow.holds")
    assert b"Hemmelig" not in value(db, "SELECT body FROM fbsflow.import_uploads")

    done = preview.press("Confirm the import")
    assert done.said == "Imported 2 files: 3 rows inserted, 1 updated, 0 unchanged. This is import 1."
    assert len(select(db, "balances")) == 3 and not select(db, "fbsflow.import_uploads")
    assert select(db, "fbsflow.audit", action="library.import")[0].actor == "ole"
    assert preview.press("Confirm the import").status == 404


def test_a_zip_in_another_layout_is_imported_by_its_mapping(db, operator):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("ud/filialer 2026.csv", "Kode;Titel\nnord;Nordbyen\n")
    mapping = '[branches]\nfiles = "filialer*.csv"\n[branches.columns]\nisil = "Kode"\nname = "Titel"\n'
    files, query = {"UD.ZIP": packed.getvalue()}, f"?agency={VEJLE}"
    assert "m.toml, line 5" in upload(operator, files, query, mapping.replace("Titel", "Navn")).text
    assert "1 row inserted" in upload(operator, files, query, mapping).press("Confirm the import").said
    assert [row.name for row in select(db, "branches", agency=VEJLE)] == ["Nordbyen"]


def test_a_refused_upload_tells_its_problems_in_danish_and_gives_them_all_as_csv(operator):
    rows = "".join(f"{HORSENS},{n},nobody,fee,20,2025-01-01\n" for n in range(25))
    preview = upload(operator, {"balances.csv": BALANCES + rows})
    assert "because of 25 problems" in preview.text and "Confirm" not in preview.text
    listed = preview.press("Download all problems").response.content.decode("utf-8-sig")
    assert len(list(csv.DictReader(listed.splitlines(), delimiter=";"))) == 25
    danish = operator.open("/imports/1?language=da").text
    assert "balances.csv, linje 2, kolonne loaner: den henviser til noget, der ikke findes" in danish
    assert "den henviser til" in preview.press("Download all problems").response.text


def test_a_confirmation_forces_only_what_the_operator_was_shown(db, operator):
    def switching():
        return upload(operator, {"agencies.csv": f"isil,oir_enabled,dst_enabled\n{HORSENS},nej,nej\n"})

    preview = switching()
    assert "switches this integration off" in preview.text
    assert "Tick the box" in preview.press("Confirm the import").said
    db.execute("UPDATE library.agencies SET dst_enabled = true")
    assert "the stored data has changed" in preview.press("Confirm the import", force="on").said
    assert select(db, "agencies", isil=HORSENS)[0].oir_enabled
    assert "1 updated" in switching().press("Confirm the import", force="on").said


def test_a_limited_operator_imports_no_other_agencys_rows(db):
    limits.limit(db, "ulla", [VEJLE], by="test")
    ulla = User("ulla", "op")
    assert upload(ulla, fees(20)).status == 404
    assert f"rows of another agency than {VEJLE}" in upload(ulla, fees(20), f"?agency={VEJLE}").text
    assert "Nothing was imported" in ulla.send("/imports/1/confirm", {"token": ulla.form_token}).said
    assert not select(db, "balances")


def test_a_librarian_cannot_upload(librarian):
    assert upload(librarian, fees(20)).status == 403


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({}, "Choose the export's files first."),
        ({"balances.csv": bytes(25_200_000)}, "larger than the limit of 25 MB"),
        ({"..": "x"}, "Rename the file."),
        ({"a/loans.csv": "x", "b/loans.csv": "y"}, "Two files are named loans.csv."),
    ],
    ids=["nothing", "too large", "no name", "one name twice"],
)
def test_an_upload_that_cannot_be_used_is_refused_and_not_stored(db, operator, files, said):
    assert said in upload(operator, files).said
    assert not select(db, "fbsflow.import_uploads")


def test_an_export_that_takes_too_long_is_sent_to_the_command(operator, monkeypatch):
    monkeypatch.setattr(_uploads, "LONGEST_SECONDS", 0)
    assert "takes too long for the console" in upload(operator, fees(20)).said


def test_an_upload_that_nobody_confirms_is_deleted_after_an_hour(db, operator):
    preview = upload(operator, fees(20))
    assert importing.clean_up(db)["unconfirmed uploads"] == 0
    db.execute("UPDATE fbsflow.import_uploads SET expires_at = expires_at - interval '1 hour'")
    assert preview.press("Confirm the import").status == 404
    assert importing.clean_up(db)["unconfirmed uploads"] == 1
