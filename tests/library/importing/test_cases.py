"""Exports that once were misread, and others of the same kinds. Each case has a `before/` to import first."""

from datetime import date
from decimal import Decimal

import pytest

from fbsflow.library.importing import Counts, import_folder
from tests.support import CASES
from tests.support.library_files import everything, places, refusal
from tests.support.rows import select

pytestmark = pytest.mark.slow


@pytest.fixture
def case(db):
    def prepared(path):
        import_folder(db, (CASES / f"import-{path}").parent / "before")
        return CASES / f"import-{path}"

    return prepared


@pytest.mark.parametrize(
    ("path", "place", "cause"),
    [
        ("garbled-letters/saved-twice", ("loaners.csv", 2, "name"), "garbled"),
        ("garbled-letters/replacement-marks", ("loaners.csv", 2, "name"), "garbled"),
        ("null-words/excel-error", ("loaners.csv", 2, "street"), "error value"),
        ("wrapped-ids/grouped-by-space", ("balances.csv", 2, "bill_number"), "made a number"),
    ],
)
def test_a_damaged_value_is_refused_at_its_place(db, case, path, place, cause):
    folder, before = case(path), everything(db)
    error = refusal(db, folder)
    assert (places(error)[0], cause in error.problems[0].cause, everything(db)) == (place, True, before)


@pytest.mark.parametrize(
    ("path", "table", "stored", "warning"),
    [
        ("null-words/sql-null", "loaners", {"co_name": None, "email": None, "replacement_cpr": None}, None),
        ("ordinary-refusals/totals-row", "balances", {"amount": 55}, "line 3: a totals row"),
        ("ordinary-refusals/due-at-end-of-day", "balances", {"due_on": date(2026, 12, 24)}, None),
        ("ordinary-refusals/zero-date", "loaners", {"deleted_on": None}, None),
        ("ordinary-refusals/whole-kroner", "balances", {"amount": Decimal("1234.00")}, None),
        (
            "ordinary-refusals/danish-headers",
            "loaners",
            {"cpr": "1307754321", "email": "bo@example.org", "zip_code": "8700"},
            None,
        ),
        ("placeholders/child-born-1900", "loaners", {"birth_date": date(2018, 3, 2)}, "birth_date"),
        ("placeholders/cpr-of-zeros", "loaners", {"cpr": None}, "line 2, column cpr: it is a stand-in"),
        ("placeholders/short-cvr", "loaners", {"cvr": "1234"}, "line 2, column cvr: no such number"),
        ("placeholders/deleted-in-9999", "loaners", {"deleted_on": None}, "deleted_on: it is a stand-in"),
        ("skipped-files/gzip", "balances", {"amount": 55}, None),
        ("skipped-files/no-extension", "balances", {"amount": 55}, None),
    ],
)
def test_an_ordinary_form_is_read_as_it_was_meant(db, case, path, table, stored, warning):
    warnings = import_folder(db, case(path)).warnings
    assert {name: getattr(select(db, table)[-1], name) for name in stored} == stored
    assert [warning in each for each in warnings] == ([True] if warning else [])


def test_a_day_may_be_written_without_separators(db, case):
    import_folder(db, case("ordinary-refusals/compact-day"))
    assert select(db, "balances")[0].created_at.isoformat() == "2026-11-24T00:00:00+01:00"


@pytest.mark.parametrize("name", ["equals-quotes", "zero-width-space", "apostrophe"])
def test_a_wrapped_bill_number_is_the_stored_bill(db, case, name):
    assert import_folder(db, case(f"wrapped-ids/{name}")).total == Counts(unchanged=1)


def test_a_birth_date_that_contradicts_the_cpr_number_gives_way(db, case, files):
    case("placeholders/before")
    for content in (
        "agency,number,birth_date\nDK-761500,1,2020-03-02",
        "agency,number,cpr,birth_date\nDK-761500,1,0203841234,1984-02-03",
    ):
        [warning] = import_folder(db, files(loaners=content)).warnings
        assert "line 2, column birth_date: it contradicts the CPR number" in warning
        assert select(db, "loaners")[0].birth_date == date(1984, 3, 2)


