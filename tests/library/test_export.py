import csv
import io
import json
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fbsflow.errors import InputError
from fbsflow.library import catalog
from fbsflow.library.export import export_table
from fbsflow.library.importing import Counts, import_folder
from fbsflow.library.spreadsheet import guard, unguard
from tests.support.library_files import everything, small_demo, write
from tests.support.rows import AGENCY, add

pytestmark = pytest.mark.slow

FORMULAS = ["=1+1", "+45 1234", "-2", "@SUM(A1)", "'=1", " =1", "\t=1", "a;=1", "a\n=1", 'a;"=1']


def exported(db, table, **options):
    out = io.StringIO(newline="")
    export_table(db, table, out, **options)
    return out.getvalue()


def test_what_is_exported_imports_unchanged_and_fills_an_empty_database(db, tmp_path):
    with db.transaction(force_rollback=True):
        rows = import_folder(db, small_demo(tmp_path / "demo")).total.inserted
        tables = [name for name, table in catalog.tables(db).items() if not table.is_ours]
        folder, stored = (
            write(tmp_path / "out", **{name: exported(db, name) for name in tables}),
            everything(db),
        )
        report = import_folder(db, folder)
        assert (report.total, report.warnings) == (Counts(unchanged=rows), [])
    import_folder(db, folder)
    assert everything(db) == stored


def test_whatever_plain_sql_stored_imports_unchanged(db, tmp_path):
    texts = [*FORMULAS, " padded ", "", "a\r\nb", "a\rb", "a\u030a", 'say "hi", \\N']
    for number, text in enumerate(texts):
        when = f"2025-10-26 02:30:00.123456+0{1 + number % 2}"
        add(db, "balances", bill_number=f"-{number}", text=text, amount=-5, created_at=when)
    db.execute("SET DateStyle = 'SQL, MDY'")
    assert import_folder(db, write(tmp_path, balances=exported(db, "balances"))).total == Counts(
        unchanged=len(texts)
    )


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_cell_is_a_formula_whichever_delimiter_a_spreadsheet_splits_at(db, delimiter):
    for number, text in enumerate(FORMULAS):
        add(db, "loaners", number=str(number), name=text)
    rows = csv.reader(io.StringIO(exported(db, "loaners"), newline=""), delimiter=delimiter)
    assert [cell for row in rows for cell in row if re.match(r"\s*[=+\-@]", cell)] == []


@settings(deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow])
@given(st.text("=+-@'\"; \t\r\na"))
def test_guarding_can_always_be_undone(text):
    assert unguard(guard(text)) == text


def test_an_export_can_be_of_one_agency(db):
    for agency in "AB":
        add(db, "departments", agency=agency)
    assert exported(db, "departments", agency="B").splitlines() == [
        "agency,id,name,short_name,affiliation",
        "B,vo,Voksen,,voksen",
    ]


def test_every_view_can_be_exported(db):
    add(db, "payments", amount=25, bill_number=add(db, "balances", amount=20).bill_number)
    [row] = csv.DictReader(exported(db, "library.balances_owed", agency=AGENCY).splitlines())
    assert (row["amount"], row["owed"]) == ("20.00", "-5.00")
    for view in db.execute("SELECT viewname FROM pg_views WHERE schemaname IN ('library', 'fbsflow')"):
        assert exported(db, view.viewname)


def test_json_has_real_flags_and_exact_amounts(db):
    assert json.loads(exported(db, "balances", as_json=True)) == []
    for bill in "12":
        add(db, "balances", bill_number=bill, amount="0.10", text="=1")
    _, row = json.loads(exported(db, "balances", as_json=True))
    assert (row["amount"], row["acknowledged"], row["text"], row["state"]) == ("0.10", False, "=1", None)


def test_an_unknown_table_is_refused_with_those_there_are(db):
    with pytest.raises(InputError, match=r"no table fbsflow\.outbox\. Choose among agencies, "):
        exported(db, "fbsflow.outbox")


def test_the_commands_import_refuse_and_export(db, fbsflow, tmp_path):
    folder = write(tmp_path / "files", agencies="isil;name;colour\nA;Ærø;blå\n".encode("cp1252"))
    assert "nothing was changed" in fbsflow("import", folder, "--dry-run").stdout
    done = fbsflow("import", folder)
    assert done.stdout.endswith("Imported 1 file: 1 row inserted, 0 updated, 0 unchanged.\n")
    assert "column colour: unknown" in done.stderr
    [listed] = json.loads(fbsflow("imports", "--agency", "A", "--json").stdout)
    assert (listed["id"], listed["source"]) == (1, str(folder))
    again = json.loads(fbsflow("import", folder, "--json").stdout)
    assert (again["id"], again["tables"]["agencies"]["unchanged"]) == (2, 1)
    printed = fbsflow("export", "agencies", text=False, env={"PYTHONIOENCODING": "ascii"}).stdout
    assert printed.splitlines()[1] == "A,Ærø,,,false,false,false,agency".encode()
    refused = fbsflow("import", write(folder, branches="agency,isil,name\nB,1,x\n"), check=False)
    assert (
        refused.returncode == 1
        and "branches.csv, line 2, column agency: it refers to nothing" in refused.stderr
    )
