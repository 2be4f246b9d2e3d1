"""A mapping reads exports that were not made for us."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from decimal import Decimal

import pytest

from fbsflow.library.database import connect_again, value
from fbsflow.library.importing import Counts, import_folder
from tests.support.library_files import places, refusal, write
from tests.support.rows import add, select
from tests.support.workbooks import write_workbook

pytestmark = pytest.mark.slow


@pytest.fixture
def mapping(tmp_path):
    def write(text):
        (tmp_path / "mapping.toml").write_text('agency = "A"' + text, "utf-8")
        return tmp_path / "mapping.toml"

    return write


@pytest.fixture
def items(library):
    for number in "XY":
        add(library, "materials", agency="A", item_number=number)
    return library


def columns(db, table, *names):
    return sorted(tuple(getattr(row, name) for name in names) for row in select(db, table))


LIST_OF_LOANS = """
[branches]
columns = { isil = { value = "main" }, name = { value = "Main" } }
[material_groups]
files = "checkouts*"
duplicates = "first"
columns = { id = "Type", name = "Type" }
[records]
files = "checkouts*"
duplicates = "first"
columns = { faust = "Bib", title = "Bib", mono_or_serial = { value = "m" } }
[materials]
files = "checkouts*"
duplicates = "first"
keep_stored = true
[materials.columns]
item_number = "Barcode"
faust = "Bib"
material_group = "Type"
branch = { value = "main" }
acquired_on = { from = "When", format = "MDY" }
[loans]
files = "checkouts*"
[loans.columns]
id = { derive = ["item_number", "loaned_at"] }
item_number = "Barcode"
branch = { value = "main" }
loaned_at = { from = "When", format = "MDY" }
due_on = { from = "When", format = "MDY", add_days = 21 }
"""


def test_one_list_of_loans_fills_four_tables_and_its_derived_ids_stay(library, files, mapping, tmp_path):
    rows = "Bib,Barcode,Type,When\n7,001,bk,01/02/2017 12:13:00 AM\n7,001,bk,02/01/2017 08:13:00 PM\n"
    import_folder(library, files(checkouts=rows), mapping=mapping(LIST_OF_LOANS))
    assert [
        (id, at.isoformat(), str(due))
        for at, id, due in columns(library, "loans", "loaned_at", "id", "due_on")
    ] == [
        ("1483312380004ab8d9d824d", "2017-01-02T00:13:00+01:00", "2017-01-23"),
        ("14859763804c9761cbfa7d7", "2017-02-01T20:13:00+01:00", "2017-02-22"),
    ]
    # The second loan again, in another place and spelt in another way.
    again = [["When", "Barcode", "Bib", "Type"], ["2017-02-01T19:13:00Z", '="001"', 7, "bk"]]
    book = write_workbook(tmp_path / "checkouts 2.xlsx", {"Ark1": again})
    assert import_folder(library, book, mapping=tmp_path / "mapping.toml").total == Counts(unchanged=5)
    assert columns(library, "materials", "item_number", "acquired_on") == [("001", date(2017, 1, 2))]


LOG = """
[[loans]]
files = "log.csv"
only = { event = 1 }
[loans.columns]
id = { derive = ["item_number", "loaned_at"] }
item_number = "item"
branch = { value = "main" }
loaned_at = "at"
due_on = { from = "at", add_days = 28 }
[[loans]]
files = "log.csv"
only = { event = 3 }
extends = true
columns = { id = { from = "item", loan_at = "at" }, returned_at = "at" }
[renewals]
files = "log.csv"
only = { event = 2 }
[renewals.columns]
id = { derive = ["item", "renewed_at"] }
loan = { from = "item", loan_at = "at" }
branch = { value = "main" }
renewed_at = "at"
due_on = { from = "at", add_days = 28 }
"""


def log(events):
    """Write `1X5` as event 1 for item X on 5 January."""
    return "event,item,at\n" + "".join(f"{e[0]},{e[1]},2025-01-{e[2:]:0>2} 10:00\n" for e in events)


def lent(db):
    renewed = {row.loan: row.renewed_at.day for row in select(db, "renewals")}
    return sorted(
        (row.item_number, row.loaned_at.day, renewed.get(row.id), row.returned_at and row.returned_at.day)
        for row in select(db, "loans")
    )


@pytest.mark.parametrize("order", [list, reversed])
def test_a_log_gives_each_renewal_and_return_to_the_loan_that_was_running(items, files, mapping, order):
    # X is returned and lent again in one minute, and scanned twice. Y is lent and returned in one minute.
    events = "3X1 1X2 2X3 3X5 1X5 3X7 3X8 1Y1 3Y2 1Y4 3Y4 1Y6 2Y6".split()  # noqa: SIM905
    report = import_folder(items, files(log=log(order(events))), mapping=mapping(LOG))
    assert lent(items) == [
        ("X", 2, 3, 5),
        ("X", 5, None, 7),
        ("Y", 1, None, 2),
        ("Y", 4, None, 4),
        ("Y", 6, 6, None),
    ]
    [warning] = report.warnings
    assert "no loan of this item was running" in warning and "1 more line" in warning
    assert import_folder(items, files(log=log(order(events))), mapping=mapping(LOG)).total == Counts(
        unchanged=7
    )


def test_the_next_log_returns_a_stored_loan_and_an_old_log_does_not_undo_it(items, files, mapping):
    for events in (["1X2"], ["2X3", "3X5"], ["3X9"], ["1X2"]):
        import_folder(items, files(log=log(events)), mapping=mapping(LOG), force=True)
    assert lent(items) == [("X", 2, 3, 5)]


def test_a_loan_that_a_later_section_repeats_gets_its_last_return(items, files, mapping):
    lending = LOG[: LOG.index("[[loans]]", 5)]
    again = lending.replace("only =", 'duplicates = "first"\nonly =')
    text = LOG.replace("[renewals]", again + "[renewals]")
    import_folder(items, files(log=log(["1X2", "3X2", "3X5"])), mapping=mapping(text))
    assert lent(items) == [("X", 2, None, 5)]


def test_a_bill_or_a_reservation_finds_its_loan_by_item_and_time(items, files, mapping):
    more = """
    [balance_loans]
    files = "billed.csv"
    columns = { bill_number = "bill", loan = { from = "item", loan_at = "at" } }
    [reservations]
    files = "reserved.csv"
    columns = { id = "id", loaner = "loaner", loan = { from = "item", loan_at = "at" } }
    """
    add(items, "balances", agency="A", bill_number="B", loaner="1")
    export = files(
        log=log(["1X2", "1X5"]),
        billed="bill,item,at\nB,X,2025-01-04 10:00\n",
        reserved="id,loaner,item,at\nfetched,1,X,2025-01-05 10:00\nwaiting,1,,\n",
    )
    import_folder(items, export, mapping=mapping(LOG + more))
    first, second = (id for _, id in columns(items, "loans", "loaned_at", "id"))
    assert columns(items, "balance_loans", "bill_number", "loan") == [("B", first)]
    assert columns(items, "reservations", "id", "loan") == [("fetched", second), ("waiting", None)]


def test_a_second_file_adds_a_column_to_the_loan_that_was_running(items, files, mapping):
    more = """
    [[loans]]
    files = "ways.csv"
    extends = true
    columns = { id = { from = "item", loan_at = "at" }, handle_type = "way" }
    """
    ways = "item,at,way\nX,2025-01-03 10:00,1\nX,2025-01-09 10:00,2\n"
    text = LOG.replace("[renewals]", more + "[renewals]")
    import_folder(items, files(log=log(["1X2", "3X4", "1X5", "2X6"]), ways=ways), mapping=mapping(text))
    assert lent(items) == [("X", 2, None, 4), ("X", 5, 6, None)]
    assert [way for _, way in columns(items, "loans", "loaned_at", "handle_type")] == ["1", "2"]


def test_a_loan_whose_time_is_corrected_is_found_by_its_new_time_alone(items, files, mapping):
    text = LOG.replace('{ derive = ["item_number", "loaned_at"] }', '"item"')
    import_folder(items, files(log=log(["1X2"])), mapping=mapping(text))
    report = import_folder(items, files(log=log(["2X3", "3X4", "1X5", "3X6"])), mapping=mapping(text))
    assert lent(items) == [("X", 5, None, 6)]
    assert ["no loan of this item was running" in each for each in report.warnings] == [True, True]


def test_a_corrected_loan_keeps_its_stored_return_only_if_that_still_fits(items, files, mapping):
    text = LOG.replace('{ derive = ["item_number", "loaned_at"] }', '{ value = "L" }')
    for events, loan in (
        (["1X2", "3X3"], ("X", 2, None, 3)),
        (["1X1", "3X9"], ("X", 1, None, 3)),
        (["1X5", "3X7"], ("X", 5, None, 7)),
        (["1Y5", "3X6", "3Y8"], ("Y", 5, None, 8)),
    ):
        import_folder(items, files(log=log(events)), mapping=mapping(text), force=True)
        assert lent(items) == [loan]


def test_loans_with_one_id_are_refused_although_each_has_its_return(items, files, mapping):
    text = LOG.replace('{ derive = ["item_number", "loaned_at"] }', '"item"')
    error = refusal(items, files(log=log(["1X2", "3X3", "1X4", "3X5"])), mapping=mapping(text))
    assert places(error) == [("log.csv", 4, "id"), ("log.csv", 5, "id")]


def test_two_logs_in_one_transaction_each_find_their_own_loans(items, files, mapping):
    with items.transaction():
        for events in (["1X2", "2X3"], ["1Y4", "2Y5"]):
            import_folder(items, files(log=log(events)), mapping=mapping(LOG))
    assert lent(items) == [("X", 2, 3, None), ("Y", 4, 5, None)]


@pytest.mark.parametrize("line", ["1,Y", "#REF!,Y,2025-01-04 10:00", '1,"Y'])
def test_a_bad_line_in_a_log_is_one_problem_however_many_sections_read_it(items, files, mapping, line):
    error = refusal(items, files(log=log(["1X2", "2X3", "3X4"]) + line + "\n"), mapping=mapping(LOG))
    assert [place[:2] for place in places(error)] == [("log.csv", 5)]


def test_each_section_reports_its_own_problems_above_an_unreadable_line(items, files, mapping):
    error = refusal(items, files(log='event,item,at\n2,X,soon\n1,"X\n'), mapping=mapping(LOG))
    assert {place[1] for place in places(error)} == {2, 3}


def test_a_damaged_cell_is_refused_although_another_section_gives_the_file_another_header(
    library, files, mapping
):
    section = '\n[[branches]]\nfiles = "b.csv"\n{}\ncolumns = {{ isil = "{}", name = {{ value = "n" }} }}'
    parts = [("", "a"), ('header = ["t", "a", "x"]\nonly = { t = "k" }', "a"), ('only = { t = "k" }', "c")]
    text = "".join(section.format(*each) for each in parts)
    assert places(refusal(library, files(b="a,t,c\np,#REF!,q\n"), mapping=mapping(text))) == [
        ("b.csv", 2, "t")
    ]


def test_a_problem_far_down_in_a_long_log_has_its_own_line(items, files, mapping):
    export = files(log=log(["1X2", *["4X2"] * 20_000]) + "2,X,soon\n3,X,later\n")
    found = places(refusal(items, export, mapping=mapping(LOG)))
    assert {place[:2] for place in found} == {("log.csv", 20_003), ("log.csv", 20_004)}


def test_a_log_is_imported_without_room_for_temporary_files(items, files, mapping, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    import_folder(items, files(log=log(["1X2", "2X3", "3X4"])), mapping=mapping(LOG))
    assert lent(items) == [("X", 2, 3, 4)]


def test_a_log_may_be_a_sheet(items, mapping, tmp_path):
    rows = [[event, "X", date(2025, 1, event)] for event in (1, 2, 3)]
    book = write_workbook(tmp_path / "log.xlsx", {"log.csv": [["event", "item", "at"], *rows]})
    import_folder(items, book, mapping=mapping(LOG))
    assert lent(items) == [("X", 1, 2, 3)]


def test_a_column_can_be_joined_cut_translated_and_filled_in(library, files, mapping):
    text = """
