from concurrent.futures import ThreadPoolExecutor
from datetime import date
from decimal import Decimal

import pytest

from fbsflow.errors import InputError
from fbsflow.library.database import connect_again, value
from fbsflow.library.importing import Counts, import_folder, now_and_then
from tests.support import eventually
from tests.support.library_files import everything, small_demo
from tests.support.rows import add, select

pytestmark = pytest.mark.slow


def test_rows_are_inserted_updated_or_left_by_key(db, files):
    import_folder(db, files(agencies="isil,name\n07,One\n7,Two\nC,Three\n"))
    report = import_folder(db, files(agencies="isil,name\n07,One\n7,Changed\nD,Four\nE,Five\n"))
    assert report.tables == {"agencies": Counts(inserted=2, updated=1, unchanged=1)}
    assert [row.name for row in select(db, "agencies")] == ["One", "Changed", "Three", "Four", "Five"]


def test_an_absent_column_is_left_alone_and_an_empty_cell_is_cleared(db, files):
    add(
        db,
        "agencies",
        isil="A",
        name="Kept",
        cvr="1",
        municipality_code="615",
        cpr_enabled=True,
        oir_enabled=True,
    )
    import_folder(db, files(agencies="isil,cvr,cpr_enabled\nA,,\n"))
    assert select(db, "agencies")[0][:6] == ("A", "Kept", "615", None, False, True)


def test_money_and_time_arrive_exactly(library, files):
    row = "A;1;1;Fee;1.234.567.890.123,10;31-12-2025 23:30\n"
    import_folder(library, files(balances="agency;bill_number;loaner;kind;amount;created_at\n" + row))
    [balance] = select(library, "balances")
    assert (balance.kind, balance.amount) == ("fee", Decimal("1234567890123.10"))
    assert balance.created_at.isoformat() == "2025-12-31T23:30:00+01:00"


def test_a_birth_date_that_follows_from_the_cpr_number_is_no_change(library, files):
    folder = files(loaners="agency,number,kind,name,cpr,birth_date\nA,2,person,Ida,201187004,\n")
    import_folder(library, folder)
    assert import_folder(library, folder).total == Counts(unchanged=1)
    assert select(library, "loaners", number="2")[0].birth_date == date(2018, 1, 2)


def test_a_file_brings_back_neither_an_old_nor_a_protected_address(library, files):
    add(library, "loaners", agency="A", number="2", street="Ny Vej 1", cpr_address_as_of="2025-01-01")
    add(library, "loaners", agency="A", number="3", protected=True)
    report = import_folder(
        library, files(loaners="agency,number,street,protected\nA,2,Gl. Vej,\nA,3,Gl. Vej,nej\n")
    )
    assert report.total == Counts(unchanged=2)
    assert "column protected: only fbsflow writes it" in report.warnings[0]
    assert [(row.street, row.protected) for row in select(library, "loaners")[1:]] == [
        ("Ny Vej 1", False),
        (None, True),
    ]


def test_a_responsible_may_come_far_below_the_child(library, files):
    lines = "A,child,person,Ida,adult\n" + "\n" * 60_000 + "A,adult,person,Mette,\n"
    assert (
        import_folder(library, files(loaners="agency,number,kind,name,responsible\n" + lines)).total.inserted
        == 2
    )


def test_a_table_and_a_column_that_a_migration_adds_are_imported(library, files):
    library.execute("""
        CREATE TABLE library.shelves (agency text REFERENCES library.agencies, id text, metres numeric(4, 1),
                                      PRIMARY KEY (agency, id));
        ALTER TABLE library.loaners ADD shelf text,
            ADD FOREIGN KEY (agency, shelf) REFERENCES library.shelves""")
    import_folder(
        library, files(loaners="agency,number,shelf\nA,1,s\n", shelves="agency;id;metres\nA;s;2,5\n")
    )
    assert select(library, "shelves") == [("A", "s", Decimal("2.5"))]
    assert select(library, "loaners")[0].shelf == "s"


def test_a_dry_run_counts_as_the_import_does_and_changes_nothing(db, tmp_path):
    folder, before = small_demo(tmp_path), everything(db)
    tried = import_folder(db, folder, dry_run=True)
    assert everything(db) == before
    assert tried.tables == import_folder(db, folder).tables
    assert import_folder(db, folder).total == Counts(unchanged=tried.total.inserted)


