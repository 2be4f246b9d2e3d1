"""Foreign keys are checked as sets, and imports run side by side. Neither may let a wrong row in."""

import psycopg
import pytest

from fbsflow.library.database import connect_again, value
from fbsflow.library.importing import Counts, import_folder
from tests.support.library_files import places, refusal, write
from tests.support.rows import add, select

pytestmark = pytest.mark.slow

RECORDS = "agency,faust,title,mono_or_serial\nA,f,Title,m\n"
BORROWED = "agency,id,faust,supplier_code,received_on\nA,1,f,x,2025-01-01\n"


def trigger(db, table, body, enabled="ALWAYS"):
    db.execute(f"""
        CREATE FUNCTION own() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body}; RETURN NEW; END $$;
        CREATE TRIGGER own BEFORE INSERT ON library.{table} FOR EACH ROW EXECUTE FUNCTION own();
        ALTER TABLE library.{table} ENABLE {enabled} TRIGGER own""")


def while_writing(file, action):
    done = []
    return lambda now: (now.step, now.file) == ("Writing", file) and not done and done.append(action())


@pytest.mark.parametrize(("enabled", "role"), [("ALWAYS", "replica"), ("", "origin")])
def test_every_trigger_fires_and_an_ordinary_one_turns_the_replica_session_off(library, files, enabled, role):
    trigger(library, "records", "NEW.title := current_setting('session_replication_role')", enabled)
    with library.transaction():
        import_folder(library, files(records=RECORDS))
        assert value(library, "SHOW session_replication_role") == "origin"
    assert select(library, "records")[0].title == role


@pytest.mark.parametrize(
    ("table", "body"),
    [("records", "RETURN NULL"), ("records", "NEW.faust := 'g'"), ("interlibrary_loans", "NEW.faust := 'g'")],
)
def test_a_reference_that_a_trigger_breaks_is_refused(library, files, table, body):
    trigger(library, table, body)
    error = refusal(library, files(records=RECORDS, interlibrary_loans=BORROWED))
    assert places(error) == [("interlibrary_loans.csv", 2, None)] and "foreign key" in str(error)


def test_a_foreign_key_to_another_schema_is_checked(library, files):
    library.execute("""
        CREATE TABLE public.titles (title text PRIMARY KEY);
        ALTER TABLE library.records ADD FOREIGN KEY (title) REFERENCES public.titles""")
    assert "foreign key" in str(refusal(library, files(records=RECORDS)))


def test_a_parent_cannot_be_deleted_between_the_check_and_the_write(library, files):
    add(library, "records", agency="A", faust="f")

    def delete():
        with connect_again(library) as other, pytest.raises(psycopg.errors.LockNotAvailable):
            other.execute("SET lock_timeout = '50ms'; DELETE FROM library.records")

    watch = while_writing("interlibrary_loans.csv", delete)
    assert import_folder(library, files(interlibrary_loans=BORROWED), progress=watch).total.inserted == 1


def test_a_role_that_may_not_act_as_a_replica_imports_too(library, files):
    with library.transaction(force_rollback=True):
        library.execute("CREATE ROLE plain IN ROLE pg_read_all_data, pg_write_all_data; SET ROLE plain")
        report = import_folder(library, files(records=RECORDS, interlibrary_loans=BORROWED))
    assert report.total == Counts(inserted=2)


def test_an_import_makes_only_an_import_of_the_same_agency_wait(library, tmp_path):
    def export(agency):
        rows = "".join(f"{agency},n{number},person,Ida,0101901234\n" for number in range(300))
        loaners, records = "agency,number,kind,name,cpr\n" + rows, RECORDS.replace("A,", f"{agency},")
        balances = f"agency,bill_number,loaner,kind,amount,created_at\n{agency},1,n1,fee,5,2025-01-01\n"
        return write(tmp_path / agency, loaners=loaners, records=records, balances=balances)

    def others(_):
        with connect_again(library) as other:
            other.execute("SET lock_timeout = '200ms'")
            assert import_folder(other, export("B")).total.inserted == 302
            other.execute("UPDATE library.loaners SET email = 'a@example.com' WHERE agency = 'B'")
            with pytest.raises(psycopg.errors.LockNotAvailable):
                import_folder(other, write(tmp_path / "more", branches="agency,isil,name\nA,b,x\n"))

    add(library, "agencies", isil="B")
    assert import_folder(library, export("A"), review=others).total.inserted == 302
    known = "SELECT most_common_vals::text FROM pg_stats WHERE (tablename, attname) = ('loaners', 'agency')"
    assert library.execute(known).fetchone()[0] in ("{A,B}", "{B,A}")