[loaners]
files = "members.csv"
skip = { Status = ["test", "gone"] }
[loaners.columns]
number = { from = "Card", last = 3 }
name = ["First", "Middle", "Last"]
kind = { from = "Status", values = { School = "company" }, otherwise = "person" }
birth_date = { from = "Born", years_from = 1926 }
borrower_group = { from = "Place", split = "/", part = 2, default = "none" }
borrower_category = { from = "Place", split = "/", part = -1, case = "upper" }
cpr = { from = "Number", invalid = "empty" }
[balances]
files = "fines.csv"
header = ["no", "who", "øre", "day", "time"]
encoding = "cp850"
[balances.columns]
bill_number = "no"
loaner = { from = "who", first = 3 }
text = "who"
kind = { value = "Gebyr" }
amount = { from = "øre", multiply = -0.01 }
created_at = { from = ["day", "time"], format = "YMD", years_from = 2000 }
"""
    folder = files(
        members="Card;First;Middle;Last;Status;Born;Place;Number\n"
        "C-007;Åse;NULL;Kjær;;04/09/15;Hoved/Børn/skøn;ukendt\nC-008;;;Skolen;school;24/08/1915;Hoved;\n"
        "C-009;x;;;Test;x;;\n",
        fines="1|007 bøde|-5550|250102|14:30\n".encode("cp850"),
    )
    warnings = import_folder(library, folder, mapping=mapping(text)).warnings
    names = ("number", "name", "kind", "birth_date", "borrower_group", "borrower_category", "cpr")
    assert [
        tuple(getattr(row, name) for name in names) for row in select(library, "loaners") if row.number != "1"
    ] == [
        ("007", "Åse Kjær", "person", date(2015, 9, 4), "Børn", "SKØN", None),
        ("008", "Skolen", "company", date(1915, 8, 24), "none", "HOVED", None),
    ]
    [balance] = select(library, "balances")
    assert (balance.amount, balance.text, str(balance.created_at)) == (
        Decimal("55.50"),
        "007 bøde",
        "2025-01-02 14:30:00+01:00",
    )
    assert sorted(each.partition(":")[0] for each in warnings) == [
        "members.csv, line 2, column Number",
        "members.csv, line 4, column Status",
    ]


def test_an_error_value_is_refused_although_a_rule_would_hide_it(library, files, mapping):
    text = """
