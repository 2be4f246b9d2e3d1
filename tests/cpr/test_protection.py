"""A protected address never comes back, and the library system cannot undo CPR's other changes."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from fbsflow import clock
from fbsflow.cpr import loaners, store
from fbsflow.cpr.integration import INTEGRATION
from fbsflow.cpr.rules import Address, Person
from fbsflow.library.database import connect_again, value
from fbsflow.library.importing import import_folder
from tests.support import eventually
from tests.support.cpr import METTE, add_loaner, apply, citizen, day, file_of, loaner, tables_holding
from tests.support.rows import AGENCY, select

pytestmark = pytest.mark.slow

SECRET = "Skjulvej 1"
NEW_NUMBER = "0202901236"
INSERT = (
    "INSERT INTO library.loaners (agency, number, kind, name, cpr, street, co_name, zip_code, city) "
    f"VALUES ('{AGENCY}', {{}}, 'person', 'Mette', {{}}, '{SECRET}', '{SECRET}', '{SECRET}', '{SECRET}')"
)
SAME, SECOND = INSERT.format("'1'", f"'{METTE}'"), INSERT.format("'2'", f"'{METTE}'")
UPDATE = f"UPDATE library.loaners SET street = '{SECRET}', foreign_address = '{SECRET}', protected = false"


def hidden(**fields):
    return citizen(**{"street": SECRET, "protected_from": str(day(-5)), **fields})


def looked_up_unprotected(db, asked_at=None):
    answer = Person(METTE, address=Address(SECRET, None, "8700", "Horsens"), protected=False)
    with store.writing_loaners(db, AGENCY):
        loaners.update(db, [AGENCY], [answer], day(0), asked_at or clock.now())


@pytest.fixture
def protected(db):
    add_loaner(db)
    apply(db, file_of(citizen(street=SECRET), produced=day(-6)))
    assert tables_holding(db, SECRET) == {"library.loaners", "library.changes"}
    apply(db, file_of(hidden(), produced=day(-3)))


@pytest.mark.parametrize(
    "road",
    [
        UPDATE,
        f"{UPDATE}, cpr = NULL; {UPDATE}",
        f"{UPDATE}, cpr = '{NEW_NUMBER}', number = '9'",
        f"{UPDATE}, deleted_on = current_date",
        SECOND,
        f"{SAME} ON CONFLICT (agency, number) DO UPDATE SET street = '{SECRET}'",
        f"DELETE FROM library.loaners; {SAME}",
        f"DELETE FROM library.loaners; {SECOND}",
        "DELETE FROM library.loaners; " + INSERT.format("'1'", "NULL"),
        f"TRUNCATE library.loaners CASCADE; {SAME}",
        INSERT.format("'2'", "NULL") + f"; UPDATE library.loaners SET cpr = '{METTE}'",
        f"SET session_replication_role = replica; {UPDATE}; {SECOND}",
    ],
    ids=range(12),
)
def test_plain_sql_brings_no_protected_address_back(db, protected, road):
    db.execute(road)
    assert tables_holding(db, SECRET) == set()
    assert {each.protected for each in select(db, "loaners")} == {True}


def test_a_role_that_sees_only_the_library_schema_is_held_to_it_and_told(db, protected):
    role = f"{db.info.dbname}_library_system"
    db.execute(f"CREATE ROLE {role}; GRANT USAGE ON SCHEMA library TO {role}")
    db.execute(f"GRANT ALL ON library.loaners TO {role}; SET ROLE {role}")
    db.execute(f"{UPDATE}; {SECOND}; DELETE FROM library.loaners WHERE number = '1'")
    db.execute("RESET ROLE")
    assert tables_holding(db, SECRET) == set()
    assert [change.data["protected"] for change in select(db, "changes", key="2")] == [True]


def test_an_import_undoes_nothing_of_cprs_but_changes_the_rest(db, protected, tmp_path):
    add_loaner(db, "2", NEW_NUMBER)
    apply(db, file_of(citizen(NEW_NUMBER, name="Bo Holm", street="Nyvej 5")))
    (tmp_path / "loaners.csv").write_text(
        "agency,number,kind,name,street,municipality_code,birth_date,email\n"
        f"{AGENCY},1,person,Mette,{SECRET},0101,1950-01-01,m@example.org\n"
        f"{AGENCY},2,person,Bo,Gammelvej 1,0101,1950-01-01,b@example.org\n"
    )
    import_folder(db, tmp_path)
    bo = loaner(db, "2")
    assert (bo.name, bo.street, bo.municipality_code, bo.birth_date.year) == (
        "Bo Holm",
        "Nyvej 5",
        "0615",
        1990,
    )
    assert (bo.email, tables_holding(db, SECRET)) == ("b@example.org", set())


def test_no_export_shows_it(db, protected, fbsflow):
    exported = fbsflow("export", "loaners").stdout
    assert "Mette Jensen" in exported
    assert SECRET not in exported


def test_a_deleted_loaner_can_be_anonymised(db):
    add_loaner(db)
    apply(db, file_of(citizen()))
    db.execute("UPDATE library.loaners SET deleted_on = current_date, name = 'Slettet', street = NULL")
    apply(db, file_of(citizen(street="Nyvej 5")))
    assert (loaner(db).name, loaner(db).street) == ("Slettet", None)


def test_protection_reaches_every_agency_also_one_without_cpr(db):
    add_loaner(db, agency="DK-773000", street=SECRET)
    db.execute("UPDATE library.agencies SET cpr_enabled = false")
    add_loaner(db)
    assert apply(db, file_of(hidden())).counts["protected"] == 2
    assert tables_holding(db, SECRET) == set()


def test_an_agency_without_cpr_may_write_the_address_again_once_the_protection_has_ended(db):
    add_loaner(db, agency="DK-773000")
    db.execute("UPDATE library.agencies SET cpr_enabled = false")
    add_loaner(db)
    apply(db, file_of(hidden(), produced=day(-3)))
    looked_up_unprotected(db)
    db.execute("UPDATE library.loaners SET street = 'Nyvej 5'")
    assert (loaner(db, agency="DK-773000").street, loaner(db).street) == ("Nyvej 5", SECRET)


def test_the_feed_keeps_no_address_of_an_earlier_loaner_of_the_same_person(db):
    add_loaner(db)
    apply(db, file_of(citizen(street=SECRET), produced=day(-6)))
    db.execute("DELETE FROM library.loaners")
    add_loaner(db, "2")
    apply(db, file_of(hidden()))
    assert tables_holding(db, SECRET) == set()


def test_protection_follows_a_new_number_and_holds_for_the_old_one(db, protected):
    apply(db, file_of(citizen(status=60, current_cpr=NEW_NUMBER), citizen(NEW_NUMBER, street=SECRET)))
    db.execute(f"{SECOND}; " + INSERT.format("'3'", f"'{NEW_NUMBER}'"))
    assert (loaner(db).cpr, tables_holding(db, SECRET)) == (NEW_NUMBER, set())


@pytest.mark.parametrize(
    ("produced", "fields"),
    [
        (-4, {"protected_until": str(day(-5))}),
        (-3, {"protected_until": str(day(-4))}),
        (0, {"protected_from": ""}),
        (0, {"protected_until": str(day(-1))}),
    ],
    ids=["older file", "file of the same day", "file that is silent on it", "deletion date has passed"],
)
def test_no_file_ends_it_but_a_lookup_does(db, protected, produced, fields):
    apply(db, file_of(hidden(**fields), produced=day(produced)))
    assert tables_holding(db, SECRET) == set()
    looked_up_unprotected(db)
    assert (loaner(db).protected, loaner(db).street) == (False, SECRET)


def test_a_late_file_still_protects_when_the_newer_one_was_silent(db):
    add_loaner(db)
    apply(db, file_of(citizen(street=SECRET), produced=day(-1)))
    apply(db, file_of(hidden(), produced=day(-2)))
    assert tables_holding(db, SECRET) == set()


def test_a_passed_deletion_date_leads_to_a_lookup_that_may_keep_the_protection(world, db):
    world.register.change(METTE, street=SECRET, protected_from=str(day(-5)))
    world.by_file()
    apply(db, file_of(hidden(protected_until=str(day(-1)))))
    assert world.night().counts["looked_up"] == 1
    assert (loaner(db).protected, tables_holding(db, SECRET)) == (True, set())
    assert world.night().counts["looked_up"] == 0


def test_a_file_dated_tomorrow_blocks_no_later_protection(db):
    add_loaner(db)
    apply(db, file_of(hidden(protected_until=str(day(-4))), produced=day(1)))
    assert loaner(db).street == SECRET
    apply(db, file_of(hidden(), produced=day(-1)))
    assert tables_holding(db, SECRET) == set()


def test_an_answer_that_was_under_way_when_the_protection_came_does_not_end_it(db, protected):
    looked_up_unprotected(db, clock.now() - timedelta(minutes=1))
    assert tables_holding(db, SECRET) == set()


def test_a_loaner_inserted_while_the_protection_is_stored_does_not_slip_past(db):
    add_loaner(db)
    with connect_again(db) as library_system, connect_again(db) as ours, ThreadPoolExecutor() as pool:
        with library_system.transaction():
            library_system.execute(SECOND)
            applying = pool.submit(apply, ours, file_of(hidden()))
            eventually(
                lambda: applying.done() or value(db, "SELECT count(*) FROM pg_locks WHERE NOT granted")
            )
        applying.result()
    assert tables_holding(db, SECRET) == set()


def test_a_loaner_who_comes_after_the_file_is_protected_by_that_nights_lookup(world, db):
    person = hidden(cpr=NEW_NUMBER)
    world.register.add([person])
    assert apply(db, file_of(person)).counts["unknown"] == 1
    add_loaner(db, "2", NEW_NUMBER, street=SECRET)
    world.night()
    assert (loaner(db, "2").protected, tables_holding(db, SECRET)) == (True, set())


def test_a_corrected_number_is_protected_until_its_own_lookup_says_no(world, db):
    apply(db, file_of(hidden()))
    world.register.add([citizen(NEW_NUMBER, street="Nyvej 5")])
    db.execute("UPDATE library.loaners SET cpr = %s", [NEW_NUMBER])
    assert loaner(db).protected
    world.night()
    assert (loaner(db).protected, loaner(db).street) == (False, "Nyvej 5")


def test_a_protection_is_forgotten_a_year_after_the_last_loaner(db, protected):
    INTEGRATION.clean_up(db)
    assert value(db, "SELECT unused_since FROM fbsflow.cpr_protections") is None
    db.execute("DELETE FROM library.loaners")
    INTEGRATION.clean_up(db)
    assert tables_holding(db, METTE) == {"fbsflow.cpr_protections"}
    db.execute("UPDATE fbsflow.cpr_protections SET unused_since = unused_since - 366")
    INTEGRATION.clean_up(db)
    assert tables_holding(db, METTE) == set()