@pytest.mark.parametrize(
    "name",
    [
        "payment.csv",
        "balances 2026-12-24.csv",
        "Betalinger (1).txt",
        "payments.json",
        "loaners.csv.bak",
        "paymnets.csv",
    ],
)
def test_a_file_that_is_nearly_a_table_refuses_the_import(db, files, name):
    folder = files(agencies="isil,name\nA,x\n")
    (folder / name).write_text("agency,id\n")
    [problem] = refusal(db, folder).problems
    assert (problem.file, "may be meant as" in problem.cause) == (name, True)


def test_every_file_that_is_passed_over_is_named(db, files):
    folder = files(agencies="isil,name\nA,x\n")
    (folder / "old").mkdir()
    for name in ("README.md", "backup.zip", "old/payments.csv"):
        (folder / name).write_text("x")
    named = {each.partition(":")[0] for each in import_folder(db, folder).warnings}
    assert named == {"README.md", "backup.zip", "old"}


def test_totals_and_repeated_headers_are_not_rows(library, files):
    header = "bill_number;loaner;kind;amount;created_at\n"
    rows = ["1;1;fee;5;20250102\n", "Subtotal;;;5,00;\n", header, "2;1;fee;5;20250102\n", ";;I alt:;10 kr.\n"]
    report = import_folder(library, files(balances=header + "".join(rows)), agency="A")
    assert report.total == Counts(inserted=2)
    assert [each[:29] for each in report.warnings] == [
        "balances.csv, line 3: a total",
        "balances.csv, line 6: a total",
    ]


def test_alike_warnings_are_told_as_one_and_listed_each(library, files, tmp_path):
    rows = "".join(f"A,{number},person,x,0000000000\n" for number in range(3))
    folder = files(loaners="agency,number,kind,name,cpr\n" + rows)
    [warning] = import_folder(library, folder, problems=tmp_path / "list.csv").warnings
    assert warning.endswith("The same goes for 2 more lines.")
    listed = (tmp_path / "list.csv").read_text().splitlines()[1:]
    assert sorted(line.split(";")[1] for line in listed) == ['"2"', '"3"', '"4"']


def test_agency_serves_for_a_file_without_that_column(db, files):
    folder = files(agencies="navn\nHorsens\n", branches="isil,name\ndk-761501,Brædstrup\n")
    assert "name the agency with --agency" in str(refusal(db, folder))
    import_folder(db, folder, agency="dk-761500")
    assert select(db, "branches")[0][:3] == ("DK-761500", "DK-761501", "Brædstrup")


@pytest.mark.parametrize(
    ("content", "line", "said"),
    [
        (
            "BibNumber,ItemBarcode,CheckoutDateTime\n25,0010,01/02/2017 08:13:00 AM\n",
            1,
            "has BibNumber, Item",
        ),
        ("Rapport;Horsens\n\nKortnr;Bog;Hvornår;Hvor\n1;2;2025-01-02;x\n", 3, "has Kortnr, Bog, Hvornår"),
        ("month_billed,bill_library,total\n2018-11,Bath,*\n2018-11,Branch,4\n", 1, "has month_billed"),
        ("Postcode,Registered at,Added\nNE1,BRANCH,04/09/15\nNE2,ID,24/08/2015\n", 1, "has Postcode"),
        ("Åse Hemmelig,ID,2504840583\nBo Hemmelig,Branch,2504840584\n", None, "no header"),
        ("Åse Hemmelig,Torvet,Horsens\nBo Hemmelig,Vejen,Horsens\n", 1, "names none of the columns"),
    ],
)
def test_a_foreign_header_is_told_as_that_and_data_is_never_quoted(db, files, content, line, said):
    error = refusal(db, files(loans=content))
    [problem] = error.problems
    assert (problem.line, said in problem.cause, "Hemmelig" in str(error)) == (line, True, False), problem


def test_a_query_tools_underline_and_count_are_not_rows_and_a_title_is_no_total(library, files):
    folder = files(
        material_groups="id;name\n--;----\na;A\n\n(1 row affected)\n",
        records="faust;title;mono_or_serial\n1;A;m\nI alt for Hovedbiblioteket;1;\n2;B;m\nAntal: 2;;\n",
        loaners="name;number;birth_date;city\nSum Lee;1;03-02-1990;\n",
    )
    report = import_folder(library, folder, agency="A")
    assert (report.total.inserted, report.total.updated) == (3, 1)
    assert len(report.warnings) == 3 and all("a totals row" in each for each in report.warnings)