[loaners]
files = "people.csv"
[loaners.columns]
number = "No"
name = ["No", "A"]
city = { from = "B", split = "/", part = 1 }
kind = { from = "C", values = { x = "group" }, otherwise = "person" }
"""
    error = refusal(library, files(people="No,A,B,C\n1,#I/T,#I/T,#I/T\n"), mapping=mapping(text))
    assert [column for _, _, column in places(error)] == ["name", "B", "C"]


PARTS = '\n[branches]\nfiles = "part*.csv"\ncolumns = { isil = "Code", name = "Name" }\n'


def test_repeated_rows_in_several_files_are_refused_until_one_wins(library, files, mapping):
    folder = files(part2="Code,Name\nb,First\nc,Only\nb,Second\n", part10="Titel\nName;Code\nLast;b\n")
    error = refusal(library, folder, mapping=mapping(PARTS))
    assert places(error) == [("part2.csv", 4, "isil"), ("part10.csv", 3, "isil")]
    assert "part2.csv, line 2 has the same" in error.problems[1].cause
    for winner, name in (("first", "First"), ("last", "Last")):
        report = import_folder(library, folder, mapping=mapping(PARTS + f'duplicates = "{winner}"'))
        assert select(library, "branches", isil="b")[0].name == name
    assert report.total == Counts(updated=1, unchanged=1)


def test_a_second_file_adds_a_column_to_new_and_stored_rows(library, files, mapping):
    text = """
