"""`fbsflow mapping draft`, and Koha's export from the draft to the reports."""

import os
import re
import subprocess
import sys
import tomllib
import zipfile
from datetime import date
from pathlib import Path

import pytest

from fbsflow.library import catalog
from fbsflow.library.importing import _guessing, draft_mapping, import_folder
from tests.support import ROOT
from tests.support.library_files import places, refusal
from tests.support.rows import select

pytestmark = pytest.mark.slow

AGENCY = "DK-774000"
KOHA_CHANGES = {
    "mono_or_serial": '{ from = "serial", values = { 1 = "p" }, otherwise = "m" }',
    "material_group": '{ from = "itype", default = "BK" }',
    "acquired_on": '{ from = "dateaccessioned", default = 2000-01-01 }',
    "kind": '{ from = "categorycode", values = { SC = "company" }, otherwise = "person" }',
}
KOHA_SKIP = 'skip = { itemnumber = "" }'
KOHA_ADDITIONS = """
[[loaners]]
files = "borrower_attributes.tsv"
only = { code = "CPR" }
extends = true
columns = { number = "borrowernumber", cpr = { from = "attribute", invalid = "empty" } }
[[loaners]]
files = "borrower_attributes.tsv"
only = { code = "CVR" }
extends = true
columns = { number = "borrowernumber", cvr = "attribute" }
"""


def drafted(source, tmp_path):
    (tmp_path / "draft.toml").write_text(draft_mapping(source, AGENCY), "utf-8")
    return tmp_path / "draft.toml"


def test_koha_imports_from_the_draft_and_gives_reminders_and_a_report(db, shared, fbsflow, tmp_path):
    export = shared / "reference/koha/export"
    mapping = drafted(export, tmp_path)
    draft = mapping.read_text("utf-8")
    assert not any(personal in draft for personal in ("Karen", "2608701102", "Nørregade", "example"))
    assert [column for _, _, column in places(refusal(db, export, mapping=mapping))] == [
        "itype",
        "dateaccessioned",
        "itemnumber",
    ]

    lines = [
        f"{key} = {KOHA_CHANGES[key]}" if (key := line.partition(" =")[0]) in KOHA_CHANGES else line
        for line in draft.replace("[loans.columns]", f"{KOHA_SKIP}\n[loans.columns]").splitlines()
    ]
    mapping.write_text("\n".join(lines) + KOHA_ADDITIONS, "utf-8")
    report = import_folder(db, export, mapping=mapping)
    assert [each.inserted for each in report.tables.values()].count(0) == 0
    assert {name: report.tables[name].inserted for name in ("records", "materials", "loaners", "loans")} == {
        "records": 436, "materials": 971, "loaners": 57, "loans": 11,
    }  # fmt: skip
    assert [each.partition(":")[0] for each in report.warnings] == [
        "borrower_attributes.tsv, line 6, column attribute",
        "old_issues.tsv, line 8, column itemnumber",
    ]
    loaners, loans = (
        {row.number: row for row in select(db, "loaners")},
        {row.id: row for row in select(db, "loans")},
    )
    assert (loaners["106"].protected, loaners["106"].cpr, loaners["106"].street) == (
        False,
        "3011851101",
        "Møllevej 7",
    )
    assert (loaners["108"].branch, loaners["108"].birth_date, loaners["108"].cpr) == ("CPL", None, None)
    assert (loaners["101"].name, loaners["101"].street, loaners["104"].cvr) == (
        "Karen Toft Lund",
        "Nørregade 95",
        "12345674",
    )
    assert [str(loans[id].loaned_at) for id in "12"] == [
        "2024-10-27 02:30:00+02:00",
        "2025-01-01 00:30:00+01:00",
    ]
    assert loans["12"].due_on == date(2025, 3, 22)
    assert not import_folder(db, export, mapping=mapping).changed

    reminder = fbsflow(
        "notice", "render", "due-soon", "--agency", AGENCY, "--loaner", 101, "--on", "2025-03-19"
    )
    assert "E Street shuffle" in reminder.stdout and "Karen Toft Lund" in reminder.stdout
    fbsflow("dst", "export", "--agency", AGENCY, "--year", 2025, "--out", tmp_path / "out")
    with zipfile.ZipFile(next((tmp_path / "out").glob("*.zip"))) as archive:
        [name] = [each for each in archive.namelist() if "udlaan" in each]
        assert sum(int(line.rpartition(b",")[2]) for line in archive.read(name).splitlines()) == 10


