"""Archives and workbooks give the same rows as CSV files, and have limits."""

import csv
import gzip
import re
import shutil
import tracemalloc
import zipfile
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pytest

from fbsflow.errors import InputError
from fbsflow.library import catalog
from fbsflow.library.importing import _names, import_folder
from tests.support.library_files import everything, places, refusal, small_demo
from tests.support.rows import select
from tests.support.workbooks import ERROR, Padded, Tall, write_workbook

pytestmark = pytest.mark.slow

WORKBOOKS = [".xlsx", ".xls", ".ods"]
DANISH_VALUES = {
    "fee": "Gebyr",
    "compensation": "Erstatning",
    "company": "Virksomhed",
    "library": "Bibliotek",
}
BALANCES = ["agency", "bill_number", "loaner", "kind", "amount", "created_at"]


def typed(cell):
    """Return a cell as a spreadsheet would hold it."""
    if re.fullmatch(r"\d{1,15}", cell):
        return Padded(int(cell), len(cell)) if cell[0] == "0" else int(cell)
    if re.fullmatch(r"\d+\.\d[1-9]", cell):
        return float(cell)
    if re.fullmatch(r"\d{4}-\d\d-\d\d", cell):
        return date.fromisoformat(cell)
    if re.fullmatch(r"\d{4}-\d\d-\d\dT[\d:]{8}\+0[12]:00", cell):
        return datetime.fromisoformat(cell[:19])
    return {"true": True, "false": False, "": None}.get(cell, cell)


def in_danish(name, rows):
    header, *rows = rows
    own = _names._COLUMNS | _names._COLUMNS_OF_ONE_TABLE.get(name, {})
    if "kind" in header:
        for row in rows:
            row[header.index("kind")] = DANISH_VALUES.get(
                row[header.index("kind")], row[header.index("kind")]
            )
    header = [
        own.get(each, each).split()[0].replace("_", " ").replace("nr", "-nr.").title() for each in header
    ]
    return _names.TABLES[name].split()[0], [header, *rows]


def rows_from(db, source):
    with db.transaction(force_rollback=True):
        assert import_folder(db, source).warnings == []
        return everything(db)


@pytest.mark.parametrize("language", ["English", "Danish"])
def test_the_same_library_gives_the_same_rows_in_every_format(db, tmp_path, language):
    clean = rows_from(db, small_demo(tmp_path / "clean"))
    tables = {
        path.stem: list(csv.reader(path.open(encoding="utf-8"))) for path in (tmp_path / "clean").iterdir()
    }
    if language == "Danish":
        tables = dict(in_danish(*each) for each in tables.items())
    (folder := tmp_path / "packed").mkdir()
    for name, rows in tables.items():
        with gzip.open(folder / f"{name}.csv.gz", "wt", encoding="utf-8", newline="") as file:
            csv.writer(file, delimiter=";").writerows(rows)
    with zipfile.ZipFile(tmp_path / "export.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/export/._loans.csv", "x")
        for path in folder.iterdir():
            archive.writestr(f"export/{path.stem}", gzip.decompress(path.read_bytes()))
    sheets = {name: [list(map(typed, row)) for row in rows] for name, rows in tables.items()}
    books = [write_workbook(tmp_path / f"export{ending}", sheets) for ending in WORKBOOKS]
    for source in (folder, tmp_path / "export.zip", *books):
        assert rows_from(db, source) == clean, source.name


def test_no_two_columns_of_a_table_share_a_danish_name(db):
    for name, table in catalog.tables(db).items():
        each_alone = [_names.columns_by_name(name, [column]) for column in table.columns]
        assert sum(map(len, each_alone)) == len(_names.columns_by_name(name, table.columns)), name
        assert table.is_ours or name in _names.TABLES


@pytest.mark.parametrize("ending", WORKBOOKS)
def test_a_workbook_keeps_zeros_and_decimals_and_its_error_values_are_refused(library, tmp_path, ending):
    row = ["A", Padded(700001, 7), 1, "fee", 0.1 + 1106.2, datetime(2025, 1, 2, 10, 30, 5), "x"]
    path = tmp_path / f"balances{ending}"
    rows = [["Udtræk"], [], [*BALANCES, "text"], row, ["A", 10**17 + 1, *row[2:-1], ERROR]]
    error = refusal(library, write_workbook(path, {"Ark1": rows, "Ark2": []}))
    assert places(error) == [(path.name, 5, "bill_number"), (path.name, 5, "text")]
    import_folder(library, write_workbook(path, {"Ark1": rows[:-1]}))
    [balance] = select(library, "balances")
    assert (balance.bill_number, balance.amount) == ("0700001", Decimal("1106.30"))
    assert balance.created_at.isoformat() == "2025-01-02T10:30:05+01:00"