[[loaners]]
files = "mails.csv"
extends = true
columns = { number = "Who", email = "Mail" }
[[loaners]]
files = "people.csv"
columns = { number = "No", name = "Name", kind = { value = "person" } }
"""
    [stored] = select(library, "loaners")
    add(library, "loaners", agency="A", number="3", email="kept@example.org")
    people, mails = "No,Name\n2,Bo\n3,Ib\n", "Who,Mail\n2,b@example.org\n1,a@example.org\n9,c@example.org\n"
    report = import_folder(library, files(people=people, mails=mails), mapping=mapping(text))
    assert columns(library, "loaners", "number", "name", "email") == [
        ("1", stored.name, "a@example.org"),
        ("2", "Bo", "b@example.org"),
        ("3", "Ib", "kept@example.org"),
    ]
    assert report.total == Counts(inserted=1, updated=2)
    assert [each[:45] for each in report.warnings] == ["mails.csv, line 4, column number: there is no"]
    twice = files(mails=mails + "2,other@example.org\n")
    assert places(refusal(library, twice, mapping=mapping(text))) == [("mails.csv", 5, "number")]


def test_files_beside_a_mapping_are_read_as_ours_or_named(library, files, mapping):
    folder = files(part1="Code,Name\nb,x\n", material_groups="id,name\ng,G\n", other="a\n", payment="a\n")
    assert places(refusal(library, folder, mapping=mapping(PARTS))) == [("payment.csv", None, None)]
    report = import_folder(library, folder, mapping=mapping('\nignore = "pay*"' + PARTS))
    assert (report.total.inserted, [each[:9] for each in report.warnings]) == (2, ["other.csv"])


GOOD = """
# A comment.
[[loaners]]
files = [
  "people.csv",
]
[loaners.columns]
number = "No"
name = { from = "Name" }
kind = { value = "person" }
"""


def test_a_mistake_in_a_mapping_names_its_line(library, files, mapping):
    folder = files(people="No,Name\n2,Bo\n")
    for old, new, line, said in [
        ('"No"', '"No', 8, "not valid TOML"),
        ("# A comment.", 'repeated_hour = "first"', 2, "one of refuse, summer, winter"),
        ("# A comment.", 'encoding = "rot13"', 2, "no such encoding"),
        ("# A comment.", "loans = 7", 2, "table of keys"),
        ("loaners", "loners", 3, "Is it loaners?"),
        ("files =", "file =", 4, "Is it files?"),
        ("people.csv", "folk.csv", 4, "no file or sheet folk.csv"),
        ('number = "No"', "", 3, "number is the key"),
        ('number = "No"', 'number = "Nr"', 8, "people.csv has no column Nr. The header has No, Name."),
        ("name =", "nmae =", 9, "Is it name?"),
        ("name =", "protected =", 9, "only fbsflow writes it"),
        ('from = "Name"', "from = 3", 9, "must be text"),
        ('from = "Name"', 'from = "Name", value = "x"', 9, "exactly one"),
        ('from = "Name"', 'from = "Name", split = "/"', 9, "split needs part"),
        ('from = "Name"', 'from = "Name", add_days = 3', 9, "cannot be used"),
        ('"person"', '"person", case = "upper"', 10, "cannot be used"),
        ('"person"', "\"__import__('os')\"", 10, "one of person, company"),
        (
            '"person" }',
            '"person" }\n[[loaners]]\nfiles = "people.csv"\nonly.x = 1\ncolumns.number = "No"',
            13,
            "no column x",
        ),
    ]:
        problems = refusal(library, folder, mapping=mapping(GOOD.replace(old, new))).problems
        assert [(each.file, each.line) for each in problems if said in each.cause] == [
            ("mapping.toml", line)
        ], problems
    assert import_folder(library, folder, mapping=mapping(GOOD)).total.inserted == 1


def test_a_merge_reads_stored_rows_only_after_an_earlier_import_has_ended(library, files, mapping):
    text = """