def test_the_draft_of_one_list_of_loans_imports_as_it_is(db, files, tmp_path):
    header = "BibNumber,ItemBarcode,ItemType,Collection,CheckoutDateTime\n"
    folder = files(
        data_2017=header + "25,0010,acbk,nanf,01/02/2017 08:13:00 AM\n",
        data_2018=header
        + "25,0010,acbk,nanf,01/02/2018 08:13:00 PM\n26,0011,accd,nacd,03/04/2018 01:00:00 PM\n",
    )
    mapping = drafted(folder, tmp_path)
    assert (
        'files = "data_*.csv"' in mapping.read_text()
        and "CHECK: the values do not show" in mapping.read_text()
    )
    assert import_folder(db, folder, mapping=mapping).warnings == []
    assert sorted(str(row.loaned_at)[:16] for row in select(db, "loans")) == [
        "2017-01-02 08:13",
        "2018-01-02 20:13",
        "2018-03-04 13:00",
    ]
    assert [(row.item_number, row.faust) for row in select(db, "materials")] == [
        ("0010", "25"),
        ("0011", "26"),
    ]


def test_a_draft_names_what_is_open_and_quotes_no_cell(fbsflow, files):
    folder = files(
        regninger="Regningsnr.;Lånernr.;Art;Oprettet\n700001;2504840583;Hemmelig;24/08/15\n",
        numbers="Åse Hemmelig;2504840583\nBo Hemmelig;2504840584\n",
        words="Åse Hemmelig;Torvet\nBo Hemmelig;Vejen\n",
    )
    draft = fbsflow("mapping", "draft", folder).stdout
    assert tomllib.loads(draft)["balances"][0]["columns"] == {
        "bill_number": "Regningsnr.",
        "loaner": "Lånernr.",
        "kind": "Art",
        "created_at": {"from": "Oprettet", "years_from": 1970},
    }
    opened = [line.lstrip("# ").partition(" ")[0] for line in draft.splitlines()[1:] if "OPEN" in line]
    assert opened == ["agency", "kind", "amount"]
    assert "Not read: numbers.csv" in draft and "Not read: words.csv" in draft
    assert "Hemmelig" not in draft and "25048" not in draft


def test_the_draft_knows_the_columns_that_the_database_has(db):
    tables = catalog.tables(db)
    for name in _guessing.LAYOUT:
        columns = tables[name].columns
        assert set(_guessing.columns_of(name)) <= set(columns)
        assert {*_guessing.columns_of(name, "*!"), "agency"} == {
            "agency",
            *(n for n in columns if columns[n].required),
        }


def test_the_tutorial_can_be_followed_to_the_letter(database_url, tmp_path):
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text("utf-8"), re.DOTALL)[1:]
    script, expected = "set -e; mkdir export\n", []
    for kind, text in blocks:
        command, *printed = text.splitlines()
        script += {"sh": text, "console": command.removeprefix("$ ") + "\n", "toml": "cat mapping.toml\n"}[
            kind
        ]
        expected += {"sh": [], "console": printed, "toml": [command]}[kind]
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "FBSFLOW_DATABASE_URL": database_url}
    done = subprocess.run(["sh", "-c", script], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert [line for line in expected if line.removesuffix("…") not in done.stdout + done.stderr] == []
    assert sorted(each.suffix for each in (tmp_path / "report").iterdir()) == [".pdf", ".zip"]


def test_the_manuals_mappings_have_no_mistake(db, tmp_path):
    first, log = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/mapping.md").read_text("utf-8"), re.DOTALL)
    (tmp_path / "mapping.toml").write_text(first + log, "utf-8")
    (tmp_path / "empty").mkdir()
    problems = refusal(db, tmp_path / "empty", mapping=tmp_path / "mapping.toml").problems
    assert ["the export has no file" in each.cause for each in problems] == [True] * 4