@pytest.mark.parametrize("ending", WORKBOOKS)
def test_a_merged_cell_is_neither_read_as_empty_nor_copied_down(library, tmp_path, ending):
    header = [Tall(name, 2) for name in (*BALANCES, "text")]
    rows = [
        ["A", 1, 1, "fee", Tall("60", 2), "2025-01-02", Tall("Three books", 3)],
        ["A", 2, 1, "fee", None, "2025-01-02"],
        ["A", 3, 1, "fee", 5, "2025-01-02"],
        ["A", 4, 1, "fee", 5, "2025-01-02"],
    ]
    error = refusal(library, write_workbook(tmp_path / f"balances{ending}", {"Ark1": [header, [], *rows]}))
    assert [place[1:] for place in places(error)] == [(4, "amount"), (4, "text"), (5, "text")]
    assert str(error).count("merged with the cell above") == 3


def test_a_subtotal_beside_a_merged_heading_is_still_ignored(library, tmp_path):
    rows = [["group", *BALANCES], [Tall("January", 2), "A", 1, 1, "fee", 5, "2025-01-02"]]
    rows.append([None, "I alt", None, None, None, 5])
    report = import_folder(library, write_workbook(tmp_path / "balances.xlsx", {"Ark1": rows}))
    assert report.total.inserted == 1
    assert any("a totals row" in each for each in report.warnings)


def test_a_mapping_may_take_a_part_of_a_date_for_an_id_but_not_all_of_it(library, tmp_path):
    book = write_workbook(tmp_path / "x.xlsx", {"Ark1": [["Day", "Code"], [date(2025, 2, 1), "maj-25"]]})
    (mapping := tmp_path / "mapping.toml").write_text(
        'agency = "A"\n[loaners]\nfiles = "x.xlsx"\n[loaners.columns]\nborrower_group = "Code"\n'
        'number = { value = "1" }\nborrower_category = { from = "Day", case = "upper" }\n'
    )
    with pytest.raises(InputError, match=r"1 problem:\n.*column Day: a spreadsheet has made a date"):
        import_folder(library, book, mapping=mapping)
    mapping.write_text(mapping.read_text().replace('case = "upper"', "first = 4"))
    import_folder(library, book, mapping=mapping)
    [loaner] = select(library, "loaners")
    assert (loaner.borrower_group, loaner.borrower_category) == ("maj-25", "2025")


@pytest.mark.parametrize("ending", WORKBOOKS)
def test_an_id_that_a_spreadsheet_made_a_date_is_refused(library, tmp_path, ending):
    day = date(2025, 2, 1)
    ids = [day, "01-feb", "Mar-25", "2025-02-01", "MAR-25", "mar-2"]
    rows = [[*BALANCES, "text"], *(["A", id, 1, "fee", 5, day, day] for id in ids)]
    error = refusal(library, write_workbook(tmp_path / f"balances{ending}", {"Ark1": rows}))
    assert [place[1:] for place in places(error)] == [(line, "bill_number") for line in (2, 3, 4)]
    assert str(error).count("made a date of it") == 3


def test_progress_is_shown_while_a_workbook_is_opened(library, tmp_path):
    seen, path = [], write_workbook(tmp_path / "agencies.xlsx", {"Ark1": [["isil"], ["A"]]})
    import_folder(library, path, progress=seen.append)
    assert (seen[0].step, seen[0].file) == ("Opening", "agencies.xlsx")


def test_a_formula_without_a_result_is_not_an_empty_cell(library, tmp_path):
    rows = [["agency", "number", "city"], ["A", '="1"', "=B1"]]
    error = refusal(library, write_workbook(tmp_path / "loaners.xlsm", {"Ark1": rows}))
    assert places(error) == [("loaners.xlsm", 2, "city")]


def test_no_sheet_is_passed_over_in_silence(library, tmp_path):
    rows, notes = [BALANCES, ["A", 1, 1, "fee", 5, date(2025, 1, 2)]], [["Om udtrækket"]]
    path = write_workbook(tmp_path / "balances 2026-12-24.xlsx", {"Gebyrer": rows, "Noter": notes})
    [warning] = import_folder(library, path).warnings
    assert warning.startswith("balances 2026-12-24.xlsx:Noter: no table has this name")
    for sheets in ({"Ark1": rows}, {"Ark1": rows, "Ark2": rows}, {"Gebyrer": rows, "Gebyrer (2)": rows}):
        assert "may be meant as balances" in str(refusal(library, write_workbook(path, sheets)))
    path = write_workbook(tmp_path / "balances.xlsx", {"Ark1": notes, "Ark2": rows})
    assert import_folder(library, path).total.unchanged == 1
    both = write_workbook(tmp_path / "both.xlsx", {"balances": rows, "agencies": [["isil"], ["A"]]})
    assert import_folder(library, both).outcome.summary.startswith("Imported 1 file:")
    assert "same table" in str(refusal(library, write_workbook(path, {"Ark1": rows, "Ark2": rows})))