[[loaners]]
files = "people.csv"
columns = { number = "No", name = "Name" }
[[loaners]]
files = "mails.csv"
extends = true
columns = { number = "No", email = "Mail" }
"""
    folder, path = files(people="No,Name\n1,Bo\n", mails="No,Mail\n"), mapping(text)
    waiting = "SELECT count(*) FROM pg_locks WHERE pid = %(pid)s AND NOT granted"
    with connect_again(library) as other, ThreadPoolExecutor() as pool:
        with library.transaction():
            import_folder(
                library, write(path.parent / "first", loaners="agency,number,email\nA,1,new@example.org\n")
            )
            second = pool.submit(import_folder, other, folder, mapping=path)
            while not (second.done() or value(library, waiting, {"pid": other.info.backend_pid})):
                time.sleep(0.01)
        second.result()
    assert columns(library, "loaners", "name", "email") == [("Bo", "new@example.org")]


def groups(rule, more=""):
    return (
        f'\n[material_groups]\nfiles = "f.csv"\n{more}\ncolumns = {{ id = {rule}, name = {{ value = "x" }} }}'
    )


@pytest.mark.parametrize(
    ("rule", "meant"),
    [('{ from = ["A", "B"], separator = "-" }', "0070-01"), ('{ from = "A", first = 3 }', "007")],
)
def test_an_id_is_unwrapped_or_refused_before_it_is_joined_or_cut(library, files, mapping, rule, meant):
    import_folder(library, files(f="A;B\n'0070;'01\n"), mapping=mapping(groups(rule)))
    assert columns(library, "material_groups", "id") == [(meant,)]
    damaged = files(f="A;B\n700 001;1\n5,79E+12;2\n####;3\n#Error;4\n")
    error = refusal(library, damaged, mapping=mapping(groups(rule)))
    assert [line for _, line, _ in places(error)] == [2, 3, 4, 5]


def test_no_row_is_left_out_in_silence_for_how_a_tested_cell_is_spelt(library, files, mapping):
    path = mapping(groups('"A"', 'only = { B = "På lån" }\nskip = { C = "NULL" }'))
    import_folder(
        library, files(f="A;B;C\n1;PA\u030a LA\u030aN;x\n2;På\xa0lån;x\n3;På lån;NULL\n"), mapping=path
    )
    assert columns(library, "material_groups", "id") == [("1",), ("2",)]
    error = refusal(library, files(f="A;B;C\n1;PÃ¥ lÃ¥n;x\n2;#I/T;x\n"), mapping=path)
    assert places(error) == [("f.csv", 2, "B"), ("f.csv", 3, "B")]
    [warning] = import_folder(library, files(f="A;B;C\n1;Udlånt;x\n"), mapping=path).warnings
    assert warning.startswith("mapping.toml, line 4: only: no row")


def test_garbled_letters_do_not_become_otherwise(library, files, mapping):
    path = mapping(groups('{ from = "A", values = { "Børn" = "b" }, otherwise = "v" }'))
    assert "garbled" in str(refusal(library, files(f="A;B\nBÃ¸rn;1\n"), mapping=path))


def test_a_file_that_a_section_names_in_full_is_not_ignored(library, files, mapping):
    path = mapping('\nignore = "*.csv"' + groups('"A"'))
    assert import_folder(library, files(f="A;B\n1;2\n", payment="x"), mapping=path).total.inserted == 1


def test_a_new_row_that_the_second_file_lacks_is_named(library, files, mapping):
    text = """
[[loaners]]
files = "people.csv"
columns = { number = "No", kind = "Kind" }
[[loaners]]
files = "names.csv"
extends = true
columns = { number = "No", name = "Name" }
"""
    folder = files(people="No,Kind\n1,person\n2,person\n3,person\n", names="No,Name\n2,Bo\n")
    error = refusal(library, folder, mapping=mapping(text))
    assert places(error) == [("people.csv", 4, "name")] and "no section" in str(error)


def test_a_birth_date_in_the_wrong_century_is_not_stored(library, files, mapping):
    text = """
[loaners]
files = "f.csv"
columns = { number = "No", birth_date = { from = "Born", years_from = 1999 } }
"""
    [warning] = import_folder(library, files(f="No,Born\n1,01-01-90\n"), mapping=mapping(text)).warnings
    assert "in the future" in warning and select(library, "loaners")[0].birth_date is None