def test_an_interrupted_import_leaves_nothing_and_can_be_run_again(db, files):
    folder = files(agencies="isil,name\nA,x\n", branches="agency,isil,name\nA,1,y\n")

    def interrupt(progress):
        if (progress.step, progress.file) == ("Writing", "branches.csv"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        import_folder(db, folder, progress=interrupt)
    with connect_again(db) as other:
        assert import_folder(other, folder).total == Counts(inserted=2)


def test_an_import_that_adds_to_the_change_feed_holds_up_no_other_writer(library, files):
    library.execute("""
        CREATE FUNCTION announce() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            INSERT INTO fbsflow.new_changes VALUES ('A', 'agency', 'import', 'x', '{}'); RETURN NULL;
        END $$;
        CREATE TRIGGER announce AFTER INSERT ON library.agencies EXECUTE FUNCTION announce()""")

    def meanwhile(progress):
        if (progress.step, progress.file) == ("Writing", "branches.csv"):
            with connect_again(library) as other:
                other.execute("SET lock_timeout = '5s'")
                other.execute("INSERT INTO fbsflow.new_changes VALUES ('A', 'agency', 'other', 'x', '{}')")

    import_folder(
        library, files(agencies="isil,name\nB,x\n", branches="agency,isil,name\nB,1,y\n"), progress=meanwhile
    )
    assert [change.key for change in select(library, "changes", entity="agency")] == ["other", "import"]


@pytest.mark.parametrize("stored_when_released", [0, 300])
def test_the_planner_learns_of_new_rows_although_the_table_was_locked(db, files, stored_when_released):
    folder = files(agencies="isil,name\n" + "".join(f"{n},Library {n}\n" for n in range(300)))
    with ThreadPoolExecutor(1) as pool, connect_again(db) as other, connect_again(db) as watcher:
        other.execute("BEGIN; LOCK library.agencies IN SHARE UPDATE EXCLUSIVE MODE")  # As a vacuum does.
        importing = pool.submit(import_folder, db, folder)
        waits = "SELECT (SELECT count(*) FROM library.agencies) FROM pg_locks WHERE pid = %s AND NOT granted"
        pid = db.info.backend_pid
        eventually(
            lambda: watcher.execute(waits, [pid]).fetchone() == (stored_when_released,), 30, every=0.02
        )
        other.execute("ROLLBACK")
        assert importing.result(30).total == Counts(inserted=300)
    assert value(db, "SELECT reltuples FROM pg_class WHERE oid = 'library.agencies'::regclass") == 300


def test_an_import_ends_without_statistics_if_the_table_stays_locked(db, files):
    folder = files(agencies="isil,name\n" + "".join(f"{n},Library {n}\n" for n in range(300)))
    with ThreadPoolExecutor(1) as pool, connect_again(db) as other:
        other.execute("BEGIN; LOCK library.agencies IN SHARE UPDATE EXCLUSIVE MODE")
        assert pool.submit(import_folder, db, folder).result(30).total == Counts(inserted=300)
    assert value(db, "SELECT reltuples FROM pg_class WHERE oid = 'library.agencies'::regclass") == -1


def test_a_long_import_tells_how_far_it_has_come(db, files):
    folder, said = files(agencies="isil,name\n" + "".join(f"{n},Library {n}\n" for n in range(5000))), []
    import_folder(db, folder, progress=now_and_then(said.append, seconds=0))
    assert len(set(said)) >= 6
    assert said[-3:] == [
        "Reading agencies.csv: 100%",
        "Checking agencies.csv: 0%",
        "Writing agencies.csv: 0%",
    ]


@pytest.mark.parametrize(
    ("table", "header", "row"),
    [
        ("balances", "agency,bill_number,loaner,kind,amount,created_at", "A,{},1,fee,{},2025-04-05"),
        ("reductions", "agency,id,bill_number,amount,created_at", "A,{},1,{},2025-04-05"),
        ("payments", "agency,id,bill_number,amount,paid_at", "A,{},1,{},2025-04-05"),
    ],
)
def test_money_that_comes_back_without_its_leading_zeros_is_not_counted_twice(
    library, files, table, header, row
):
    def load(*rows):
        lines = [header, *(row.format(*each) for each in rows)]
        return import_folder(library, files(**{table: "\n".join(lines)})).total.inserted

    add(library, "balances", agency="A", amount=500)
    load(("0042", 20), ("0043", 20), ("44", 20))
    for twin in ("42", "0044"):
        with pytest.raises(InputError, match=r"line 2, column (bill_number|id): .*leading zeros"):
            load((twin, 20))
    assert load(("42", 21)) == 1
    assert load(("0043", 20), ("43", 20)) == 1


@pytest.mark.parametrize("stored", ['="0700001"', '=T("0700001")', "'0700001", "0700\u200b001"])
def test_a_bill_that_was_stored_in_its_wrapping_is_not_billed_again(library, files, stored):
    add(library, "balances", agency="A", bill_number=stored, amount=20)
    rows = "agency,bill_number,loaner,kind,amount,created_at\nA,0700001,1,fee,20,2025-04-05\n"
    with pytest.raises(InputError, match="would count twice"):
        import_folder(library, files(balances=rows))
    assert import_folder(library, files(balances=rows.replace("0700001", "07-00001"))).total.inserted == 1