def with_part(path, name, change):
    with zipfile.ZipFile(path) as archive:
        parts = {each: archive.read(each) for each in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for each, content in parts.items():
            archive.writestr(each, change(content) if each == name else content)
    return path


def past_the_limits(folder):
    """Yield small files that unpack to too much, each with the words that refuse it."""
    rows = b"isil,name\n" + b"A,x\n" * 10_000_000
    (folder / "agencies.csv.gz").write_bytes(gzip.compress(rows, 6))
    yield folder / "agencies.csv.gz", "200 times its size"
    with zipfile.ZipFile(folder / "large.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("agencies.csv", rows)
    yield folder / "large.zip", "200 times its size"
    yield shutil.copy(folder / "large.zip", folder / "agencies.xlsx"), "200 times its size"
    with zipfile.ZipFile(folder / "many.zip", "w") as archive:
        for number in range(1001):
            archive.writestr(f"{number}.csv", "")
    yield folder / "many.zip", "1,000 files"
    for name, part, old, new in [
        (
            "rows.ods",
            "content.xml",
            b"<table:table-row>",
            b'<table:table-row table:number-rows-repeated="999999999">',
        ),
        ("memory.ods", "content.xml", b"isil", b'<text:s text:c="2000000000"/>'),
        ("far.xlsx", "xl/worksheets/sheet2.xml", b'r="B1"', b'r="XFD1"'),
    ]:
        path = write_workbook(folder / name, {"agencies": [["isil", "name"]]})
        yield with_part(path, part, lambda content: content.replace(old, new)), "limit for workbooks"  # noqa: B023


def test_what_unpacks_past_a_limit_is_refused_in_little_memory(db, tmp_path):
    for path, cause in list(past_the_limits(tmp_path)):
        tracemalloc.start()
        [problem] = refusal(db, path).problems
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert (cause in problem.cause, peak < 15_000_000) == (True, True), (problem, peak)


def test_a_damaged_archive_or_workbook_is_refused_as_that(db, tmp_path):
    content = b"isil,name\n" + b"".join(b"%d,x\n" % number for number in range(5000))
    with zipfile.ZipFile(tmp_path / "whole.zip", "w") as archive:
        archive.writestr("agencies.csv", content)
    whole, book = (tmp_path / "whole.zip").read_bytes(), write_workbook(tmp_path / "a.xls", {"a": [[1]]})
    for name, damaged in [
        ("agencies.csv.gz", gzip.compress(content)[:-20]),
        ("short.zip", whole[:-40]),
        ("changed.zip", whole.replace(b"4999,x", b"4999,y")),
        ("agencies.xlsx", whole),
        ("agencies.xls", book.read_bytes()[:1000]),
    ]:
        (tmp_path / name).write_bytes(damaged)
        [problem] = refusal(db, tmp_path / name).problems
        assert "damaged" in problem.cause, problem


def test_an_id_keeps_the_zeros_of_any_format_that_shows_them(library, tmp_path):
    formats = ["0######", "\\0#", '"0"0', '"0"General', "[$-406]0000000", "0000000_)", "[Blue]0000000;@"]
    book = openpyxl.Workbook()
    book.active.append(["id", "name"])
    for row, form in enumerate([*formats, "#,##0", '0 "stk"'], 2):
        book.active.append([700000 + row, "x"])
        book.active.cell(row, 1).number_format = form
    book.save(tmp_path / "material_groups.xlsx")
    import_folder(library, tmp_path / "material_groups.xlsx", agency="A")
    assert sorted(row.id for row in select(library, "material_groups")) == [
        *(f"070000{row}" for row in range(2, 9)),
        "700009",
        "700010",
    ]


@pytest.mark.parametrize(
    ("name", "members"), [("payments.zip", ["data.csv"]), ("all.zip", ["loans.csv", "more/betalinger.csv"])]
)
def test_payments_in_a_zip_are_not_passed_over(db, tmp_path, name, members):
    with zipfile.ZipFile(tmp_path / name, "w") as archive:
        for member in members:
            archive.writestr(member, "agency,id\n")
    assert "may be meant as payments" in str(refusal(db, tmp_path / name))
