"""What replication needs of every trigger. These tests find the triggers themselves."""

from fbsflow.library.database import value
from tests.support.rows import AGENCY, add, select

OURS = "IN ('library'::regnamespace, 'fbsflow'::regnamespace)"


def triggers(db, where):
    return db.execute(
        "SELECT tgrelid::regclass::text || ' ' || tgname FROM pg_trigger t "
        "JOIN pg_class c ON c.oid = tgrelid JOIN pg_proc f ON f.oid = tgfoid "
        f"WHERE NOT tgisinternal AND relnamespace {OURS} AND {where}"
    ).fetchall()


def test_every_trigger_fires_under_replication(db):
    assert len(triggers(db, "true")) > 20
    assert triggers(db, "tgenabled <> 'A'") == []


def test_no_library_table_relies_on_a_statement_trigger_which_replication_never_fires(db):
    row, insert_delete_update = 1, 4 | 8 | 16
    per_statement = f"tgtype & {row} = 0 AND tgtype & {insert_delete_update} <> 0"
    assert triggers(db, per_statement)
    assert triggers(db, f"{per_statement} AND relnamespace = 'library'::regnamespace") == []


def test_every_trigger_that_reaches_our_schema_runs_as_its_owner_with_a_fixed_search_path(db):
    reaches = "relnamespace = 'library'::regnamespace AND prosrc LIKE '%fbsflow.%'"
    assert triggers(db, reaches)
    assert triggers(db, f"{reaches} AND NOT (prosecdef AND proconfig::text LIKE '%search_path%')") == []
    assert triggers(db, "prosecdef AND proconfig IS NULL") == []


def test_every_cascade_has_the_trigger_that_does_it_under_replication(db):
    without = db.execute(
        f"SELECT conname FROM pg_constraint WHERE confdeltype = 'c' AND connamespace {OURS} "
        "AND NOT EXISTS (SELECT FROM pg_trigger WHERE (tgrelid, tgname) = (confrelid, 'replica_cascade'))"
    ).fetchall()
    assert without == [], "end the migration with CALL fbsflow.add_replica_cascades();"


def test_a_delete_in_the_replica_role_takes_along_what_hangs_on_that_row_only(db):
    for isil in (AGENCY, "DK-2"):
        add(db, "agencies", isil=isil)
        db.execute("INSERT INTO fbsflow.settings VALUES (%s, 'cpr', '{}')", [isil])
    db.execute("SET session_replication_role = replica")
    db.execute("DELETE FROM library.agencies WHERE isil = 'DK-2'")
    assert [row.agency for row in select(db, "fbsflow.settings")] == [AGENCY]


def test_a_change_in_the_replica_role_reaches_the_feed_at_its_own_commit(db):
    db.execute("SET session_replication_role = replica")
    db.execute("INSERT INTO fbsflow.new_changes VALUES ('a', 'loaner', '1', 'x', '{}')")
    assert value(db, "SELECT count(*) FROM library.changes") == 1
